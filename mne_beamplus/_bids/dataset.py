"""The recordings of a dataset."""

import os
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from mne_bids import BIDSPath, get_entities_from_fname

from .._utils.messages import listing
from .options import FILTERS, Options

EXTENSIONS = (
    ".fif",
    ".ds",
    ".con",
    ".sqd",
    ".kdf",
    ".edf",
    ".bdf",
    ".vhdr",
    ".set",
    ".EDF",
    ".BDF",
)
ENTITIES = dict(zip(FILTERS, ("subject", "session", "task", "run"), strict=True))
# Files that a recording's own file points to.
COMPANIONS = (".eeg", ".vmrk", ".fdt")


def entities_of(name: str) -> dict[str, str]:
    """Return the entities of a file's name, in which run 1 is run 01."""
    pairs = (part.partition("-") for part in name.split("_")[:-1])
    return {key: _labels([value], key)[0] for key, _, value in pairs}


def list_recordings(root: Path, subjects: list[str] | None = None) -> list[BIDSPath]:
    """Return each MEG and EEG recording once, by its first split.

    Links without content, and 4D folders (which have no extension), are listed to fail by name.
    """
    firsts: dict[tuple[str, str], BIDSPath] = {}
    for kind, level in product(("meg", "eeg"), ("sub-*", "sub-*/ses-*")):
        for file in sorted(root.glob(f"{level}/{kind}/sub-*_{kind}*")):
            if not file.stem.endswith(f"_{kind}") or file.suffix not in (
                *EXTENSIONS,
                "",
            ):
                continue
            entities = get_entities_from_fname(file.name, on_error="ignore")
            path = BIDSPath(
                root=root,
                datatype=kind,
                suffix=kind,
                extension=file.suffix or None,
                check=False,
                **entities,
            )
            is_data = path.acquisition not in ("crosstalk", "calibration")
            if is_data and (subjects is None or path.subject in subjects):
                firsts.setdefault((stem_of(path), kind), path)
    return sorted(firsts.values(), key=lambda path: path.basename)


def is_noise(path: BIDSPath) -> bool:
    """Tell whether nobody was in the scanner."""
    return bool(
        path.subject == "emptyroom" or (path.task == "noise" and path.datatype == "meg")
    )


def select_recordings(root: Path, options: Options) -> list[BIDSPath]:
    """Return the recordings to analyse, or raise if a filter matches none."""
    if not (root / "dataset_description.json").is_file() and not any(
        root.glob("sub-*")
    ):
        raise FileNotFoundError(
            f"{root} is not a BIDS dataset: it has no sub-* folder. Check the path."
        )
    paths = [path for path in list_recordings(root) if not is_noise(path)]
    if not paths:
        raise ValueError(
            f"{root} holds no MEG or EEG recording of a person. Check the path."
        )
    for key, entity in ENTITIES.items():
        if wanted := getattr(options, key):
            held = _labels([getattr(path, entity) for path in paths], key)
            if missing := [
                w
                for w, label in zip(wanted, _labels(wanted, key), strict=True)
                if label not in held
            ]:
                raise ValueError(
                    f"No recording has the {entity} {listing(missing)}. There are: "
                    f"{listing(sorted(set(held) - {''})) or 'none'}."
                )
            paths = [
                p
                for p, label in zip(paths, held, strict=True)
                if label in _labels(wanted, key)
            ]
    return paths


def _labels(values: Iterable[str | None], key: str) -> list[str]:
    """Make labels comparable: run 1 is run 01."""
    texts = [str(value or "") for value in values]
    return [
        str(int(text)) if key == "run" and text.isdigit() else text for text in texts
    ]


def stem_of(path: BIDSPath) -> str:
    """Return the entities that name a recording."""
    bare = path.copy().update(split=None, suffix=None, extension=None, check=False)
    return str(bare.basename)


def files_of(path: BIDSPath) -> list[Path]:
    """Return all files that hold a recording's samples."""
    first = Path(path.directory, path.basename)
    if first.is_dir():
        return sorted(file for file in first.rglob("*") if file.is_file())
    splits = first.parent.glob(first.name.replace(f"_split-{path.split}_", "_split-*_"))
    others = [first.with_suffix(end) for end in COMPANIONS]
    return sorted({first, *splits, *(file for file in others if os.path.lexists(file))})
