"""How well the first focus finds 50 µV spikes added to real resting EEG.

Usage: python benchmarks/spike_accuracy.py DATA_DIR [--trials N]

DATA_DIR holds eegmmidb/S001R01.edf to S003R02.edf (PhysioNet EEG Motor
Movement/Imagery Dataset). Each trial has a new position, orientation and set of
times, on the next of the six recordings.
"""

import argparse
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._linalg.filters import field_along
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields

SPACING, N_SPIKES = 7.0, 12
# Peak at the scalp (V), the spike's standard deviation (s), and the band.
CASES = [
    (50e-6, signals.SPIKE_WIDTH, "auto"),
    (100e-6, signals.SPIKE_WIDTH, "auto"),
    (50e-6, 0.008, "auto"),
    (50e-6, 0.012, "auto"),
    (50e-6, 0.012, (10, 70)),
]


def trial(
    rest: mne.io.BaseRaw,
    forward: mne.Forward,
    pos: Array,
    field: Array,
    case: tuple,
    seed: int,
) -> dict[str, float]:
    """Add one focus to a recording, scan it, and score the first focus."""
    peak, width, band = case
    raw = rest.copy()
    times = signals.random_times(N_SPIKES, 60.0, np.random.default_rng(seed))
    shape = partial(signals.spike_and_wave, width=width)
    course = signals.train(shape, times, raw.n_times, raw.info["sfreq"])
    field = peak * field / abs(field - field.mean()).max()
    add_fields(raw, forward.ch_names, field[None], course[None])
    scan = bp.scan_spikes(raw, forward, band=band, n_jobs=1, verbose="error")
    if not scan.foci:
        return {"error": np.inf, "marked": 0.0, "false": 0.0}
    first = scan.foci[0]
    hits = abs(first.times[:, None] - times) < 0.05
    top = forward["source_rr"][scan.maps["g2"].data.argmax()]
    return {
        "error": 1e3 * np.linalg.norm(first.pos - pos),
        "peak_error": 1e3 * np.linalg.norm(top - pos),
        "marked": hits.any(axis=0).mean(),
        "false": (~hits.any(axis=1)).sum(),
    }


def main() -> None:
    """Print one row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--seed", type=int, default=2016)
    parser.add_argument(
        "--cases", type=int, default=len(CASES), help="run only the first"
    )
    args = parser.parse_args()
    mne.set_log_level("error")
    rests = [
        bp.prepare_raw(mne.io.read_raw(path, preload=True))
        for path in sorted(args.data.glob("eegmmidb/S00[123]R0[12].edf"))
    ]
    forward = bp.make_template_forward(rests[0].info, spacing=SPACING)
    rng = np.random.default_rng(args.seed)
    places = rng.choice(forward["source_rr"], args.trials)
    places += rng.uniform(
        -2.8e-3, 2.8e-3, places.shape
    )  # the grid is 5 mm inside the skull
    gain = TemplateHead.fit(rests[0].info).gain_at(places)[1]
    fields = field_along(gain, signals.on_sphere(args.trials, rng))

    print("peak  width  band      g2 peak  refined  within 10 mm  marked  false marks")
    for case in CASES[: args.cases]:
        results = pd.DataFrame(
            Parallel(n_jobs=-1)(
                delayed(trial)(
                    rests[i % len(rests)],
                    forward,
                    places[i],
                    fields[i],
                    case,
                    args.seed + i,
                )
                for i in range(args.trials)
            )
        )
        print(
            f"{1e6 * case[0]:3.0f} µV {1e3 * case[1]:2.0f} ms {case[2]!s:9}"
            f"{results.peak_error.median():5.1f} mm {results.error.median():5.1f} mm"
            f"{(results.error < 10).mean():13.0%}{results.marked.mean():9.0%}"
            f"{results.false.mean():10.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
