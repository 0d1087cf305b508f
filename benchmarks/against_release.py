"""Time the map, the whole scan and the command against another checkout.

Usage: python benchmarks/against_release.py DATA RELEASE [REPEATS]

RELEASE is a checkout of the release to compare with. Each checkout runs in its own process,
and the floor is reading and filtering with MNE.
"""

import json
import os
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


def timed(call: Callable) -> float:
    """Return the seconds. common.py needs private names that a release may lack."""
    return timeit.timeit(call, number=1)


def in_process(data: Path) -> dict[str, float]:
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
        replay(live, noise[:, : 2 * SFREQ])
        calls[f"live MVDR, 30 s of {n_channels} channels"] = partial(
            replay, live, noise
        )
    return {name: timed(call) for name, call in calls.items()}


def measure(checkout: Path, data: Path, folder: Path) -> dict[str, float]:
    """Add the commands' times, each from its second run on."""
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

    patient = data / "epilepsy/michigan_tle_raw.fif"
    spikes = ("spikes", patient, "--tmax", 350, "--out", "out", "--overwrite")
    if not folder.exists():
        folder.mkdir()
        run("-m", "mne_beamplus", *spikes)
    return json.loads(run(Path(__file__).resolve(), data, "-")) | {
        "command on the patient": timed(partial(run, "-m", "mne_beamplus", *spikes)),
        "--help": timed(partial(run, "-m", "mne_beamplus", "--help")),
    }


def main() -> None:
    """Print the medians of both checkouts' seconds, and their ratio."""
    data = Path(sys.argv[1]).resolve()
    if sys.argv[2] == "-":
        print(json.dumps(in_process(data)))
        return
    checkouts = {
        "release": Path(sys.argv[2]).resolve(),
        "now": Path(__file__).resolve().parents[1],
    }
    with tempfile.TemporaryDirectory() as folder:
        # They take turns, since a shared machine's speed drifts.
        rounds = [
            pd.DataFrame(
                {
                    name: measure(path, data, Path(folder, name))
                    for name, path in checkouts.items()
                }
            )
            for _ in range(int(sys.argv[3]) if len(sys.argv) > 3 else 3)
        ]
    table = pd.concat(rounds).groupby(level=0, sort=False).median()
    print(table.assign(ratio=table.release / table.now).round(2))


if __name__ == "__main__":
    main()
