"""The output folder. docs/files.md describes its format."""

import hashlib
import json
import os
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._utils.folders import check_writable, replacing
from .sidecars import read_json

NAME, VERSION = "mne-beamplus", 1
VERSION_KEY = "BeamplusFormatVersion"
CODE = f"{NAME} code"
SOURCE_FILES = (".py", ".json", ".js", ".html")
FORWARDS, GROUP = "forward", "group"
# BIDS has no standard for source estimates.
IGNORED = (
    "*_model-*",
    "*_model-*/**",
    "*_report.*",
    "*_failure.json",
    "CITATION.md",
    "CITATION.bib",
    FORWARDS,
    f"{FORWARDS}/**",
    GROUP,
    f"{GROUP}/**",
)
LARGEST_HASHED = 2**28  # bytes; larger files go by their size and time


def digest(value: Any) -> str:
    """Return a checksum of anything that JSON holds."""
    return hashlib.sha256(
        json.dumps(value, sort_keys=True, default=str).encode()
    ).hexdigest()


def stamp(path: Path) -> str:
    """Return what changes when a file does."""
    status = path.stat()
    if status.st_size > LARGEST_HASHED:
        return f"{status.st_size} bytes at {status.st_mtime_ns}"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def versions() -> dict[str, str]:
    """Return the releases that shape the results."""
    names = (NAME, "mne", "mne-bids", "numpy", "scipy")
    return {name: version(name) for name in names} | {CODE: code_checksum()}


@cache
def code_checksum() -> str:
    """Return what changes whenever the package's code or its fitted weights do."""
    root = Path(__file__).parents[1]
    files = sorted(path for path in root.rglob("*") if path.suffix in SOURCE_FILES)
    return digest([(f.relative_to(root).as_posix(), stamp(f)) for f in files])[:16]


def write_json(content: dict[str, Any], path: Path) -> None:
    """Write a JSON file in one step, unless it is that already."""
    write_text(json.dumps(content, indent=2, default=str) + "\n", path)


def write_text(text: str, path: Path) -> None:
    """Write a text file in one step, unless it is that already."""
    if not path.is_file() or path.read_bytes() != text.encode():
        with replacing(path) as scratch:
            scratch.write_bytes(text.encode())


def check_version(content: dict[str, Any], path: Path) -> None:
    """Raise for a file of a later release."""
    if content.get(VERSION_KEY, VERSION) > VERSION:
        raise ValueError(f"{path} is from a later release. Upgrade mne-beamplus.")


def check_output(root: Path, output: Path) -> None:
    """Raise unless the folder is new, empty or ours, and is no part of the raw data."""
    if output.is_relative_to(root) and not output.parent.is_relative_to(
        root / "derivatives"
    ):
        raise ValueError(
            f"The output folder {output} is among the raw data. Use one outside the dataset, "
            f"or {root / 'derivatives' / NAME}."
        )
    check_writable(output)
    description = output / "dataset_description.json"
    content = read_json(description) if description.is_file() else {}
    check_version(content, description)
    if VERSION_KEY not in content and any(
        not p.name.startswith(".") for p in output.glob("*")
    ):
        raise FileExistsError(
            f"The output folder {output} is not empty, and holds no results of {NAME}. "
            "Choose another."
        )


def describe_output(root: Path, output: Path) -> None:
    """Write the files at the top of the folder, keeping what users have added to them."""
    path = output / "dataset_description.json"
    content = {
        "Name": f"{NAME} source estimates",
        **(read_json(path) if path.is_file() else {}),
    }
    try:
        link = Path(os.path.relpath(root, output)).as_posix()
    except ValueError:  # on another drive
        link = root.as_uri()
    content |= {
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": NAME, "Version": version(NAME)}],
        "DatasetLinks": {"raw": link},
        VERSION_KEY: VERSION,
    }
    write_json(content, path)
    path = output / ".bidsignore"
    lines = path.read_text(encoding="utf-8").splitlines() if path.is_file() else []
    write_text("".join(f"{line}\n" for line in dict.fromkeys([*lines, *IGNORED])), path)
    if not (output / "README").exists():
        write_text(
            f"Source estimates made by {NAME}, for research and not for diagnosis.\n"
            "Each recording has a report, and a record of how each of its maps was made.\n",
            output / "README",
        )
