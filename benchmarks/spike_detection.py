"""False marks against sensitivity, beside a sensor-level detector, in EEG and MEG.

Usage: python spike_detection.py DATA FOLDER [PICTURE.png]

FOLDER is from train_grades.py, so each person is graded by weights that have not seen that
person's dataset. All discharges are simulated, and so is the whole of the MEG.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import ndimage, signal
from simulated.discharges import SphereHead, Waveform, add_discharges
from spike_cases import Case, controls, dataset_of, with_focus
from spike_patients import weights_without

import mne_beamplus as bp
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals

SEED = 2
GRADES = ("likely", "uncertain", "unlikely")
FACTORS = (3.0, 3.65, 4.5, 6, 8, 11, 15)  # of the baseline; 3.65 is the paper's
N_MEG = 20


def envelope_marks(raw: mne.io.BaseRaw) -> dict[float, Array]:
    """Mark as Janca et al. (2015) do, for each factor of their threshold.

    Each channel's 10-60 Hz envelope is taken to be log-normal in 5 s windows, and a mark
    is where it exceeds the factor times mode plus median. This is our own version.
    """
    sfreq, data = raw.info["sfreq"], raw.get_data("eeg")
    data = mne.filter.filter_data(
        data - data.mean(axis=0), sfreq, 10, min(60, 0.4 * sfreq)
    )
    logs = np.log(abs(signal.hilbert(data)) + 1e-12)
    mean, square = (
        ndimage.uniform_filter1d(x, round(5 * sfreq)) for x in (logs, logs**2)
    )
    ratio = (np.exp(logs - mean) / (1 + np.exp(mean**2 - square))).max(axis=0)
    return {
        k: signal.find_peaks(ratio, k, distance=0.12 * sfreq)[0] / sfreq
        for k in FACTORS
    }


def our_marks(scan: bp.SpikeScan) -> dict[float, Array]:
    """Return the marks of the foci down to each grade."""
    return {
        i: np.concatenate(
            [[], *(f.times for f in scan.foci if f.grade in GRADES[: i + 1])]
        )
        for i in range(len(GRADES))
    }


def eeg_rows(person: int, path: Path, folder: Path) -> list[dict]:
    """Count false marks in a plain recording, and true ones with discharges added."""
    mne.set_log_level("error")
    rng = np.random.default_rng([SEED, person])
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    forward = bp.make_template_forward(raw.info, spacing=10)
    rows = []
    for case in (
        Case("control", raw, np.zeros(0)),
        with_focus(raw, SphereHead(raw.info, rng), "sporadic", rng),
    ):
        plain = case.kind == "control"
        with weights_without(dataset_of(path), folder):
            scan = bp.scan_spikes(case.raw, forward, n_jobs=1)
        for detector, found in {
            "ours": our_marks(scan),
            "envelope": envelope_marks(case.raw),
        }.items():
            rows += [
                {
                    "detector": detector,
                    "setting": setting,
                    "false": len(marks) * plain,
                    "people": bool(len(marks)) * plain,
                    "minutes": raw.duration / 60 * plain,
                    "marked": case.hits(marks).any(axis=0).sum(),
                    "added": len(case.times),
                }
                for setting, marks in found.items()
            ]
    return rows


def meg_rows(trial: int, forward: mne.Forward) -> list[dict]:
    """Scan two minutes of brain noise, heartbeat and blinks, plain and with each kind."""
    mne.set_log_level("error")
    rng = np.random.default_rng([SEED, trial])
    raw = bp.simulate_spikes(
        bp.make_sensors("neuromag"), rate=0, artefacts=True, seed=rng
    ).raw
    likely = [
        f for f in bp.scan_spikes(raw, forward, n_jobs=1).foci if f.grade == "likely"
    ]
    rows = [
        {
            "kind": "plain",
            "alarm": float(bool(likely)),
            "false": sum(len(f.times) for f in likely) / 2,
        }
    ]
    for kind, widths in {"spike": (0.03, 0.07), "sharp wave": (0.07, 0.2)}.items():
        times, waveform = (
            signals.random_times(rng.integers(6, 25), 120, rng),
            Waveform.draw(rng, widths),
        )
        case = Case(kind, raw.copy(), times, waveform.width)
        fields = SphereHead(raw.info, rng).patches(rng)[1]
        add_discharges(case.raw, fields, waveform, times, rng.uniform(5, 12), rng)
        first = bp.scan_spikes(case.raw, forward, n_jobs=1).foci[0]
        hits = case.hits(first.times)
        marked = hits.any(axis=0).mean()
        found = (
            first.grade == "likely" and hits.any(axis=1).mean() >= 0.7 and marked >= 0.4
        )
        rows.append({"kind": kind, "found": float(found), "marked": found * marked})
    return rows


def draw(curve: pd.DataFrame, path: str) -> None:
    """Draw both curves, with a ring at each detector's default."""
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax = figure.subplots()
    for name, label, default in (
        ("ours", "scan_spikes", 0),
        ("envelope", "Envelope at the sensors", 3.65),
    ):
        points = curve.loc[name]
        (line,) = ax.plot(
            points.false_rate, 100 * points.sensitivity, ".-", label=label
        )
        at = points.loc[default]
        ax.plot(
            at.false_rate,
            100 * at.sensitivity,
            "o",
            ms=10,
            mfc="none",
            color=line.get_color(),
        )
    ax.set_xscale("symlog", linthresh=0.1)
    ax.set(
        xlabel="False marks a minute in real EEG",
        ylabel="Simulated discharges marked (%)",
        ylim=(0, 100),
        xlim=(-0.01, None),
    )
    ax.legend(frameon=False, loc="center")
    figure.savefig(path, dpi=110)


def main() -> None:
    """Print the curve and the MEG figures."""
    work = (
        delayed(eeg_rows)(i, path, Path(sys.argv[2]))
        for i, path in enumerate(controls())
    )
    sums = (
        pd.DataFrame([r for rows in Parallel(-1)(work) for r in rows])
        .groupby(["detector", "setting"])
        .sum()
    )
    curve = pd.DataFrame(
        {
            "false_rate": sums["false"] / sums.minutes,
            "sensitivity": sums.marked / sums.added,
            "people_with_false_marks": sums.people,
        }
    )
    print(curve.round(2))
    if len(sys.argv) > 3:
        draw(curve, sys.argv[3])
    forward = bp.make_template_forward(
        bp.make_sensors("neuromag"), spacing=10, verbose="error"
    )
    work = (delayed(meg_rows)(trial, forward) for trial in range(N_MEG))
    print(
        pd.DataFrame([r for rows in Parallel(-1)(work) for r in rows])
        .groupby("kind")
        .mean()
        .round(2)
    )


if __name__ == "__main__":
    main()
