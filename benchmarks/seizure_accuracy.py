"""How well marked seizures are located: simulated ones in real EEG and in simulated MEG.

Usage: python seizure_accuracy.py DATA

The seizure comes from a patch in a sphere, which is not the scan's head. Blinks, muscle and
movement come with it. Its mark is up to 5 s early or 3 s late.
A second mark lies where nothing happens.
"""

import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulated.discharges import SphereHead
from simulated.seizures import add_seizure
from spike_cases import controls

import mne_beamplus as bp

SEED, N_MEG, DURATION = 3, 10, 30.0
LATERAL = 0.015  # metres from the midline, beyond which a source has a side


def trial(index: int, path: Path | None) -> dict:
    """Add a seizure to a person's EEG, or to simulated MEG, and locate it."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([SEED, index])
    if path is None:
        raw = bp.simulate_spikes(
            bp.make_sensors("neuromag"), rate=0, artefacts=True, seed=rng
        ).raw
    else:
        raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
        raw.crop(0, min(raw.times[-1], 180))
    forward, head = (
        bp.make_template_forward(raw.info, spacing=10),
        SphereHead(raw.info, rng),
    )
    onset = rng.uniform(0.4, 0.55) * raw.duration
    (nothing,) = bp.locate_seizures(raw, forward, seizures=[onset], n_jobs=1)
    pos, fields = head.patches(rng)
    spread = np.array([fields[0], head.patches(rng)[1][0]])
    add_seizure(
        raw, spread, onset, DURATION, rng.uniform(3, 12), rng.uniform(2, 5), rng
    )
    (seizure,) = bp.locate_seizures(
        raw, forward, seizures=[onset + rng.uniform(-5, 3)], n_jobs=1
    )
    error = np.inf if seizure.pos is None else np.linalg.norm(seizure.pos - pos)
    right, wrong = ("left", "right") if pos[0] < 0 else ("right", "left")
    return {
        "sensors": "EEG" if path else "MEG",
        "right side": float(seizure.side == right) if abs(pos[0]) > LATERAL else np.nan,
        "wrong side": float(seizure.side == wrong) if abs(pos[0]) > LATERAL else np.nan,
        "side for nothing": float(nothing.side is not None),
        "inside": float(error <= (seizure.radius or 0)),
        "error, mm": 1e3 * error,
        "onset, s": abs(seizure.onset - onset),
        "end, s": abs(seizure.onset + seizure.duration - onset - DURATION),
    }


def main() -> None:
    """Print the shares, and the medians of the errors."""
    work = (delayed(trial)(*pair) for pair in enumerate([*controls(), *[None] * N_MEG]))
    table = pd.DataFrame(Parallel(-1)(work)).groupby("sensors")
    print(
        table.agg(
            {
                name: "median" if "," in name else "mean"
                for name in table.obj.columns[1:]
            }
        )
        .round(2)
        .to_string()
    )


if __name__ == "__main__":
    main()
