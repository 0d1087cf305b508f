"""Find and read a recording's TSV and JSON files."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

from mne_bids import BIDSPath

from .._utils.text import parse_table, read_text
from .dataset import entities_of


def sidecars_of(
    folder: Path, name: str, root: Path, ending: str, space: str | None = None
) -> list[Path]:
    """Return the files with an ``ending``, such as "events.tsv", that apply to a data file.

    By BIDS's inheritance, they lie in its folder or above, and have no entity that it lacks.
    The one that overrides the others comes last. With a ``space``, a file may name that one.
    """
    own = entities_of(name) | ({"space": space} if space else {})
    found = []
    inside = folder.relative_to(root)
    for level in (root / part for part in (*reversed(inside.parents), inside)):
        here = {
            file: entities_of(file.name).items()
            for file in sorted(level.iterdir())
            if file.name.rpartition("_")[2] == ending and not file.name.startswith(".")
        }
        ordered = sorted(
            (f for f in here if here[f] <= own.items()), key=lambda f: len(here[f])
        )
        if any(not here[less] < here[more] for less, more in pairwise(ordered)):
            raise ValueError(f"Several {ending} files apply to {name}. Keep one.")
        found += ordered
    return found


def find_sidecars(path: BIDSPath, ending: str, space: str | None = None) -> list[Path]:
    """Return `sidecars_of` a recording."""
    return sidecars_of(
        Path(path.directory), path.basename, Path(path.root), ending, space
    )


def find_electrodes(path: BIDSPath) -> tuple[Path | None, list[Path]]:
    """Return the table of electrodes, and the coordsystem files of its space."""
    folder, root = Path(path.directory), Path(path.root)
    spaces = {
        entities_of(file.name).get("space")
        for level in (folder, *folder.parents)
        if level.is_relative_to(root)
        for file in level.glob("*electrodes.tsv")
    }
    tables = {
        found[-1]
        for space in spaces
        if (found := find_sidecars(path, "electrodes.tsv", space))
    }
    lowest = max((len(table.parts) for table in tables), default=0)
    by_space = {
        entities_of(t.name).get("space"): t for t in tables if len(t.parts) == lowest
    }
    if not by_space:
        return None, []
    space = next((s for s in ("CapTrak", None, *by_space) if s in by_space), None)
    if space not in ("CapTrak", None) and len(by_space) > 1:
        raise ValueError(
            f"Several electrodes.tsv files apply to {path.basename}. Keep one."
        )
    return by_space[space], find_sidecars(path, "coordsystem.json", space)


def read_inherited(files: list[Path]) -> dict[str, Any]:
    """Read JSON sidecars, of which each overrides the keys of those before it."""
    return {key: value for file in files for key, value in read_json(file).items()}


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
        # Spreadsheets drop leading zeros.
        return plain.lstrip("0") if plain.isdigit() else plain

    by_loose: dict[str, str | None] = {}
    for name in names:
        by_loose[loose(name)] = None if loose(name) in by_loose else name
    found = [
        label if label in names else by_loose.get(loose(label)) for label in labels
    ]
    if twice := [name for name in found if name is not None and found.count(name) > 1]:
        raise ValueError(f"it lists {twice[0]} twice")
    return found
