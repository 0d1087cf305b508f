"""Electrode positions, from a name, a file or a ``DigMontage``."""

import tempfile
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.channels import DigMontage
from mne.transforms import apply_trans, get_ras_to_neuromag_trans

from .._inputs.channels import cap_radius
from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.messages import listing, logger
from .._utils.text import parse_numbers, parse_table, read_text
from .template_bem import standard_to_template

MontageLike: TypeAlias = DigMontage | str | PathLike[str] | None

STANDARD = "colin27_1005"
FIDUCIALS = {
    "nasion": ("NAS", "NASION", "NZ", "FIDNZ"),
    "lpa": ("LPA", "FIDT9"),
    "rpa": ("RPA", "FIDT10"),
}
# The frames of MNE and BIDS whose axes are not those of the head frame. In "ALS", x points to
# the nose and y to the left. The template frames are all treated as MNI, since the later fit
# absorbs their differences.
FRAMES = dict.fromkeys(
    ("ctf_head", "ctf_meg", "CTF", "4DBti", "KitYokogawa", "EEGLAB", "EEGLAB-HJ"), "ALS"
) | dict.fromkeys(("mri", "mni_tal", "fs_tal", "ras", "ACPC", "ScanRAS"), "MNI")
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
    """Return a new ``DigMontage`` in metres; None is the standard 10-05 system."""
    check_type(
        montage,
        DigMontage | str | PathLike | None,
        "montage",
        "a DigMontage, the name of one of MNE's, or a file",
    )
    if montage is None:
        montage = STANDARD
    if isinstance(montage, DigMontage):
        places = montage.get_positions()
        return in_head_frame(places, places["coord_frame"])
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
    except Exception as error:  # MNE's parsers raise many types of exception.
        raise ValueError(
            f"Cannot read the montage {path}: {error}. See mne.channels."
            "read_custom_montage for the formats; a .tsv or .csv file has one header "
            "line, then name, x, y, z with decimal points."
        ) from error


def _read_montage(path: Path) -> DigMontage:
    suffix = path.suffix.lower()
    if suffix == ".fif":
        return load_montage(mne.channels.read_dig_fif(path, verbose="error"))
    lines = [line.rstrip(" ") for line in read_text(path).splitlines()]
    lines = [line for line in lines if line.strip(",;\t ")]
    if not lines:
        raise ValueError("it is empty")
    if suffix in (".csv", ".tsv"):
        lines = _plain_table("\n".join(lines), "," if suffix == ".csv" else "\t")
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, f"montage{suffix}")
        plain.write_text(
            "".join(f"{line.rstrip()}\n" for line in lines), errors="replace"
        )
        size = {} if suffix in _ANGLES else {"head_size": None}
        places = mne.channels.read_custom_montage(plain, **size).get_positions()
    return in_head_frame(places)


def _plain_table(text: str, separator: str) -> list[str]:
    """Rewrite a table as name, x, y, z, for MNE takes columns by their place."""
    table = parse_table(text, "xyz")
    others = [title for title in table if title not in ("x", "y", "z")]
    if not others:
        raise ValueError("it has no column of names")
    names = table[
        next((title for title in others if title in ("name", "label")), others[0])
    ]
    places = np.column_stack([parse_numbers(table[axis], axis) for axis in "xyz"])
    rows = [
        [name, *map(repr, pos.tolist())]
        for name, pos in zip(names, places, strict=True)
        if np.isfinite(pos).all()
    ]
    return [separator.join(row) for row in [["name", "x", "y", "z"], *rows]]


def in_head_frame(positions: dict, frame: str = "unknown") -> DigMontage:
    """Make a montage in metres, from ``get_positions()`` in any unit and a frame of `FRAMES`.

    Fiducials, also those among the electrodes, define the head frame. Without them the
    axes are turned as the frame declares, and `align_cap` later checks that.
    """
    ch_pos = {name.strip(): pos for name, pos in positions["ch_pos"].items()}
    marks = {key: positions.get(key) for key in FIDUCIALS}
    for key, names in FIDUCIALS.items():
        for name in [name for name in ch_pos if name.upper() in names]:
            # Nz is also an electrode, and is kept as one if the nasion was measured.
            marks[key] = ch_pos.pop(name) if marks[key] is None else marks[key]
    if not ch_pos:
        raise ValueError("it lists no electrode")
    scale = metres_per_unit(np.array(list(ch_pos.values())))
    if all(pos is not None for pos in marks.values()):
        to_head = get_ras_to_neuromag_trans(
            **{k: scale * np.array(p) for k, p in marks.items()}
        )
    else:
        marks, to_head = {}, np.eye(4)
        if FRAMES.get(frame) == "ALS":
            to_head[:2, :2] = [[0, -1], [1, 0]]
        elif FRAMES.get(frame) == "MNI":
            to_head = np.linalg.inv(standard_to_template())

    def moved(points: Any) -> Array | None:
        return (
            None if points is None else apply_trans(to_head, scale * np.array(points))
        )

    return mne.channels.make_dig_montage(
        {name: moved(pos) for name, pos in ch_pos.items()},
        **{key: moved(pos) for key, pos in marks.items()},
        **{key: moved(positions.get(key)) for key in ("hsp", "hpi")},
        coord_frame="head",
    )


def metres_per_unit(electrodes: Array) -> float:
    """Find the unit of some positions: heads differ by far less than tenfold."""
    scale = float(10.0 ** np.round(np.log10(0.085 / cap_radius(electrodes))))
    if scale != 1:
        logger.info(f"Scaling the electrodes' positions by {scale:g} to get metres")
    return scale
