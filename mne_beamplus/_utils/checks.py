"""Refuse arguments, and work that is too large, with the cause and a remedy."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .memory import free_memory
from .messages import logger, warn

# Multiplications that a laptop does in an hour, and the most that a call may take.
PRODUCTS_PER_HOUR = 5e13
MOST_WORK = 4 * PRODUCTS_PER_HOUR
# The usable fraction of the free memory. The rest is left for temporary arrays.
USABLE_MEMORY = 0.8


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


def check_auto_or_positive(value: Any, name: str, *, or_zero: bool = False) -> None:
    """Raise unless ``value`` is "auto" or passes `check_positive`."""
    if isinstance(value, str):
        check_choice(value, ("auto",), f"{name} (if not a number)")
    else:
        check_positive(value, name, or_zero=or_zero)


def check_work(n_products: float, what: str, remedy: str) -> None:
    """Refuse arithmetic that would take hours, and announce any that takes minutes."""
    if n_products > MOST_WORK:
        raise ValueError(
            f"{what} would take about {n_products:.0e} multiplications, which is "
            f"{n_products / PRODUCTS_PER_HOUR:,.0f} hours on a laptop. {remedy}"
        )
    if (minutes := 60 * n_products / PRODUCTS_PER_HOUR) > 2:
        logger.warning(
            f"{what} will take about {minutes:.0f} minutes on a laptop. {remedy}"
        )


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse to build something that the free memory cannot hold."""
    free = free_memory()
    if n_bytes > USABLE_MEMORY * free:
        raise ValueError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free within the limits of this process. {remedy}"
        )


def warn_unused(why: str, **arguments: tuple[Any, Any]) -> None:
    """Warn of each argument, given as ``name=(value, default)``, that is set but unused."""
    for name, (value, default) in arguments.items():
        is_plain = value is None or isinstance(value, str | Real)
        if not (is_plain and value == default):
            warn(f"{name} has no effect {why}. Leave it out.")


def one_of(**spellings: Any) -> Any:
    """Return a keyword's value, given by ``new=value`` or by ``old=(value, default)``."""
    (new, value), (old, (released, default)) = spellings.items()
    if value is None:
        return released
    if not (type(released) is type(default) and released == default):
        raise TypeError(f"{old} is another name for {new}. Give only one of them.")
    return value
