"""What users are told: log lines, warnings and progress."""

import logging
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import TypeVar

import mne
from tqdm.auto import tqdm

T = TypeVar("T")
Verbose = bool | str | int | None


logger = logging.getLogger("mne")
_heard: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


@contextmanager
def noting_warnings() -> Iterator[None]:
    """Keep our warnings for a report, whether or not the log level shows them."""
    outer = _heard.get()
    token = _heard.set([] if outer is None else outer)
    try:
        yield
    finally:
        _heard.reset(token)


def heard_warnings() -> list[str]:
    """Return the warnings since the outermost `noting_warnings`, each once."""
    return list(dict.fromkeys(map(without_folders, _heard.get() or [])))


def warn(message: str) -> None:
    """Warn as MNE does, pointing at the user's line."""
    if (heard := _heard.get()) is not None:
        heard.append(message)
    mne.utils.warn(message, ignore_namespaces=("mne", "mne_beamplus"))


def progress(items: Iterable[T], total: int, title: str) -> Iterator[T]:
    """Show a bar once the work has taken a moment, unless the log is quiet or a file."""
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    quiet = not (is_watched and logger.isEnabledFor(logging.INFO))
    with tqdm(total=total, desc=title, disable=quiet, leave=False, delay=0.5) as bar:
        for item in items:
            yield item
            bar.update()


def listing(names: Sequence[str], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def describe_error(error: Exception) -> str:
    """Put an error into one line; one that no check foresaw keeps its type."""
    expected = isinstance(error, ValueError | TypeError | OSError)
    return " ".join((str(error) if expected else f"{error!r}.").split())


def without_folders(text: str, *folders: str | PathLike[str]) -> str:
    """Keep only the names of the files in a message that will be stored, and so shared.

    Folders are often named after people. Those with blanks are found only if they are given.
    """
    known = {
        str(form)
        for folder in (*map(Path, folders), Path.cwd(), Path.home())
        for form in (folder, folder.absolute(), folder.resolve())
        if form.name
    }
    starts = [*map(re.escape, sorted(known, key=len, reverse=True)), r"[A-Za-z]:", ""]
    start = "|".join(starts)
    deeper = r"""[\\/](?:[^\s\\/'"]+[\\/])*(?=\w)"""
    return re.sub(rf"""(?<![^\s'"(])(?:{start}){deeper}""", "", text)
