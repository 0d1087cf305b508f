"""Fit the weights of the spike grades, and print them for _spikes/grade.py.

Usage: python train_grades.py DATA [FOLDS.json]

The discharges are simulated, in a sphere and not in the template. What they are told
from is real: all that the scan finds in people without epilepsy, and simulated mimics.
No patient's recording is used. FOLDS.json receives for each person the weights that were
fitted without that person, for spike_detection.py.
"""

import json
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import minimize
from scipy.special import expit
from simulated.discharges import SphereHead
from simulated.mimics import ARTEFACTS, RHYTHMS
from spike_cases import Case, controls, with_focus, with_mimic

import mne_beamplus as bp
from mne_beamplus._inputs.gate import Gate
from mne_beamplus._linalg.types import Array
from mne_beamplus._spikes.detect import detect
from mne_beamplus._spikes.grading import classifier as grade
from mne_beamplus._spikes.grading.artefacts import find_flags
from mne_beamplus._spikes.kurtosis.maps import SourceStream

MIMICS = (*ARTEFACTS, *RHYTHMS)
RIDGE = 2.0  # on standardised weights; it keeps any one measure from deciding alone
# The bar lies this far above what so large a share of the people in the fit reach.
ALARMS, MARGIN = 0.05, 0.75
N_FOLDS = 4
SINGLE = 0.15  # the weight of a lone discharge, which few recordings have


def examples(person: int, path: Path) -> list[dict]:
    """Return the measures of every candidate in one person's cases."""
    mne.set_log_level("error")
    rng = np.random.default_rng([1, person])
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    forward, head = (
        bp.make_template_forward(raw.info, spacing=10),
        SphereHead(raw.info, rng),
    )
    cases = [Case("control", raw, np.zeros(0))]
    cases += [
        Case("short", raw.copy().crop(t, t + 15), np.zeros(0)) for t in (5, 25, 45)
    ]
    kinds = ("sporadic", "sporadic", "periodic", "periodic", "single")
    cases += [with_focus(raw, head, kind, rng) for kind in kinds]
    cases += [
        with_mimic(raw, head, MIMICS[(2 * person + i) % len(MIMICS)], rng)
        for i in range(2)
    ]
    rows = []
    for case in cases:
        gate = Gate.open(case.raw, forward, n_jobs=1)
        stream = SourceStream.through(gate, band="auto")
        layout = stream.model.channels.layout(case.raw.info, forward)
        for seen in detect(stream, None, layout, np.zeros((0, stream.space.rank)), 6.0)[
            1
        ]:
            hits = case.hits(seen.marks.samples[seen.marks.heights > 6] / seen.sfreq)
            true = (
                hits.size
                and hits.any(axis=1).mean() > 0.7
                and hits.any(axis=0).mean() > 0.4
            )
            if (
                (true or not hits.size)
                and not find_flags(seen)
                and grade.has_brain_field(seen)
            ):
                about = {
                    "person": person,
                    "kind": case.kind,
                    "true": bool(true),
                    "count": seen.count,
                }
                rows.append(about | grade.measures(seen))
    return rows


def fit(table: pd.DataFrame) -> dict[str, float]:
    """Fit a logistic model whose weights are not negative."""
    names = list(table.columns[table.columns.get_loc("offset") + 1 :])
    x, y = table[names].to_numpy(), table.true.to_numpy()
    mean, spread = x.mean(axis=0), x.std(axis=0)
    design = np.c_[np.ones(len(x)), (x - mean) / spread]
    # A false focus is worse the more marks it makes.
    cost = np.where(y, 1.0, np.log2(1 + table["count"]) / 2)
    cost[table.kind == "single"] = SINGLE

    def loss(w: Array) -> tuple[float, Array]:
        sums, penalised = design @ w, np.r_[0, w[1:]]
        value = (
            cost @ (np.logaddexp(0, sums) - y * sums) + RIDGE * penalised @ penalised
        )
        return value, design.T @ (cost * (expit(sums) - y)) + 2 * RIDGE * penalised

    bounds = [(None, None)] + [(0, None)] * len(names)
    weights = (
        minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x[1:] / spread
    )
    plain = (table.kind == "control").to_numpy()
    worst = pd.Series(x[plain] @ weights).groupby(table.person[plain].to_numpy()).max()
    offset = -np.quantile(worst, 1 - ALARMS) - MARGIN
    return {
        n: round(float(w), 2)
        for n, w in zip(["offset", *names], [offset, *weights], strict=True)
    }


def main() -> None:
    """Print the weights, and how they do on people who were left out of the fit."""
    paths = controls()
    work = (delayed(examples)(i, path) for i, path in enumerate(paths))
    table = pd.DataFrame([row for rows in Parallel(-1)(work) for row in rows])
    folds = [fit(table[table.person % N_FOLDS != i]) for i in range(N_FOLDS)]
    sums = [
        sum(w * row[n] for n, w in folds[row.person % N_FOLDS].items())
        for _, row in table.iterrows()
    ]
    likely = (np.array(sums) > 0).astype(float)
    print(
        table.assign(likely=likely)
        .groupby(["true", "kind"])
        .likely.agg(["sum", "size"])
    )
    print("WEIGHTS =", json.dumps(fit(table), indent=4))
    if len(sys.argv) > 2:
        by_person = {path.name: folds[i % N_FOLDS] for i, path in enumerate(paths)}
        Path(sys.argv[2]).write_text(json.dumps(by_person))


if __name__ == "__main__":
    main()
