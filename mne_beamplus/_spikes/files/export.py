"""The files that are for other programs, and that are not read back."""

import re
from pathlib import Path

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec

from ..._anatomy.nifti import find_grid, make_image
from ..._inputs.clinical.clock import Clock
from ..._inputs.clinical.pauses import Note
from ..._utils.text import write_table
from ..results.findings import Findings
from ..results.rates import has_stages, rates_table
from ..results.tables import (
    foci_table,
    make_annotations,
    make_dipoles,
    marks_as_notes,
    runs_table,
    seizures_table,
    spikes_table,
)

MARKS_TEXT = "marks-annot.txt"
MARKS_EDF = "marks.edf"
DIPOLES = "foci.dip"
FOCI_IMAGE = "foci.nii.gz"
# Marks that get files of their own, and the column of spikes.tsv that says so.
SELECTIONS = {"likely": "grade", "accepted": "status"}
VOXEL = 2.0  # mm
LARGEST_BALL = 0.1  # metres; a larger radius covers the whole brain anyway
EDF_YEARS = range(1985, 2085)  # all that its header can hold


def export(findings: Findings, folder: Path) -> None:
    """Write the tables, the maps, and the marks and foci in other programs' formats."""
    divisions = ["hour", "stage"] if has_stages(findings.provenance) else ["hour"]
    for name, table in {
        "foci": foci_table(findings),
        "spikes": (spikes := spikes_table(findings)),
        "discharge_runs": runs_table(findings),
        "seizures": seizures_table(
            findings.seizures, findings.sources, findings.lesion
        ),
        **{f"rates-by-{by}": rates_table(findings, by) for by in divisions},
    }.items():
        write_table(table.round(4), folder / f"{name}.tsv")
    on_grid = find_grid(findings.sources) is not None
    images = {
        f"seizure-{i}": one.image.mean()
        for i, one in enumerate(findings.seizures, 1)
        if one.image is not None
    }
    for name, stc in (findings.maps | images).items():
        if on_grid:
            make_image(stc, findings.sources).to_filename(folder / f"{name}.nii.gz")
        elif findings.sources.kind == "surface":
            stc.save(folder / name, ftype="stc", verbose="error")
    if findings.foci:  # none of these formats can be empty
        make_dipoles(findings.foci).save(folder / DIPOLES, verbose="error")
        _write_marks(
            findings, marks_as_notes(findings), folder / MARKS_TEXT, folder / MARKS_EDF
        )
        foci_image(findings).to_filename(folder / FOCI_IMAGE)
    for chosen, column in SELECTIONS.items():
        if len(rows := spikes[spikes[column] == chosen]):
            table, text, edf = (folder / name for name in selection_files(chosen))
            write_table(rows.round(4), table)
            marks = list(zip(rows.onset, rows.duration, rows.trial_type, strict=True))
            _write_marks(findings, marks, text, edf)


def selection_files(chosen: str) -> tuple[str, str, str]:
    """Name the table and the two files of annotations that hold only some marks."""
    return f"spikes-{chosen}.tsv", f"marks-{chosen}-annot.txt", f"marks-{chosen}.edf"


def _write_marks(findings: Findings, marks: list[Note], text: Path, edf: Path) -> None:
    # As text, since a FIF file holds the times of a whole day only to 8 ms.
    make_annotations(findings, marks).save(text, verbose="error")
    _keep_date(text)
    _write_edf(findings.provenance.clock, marks, edf)


def _keep_date(path: Path) -> None:
    """Give the date a fraction of a second, without which MNE does not read it back."""
    pattern = rb"(?m)^(# orig_time : [\d-]+ \d\d:\d\d:\d\d)(?=\r?$)"
    path.write_bytes(re.sub(pattern, rb"\1.000000", path.read_bytes()))


def _write_edf(clock: Clock, marks: list[Note], path: Path) -> None:
    import edfio

    start = clock.start if clock.start and clock.start.year in EDF_YEARS else None
    # EDF+ counts from the header's whole second, and counts the pauses.
    onsets = clock.elapsed(np.array([mark[0] for mark in marks]))
    onsets += start.microsecond / 1e6 if start else 0.0
    notes = [
        edfio.EdfAnnotation(round(float(onset), 6), None, name)
        for onset, (_, _, name) in zip(onsets, marks, strict=True)
    ]
    edf = edfio.Edf([], annotations=notes)
    if start:
        edf.recording = edfio.Recording(startdate=start.date())
        edf.starttime = start.time().replace(microsecond=0)
    edf.write(path)


def foci_image(findings: Findings) -> nibabel.Nifti1Image:
    """Draw each focus as a ball of its number, unless it is unlikely or generalised."""
    sources = findings.sources
    points = sources.to_world(sources.positions)
    scale = 1e3 * np.cbrt(
        abs(np.linalg.det(sources.mri_to_world @ sources.head_to_mri))
    )
    balls = {
        i: (
            sources.to_world(focus.pos),
            np.fmax(scale * min(focus.radius, LARGEST_BALL), VOXEL),
        )
        for i, focus in enumerate(findings.foci, 1)
        if focus.grade != "unlikely" and not focus.generalised
    }
    margin = 2 * VOXEL + max((size for _, size in balls.values()), default=0)
    low = VOXEL * np.floor((points.min(axis=0) - margin) / VOXEL)
    affine = from_matvec(VOXEL * np.eye(3), low)
    volume = np.zeros(
        np.ceil((points.max(axis=0) + margin - low) / VOXEL).astype(int), np.int16
    )
    axes = np.ogrid[tuple(map(slice, volume.shape))]
    for number, (centre, size) in reversed(balls.items()):  # the better one lies on top
        x, y, z = (
            (axis - c) ** 2
            for axis, c in zip(
                axes, apply_affine(np.linalg.inv(affine), centre), strict=True
            )
        )
        volume[x + y + z <= (size / VOXEL) ** 2] = number
    image = nibabel.Nifti1Image(volume, affine)
    image.set_qform(affine, "aligned")
    image.header.set_xyzt_units("mm")
    image.header.set_intent("label")
    return image
