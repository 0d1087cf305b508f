"""What users are told: log lines, warnings, progress and refusals."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, TypeVar

import mne
import numpy as np
import psutil
from tqdm.auto import tqdm

T = TypeVar("T")
Verbose = bool | str | int | None

PRODUCTS_PER_HOUR = 5e13
MOST_WORK = 4 * PRODUCTS_PER_HOUR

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
    return list(dict.fromkeys(_heard.get() or []))


def warn(message: str) -> None:
    """Warn as MNE does, pointing at the user's line."""
    if (heard := _heard.get()) is not None:
        heard.append(message)
    mne.utils.warn(message, ignore_namespaces=("mne", "mne_beamplus"))


def progress(items: Iterable[T], total: int, title: str) -> Iterator[T]:
    """Show a bar once the work has taken a moment, unless the log is quiet."""
    quiet = not logger.isEnabledFor(logging.INFO)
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


def check_type(value: object, kind: Any, name: str, remedy: str) -> None:
    """Raise ``TypeError`` unless ``value`` is a ``kind``."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {remedy}, got {type(value).__name__}.")


def check_choice(value: object, choices: Sequence[object], name: str) -> None:
    """Raise ``ValueError``, naming the choices, unless ``value`` is one."""
    if isinstance(value, np.ndarray) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")


def check_positive(value: Any, name: str, *, or_zero: bool = False) -> None:
    """Raise unless ``value`` is a finite number above (or at) zero."""
    check_type(value, Real, name, "a number")
    if not np.isfinite(value) or value < 0 or (value == 0 and not or_zero):
        least = "zero or more" if or_zero else "more than zero"
        raise ValueError(f"{name} must be finite and {least}, got {value!r}.")


def check_work(n_products: float, what: str, remedy: str) -> None:
    """Refuse arithmetic that would take hours."""
    if n_products > MOST_WORK:
        raise ValueError(
            f"{what} would take about {n_products:.0e} multiplications, which is "
            f"{n_products / PRODUCTS_PER_HOUR:,.0f} hours on a laptop. {remedy}"
        )


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse to build something that the free memory cannot hold."""
    free = psutil.virtual_memory().available
    if n_bytes > 0.8 * free:
        raise ValueError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. {remedy}"
        )
