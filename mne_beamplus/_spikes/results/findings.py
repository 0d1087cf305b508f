"""What a spike scan found, as plain data."""

from dataclasses import dataclass, field
from datetime import time
from typing import Any

import mne
import numpy as np

from ..._anatomy.lesion import Lesion
from ..._forward.sources import Estimate, Sources
from ..._inputs.clinical.clock import Clock
from ..._linalg.types import Array
from ..strip import Strip
from .focus import Focus
from .image import FocusImage
from .seizure import Seizure, SeizureTraces
from .snippets import Snippets
from .virtual import VirtualSensors

IN_A_SEIZURE = "there is a seizure"  # a reason in `Provenance.left_out`


@dataclass(frozen=True)
class Provenance:
    """What was used and what was dropped, in types that JSON holds."""

    recording: str  # the file's name
    sfreq: float
    span: list[float]  # seconds asked for: start and stop
    used: list[list[float]]  # seconds: start and stop of each clean stretch
    band: list[float] | None
    wide_band: list[float] | None  # of the virtual sensors, which lack the drift
    notches: list[float]
    scan_sfreq: float
    channels: dict[str, str]  # name to type
    dropped: dict[str, str]  # name to reason
    other_channels: dict[str, str]  # name to type, of those that are not MEG or EEG
    rank: dict[str, int]
    noise: str
    covariance_error: float
    window: float
    threshold: float
    reg: float
    off_grid: bool
    warnings: list[str]
    versions: dict[str, str]
    start: str | None = None  # the clock at the first sample, in ISO form
    # Describes the user's own marks. "source" is where they came from. "accepted", "rejected"
    # and "unreviewed" are counts. "unused" lists pairs of time and reason, and
    # "accepted_unused" the times of the unused marks that were accepted. "proposed" is the
    # number of events that the search has added.
    given: dict[str, Any] | None = None
    # Seconds: start and stop of the spans that the quality check left out, by reason.
    left_out: dict[str, list[list[float]]] = field(default_factory=dict)
    # Seconds: the time and the length of each pause.
    pauses: list[list[float]] = field(default_factory=list)
    # The recording's annotations: onset, duration and text.
    notes: list[list] = field(default_factory=list)
    # Metres by which digitised points miss the scalp of a bare MRI (median); None without any.
    head_fit: float | None = None
    # The notes that mention a seizure and were not taken for one, each with its time.
    notes_passed_over: list[str] = field(default_factory=list)
    fingerprint: str = ""  # of the signal

    @property
    def has_time_of_day(self) -> bool:
        """Whether the start is known, and is not the midnight that anonymised files have."""
        start = self.clock.start
        return start is not None and (start.year > 1985 or start.time() != time())

    @property
    def clock(self) -> Clock:
        """The clock that converts the scan's seconds to the time of day."""
        return Clock.from_stored(self.start, self.pauses)


@dataclass(frozen=True)
class Findings:
    """Everything that the tables, files and report are made from."""

    foci: list[Focus]
    maps: dict[str, Estimate]
    sources: Sources
    virtual: VirtualSensors
    averages: list[mne.Evoked]  # one for each focus
    window_times: Array  # (n_windows,), centres in seconds
    window_g2: Array  # (n_foci, n_windows), at the grid peaks; NaN where left out
    provenance: Provenance
    snippets: Snippets
    sensors: Array  # (n_channels, 3) in the head frame; empty in scans of format 1
    seizures: list[Seizure] = field(default_factory=list)
    seizure_traces: list[SeizureTraces] = field(default_factory=list)
    images: list[FocusImage] = field(default_factory=list)  # none in formats 1 and 2
    strip: Strip | None = None
    lesion: Lesion | None = None


def minutes_of(scan: Provenance) -> float:
    """Return how much clean data a scan had."""
    return float(np.diff(scan.used).sum() / 60)


def is_reviewed(scan: Provenance) -> bool:
    """Tell whether a reader has accepted or rejected any of a scan's marks."""
    return bool(scan.given and (scan.given["accepted"] or scan.given["rejected"]))
