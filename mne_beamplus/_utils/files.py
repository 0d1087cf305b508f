"""Read the files that users name, and say clearly why one cannot be."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .messages import warn

T = TypeVar("T")
POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def check_fetched(path: Path) -> None:
    """Refuse what DataLad and git-annex leave in place of a file that is not downloaded."""
    is_pointer = (
        path.is_file()
        and path.stat().st_size < 1024
        and path.read_bytes().startswith(POINTERS)
    )
    if is_pointer or (path.is_symlink() and not path.exists()):
        raise FileNotFoundError(
            f"{path.name} is a link whose content is not here. Fetch it, as with 'datalad get'."
        )


def read_file(reader: Callable[..., T], path: Path, what: str) -> T:
    """Call one of MNE's readers."""
    check_fetched(path)
    if not path.exists():
        raise FileNotFoundError(f"The {what} {path} does not exist. Check the path.")
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"The {what} {path} is empty. Copy or export it again.")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            result = reader(path, verbose="warning")
    except ImportError as error:
        raise ValueError(
            f"Reading the {what} {path} needs another package: {error}"
        ) from error
    except (
        Exception
    ) as error:  # The readers raise many types of exception for damaged files.
        raise ValueError(
            f"Cannot read the {what} {path} ({error or type(error).__name__}). Check that "
            "it is complete and in a format that MNE reads."
        ) from error
    for warning in caught:
        if "naming conventions" not in str(warning.message):
            warn(f"{path.name}: {warning.message}")
    return result
