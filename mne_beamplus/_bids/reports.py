"""The report of one recording, made from what is stored of it."""

from pathlib import Path
from typing import Any

import mne

from .._anatomy.map_report import add_map
from .._anatomy.slices import BrainSlices
from .._spikes.report.first_screen import NOTICE
from .._spikes.results.spike_scan import read_spike_scan
from .._utils.folders import replacing
from .._utils.html import paragraph, table
from .layout import digest
from .records import Record

FACTS = {
    "Input": "Input",
    "Trials": "Trials",
    "Head model": "HeadModel",
    "Electrode positions": "ElectrodePositions",
    "Noise": "Noise",
    "Bad channels": "BadChannels",
    "Parameters": "Parameters",
    "Software": "Software",
}


def write_recording_report(folder: Path, stem: str, subjects_dir: Path | None) -> None:
    """Write it, unless the one that is there shows the same records."""
    records = Record.all_in(folder, stem)
    path = folder / f"{stem}_report.html"
    contents = [record.read() for record in records]
    mark = f"<!-- records {digest(contents)} -->"
    if not records or (path.is_file() and mark.encode() in path.read_bytes()):
        return
    spikes = [record for record in records if record.method == "kurtosis"]
    if spikes:
        report = read_spike_scan(spikes[0].scan_folder).report(
            subjects_dir=subjects_dir
        )
    else:
        report = mne.Report(image_format="png", verbose="error")
        report.add_html(
            paragraph(NOTICE.split(". ")[0] + ".", "warning"), "Notice", tags="summary"
        )
    report.title = stem
    for record, content in zip(records, contents, strict=True):
        if record not in spikes:
            sources, _, maps = record.maps()
            brain = BrainSlices(sources, subjects_dir)
            for about, values in maps:
                add_map(report, brain, values, about, record.method)
        parts = [paragraph(text, "danger") for text in content["Warnings"]]
        parts.append(
            table(
                (title, _words(content[key]))
                for title, key in FACTS.items()
                if content.get(key, {}) != {}
            )
        )
        report.add_html(
            "".join([*parts, mark]),
            "How it was made",
            section=record.method,
            tags="methods",
        )
    with replacing(path) as scratch:
        report.save(scratch, open_browser=False, verbose="error")


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "; ".join(f"{key}: {_words(item)}" for key, item in value.items() if item)
            or "none"
        )
    return (
        (", ".join(map(_words, value)) or "none")
        if isinstance(value, list)
        else str(value)
    )
