"""Time the map, the whole scan and the command against another checkout.

Usage: python benchmarks/against_release.py DATA RELEASE [REPEATS]

RELEASE is a checkout of the release to compare with. Each checkout runs in its own process,
and the floor is reading and filtering with MNE.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from live_stream import SFREQ, replay, set_up

import mne_beamplus as bp


def timed(call: Callable, repeats: int) -> float:
    """Return the median seconds. common.py needs private names that a release may lack."""
    return statistics.median(timeit.repeat(call, number=1, repeat=repeats))


def in_process(data: Path, repeats: int) -> dict[str, float]:
    """Return the seconds that each call takes with the package that Python finds."""
    mne.set_log_level("error")
    rest = bp.prepare_raw(mne.io.read_raw(data / "controls/adult-00.edf", preload=True))
    eeg = (
        mne.concatenate_raws([rest.copy() for _ in range(10)])
        .crop(0, 1800)
        .set_annotations(None)
    )
    template = bp.make_template_forward(eeg.info)
    info = bp.make_sensors("neuromag", sfreq=600.0)
    meg, helmet = (
        bp.simulate_spikes(info, duration=300, seed=0).raw,
        bp.make_template_forward(info),
    )
    bp.sam_kurtosis(rest, template)
    calls = {
        "floor, 30 min of EEG": lambda: eeg.copy().filter(20, 70),
        "map, 30 min of EEG": partial(bp.sam_kurtosis, eeg, template),
        "scan, 3 min of EEG": partial(bp.scan_spikes, rest, template),
        "scan, 30 min of EEG": partial(bp.scan_spikes, eeg, template),
        "floor, 5 min of MEG": lambda: meg.copy().filter(20, 70),
        "scan, 5 min of MEG": partial(bp.scan_spikes, meg, helmet),
    }
    for n_channels, spacing in ((30, 30.0), (64, 10.0)):
        live = bp.StreamingMVDR(*set_up(n_channels, spacing))
        noise = 1e-5 * np.random.default_rng(0).standard_normal(
            (n_channels, 30 * SFREQ)
        )
        calls[f"live MVDR, 30 s of {n_channels} channels"] = partial(
            replay, live, noise
        )
    return {name: timed(call, repeats) for name, call in calls.items()}


def measure(checkout: Path, data: Path, repeats: int) -> dict[str, float]:
    """Add the commands' times, each from its second run on."""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {
            "PYTHONPATH": str(checkout),
            "MNE_BEAMPLUS_CACHE": f"{folder}/cache",
            "PYTHONDONTWRITEBYTECODE": "",  # an installed package is compiled
        }

        def run(*words: object) -> str:
            command = [sys.executable, *map(str, words)]
            return subprocess.run(
                command, env=env, cwd=folder, check=True, capture_output=True, text=True
            ).stdout

        seconds = json.loads(run(Path(__file__).resolve(), data, "-", repeats))
        patient = data / "epilepsy/michigan_tle_raw.fif"
        spikes = ("spikes", patient, "--tmax", 350, "--out", "out", "--overwrite")
        run("-m", "mne_beamplus", *spikes)
        for name, words in {
            "command on the patient": spikes,
            "--help": ["--help"],
        }.items():
            seconds[name] = timed(partial(run, "-m", "mne_beamplus", *words), repeats)
    return seconds


def main() -> None:
    """Print both checkouts' seconds, and their ratio."""
    data, repeats = (
        Path(sys.argv[1]).resolve(),
        int(sys.argv[3]) if len(sys.argv) > 3 else 3,
    )
    if sys.argv[2] == "-":
        print(json.dumps(in_process(data, repeats)))
        return
    checkouts = {
        "release": Path(sys.argv[2]).resolve(),
        "now": Path(__file__).resolve().parents[1],
    }
    table = pd.DataFrame(
        {name: measure(path, data, repeats) for name, path in checkouts.items()}
    )
    print(table.assign(ratio=table.release / table.now).round(2))


if __name__ == "__main__":
    main()
