"""Fit the networks of the spike grades, and write _spikes/grading/weights.json.

Usage: python train_grades.py DATA FOLDER

grade_examples.py makes the examples, which takes about a quarter of an hour. FOLDER keeps them
for the next run, so empty it after any change to the scan. It also receives, for each person,
weights that were fitted without that person, with which spike_scores.py judges the scan.
"""

import json
import pickle
import sys
from collections import Counter
from importlib.resources import files
from pathlib import Path

import numpy as np
from grade_examples import NO_DISCHARGE, SEED, Example, collect
from joblib import Parallel, delayed
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from spike_patients import PATIENTS

from mne_beamplus._linalg.types import Array
from mne_beamplus._spikes.grading.classifier import (
    CAUSES,
    cause_measures,
    extent_measures,
)
from mne_beamplus._spikes.grading.network import WEIGHTS, Network

N_HIDDEN, N_STARTS = 16, 5  # the network is the mean of so many small ones
RIDGE = 3.0  # on the weights of standardised measures
N_FOLDS = 4
# The bars lie where these shares of the clusters without discharges are below them, in
# people who were left out of the fit.
BARS = {"likely": 0.996, "uncertain": 0.96}
PATIENT, SINGLE = (
    15.0,
    0.3,
)  # what one patient weighs in all, and a lone added discharge


def costs(examples: list[Example]) -> Array:
    """Weigh the examples. A false focus is worse the more marks it makes."""
    own = Counter(one.people for one in examples if one.kind == "patient")

    def cost(one: Example) -> float:
        if one.cause != "discharge":
            return float(np.log2(1 + one.features.count) / 2)
        if one.kind == "patient":
            return min(PATIENT / own[one.people], 3.0)
        return SINGLE if one.kind == "single" else 1.0

    return np.array([cost(one) for one in examples])


def fit_layers(
    x: Array, allowed: Array, cost: Array, n_hidden: int, seed: int
) -> list[Array]:
    """Maximise the chance of each row's ``allowed`` classes. ``x`` ends in a column of ones."""
    shapes = (x.shape[1], n_hidden), (n_hidden + 1, allowed.shape[1])

    def layers(flat: Array) -> list[Array]:
        parts = np.split(flat, [np.prod(shapes[0])])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def loss(flat: Array) -> tuple[float, Array]:
        hidden, output = layers(flat)
        units = np.c_[(x @ hidden).clip(0), np.ones(len(x))]
        chances = softmax(units @ output, axis=1)
        right = chances * allowed + 1e-12
        error = cost[:, None] * (chances - right / right.sum(axis=1, keepdims=True))
        slopes = [x.T @ (error @ output.T * (units > 0))[:, :-1], units.T @ error]
        value = -cost @ np.log(right.sum(axis=1))
        for slope, weights in zip(slopes, (hidden, output), strict=True):
            value += RIDGE * np.sum(weights[:-1] ** 2)
            slope[:-1] += 2 * RIDGE * weights[:-1]
        return value, np.concatenate([slope.ravel() for slope in slopes])

    start = 0.2 * np.random.default_rng(seed).standard_normal(sum(map(np.prod, shapes)))
    return layers(
        minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200}).x
    )


def fit_network(
    rows: list[dict[str, float]],
    classes: list[str],
    allowed: Array,
    cost: Array,
    n_hidden: int,
) -> dict:
    """Return a network's entry in the weights' file."""
    x = np.array([list(row.values()) for row in rows], dtype=float)
    ranges = np.quantile(x, [0.002, 0.998], axis=0).T.round(3)
    low, high = ranges.T
    x = 2 * (x.clip(low, high) - low) / (high - low) - 1
    mean, spread = x.mean(axis=0), x.std(axis=0)
    design = np.c_[(x - mean) / spread, np.ones(len(x))]
    fits = [
        fit_layers(design, allowed, cost, n_hidden, seed) for seed in range(N_STARTS)
    ]
    hidden = np.hstack([fit[0] for fit in fits])
    hidden[:-1] /= spread[:, None]
    hidden[-1] -= mean @ hidden[:-1]
    output = np.vstack(
        [*(fit[1][:-1] for fit in fits), sum(fit[1][-1] for fit in fits)]
    )
    alive = abs(output[:-1]).max(axis=1) > 0.01
    return {
        "measures": list(rows[0]),
        "classes": classes,
        "ranges": ranges.tolist(),
        "hidden": hidden[:, alive].round(3).tolist(),
        "output": (output[np.r_[alive, True]] / N_STARTS).round(4).tolist(),
    }


def fit(examples: list[Example], without: frozenset[str] = frozenset()) -> dict:
    """Fit both networks to the examples in which none of some people has a part."""
    examples = [one for one in examples if without.isdisjoint(one.people)]
    allowed = [
        [
            one.cause == name or (one.cause == NO_DISCHARGE and name != "discharge")
            for name in CAUSES
        ]
        for one in examples
    ]
    rows = [cause_measures(one.features) for one in examples]
    cause = fit_network(
        rows, list(CAUSES), np.array(allowed), costs(examples), N_HIDDEN
    )
    known = [one for one in examples if one.generalised is not None]
    extent = fit_network(
        [extent_measures(one.features) for one in known],
        ["focal", "generalised"],
        np.array([[not one.generalised, one.generalised] for one in known]),
        costs(known),
        N_HIDDEN // 4,
    )
    return {"cause": cause, "extent": extent}


def log_odds(weights: dict, examples: list[Example]) -> list[float]:
    """Return the log odds of a discharge for each example."""
    network = Network.of(weights["cause"])
    logs = [list(network(cause_measures(one.features)).values()) for one in examples]
    return [own[0] - logsumexp(own[1:]) for own in logs]


def provenance(examples: list[Example]) -> dict:
    """Say what the weights were fitted to."""
    people = sorted({name for one in examples for name in one.people})
    return {
        "script": "benchmarks/train_grades.py",
        "seed": SEED,
        "note": "The labels of single clusters are model-labelled. benchmarks/README.md "
        "credits the recordings and those who gave their classes.",
        "examples": dict(sorted(Counter(one.cause for one in examples).items())),
        "recordings": [name for name in people if not name.startswith("simulation")],
        "simulations": sum(name.startswith("simulation") for name in people),
    }


def main() -> None:
    """Write the weights, and those without each person."""
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    data, folder = map(Path, sys.argv[1:3])
    folder.mkdir(parents=True, exist_ok=True)
    if not (kept := folder / "examples.pickle").exists():
        kept.write_bytes(pickle.dumps(collect(data)))
    examples = pickle.loads(kept.read_bytes())

    patients = [one.file for one in PATIENTS]
    others = sorted({name for one in examples for name in one.people} - set(patients))
    groups = [frozenset(others[i::N_FOLDS]) for i in range(N_FOLDS)]
    groups += [frozenset([name]) for name in patients]
    *folds, shipped = Parallel(-1)(
        delayed(fit)(examples, group) for group in [*groups, frozenset()]
    )
    # The operated patient's few artefacts come many times over, and would set the bars alone.
    plain = [
        one for one in examples if one.cause != "discharge" and one.kind != "operated"
    ]
    unseen = [
        value
        for group, weights in zip(groups, folds, strict=True)
        for value in log_odds(weights, [one for one in plain if one.people[0] in group])
    ]
    bars = {
        name: round(float(np.quantile(unseen, share)), 2)
        for name, share in BARS.items()
    }
    left_out = [
        {"without": sorted(group)} | weights | bars
        for group, weights in zip(groups, folds, strict=True)
    ]
    (folder / "left_out.json").write_text(json.dumps(left_out))
    text = json.dumps({"provenance": provenance(examples)} | bars | shipped)
    path = Path(str(files("mne_beamplus._spikes.grading").joinpath(WEIGHTS)))
    path.write_text(text.replace("], ", "],\n").replace("}, ", "},\n") + "\n")
    print(f"Wrote {path}, with the bars {bars}.")


if __name__ == "__main__":
    main()
