"""Electrode positions, from a name, a file or a ``DigMontage``."""

import codecs
import csv
import tempfile
from functools import cache
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from mne.channels import DigMontage
from mne.transforms import apply_trans

from .._linalg.types import Array
from .feedback import check_type, listing, logger

MontageLike: TypeAlias = DigMontage | str | PathLike[str] | None

STANDARD = "colin27_1005"
_FIDUCIALS = {
    "nasion": ("NAS", "NASION", "NZ", "FIDNZ"),
    "lpa": ("LPA", "FIDT9"),
    "rpa": ("RPA", "FIDT10"),
}
# These formats hold angles, to which MNE gives the size of a head.
_ANGLES = (".loc", ".locs", ".eloc", ".txt", ".elp", ".csd", ".bvef")


@cache
def standard_positions() -> dict[str, Array]:
    """Return the 10-05 positions in the head frame, keyed by upper-case name."""
    montage = mne.channels.make_standard_montage(STANDARD)
    to_head = mne.channels.compute_native_head_t(montage)
    places = montage.get_positions()["ch_pos"]
    return {name.upper(): apply_trans(to_head, pos) for name, pos in places.items()}


def load_montage(montage: MontageLike) -> DigMontage:
    """Return a new ``DigMontage``; None is the standard 10-05 system."""
    check_type(
        montage,
        DigMontage | str | PathLike | None,
        "montage",
        "a DigMontage, the name of one of MNE's, or a file",
    )
    if montage is None:
        montage = STANDARD
    if isinstance(montage, DigMontage):
        return montage.copy()
    builtin = mne.channels.get_builtin_montages()
    name = str(montage).replace("standard_", "colin27_")  # its name before MNE 1.13
    if name in builtin:
        return mne.channels.make_standard_montage(name)
    path = Path(montage)
    if not path.is_file():
        raise ValueError(
            f"The montage {str(montage)!r} is neither a file nor one of MNE's: "
            f"{listing(builtin, 99)}."
        )
    try:
        return _read_montage(path)
    except Exception as error:  # MNE's parsers fail with all kinds
        raise ValueError(
            f"Cannot read the montage {path}: {error}. See mne.channels."
            "read_custom_montage for the formats; a .tsv or .csv file has one header "
            "line, then name, x, y, z with decimal points."
        ) from error


def _read_montage(path: Path) -> DigMontage:
    suffix = path.suffix.lower()
    if suffix == ".fif":
        return mne.channels.read_dig_fif(path, verbose="error")
    lines = [line.rstrip() for line in _decode(path.read_bytes()).splitlines()]
    lines = [line for line in lines if line.strip(",;\t")]
    if not lines:
        raise ValueError("it is empty")
    if suffix in (".csv", ".tsv"):
        lines = _plain_table(lines, "," if suffix == ".csv" else "\t")
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, f"montage{suffix}")
        plain.write_text("\n".join(lines) + "\n", errors="replace")
        size = {} if suffix in _ANGLES else {"head_size": None}
        places = mne.channels.read_custom_montage(plain, **size).get_positions()
    return _in_metres(places)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # electrode names are ASCII in every code page
        return content.decode("latin-1")


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the number, separator and titles of the line that names x, y and z."""
    for (number, line), mark in product(enumerate(lines), "\t;,"):
        titles = [
            cell.strip().lower() for cell in next(csv.reader([line], delimiter=mark))
        ]
        if {"x", "y", "z"} <= set(titles):
            return number, mark, titles
    raise ValueError("no header line names the columns x, y and z")


def _plain_table(lines: list[str], separator: str) -> list[str]:
    """Rewrite a table as name, x, y, z, for MNE takes columns by their place."""
    start, mark, header = _find_header(lines)
    axes = [header.index(axis) for axis in "xyz"]
    titles = [i for i, title in enumerate(header) if title in ("name", "label")]
    name = titles[0] if titles else min(set(range(4)) - set(axes))
    table = [separator.join(["name", "x", "y", "z"])]
    for row in csv.reader(lines[start + 1 :], delimiter=mark):
        if len(row) <= max(name, *axes) or any(
            cell.strip() for cell in row[len(header) :]
        ):
            raise ValueError(f"the row {mark.join(row)!r} does not match the header")
        numbers = [
            row[i].strip().replace(",", ".").replace("\u2212", "-") for i in axes
        ]
        if not any(number.lower() in ("", "n/a") for number in numbers):
            table.append(separator.join([row[name].strip(), *numbers]))
    return table


def _in_metres(places: dict) -> DigMontage:
    """Find the fiducials, and the unit: heads differ by far less than tenfold."""
    ch_pos = {name.strip(): pos for name, pos in places["ch_pos"].items()}
    marks = {key: places[key] for key in _FIDUCIALS}
    for key, names in _FIDUCIALS.items():
        for name in [name for name in ch_pos if name.upper() in names]:
            marks[key] = ch_pos.pop(name)
    if not ch_pos:
        raise ValueError("it lists no electrode")
    radius = np.nanmedian(np.linalg.norm(list(ch_pos.values()), axis=1))
    scale = 10.0 ** np.round(np.log10(0.095 / radius))
    if scale != 1:
        logger.info(f"Scaling the montage by {scale:g} to get metres")
    if any(pos is None for pos in marks.values()):
        marks = {}
    return mne.channels.make_dig_montage(
        {name: scale * pos for name, pos in ch_pos.items()},
        **{key: scale * pos for key, pos in marks.items()},
        coord_frame="unknown" if marks else "head",
    )
