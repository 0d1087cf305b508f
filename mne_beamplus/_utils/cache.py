"""Keep what is slow to compute in the user's cache folder."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import platformdirs

from .messages import logger

T = TypeVar("T")
MOST_FILES = 8  # with one ending; the oldest go


def cache_folder() -> Path:
    """Return the folder, which need not exist."""
    return Path(
        os.environ.get("MNE_BEAMPLUS_CACHE")
        or platformdirs.user_cache_dir("mne-beamplus")
    )


def cached(
    folder: Path,
    stem: str,
    ending: str,
    write: Callable[[Path], None],
    read: Callable[..., T],
) -> T:
    """Read a file from the cache with a reader like MNE's, or write it and try to store it.

    A file is named by its checksum and appears by renaming, so a damaged or
    half-written one is never used, and processes need no lock.
    """

    def name_for(content: bytes) -> str:
        return f"{stem}-{hashlib.sha256(content).hexdigest()[:16]}-{ending}"

    with suppress(OSError):
        for path in folder.glob(f"{stem}-*-{ending}"):
            if path.name == name_for(path.read_bytes()):
                return read(path, verbose="error")
            path.unlink()

    with tempfile.TemporaryDirectory() as scratch:
        write(path := Path(scratch, f"template-{ending}"))
        # Files hold float32: read it back, so that the first run equals later ones.
        result, content = read(path, verbose="error"), path.read_bytes()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            Path(scratch, "part").write_bytes(content)
            Path(scratch, "part").replace(folder / name_for(content))
        files = sorted(
            folder.glob(f"fsaverage-*-{ending}"), key=lambda file: file.stat().st_mtime
        )
        for old in files[:-MOST_FILES]:
            old.unlink(missing_ok=True)
    except OSError as error:
        logger.info(
            f"Not cached ({error}); set MNE_BEAMPLUS_CACHE to a writable folder"
        )
    return result
