"""Open a recording in any of MNE's formats, by any of its files."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np

from ..._linalg.filters import divide
from ..._utils.messages import warn
from .reader import READ_FAULTS

# For a file that MNE does not open, or that several formats have, the headers to look for.
HEADERS = {
    **dict.fromkeys((".eeg", ".dat", ".vmrk", ".amrk"), (".vhdr", ".ahdr", ".lay")),
    **dict.fromkeys((".21e", ".pnt", ".log"), (".eeg",)),
    ".fdt": (".set",),
    ".head": (".data",),
}
PACKAGES = {"ANT": "antio", "Curry": "curryreader", "EGI": "mffpy", "Neuralynx": "neo"}
FOLDERS = (".ds", ".mff", ".mefd")  # formats whose recording is a folder


def open_recording(path: Path, verbose: str) -> mne.io.BaseRaw:
    """Open a recording without loading it, and check that its end is there."""
    path = main_file(path)
    _check_installed(path)
    read = partial(_reader_of(path), path, verbose=verbose)
    try:
        raw = read()
    except Exception as error:
        # MNE's error suggests latin1 if the annotations are not UTF-8.
        if "latin1" not in str(error):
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


def _kind_of(path: Path) -> str:
    """Name the format, where its reader is a package of its own."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return (
            "Neuralynx" if any(path.glob("*.ncs")) else {".mff": "EGI"}.get(suffix, "")
        )
    if suffix == ".cnt":
        with path.open("rb") as file:
            return "ANT" if file.read(4) in (b"RIFF", b"RF64") else ""
    is_curry = suffix in (".cdt", ".dap", ".rs3", ".dpa", ".dpo", ".cef")
    return "Curry" if is_curry or path.with_suffix(".dap").is_file() else ""


def _check_installed(path: Path) -> None:
    kind = _kind_of(path)
    if kind and not find_spec(PACKAGES[kind]):
        raise ImportError(
            f"{kind} files are read by {PACKAGES[kind]}. Run `pip install {PACKAGES[kind]}`."
        )


def _read_neuroscan(path: Path, verbose: str) -> mne.io.BaseRaw:
    """Read a Neuroscan file. Where its header does not tell 16 bits from 32, the samples do."""
    try:
        return mne.io.read_raw_cnt(path, verbose=verbose)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
    roughness = {}
    for size in ("int16", "int32"):
        with suppress(*READ_FAULTS):
            raw = mne.io.read_raw_cnt(path, data_format=size, verbose="error")
            data = raw.get_data(stop=min(raw.n_times, 2000))
            roughness[size] = np.mean(
                divide(np.diff(data).var(axis=1), data.var(axis=1))
            )
    # With the wrong sample size, the signal is much rougher.
    best, *others = sorted(roughness, key=roughness.__getitem__) or [""]
    if not best or any(roughness[size] < 1.25 * roughness[best] for size in others):
        raise ValueError(
            "it does not show whether its samples have 16 or 32 bits; read it with "
            "mne.io.read_raw_cnt and the right data_format, and save it as FIF"
        )
    warn(f"Its header counts no samples. By their look, they have {best[3:]} bits.")
    return mne.io.read_raw_cnt(path, data_format=best, verbose=verbose)


def _reader_of(path: Path) -> Callable[..., mne.io.BaseRaw]:
    """Choose the readers that ``mne.io.read_raw`` lacks, or that need more than a path."""
    if (kind := _kind_of(path)) in ("Neuralynx", "ANT"):
        return mne.io.read_raw_ant if kind == "ANT" else mne.io.read_raw_neuralynx
    if path.name.startswith(("c,rf", "e,rf")):
        shape = path.with_name("hs_file")
        return partial(
            mne.io.read_raw_bti,
            config_fname=path.with_name("config"),
            head_shape_fname=shape if shape.is_file() else None,
        )
    readers = {
        ".data": partial(mne.io.read_raw_nicolet, ch_type="eeg"),
        ".cnt": _read_neuroscan,
        ".raw": mne.io.read_raw_egi,
        ".mat": lambda path, verbose: mne.io.read_raw_fieldtrip(path, None),
    }
    return readers.get(path.suffix.lower(), mne.io.read_raw)
