"""Which estimator images a focus's mean event best.

Usage: python spike_images.py DATA

Two patches in a spherical head are added to a minute of each healthy person's EEG, which is
scanned on the template. Each estimator then images the marks of each likely focus.
"""

import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulated.discharges import SphereHead, Waveform, add_discharges
from spike_cases import controls

import mne_beamplus as bp
from mne_beamplus._simulation import signals

SEED, APART = 4, 0.05  # metres between the patches


def images_of(raw: mne.io.BaseRaw, forward: mne.Forward, focus: bp.Focus) -> dict:
    """Return the other estimators' images at the peak of the mean event."""
    events = np.outer(raw.time_as_index(focus.times, use_rounding=True), [1, 0, 0])
    events[:, 2] = 1
    epochs = mne.Epochs(raw, events, None, -0.1, 0.1, None, event_repeated="drop")
    noise, peak = mne.compute_raw_covariance(raw), epochs.average().crop(-0.01, 0.01)
    filters = bp.make_beamformer(
        raw.info, forward, mne.compute_covariance(epochs), noise, method="esmv"
    )
    power = bp.apply_beamformer(noise, filters).data
    return {
        "AGMN-RUG": bp.agmn_rug(peak, forward, noise, window=1.0).data,
        "ESMV": abs(bp.apply_beamformer(peak, filters).data) / np.sqrt(power),
    }


def rows_of(person: int, path: Path) -> list[dict]:
    """Return each estimator's errors for the foci of one recording."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([SEED, person])
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True)).pick("eeg").crop(0, 59)
    head, times = SphereHead(raw.info, rng), signals.random_times(20, 59, rng)
    patches = [head.patches(rng)]
    while len(patches) < 2:
        if np.linalg.norm((other := head.patches(rng))[0] - patches[0][0]) > APART:
            patches.append(other)
    for i, (_, fields) in enumerate(patches):
        waveform = Waveform.draw(rng, (0.03, 0.15))
        add_discharges(raw, fields, waveform, times[i::2], rng.uniform(5, 12), rng)
    forward = bp.make_template_forward(raw.info, spacing=8)
    scan, rows = bp.scan_spikes(raw, forward, n_jobs=1), []
    raw.filter(3, None)
    for focus, image in zip(scan.foci, scan.images, strict=True):
        hits = [(abs(focus.times[:, None] - times[i::2]) < 0.1).sum() for i in (0, 1)]
        if focus.grade != "likely" or focus.generalised or max(hits) < 4:
            continue
        images = {"sLORETA (shipped)": image.data, **images_of(raw, forward, focus)}
        for name, values in images.items():
            peak = forward["source_rr"][values.max(axis=1).argmax()]
            error = np.linalg.norm(peak - patches[int(np.argmax(hits))][0])
            rows.append(
                {
                    "estimator": name,
                    "error_mm": 1e3 * error,
                    "source_within_radius": error <= focus.radius,
                    "inside_the_circle": np.linalg.norm(peak - focus.pos)
                    <= focus.radius,
                }
            )
    return rows


def main() -> None:
    """Print the median error, and how often the peak is within the radius."""
    work = (delayed(rows_of)(i, path) for i, path in enumerate(controls()))
    table = pd.DataFrame([row for rows in Parallel(-1)(work) for row in rows])
    shares = dict.fromkeys(table.columns[2:], "mean")
    print(
        table.groupby("estimator")
        .agg({"error_mm": ["size", "median"]} | shares)
        .round(2)
    )


if __name__ == "__main__":
    main()
