"""The files of a spike scan. docs/files.md describes the format."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._anatomy.nifti import find_grid, make_image
from .._forward.sources import Sources
from .._utils.text import write_table
from .findings import Findings, Focus, Provenance
from .maps import MAPS
from .tables import foci_table, spikes_table

FORMAT, VERSION = "mne-beamplus spike scan", 2
HEADER, ARRAYS = "scan.json", "arrays.npz"
SENSORS, AVERAGES, REPORT = "virtual_sensors_raw.fif", "averages-ave.fif", "report.html"
# All that a scan may leave in a folder.
FILES = (
    HEADER,
    ARRAYS,
    SENSORS,
    "virtual_sensors_raw-[0-9]*.fif",
    AVERAGES,
    REPORT,
    "foci.tsv",
    "spikes.tsv",
    *(f"{name}{end}" for name in MAPS for end in (".nii.gz", "-[lr]h.stc")),
)
_ARRAY_FIELDS = ("pos", "grid_pos", "ori", "times", "heights")
_VERSION_2_FIELDS = (
    "grade",
    "width",
    "pattern",
    "generalised",
    "radius",
    "region",
    "onset_error",
)


def write_findings(findings: Findings, folder: Path) -> None:
    """Write a scan into an empty folder."""
    space, arrays = findings.sources.stored()
    arrays |= {
        "sensors": findings.sensors,
        "window_times": findings.window_times,
        "window_g2": findings.window_g2,
        **{f"map_{name}": stc.data for name, stc in findings.maps.items()},
    }
    np.savez_compressed(folder / ARRAYS, **arrays)
    findings.virtual_sensors.save(folder / SENSORS, fmt="double", verbose="error")
    if findings.averages:
        mne.write_evokeds(folder / AVERAGES, findings.averages, verbose="error")
    _export(findings, folder)
    header = {
        "format": FORMAT,
        "format_version": VERSION,
        "source_space": space,
        "provenance": asdict(findings.provenance),
        "foci": [_focus_entry(focus) for focus in findings.foci],
    }
    text = json.dumps(header, indent=1, default=lambda array: array.tolist())
    (folder / HEADER).write_text(text + "\n", encoding="ascii")


def _focus_entry(focus: Focus) -> dict:
    """Describe a focus for JSON, which has null and no infinity."""
    unknown = {
        "position_cov": focus.error,
        "width": focus.width,
        "radius": focus.radius,
        "onset_error": focus.onset_error,
    }
    return asdict(focus) | {
        name: None for name, x in unknown.items() if not np.isfinite(x)
    }


def _export(findings: Findings, folder: Path) -> None:
    """Write the files that are for other programs, and are not read back."""
    for name, table in {
        "foci": foci_table(findings),
        "spikes": spikes_table(findings),
    }.items():
        write_table(table.round(4), folder / f"{name}.tsv")
    on_grid = find_grid(findings.sources) is not None
    for name, stc in findings.maps.items():
        if on_grid:
            make_image(stc, findings.sources).to_filename(folder / f"{name}.nii.gz")
        elif findings.sources.kind == "surface":
            stc.save(folder / name, ftype="stc", verbose="error")


def read_findings(folder: Path) -> Findings:
    """Read a scan of this or any earlier format version."""
    path = folder / HEADER
    if not path.is_file():
        raise FileNotFoundError(
            f"{folder} holds no spike scan: there is no {HEADER}. Give the folder that "
            "SpikeScan.save or --out wrote."
        )
    damaged = "Restore the folder from a copy, or scan again."
    try:
        header = json.loads(path.read_bytes())  # bytes: JSON finds the encoding itself
        name, version = header["format"], int(header["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). {damaged}") from error
    if name != FORMAT or not 1 <= version <= VERSION:
        raise ValueError(
            f"{path} is {name!r}, format version {version}, and this release reads "
            f"{FORMAT!r} up to version {VERSION}. Upgrade mne-beamplus."
        )
    try:
        return _read_scan(header, folder)
    except Exception as error:  # the readers of three formats fail with all kinds
        raise ValueError(
            f"The spike scan in {folder} is damaged ({error!r}). {damaged}"
        ) from error


def _read_scan(header: dict, folder: Path) -> Findings:
    with (folder / ARRAYS).open("rb") as file:
        arrays = dict(np.load(file))
    sources = Sources.from_stored(header["source_space"], arrays)
    foci = [_read_focus(entry) for entry in header["foci"]]
    findings = Findings(
        foci,
        {name: sources.estimate(arrays[f"map_{name}"]) for name in MAPS},
        sources,
        mne.io.read_raw_fif(folder / SENSORS, preload=True, verbose="error"),
        mne.read_evokeds(folder / AVERAGES, verbose="error") if foci else [],
        arrays["window_times"],
        arrays["window_g2"],
        Provenance(**header["provenance"]),
        arrays.get("sensors", np.zeros((0, 3))),
    )
    if not len(foci) == len(findings.averages) == len(findings.window_g2):
        raise ValueError("its files differ in the number of foci")
    return findings


def _read_focus(entry: dict) -> Focus:
    fields: dict[str, Any] = {
        name: float(entry[name]) for name in ("g2", "gof", "amplitude", "score")
    }
    fields |= {name: np.array(entry[name], dtype=float) for name in _ARRAY_FIELDS}
    fields["position_cov"] = np.full((3, 3), entry["position_cov"] or np.inf, float)
    # Version 1 has none of these, and its foci keep the defaults.
    fields |= {
        name: entry[name] for name in _VERSION_2_FIELDS if entry.get(name) is not None
    }
    fields |= {
        name: tuple(entry.get(name, ())) for name in ("reasons", "nearby_regions")
    }
    if entry.get("onset_pos") is not None:
        fields["onset_pos"] = np.array(entry["onset_pos"], dtype=float)
    return Focus(flags=tuple(entry["flags"]), **fields)
