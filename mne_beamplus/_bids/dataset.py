"""The recordings of a dataset."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path

from mne_bids import BIDSPath, get_entities_from_fname

from .._utils.messages import listing, warn
from .options import CONTINUOUS, FILTERS, Options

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
# The suffixes of mne-bids-pipeline's continuous data and epochs.
CLEANED = ("raw", "epo")
ENTITIES = dict(zip(FILTERS, ("subject", "session", "task", "run"), strict=True))
# Files that a recording's own file points to.
COMPANIONS = (".eeg", ".vmrk", ".fdt")


def entities_of(name: str) -> dict[str, str]:
    """Return the entities of a file's name, in which run 1 is run 01."""
    pairs = (part.partition("-") for part in name.split("_")[:-1])
    return {key: _labels([value], key)[0] for key, _, value in pairs}


def list_recordings(root: Path, subjects: list[str] | None = None) -> list[BIDSPath]:
    """Return each MEG and EEG recording once, by its first split.

    Links without content, and 4D folders (which have no extension), are listed too, so that
    they later fail with an error that names them.
    """
    firsts: dict[tuple[str, str, str], BIDSPath] = {}
    for kind, level in product(("meg", "eeg"), ("sub-*", "sub-*/ses-*")):
        for file in sorted(root.glob(f"{level}/{kind}/sub-*")):
            suffix = file.stem.rpartition("_")[2]
            is_recording = suffix == kind and file.suffix in (*EXTENSIONS, "")
            if not (is_recording or (suffix in CLEANED and file.suffix == ".fif")):
                continue
            entities = get_entities_from_fname(file.name, on_error="ignore")
            if unknown := set(entities) - set(BIDSPath(subject="x").entities):
                warn(
                    f"{file.name} is left out, as BIDS has no entity {min(unknown)!r}. "
                    "Rename it to have it analysed."
                )
                continue
            path = BIDSPath(
                root=root,
                datatype=kind,
                suffix=suffix,
                extension=file.suffix or None,
                check=False,
                **entities,
            )
            is_data = path.acquisition not in ("crosstalk", "calibration")
            if is_data and (subjects is None or path.subject in subjects):
                firsts.setdefault((stem_of(path), kind, suffix), path)
    return sorted(firsts.values(), key=lambda path: path.basename)


def is_noise(path: BIDSPath) -> bool:
    """Tell whether this is an empty-room recording."""
    return bool(
        path.subject == "emptyroom" or (path.task == "noise" and path.datatype == "meg")
    )


def select_recordings(
    root: Path, options: Options, results: Path | None = None
) -> list[BIDSPath]:
    """Return the recordings to analyse, or raise if a filter matches none.

    Of several variants, those that have ``results`` come first.
    """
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
    versions = defaultdict(list)
    for path in paths:
        versions[_original_of(path)].append(path)
    return [
        path for one in versions.values() for path in _chosen(one, options, results)
    ]


def _original_of(path: BIDSPath) -> tuple[str, str]:
    """Name what was recorded. Cleaned epochs span all runs, so those count together."""
    bare = path.copy().update(description=None, run=None, check=False)
    if path.suffix in CLEANED:
        bare.update(processing=None)
    return stem_of(bare), path.datatype


def _variant_of(path: BIDSPath) -> str:
    """Name a version of a recording, such as "proc-clean_epo"."""
    entities = {"proc": path.processing, "desc": path.description}
    parts = [f"{key}-{value}" for key, value in entities.items() if value]
    return "_".join([*parts, path.suffix])


def _chosen(
    paths: list[BIDSPath], options: Options, results: Path | None
) -> list[BIDSPath]:
    """Keep the runs of one variant of a recording."""
    held = sorted(set(map(_variant_of, paths)))
    if options.variant:
        wanted = set(options.variant.split("_"))
        paths = [p for p in paths if wanted <= _words_of(_variant_of(p))]

    def prefer(is_better: Callable[[BIDSPath], object]) -> list[BIDSPath]:
        return list(filter(is_better, paths)) or paths

    if results is not None:
        paths = prefer(
            lambda p: any(
                folder_of(p, results).glob(f"{stem_of(p)}_model-*_record.json")
            )
        )
    paths = prefer(lambda p: p.processing == "clean")
    suits_epochs = all(
        options.conditions_of(method) and method not in CONTINUOUS
        for method in options.method
    )
    paths = prefer(lambda p: (p.suffix == "epo") == suits_epochs)
    runs = [path.run for path in paths]
    is_mixed = len(set(map(_variant_of, paths))) > 1 and None in runs
    if not paths or is_mixed or len(set(runs)) < len(runs):
        has = f"{_original_of(paths[0])[0]} has" if paths else "A recording has only"
        raise ValueError(
            f"{has} the variants {listing(held)}. Choose one with --variant, such as "
            f"--variant {held[0]}."
        )
    return paths


def _words_of(variant: str) -> set[str]:
    return {*variant.split("_"), *re.split("[_-]", variant)}


def folder_of(path: BIDSPath, output: Path) -> Path:
    """Return where a recording's derivatives go."""
    return output / Path(path.directory).relative_to(path.root)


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
