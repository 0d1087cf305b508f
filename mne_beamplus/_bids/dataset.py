"""The recordings of a dataset."""

from collections.abc import Iterable
from pathlib import Path

from mne_bids import BIDSPath, find_matching_paths, get_bids_path_from_fname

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


def list_recordings(root: Path, subjects: list[str] | None = None) -> list[BIDSPath]:
    """Return each MEG and EEG recording once, by its first split."""
    kinds = ["meg", "eeg"]
    paths = find_matching_paths(
        root,
        subjects=subjects,
        datatypes=kinds,
        suffixes=kinds,
        ignore_json=True,
        ignore_nosub=True,
    )
    paths = [path for path in paths if path.extension in EXTENSIONS]
    # 4D recordings are folders without an extension. They are listed, to fail by name.
    for pattern in ("sub-*/meg/sub-*_meg", "sub-*/ses-*/meg/sub-*_meg"):
        paths += [
            get_bids_path_from_fname(path, check=False) for path in root.glob(pattern)
        ]
    firsts: dict[tuple[str, str], BIDSPath] = {}
    for path in sorted(paths, key=lambda path: path.basename):
        if path.acquisition not in ("crosstalk", "calibration"):
            firsts.setdefault((stem_of(path), path.datatype), path)
    return list(firsts.values())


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
    first = Path(path.fpath)
    if first.is_dir():
        return sorted(file for file in first.rglob("*") if file.is_file())
    splits = first.parent.glob(first.name.replace(f"_split-{path.split}_", "_split-*_"))
    others = [first.with_suffix(end) for end in COMPANIONS]
    return sorted({first, *splits, *(file for file in others if file.exists())})
