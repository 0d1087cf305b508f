"""Find and read a recording's TSV and JSON files."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mne_bids import BIDSPath

from .._utils.text import parse_table, read_text


def find_sidecar(path: BIDSPath, suffix: str, extension: str) -> Path | None:
    """Return the file that applies by BIDS's inheritance, or raise if several do."""
    try:
        return Path(
            path.copy().update(split=None).find_matching_sidecar(suffix, extension)
        )
    except RuntimeError as error:
        if str(error).startswith("Did not find any"):
            return None
        if path.space is None and suffix in ("electrodes", "coordsystem"):
            found = find_sidecar(
                path.copy().update(space="CapTrak", check=False), suffix, extension
            )
            if found is not None:
                return found
        raise ValueError(
            f"Several {suffix}{extension} files apply to {path.basename}. Keep one."
        ) from error


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error about its content."""
    try:
        yield
    except (ValueError, KeyError, TypeError) as error:
        cause = (
            f"it lacks {error}"
            if isinstance(error, KeyError)
            else str(error).rstrip(".")
        )
        raise ValueError(
            f"Cannot read {path.name}: {cause}. Correct that file."
        ) from error


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object."""
    with reading(path):
        found = json.loads(read_text(path))
        if not isinstance(found, dict):
            raise ValueError("it is not a JSON object")
    return found


def read_tsv(path: Path, required: Sequence[str]) -> dict[str, list[str]]:
    """Read a table's columns."""
    with reading(path):
        return parse_table(read_text(path), required)


def match_names(labels: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """Return the recording's name for each label of a table, whatever its letter case."""

    def loose(name: str) -> str:
        plain = " ".join(name.split()).casefold()
        return (
            plain.lstrip("0") if plain.isdigit() else plain
        )  # spreadsheets drop zeros

    by_loose: dict[str, str | None] = {}
    for name in names:
        by_loose[loose(name)] = None if loose(name) in by_loose else name
    found = [
        label if label in names else by_loose.get(loose(label)) for label in labels
    ]
    if twice := [name for name in found if name is not None and found.count(name) > 1]:
        raise ValueError(f"it lists {twice[0]} twice")
    return found
