"""Records as entries of JSON, which has no arrays, no NaN and no infinity.

A record's type says how each field is read. A field that an entry lacks, as those of earlier
formats do, keeps its default. So a new field needs a default, and no new format.
"""

from dataclasses import MISSING, asdict, fields
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from ..._linalg.types import Array

R = TypeVar("R")
# The shapes that JSON's lists lose when they are empty or null.
SHAPES = {"runs": (-1, 2), "position_cov": (3, 3)}


def to_entry(record: Any) -> dict[str, Any]:
    """Return a dataclass's fields, with null for what is not finite."""

    def is_unknown(value: object) -> bool:
        return isinstance(value, float | np.ndarray) and not np.isfinite(value).all()

    return {name: None if is_unknown(x) else x for name, x in asdict(record).items()}


def from_entry(kind: type[R], entry: dict[str, Any]) -> R:
    """Return the dataclass that an entry describes."""
    hints, values = get_type_hints(kind), {}
    for field in fields(kind):  # type: ignore[arg-type]
        name, hint = field.name, hints[field.name]
        has_default = (
            field.default is not MISSING or field.default_factory is not MISSING
        )
        value: Any = entry.get(name) if has_default else entry[name]
        if value is None and has_default:
            continue
        if value is None and name == "position_cov":
            value = np.full(SHAPES[name], np.inf)
        elif value is not None and Array in (hint, *get_args(hint)):
            value = np.array(value, dtype=float).reshape(SHAPES.get(name, -1))
        elif get_origin(hint) is tuple:
            value = tuple(value)
        elif hint is float:
            value = float(value)
        values[name] = value
    return kind(**values)
