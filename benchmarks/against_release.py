"""Time the scan, the command, a study, AGMN-RUG and PD against another checkout.

Usage: python benchmarks/against_release.py DATA RELEASE [REPEATS]

RELEASE is a checkout of the release to compare with. Each checkout runs in its own process.
The floors are reading and filtering with MNE, the windowed maps that every scan needs, and the
imports of the libraries that the command needs.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import pandas as pd
from common import simulate, sphere_forward
from group_study import write_datasets

import mne_beamplus as bp

IMPORTS = (
    "import mne, pandas, matplotlib.backends.backend_agg;"
    "mne.io.read_raw, mne.Forward, mne.Report, mne.viz.plot_topomap"
)
STUDY = (
    "--method wnmv esmv --conditions T0 T1 T2 --band 8 30 --active 0.5 3.5 --spacing 10 "
    "--participant-label 00 01 02 03 04 05 06 07 08 09"
)


def timed(call: Callable) -> float:
    """Return the seconds that a call takes."""
    return timeit.timeit(call, number=1)


def in_process(data: Path) -> dict[str, float]:
    """Return the seconds that each call takes with the package that Python finds."""
    rest = bp.prepare_raw(mne.io.read_raw(data / "controls/adult-00.edf", preload=True))
    eeg = (
        mne.concatenate_raws([rest.copy() for _ in range(40)])
        .crop(0, 7200)
        .set_annotations(None)
    )
    template = bp.make_template_forward(eeg.info)
    info = bp.make_sensors("neuromag", sfreq=600.0)
    meg, helmet = (
        bp.simulate_spikes(info, duration=300, seed=0).raw,
        bp.make_template_forward(info),
    )
    bp.scan_spikes(rest, template)  # imports and compiles
    sphere = sphere_forward(info)
    background, noise = simulate(info, sphere, 1, 306)
    samples = mne.EvokedArray(background.get_data(stop=12), info)
    helmet_250 = bp.make_sensors("neuromag")
    mags = mne.pick_info(helmet_250, mne.pick_types(helmet_250, meg="mag"))
    coarse = bp.make_template_forward(mags, spacing=12)
    series = simulate(mags, coarse, 30, 102)[0]
    calls = {
        "filtering, 2 h of EEG": lambda: eeg.copy().filter(20, 70),
        "maps, 2 h of EEG": partial(bp.sam_kurtosis, eeg, template, metric="sum"),
        "scan, 2 h of EEG": partial(bp.scan_spikes, eeg, template),
        "filtering, 5 min of MEG": lambda: meg.copy().filter(20, 70),
        "maps, 5 min of MEG": partial(bp.sam_kurtosis, meg, helmet, metric="sum"),
        "scan, 5 min of MEG": partial(bp.scan_spikes, meg, helmet),
        "agmn_rug, 12 samples": partial(bp.agmn_rug, samples, sphere, noise),
        "PD's time series": partial(
            bp.pd_beamformer, series, coarse, output="time-series"
        ),
    }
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

    study = ("bids", folder.parent / "raw", "study", "participant", *STUDY.split())
    patient = data / "epilepsy/michigan_tle_raw.fif"
    spikes = ("spikes", patient, "--tmax", 350, "--out", "out", "--overwrite")
    if not folder.exists():
        folder.mkdir()
        run("-m", "mne_beamplus", *spikes)
    shutil.rmtree(folder / "study", ignore_errors=True)
    return json.loads(run(Path(__file__).resolve(), data, "-")) | {
        "command on the patient": timed(partial(run, "-m", "mne_beamplus", *spikes)),
        "participant level, ten people": timed(
            partial(run, "-m", "mne_beamplus", *study)
        ),
        "imports": timed(partial(run, "-c", IMPORTS)),
    }


def main() -> None:
    """Print the medians of both checkouts' seconds, and their ratio."""
    mne.set_log_level("error")
    data = Path(sys.argv[1]).resolve()
    if sys.argv[2] == "-":
        print(json.dumps(in_process(data)))
        return
    checkouts = {
        "release": Path(sys.argv[2]).resolve(),
        "now": Path(__file__).resolve().parents[1],
    }
    with tempfile.TemporaryDirectory() as folder:
        write_datasets(data, Path(folder))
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
