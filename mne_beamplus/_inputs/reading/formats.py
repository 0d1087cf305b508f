"""Open a recording in any of MNE's formats, by any of its files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne

from .reader import READ_FAULTS

# For a file that MNE does not open, or that several formats have, the headers to look for.
HEADERS = {
    **dict.fromkeys((".eeg", ".dat", ".vmrk", ".amrk"), (".vhdr", ".ahdr", ".lay")),
    **dict.fromkeys((".21e", ".pnt", ".log"), (".eeg",)),
    ".fdt": (".set",),
    ".head": (".data",),
}
FOLDERS = (".ds", ".mff", ".mefd")  # formats whose recording is a folder


def open_recording(path: Path, verbose: str) -> mne.io.BaseRaw:
    """Open a recording without loading it, and check that its end is there."""
    path = main_file(path)
    read = partial(_reader_of(path), path, verbose=verbose)
    try:
        raw = read()
    except Exception as error:
        if "latin1" not in str(
            error
        ):  # MNE's advice for annotations that are not UTF-8
            raise
        raw = read(encoding="latin1")
    try:
        raw.get_data(start=raw.n_times - 1)
    except READ_FAULTS:  # either the file is cut short, or its reader needs the whole
        raw.load_data(verbose=verbose)
    return raw


def main_file(path: Path) -> Path:
    """Return the file or folder by which MNE opens the recording that a file belongs to."""
    if path.is_file() and path.parent.suffix.lower() in FOLDERS:
        return path.parent
    if path.suffix.lower() == ".ncs":
        return path.parent
    beside = (
        path.with_suffix(spelled)
        for suffix in HEADERS.get(path.suffix.lower(), ())
        for spelled in (suffix, suffix.upper())
    )
    return next((header for header in beside if header.is_file()), path)


def _reader_of(path: Path) -> Callable[..., mne.io.BaseRaw]:
    """Choose the readers that ``mne.io.read_raw`` lacks, or that need more than a path."""
    if path.is_dir() and any(path.glob("*.ncs")):
        return mne.io.read_raw_neuralynx
    if path.name.startswith(("c,rf", "e,rf")):
        shape = path.with_name("hs_file")
        return partial(
            mne.io.read_raw_bti,
            config_fname=path.with_name("config"),
            head_shape_fname=shape if shape.is_file() else None,
        )
    readers = {
        ".data": partial(mne.io.read_raw_nicolet, ch_type="eeg"),
        ".raw": mne.io.read_raw_egi,
        ".mat": lambda path, verbose: mne.io.read_raw_fieldtrip(path, None),
    }
    return readers.get(path.suffix.lower(), mne.io.read_raw)
