"""The findings as tables and annotations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from ..._anatomy.lesion import Lesion
from ..._forward.sources import Sources
from ..._inputs.clinical.pauses import Note
from ..._inputs.stretches import annotate, subtract
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from .findings import Findings, Provenance, minutes_of
from .focus import (
    Focus,
    focus_name,
    proposals_of,
    shown_radius,
    shown_region,
    status_of,
)
from .seizure import Seizure, is_lateral
from .verdict import lobes_as_text, peak_of

if TYPE_CHECKING:
    import pandas


def foci_table(findings: Findings) -> "pandas.DataFrame":
    """Return one row for each focus, in the millimetres of the NIfTI files."""
    import pandas

    foci, sources = findings.foci, findings.sources
    pos = sources.to_world(np.reshape([f.pos for f in foci], (-1, 3)))
    peak = sources.to_world(np.reshape([f.grid_pos for f in foci], (-1, 3)))
    turn = (sources.mri_to_world @ sources.head_to_mri)[:3, :3]
    ori = unit_rows(np.reshape([f.ori for f in foci], (-1, 3)) @ turn.T)
    nowhere = np.full(3, np.nan)
    onsets = [
        nowhere if f.onset_pos is None or f.generalised else f.onset_pos for f in foci
    ]
    start = sources.to_world(np.reshape(onsets, (-1, 3)))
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
            "grade": [f.grade for f in foci],
            "region": [shown_region(f) for f in foci],
            "radius_mm": [1e3 * shown_radius(f) for f in foci],
            **{f"onset_{axis}_mm": start[:, i] for i, axis in enumerate("xyz")},
            "width_ms": [1e3 * f.width for f in foci],
            "pattern": [f.pattern for f in foci],
            "generalised": [f.generalised for f in foci],
            "reasons": [" ".join(f.reasons) for f in foci],
            "lobes": [lobes_as_text(f.lobes) for f in foci],
            "electrode": [f.electrode for f in foci],
            "voltage": [peak_of(f, findings.provenance)[0] for f in foci],
            "voltage_unit": [peak_of(f, findings.provenance)[1] for f in foci],
            "per_minute": [
                len(f.times) / minutes_of(findings.provenance) for f in foci
            ],
            "frequency_hz": [f.frequency or np.nan for f in foci],
            "n_runs": [len(f.runs) for f in foci],
            "lesion_mm": lesion_distances(
                np.where([[f.generalised] for f in foci] or 0, np.nan, pos),
                findings.lesion,
            ),
        }
    )


def lesion_distances(points: Array, lesion: Lesion | None) -> Array:
    """Return the mm from points (n, 3) of the tables to the lesion, or NaN without one."""
    if lesion is None or not len(points):
        return np.full(len(points), np.nan)
    return lesion.distances(points)


def whose(scan: Provenance) -> dict[str, str | None]:
    """Return the columns by which a table of marks knows its recording."""
    return {
        "recording": scan.recording,
        "recording_start": scan.start,
        "recording_signal": scan.fingerprint or None,
    }


def spikes_table(findings: Findings) -> "pandas.DataFrame":
    """Return one row for each mark, in order of time, with BIDS's first columns."""
    import pandas

    scan = findings.provenance
    rows: list[tuple] = [
        (time, 0.0, focus_name(i), i + 1, height, focus.grade, status, proposed)
        for i, focus in enumerate(findings.foci)
        for time, height, status, proposed in zip(
            focus.times,
            focus.heights,
            status_of(focus),
            proposals_of(focus),
            strict=True,
        )
    ]
    rows += [
        (time, 0.0, "unused", None, None, None, "accepted", False)
        for time in (scan.given or {}).get("accepted_unused", [])
    ]
    columns = [
        "onset",
        "duration",
        "trial_type",
        "focus",
        "height_sd",
        "grade",
        "status",
        "proposed",
    ]
    table = pandas.DataFrame(sorted(rows, key=lambda row: row[0]), columns=columns)
    table = table.astype({"focus": "Int64", "height_sd": float})
    proposed = table.pop("proposed")  # new columns follow the released ones
    return table.assign(**whose(scan), proposed=proposed)


def runs_table(findings: Findings) -> "pandas.DataFrame":
    """Return one row for each run of periodic discharges or of spike-and-wave."""
    import pandas

    rows = sorted(
        (start, stop - start, focus.pattern, i, focus.frequency, focus.grade)
        for i, focus in enumerate(findings.foci, 1)
        for start, stop in focus.runs
    )
    columns = ["onset", "duration", "trial_type", "focus", "frequency_hz", "grade"]
    return pandas.DataFrame(rows, columns=columns)


def seizures_table(
    seizures: Sequence[Seizure], sources: Sources, lesion: Lesion | None
) -> "pandas.DataFrame":
    """Return one row for each seizure. Only one that begins on one side has a place."""
    import pandas

    def row(number: int, one: Seizure) -> tuple:
        place: tuple = (np.nan, np.nan, np.nan, np.nan, None, "")
        if is_lateral(one) and one.pos is not None and one.radius is not None:
            lobes = lobes_as_text(one.lobes or {})
            place = (*sources.to_world(one.pos), 1e3 * one.radius, one.region, lobes)
        return (
            one.onset,
            one.duration,
            "seizure",
            number,
            one.side,
            one.frequency or np.nan,
            *place,
            " ".join(one.reasons),
            one.grade,
        )

    columns = (
        "onset duration trial_type seizure side frequency_hz x_mm y_mm z_mm radius_mm "
        "region lobes reasons grade"
    )
    table = pandas.DataFrame(
        [row(*pair) for pair in enumerate(seizures, 1)], columns=columns.split()
    )
    points = table[["x_mm", "y_mm", "z_mm"]].to_numpy(float)
    return table.assign(lesion_mm=lesion_distances(points, lesion))


def make_annotations(
    findings: Findings, marks: list[Note] | None = None
) -> mne.Annotations:
    """Return some marks or all, for the recording."""
    virtual, start = findings.virtual, findings.provenance.span[0]
    return annotate(
        virtual.date,
        virtual.first_samp / virtual.sfreq - start,
        marks_as_notes(findings) if marks is None else marks,
    )


def marks_as_notes(findings: Findings) -> list[Note]:
    """Return ``(onset, duration, name)`` of every mark, timed like ``raw.times``."""
    return [
        (t, 0.0, focus_name(i)) for i, f in enumerate(findings.foci) for t in f.times
    ]


def annotated_sensors(findings: Findings) -> mne.io.BaseRaw:
    """Return the virtual sensors with the marks, and with their gaps as BAD spans."""
    virtual, (start, stop) = findings.virtual, findings.provenance.span
    notes = [(onset - start, 0.0, name) for onset, _, name in marks_as_notes(findings)]
    gaps = np.r_[start, np.ravel(findings.provenance.used), stop].reshape(-1, 2)
    notes += [
        (a - start, min(b, stop) - a, "BAD_not_scanned")
        for a, b in gaps
        if b > a < stop
    ]
    if not virtual.read_whole:
        gaps = subtract(np.array([[0, virtual.n_times]]), virtual.spans) / virtual.sfreq
        notes += [(a, b - a, "BAD_not_stored") for a, b in gaps]
    annotations = annotate(virtual.date, virtual.first_samp / virtual.sfreq, notes)
    return virtual.to_raw().set_annotations(annotations, emit_warning=False)


def make_dipoles(foci: Sequence[Focus]) -> mne.Dipole:
    """Return one entry for each focus, timed at its highest mark."""
    return mne.Dipole(
        np.array([f.times[abs(f.heights).argmax()] for f in foci]),
        np.reshape([f.pos for f in foci], (-1, 3)),
        np.array([f.amplitude for f in foci]),
        np.reshape([f.ori for f in foci], (-1, 3)),
        np.array([f.gof for f in foci]),
        name="spike foci",
    )
