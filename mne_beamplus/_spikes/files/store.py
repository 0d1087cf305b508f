"""The files of a spike scan. docs/files.md describes the format."""

import json
import re
from dataclasses import asdict, fields, replace
from datetime import datetime
from pathlib import Path

import mne
import numpy as np

from ..._anatomy.lesion import Lesion
from ..._forward.sources import Sources
from ..._linalg.types import Array
from ..._utils.folders import Files, listed_files, recover
from ..._utils.text import fif_name
from ..kurtosis.maps import MAPS
from ..results.findings import Findings, Provenance
from ..results.focus import Focus
from ..results.image import FocusImage
from ..results.seizure import Seizure, SeizureTraces
from ..results.snippets import Snippets
from ..results.virtual import VirtualSensors
from ..strip import Strip
from .entries import from_entry, to_entry
from .export import (
    DIPOLES,
    FOCI_IMAGE,
    MARKS_EDF,
    MARKS_TEXT,
    SELECTIONS,
    export,
    selection_files,
)

FORMAT, VERSION = "mne-beamplus spike scan", 3
HEADER, ARRAYS = "scan.json", "arrays.npz"
SENSORS, AVERAGES, REPORT = "virtual_sensors_raw.fif", "averages-ave.fif", "report.html"
# The files that early releases, which wrote no list of files, may have left in a folder.
UNLISTED = (
    HEADER,
    ARRAYS,
    SENSORS,
    AVERAGES,
    REPORT,
    "foci.tsv",
    "spikes.tsv",
    "discharge_runs.tsv",
    "seizures.tsv",
    MARKS_TEXT,
    MARKS_EDF,
    *(name for chosen in SELECTIONS for name in selection_files(chosen)),
    DIPOLES,
    FOCI_IMAGE,
)
UNLISTED_SERIES = re.compile(
    rf"({'|'.join(MAPS)}|seizure-\d+)(\.nii\.gz|-[lr]h\.stc)|virtual_sensors_raw-\d+\.fif"
)
_SNIPPET_ARRAYS = ("events", "codes", "steps", "starts", "channels", "fields")
_IMAGE_ARRAYS = ("maps", "courses", "scatter")
_TRACE_ARRAYS = ("sensors", "source", "line", "field")


def scan_files(folder: Path) -> Files:
    """Return the files of the scan in a folder."""

    def unlisted(folder: Path) -> list[Path]:
        paths = folder.iterdir() if (folder / HEADER).is_file() else ()
        return [
            p for p in paths if p.name in UNLISTED or UNLISTED_SERIES.fullmatch(p.name)
        ]

    return listed_files(folder, unlisted)


def write_findings(
    findings: Findings, whole: mne.io.BaseRaw | None, folder: Path
) -> None:
    """Write a scan into an empty folder, with ``whole`` virtual sensors or excerpts."""
    space, arrays = findings.sources.stored()
    arrays |= {
        "sensors": findings.sensors,
        "window_times": findings.window_times,
        "window_g2": findings.window_g2,
        **{f"map_{name}": stc.data for name, stc in findings.maps.items()},
    }
    virtual, snippets = findings.virtual, findings.snippets
    arrays |= {f"snippet_{name}": getattr(snippets, name) for name in _SNIPPET_ARRAYS}
    for i, image in enumerate(findings.images):
        arrays |= {f"focus_{i}_{name}": getattr(image, name) for name in _IMAGE_ARRAYS}
    for name in ("strip", "lesion"):
        if part := getattr(findings, name):
            arrays |= {f"{name}_{x.name}": getattr(part, x.name) for x in fields(part)}
    excerpts = None
    if whole is None:
        arrays |= {"excerpt_spans": virtual.spans, "excerpts": virtual.data}
        date = virtual.date and virtual.date.isoformat()
        excerpts = {
            "first_samp": virtual.first_samp,
            "n_times": virtual.n_times,
            "date": date,
        }
    else:
        whole.save(folder / SENSORS, fmt="double", verbose="error")
    seizures = [
        _seizure_entry(*pair, arrays, f"seizure_{i}")
        for i, pair in enumerate(
            zip(findings.seizures, findings.seizure_traces, strict=True)
        )
    ]
    np.savez_compressed(folder / ARRAYS, **arrays)
    if findings.averages:
        averages = [one.copy().rename_channels(fif_name) for one in findings.averages]
        mne.write_evokeds(folder / AVERAGES, averages, verbose="error")
    export(findings, folder)
    header = {
        "format": FORMAT,
        "format_version": VERSION,
        "source_space": space,
        "provenance": asdict(findings.provenance),
        "excerpts": excerpts,
        "snippets": {"sfreq": snippets.sfreq, "auxiliary": snippets.auxiliary},
        "foci": [to_entry(focus) for focus in findings.foci],
        "seizures": seizures,
    }
    text = json.dumps(header, indent=1, default=lambda array: array.tolist())
    (folder / HEADER).write_text(text + "\n", encoding="ascii")


def _seizure_entry(
    seizure: Seizure, traces: SeizureTraces, arrays: dict[str, Array], key: str
) -> dict:
    """Describe a seizure, and add its image and traces to the ``arrays``."""
    arrays |= {f"{key}_{name}": getattr(traces, name) for name in _TRACE_ARRAYS}
    about = {name: x for name, x in vars(traces).items() if name not in _TRACE_ARRAYS}
    # Earlier releases refuse new keys within "traces", and ignore those beside it.
    beside = {"sensor_type": about.pop("kind"), "traces": about}
    if seizure.image is not None:
        arrays[f"{key}_image"] = seizure.image.data
        beside["image_start"] = float(seizure.image.tmin)
    return to_entry(replace(seizure, image=None)) | beside


def _read_seizure(
    entry: dict, arrays: dict[str, Array], key: str, sources: Sources
) -> tuple[Seizure, SeizureTraces]:
    seizure = from_entry(Seizure, entry)
    if f"{key}_image" in arrays:
        start = entry.get("image_start", seizure.onset)
        seizure = replace(
            seizure, image=sources.estimate(arrays[f"{key}_image"], start, 1.0)
        )
    traces = {
        name: arrays[f"{key}_{name}"]
        for name in _TRACE_ARRAYS
        if f"{key}_{name}" in arrays
    }
    return seizure, SeizureTraces(
        **entry["traces"] | traces, kind=entry.get("sensor_type", "")
    )


def read_findings(folder: Path) -> Findings:
    """Read a scan of this or any earlier format version."""
    path = folder / HEADER
    if not path.is_file():
        recover(folder)
    if not path.is_file():
        raise FileNotFoundError(
            f"{folder} holds no spike scan: there is no {HEADER}. Give the folder that "
            "SpikeScan.save or --out wrote."
        )
    damaged = "Restore the folder from a copy, or scan again."
    try:
        header = json.loads(path.read_bytes())  # bytes: JSON finds the encoding itself
        name = header["format"]
        version = int(header["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). {damaged}") from error
    if name != FORMAT or not 1 <= version <= VERSION:
        raise ValueError(
            f"{path} is {name!r}, format version {version}, and this release reads "
            f"{FORMAT!r} up to version {VERSION}. Upgrade mne-beamplus."
        )
    try:
        return _read_scan(header, folder)
    # The readers of JSON, NPZ and FIF raise many types of exception.
    except Exception as error:
        raise ValueError(
            f"The spike scan in {folder} is damaged ({error!r}). {damaged}"
        ) from error


def _read_averages(header: dict, folder: Path) -> list[mne.Evoked]:
    labels = {fif_name(name): name for name in header["provenance"]["channels"]}
    averages = mne.read_evokeds(folder / AVERAGES, verbose="error")
    return [
        one.rename_channels(lambda name: labels.get(name, name)) for one in averages
    ]


def _read_scan(header: dict, folder: Path) -> Findings:
    with (folder / ARRAYS).open("rb") as file:
        arrays = dict(np.load(file))
    sources = Sources.from_stored(header["source_space"], arrays)
    foci = [from_entry(Focus, entry) for entry in header["foci"]]
    foci = [replace(focus, coordinates=sources.to_world(focus.pos)) for focus in foci]
    seizures = [
        _read_seizure(entry, arrays, f"seizure_{i}", sources)
        for i, entry in enumerate(header.get("seizures", []))
    ]
    findings = Findings(
        foci,
        {name: sources.estimate(arrays[f"map_{name}"]) for name in MAPS},
        sources,
        _read_virtual(header, arrays, folder),
        _read_averages(header, folder) if foci else [],
        arrays["window_times"],
        arrays["window_g2"],
        from_entry(Provenance, header["provenance"]),
        _read_snippets(header, arrays, foci),
        arrays.get("sensors", np.zeros((0, 3))),
        [seizure for seizure, _ in seizures],
        [traces for _, traces in seizures],
        [
            FocusImage(*(arrays[f"focus_{i}_{name}"] for name in _IMAGE_ARRAYS))
            for i in range(len(foci))
            if f"focus_{i}_maps" in arrays
        ],
        Strip(arrays["strip_decibels"], float(arrays["strip_step"]))
        if "strip_step" in arrays
        else None,
        Lesion(arrays["lesion_mask"], arrays["lesion_affine"])
        if "lesion_mask" in arrays
        else None,
    )
    if not len(foci) == len(findings.averages) == len(findings.window_g2):
        raise ValueError("its files differ in the number of foci")
    return findings


def _read_snippets(
    header: dict, arrays: dict[str, Array], foci: list[Focus]
) -> Snippets:
    if "snippets" not in header:
        return Snippets.none()
    held: dict = {
        name: arrays[key]
        for name in _SNIPPET_ARRAYS
        if (key := f"snippet_{name}") in arrays
    }
    if "starts" in held:
        return Snippets(**held, **header["snippets"])
    return Snippets.around_events(**held, foci=foci, about=header["snippets"])


def _read_virtual(
    header: dict, arrays: dict[str, Array], folder: Path
) -> VirtualSensors:
    if about := header.get("excerpts"):
        date = about["date"] and datetime.fromisoformat(about["date"])
        return VirtualSensors(
            header["provenance"]["sfreq"],
            about["first_samp"],
            about["n_times"],
            date,
            arrays["excerpt_spans"],
            arrays["excerpts"],
        )
    raw = mne.io.read_raw_fif(folder / SENSORS, verbose="error")
    data = raw.get_data()[: len(header["foci"])]
    n_times = int(raw.n_times)
    return VirtualSensors(
        raw.info["sfreq"],
        int(raw.first_samp),
        n_times,
        raw.info["meas_date"],
        np.array([[0, n_times]]),
        data,
    )
