"""The findings as tables and annotations."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._inputs.stretches import annotate
from .findings import Findings, focus_name

if TYPE_CHECKING:
    import pandas


def foci_table(findings: Findings) -> "pandas.DataFrame":
    """Return one row for each focus, in the millimetres of the NIfTI files."""
    import pandas

    foci, sources = findings.foci, findings.sources
    pos = sources.to_world(np.reshape([f.pos for f in foci], (-1, 3)))
    peak = sources.to_world(np.reshape([f.grid_pos for f in foci], (-1, 3)))
    turn = (sources.mri_to_world @ sources.head_to_mri)[:3, :3]
    ori = np.reshape([f.ori for f in foci], (-1, 3)) @ turn.T
    return pandas.DataFrame(
        {
            **{f"{axis}_mm": pos[:, i] for i, axis in enumerate("xyz")},
            "g2": [f.g2 for f in foci],
            "n_spikes": [len(f.times) for f in foci],
            "focus": range(1, len(foci) + 1),
            "gof_percent": [f.gof for f in foci],
            "error_mm": [1e3 * f.error for f in foci],
            "score": [f.score for f in foci],
            "amplitude_nAm": [1e9 * f.amplitude for f in foci],
            "flags": [",".join(f.flags) for f in foci],
            **{f"ori_{axis}": ori[:, i] for i, axis in enumerate("xyz")},
            **{f"peak_{axis}_mm": peak[:, i] for i, axis in enumerate("xyz")},
        }
    )


def spikes_table(findings: Findings) -> "pandas.DataFrame":
    """Return one row for each mark, in order of time, with BIDS's first columns."""
    import pandas

    rows = sorted(
        (time, 0.0, focus_name(i), i + 1, height)
        for i, focus in enumerate(findings.foci)
        for time, height in zip(focus.times, focus.heights, strict=True)
    )
    return pandas.DataFrame(
        rows, columns=["onset", "duration", "trial_type", "focus", "height_sd"]
    )


def make_annotations(
    findings: Findings, *, for_sensors: bool = False
) -> mne.Annotations:
    """Return the marks, for the recording or (with its gaps) for the virtual sensors."""
    sensors, provenance = findings.virtual_sensors, findings.provenance
    start, stop = provenance.span
    notes = [
        (t, 0.0, focus_name(i)) for i, f in enumerate(findings.foci) for t in f.times
    ]
    if for_sensors:
        gaps = np.r_[start, np.ravel(provenance.used), stop].reshape(-1, 2)
        notes += [
            (a, min(b, stop) - a, "BAD_not_scanned") for a, b in gaps if b > a < stop
        ]
        notes = [(onset - start, length, text) for onset, length, text in notes]
    return annotate(sensors.info, sensors.first_time - start * (not for_sensors), notes)
