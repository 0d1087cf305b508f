"""The ``review`` command."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
import pandas

from .._anatomy.prepare import prepare_raw
from .._inputs.reading.formats import open_recording
from .._spikes.files.marks import read_marks
from .._spikes.files.ownership import own_rows
from .._spikes.report.editing import edited, open_browser
from .._spikes.results.spike_scan import read_spike_scan
from .._spikes.results.tables import spikes_table, whose
from .._utils.files import read_file
from .._utils.folders import check_writable, replacing
from .._utils.text import write_table


def run(args: Namespace) -> None:
    """Show the recording with its marks, and save them when the window is closed."""
    scan = read_spike_scan(args.results)
    findings = scan._findings  # noqa: SLF001
    about = findings.provenance
    check_writable(args.results)
    raw = read_file(open_recording, args.recording, "recording")
    if not set(about.channels) <= set(raw.ch_names):
        with suppress(ValueError):  # a numbered cap's labels serve as they are
            raw = prepare_raw(raw, verbose="error")
    is_long_enough = (
        about.span[1] <= raw.duration + 1 and about.sfreq == raw.info["sfreq"]
    )
    if (
        not is_long_enough
        or not own_rows({key: [text or ""] for key, text in whose(about).items()}, raw)[
            0
        ]
    ):
        raise ValueError(
            f"The scan in {args.results} is of {about.recording or 'another recording'}, and "
            f"not of {args.recording.name}. Give the recording that was scanned."
        )
    raw.info["bads"] = [name for name in about.dropped if name in raw.ch_names]

    path = args.results / f"{Path(about.recording or 'spikes').stem}-reviewed.tsv"
    marks = spikes_table(findings)
    if path.is_file():
        print(f"Going on with {path}")
        given = read_marks(path, raw)
        columns = {"onset": given.onsets, "duration": given.durations}
        is_doubted = given.states == "doubted"
        marks = pandas.DataFrame(columns).assign(
            trial_type=given.labels,
            grade=np.where(is_doubted, "unlikely", ""),
            status=np.where(is_doubted, "unreviewed", given.states),
        )
    start = max(args.tmin or 0, about.span[0])
    stop = min(args.tmax or np.inf, about.span[1])
    if start >= stop:
        raise ValueError(
            f"--tmin and --tmax leave nothing of the scan, which ends at {about.span[1]:g} s."
        )
    with mne.use_log_level("warning"):
        shown = open_browser(findings, scan.virtual_sensors, raw, marks, (start, stop))
    marks = edited(marks, shown, raw).assign(**whose(about))
    with replacing(path) as scratch:
        write_table(marks.round(4), scratch)
    counts = ", ".join(
        f"{n} {status}" for status, n in marks.status.value_counts().items()
    )
    print(f"The marks ({counts or 'none'}) are saved. Scan again with --events {path}")
