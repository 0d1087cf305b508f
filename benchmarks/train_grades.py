"""Fit the models of the spike grades, and write _spikes/grading/weights.json.

Usage: python train_grades.py DATA FOLDER

grade_examples.py makes the examples, which takes about ten minutes. FOLDER keeps them for
the next run, so empty it after any change to the detector. It also receives the weights that
were fitted without each dataset, with which spike_detection.py and spike_patients.py judge
the scan. The script prints how those grade the examples that they have not seen.
"""

import hashlib
import json
import pickle
import sys
from collections import Counter
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from grade_examples import NO_DISCHARGE, SEED, Example, collect, probe_measures
from joblib import Parallel, delayed
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler
from spike_patients import PATIENTS

from mne_beamplus._linalg.types import Array
from mne_beamplus._spikes.grading.classifier import CAUSES, DISCHARGES, opinions
from mne_beamplus._spikes.grading.measures import cause_measures, extent_measures
from mne_beamplus._spikes.grading.regression import WEIGHTS, Weights, about_centres
from mne_beamplus._spikes.parameters import LIKELY

INVERSE_RIDGE = 0.3  # scikit-learn's C, for standardised measures
N_UNITS, RIDGE = 8, 20.0  # of the network; the second is scikit-learn's alpha
LIGHTEST_ALARM = 1.5  # the least weight of a cluster without discharges
N_GUESSES = 4  # how often the unknown causes are guessed again
FIRST_GUESS = 0.1  # the weight with which they first count as background
# What a patient's discharges weigh in all, and one of their examples at most. Real ones are
# few, and vary more than added ones.
PATIENT, HEAVIEST = 60.0, 20.0


def costs(examples: list[Example]) -> Array:
    """Weigh the examples. A wrong grade is worse the more marks it concerns."""
    own = {patient.file for patient in PATIENTS if patient.kind != "slow"}
    counts = Counter(one.source for one in examples)
    return np.array(
        [
            min(PATIENT / counts[one.source], HEAVIEST)
            if one.source in own
            else np.log2(1 + one.features.count) / 2
            for one in examples
        ]
    )


def clipped(rows: list[dict[str, float]], cost: Array) -> tuple[Array, Array, Array]:
    """Return the measures without their outliers, their ranges and their centres."""
    x = pd.DataFrame(rows).to_numpy()
    ranges = np.quantile(x, [0.002, 0.998], axis=0).T.round(3)
    x = x.clip(*ranges.T)
    return x, ranges, np.average(x, axis=0, weights=cost).round(3)


def fit_network(rows: list[dict[str, float]], truth: Array, cost: Array) -> dict:
    """Return the network's entry in the weights' file."""
    x, ranges, centres = clipped(rows, cost)
    scales = x.std(axis=0).clip(1e-6)
    model = MLPClassifier(
        (N_UNITS,),
        "tanh",
        solver="lbfgs",
        alpha=RIDGE,
        max_iter=5000,
        tol=1e-6,
        random_state=SEED,
    ).fit((x - centres) / scales, truth, cost)
    return {
        "measures": list(rows[0]),
        "ranges": ranges.tolist(),
        "centres": centres.tolist(),
        "weights": (model.coefs_[0].T / scales).round(3).tolist(),
        "offsets": model.intercepts_[0].round(3).tolist(),
        "output_weights": model.coefs_[1][:, 0].round(3).tolist(),
        "output_offset": round(float(model.intercepts_[1][0]), 3),
    }


def fit_regression(
    rows: list[dict[str, float]], classes: list[str], allowed: Array, cost: Array
) -> dict:
    """Return a regression's entry in the weights' file.

    ``allowed`` (n, n_classes) masks each row's possible classes. A row with several is
    shared out among them by expectation-maximisation, and starts in the last one.
    """
    x, ranges, centres = clipped(rows, cost)
    x = about_centres(x, centres).reshape(len(x), -1)
    scaler = StandardScaler().fit(x)
    x = scaler.transform(x)

    is_known = allowed.sum(axis=1, keepdims=True) == 1
    shares = np.where(is_known, allowed, FIRST_GUESS * np.eye(len(classes))[-1])
    model = LogisticRegression(C=INVERSE_RIDGE, tol=1e-7, max_iter=2000)
    for _ in range(1 if is_known.all() else 1 + N_GUESSES):
        row, label = np.nonzero(shares > 0.01)
        model.fit(x[row], label, cost[row] * shares[row, label])
        shares = np.zeros(allowed.shape)
        shares[:, model.classes_] = model.predict_proba(x)
        shares = shares * allowed / (shares * allowed).sum(axis=1, keepdims=True)
    weights = model.coef_ / scaler.scale_
    offsets = model.intercept_ - weights @ scaler.mean_
    if len(classes) == 2:  # scikit-learn gives only the second class's odds
        weights, offsets = np.vstack([0 * weights, weights]), np.r_[0, offsets]
    return {
        "measures": list(rows[0]),
        "classes": [classes[i] for i in model.classes_],
        "ranges": ranges.tolist(),
        "centres": centres.tolist(),
        "weights": weights.reshape(len(weights), 2, -1).round(3).tolist(),
        "offsets": offsets.round(3).tolist(),
    }


def fit(examples: list[Example], without: str = "") -> dict:
    """Fit the three models to the examples in which a dataset has no part."""
    examples = [one for one in examples if without not in one.datasets]
    causes = np.array([[one.cause] for one in examples])
    # Flashes and blinks have been named, so an unknown cause is never those.
    unknown = ~np.isin(CAUSES, [*DISCHARGES, "photic", "ocular"])
    allowed = (causes == CAUSES) | ((causes == NO_DISCHARGE) & unknown)
    rows = [cause_measures(one.features) for one in examples]
    is_discharge, cost = np.isin(causes[:, 0], DISCHARGES), costs(examples)
    known = [one for one in examples if one.generalised is not None]
    return {
        # A false alarm is as bad with two marks as with twenty.
        "grade": fit_network(
            rows, is_discharge, np.where(is_discharge, cost, cost.clip(LIGHTEST_ALARM))
        ),
        "cause": fit_regression(rows, list(CAUSES), allowed, cost),
        "extent": fit_regression(
            [extent_measures(one.features) for one in known],
            ["focal", "generalised"],
            np.array([[not one.generalised, one.generalised] for one in known]),
            costs(known),
        ),
    }


def chances(weights: Weights, examples: list[Example]) -> dict[str, Array]:
    """Return each example's chance of being a discharge, by each model and as shipped."""
    odds = np.array(
        [opinions(weights, cause_measures(one.features)) for one in examples]
    )
    return {
        "regression": expit(odds[:, 0]),
        "network": expit(odds[:, 1]),
        "both": expit(odds.mean(axis=1)),
    }


def left_out_table(examples: list[Example], folds: dict[str, dict]) -> pd.DataFrame:
    """Score the two models and their mean on each unseen dataset."""
    rows = {}
    for dataset, weights in folds.items():
        unseen = [one for one in examples if one.datasets[0] == dataset]
        truth = np.array([one.cause in DISCHARGES for one in unseen])
        for model, chance in chances(Weights.of(weights), unseen).items():
            rows[dataset, model] = {
                "log loss": log_loss(truth, chance, labels=[False, True]),
                "discharges": truth.sum(),
                "of those likely": np.sum(truth & (chance > LIKELY)),
                "others": np.sum(~truth),
                "of these likely": np.sum(~truth & (chance > LIKELY)),
            }
    return pd.DataFrame.from_dict(rows, orient="index").round(3)


def provenance(examples: list[Example], data: Path) -> dict:
    """Say what the weights were fitted to."""
    sources = sorted({one.source for one in examples} - {""})
    return {
        "script": "benchmarks/train_grades.py",
        "seed": SEED,
        "note": "Which clusters hold a patient's discharges, blinks and heartbeats is "
        "model-labelled. "
        "benchmarks/README.md credits the recordings and those who gave their classes.",
        "examples": dict(sorted(Counter(one.cause for one in examples).items())),
        "sha256": {
            name: hashlib.sha256((data / name).read_bytes()).hexdigest()
            for name in sources
        },
    }


def main() -> None:
    """Write the weights, and those without each dataset."""
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    data, folder = map(Path, sys.argv[1:3])
    folder.mkdir(parents=True, exist_ok=True)
    if not (kept := folder / "examples.pickle").exists():
        kept.write_bytes(pickle.dumps(collect(data)))
    examples, probe = pickle.loads(kept.read_bytes()), probe_measures()

    datasets = sorted({one.datasets[0] for one in examples})
    shipped, *rest = Parallel(-1)(
        delayed(fit)(examples, name) for name in ["", *datasets]
    )
    folds = dict(zip(datasets, rest, strict=True))
    (folder / "left_out.json").write_text(json.dumps(folds))
    print(left_out_table(examples, folds).to_string())

    text = json.dumps(
        {"provenance": provenance(examples, data), "probe": probe} | shipped
    )
    for end in ("], ", "}, "):
        text = text.replace(end, end[:2] + "\n")
    path = Path(str(files("mne_beamplus._spikes.grading").joinpath(WEIGHTS)))
    path.write_text(text + "\n")
    print(f"Wrote {path}.")


if __name__ == "__main__":
    main()
