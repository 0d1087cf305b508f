"""Keep the best foci, and gather all findings of a scan."""

from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np

from .._anatomy.atlas import Atlas
from .._anatomy.lesion import Lesion
from .._forward.sources import Estimate, Sources
from .._inputs.clinical.notes import is_trusted, sleep_stage
from .._inputs.reading.band import BandLike
from .._inputs.reading.recording import Recording
from .._inputs.stream import Stream
from .._linalg.threads import thread_map
from .._linalg.types import Array
from .._utils.messages import heard_warnings
from .events import GivenMarks
from .foci import Found, describe
from .kurtosis.maps import g2_over_time
from .records import Candidate
from .results.findings import Findings, Provenance
from .results.focus import Focus, focus_name, has_place
from .results.image import FocusImage
from .results.montages import channels_to_show
from .results.snippets import Snippets
from .results.virtual import VirtualSensors, without_drift
from .seizures.locate import Located
from .seizures.notes import SeizureMark
from .sources.image import image_filters, scatter_of
from .stages import Stages

MOST_NOTES, LONGEST_NOTE = 10_000, 80  # of the recording's own, for the review page


@dataclass(frozen=True)
class ScanSettings:
    """The arguments of `scan_spikes` that shape the result."""

    window: float
    band: BandLike
    n_foci: int
    threshold: float
    given: GivenMarks | None
    seizures: list[SeizureMark]
    notes_passed_over: list[str]
    tmin: float | None
    tmax: float | None
    subjects_dir: str | PathLike[str] | None
    reg: float
    find_more: bool
    lesion: Lesion | None
    fingerprint: str

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `Stream.open`."""
        return {
            "band": self.band,
            "shortest": self.window,
            "tmin": self.tmin,
            "tmax": self.tmax,
        }


def gather(
    candidates: list[Candidate],
    seizures: list[Located],
    stream: Stream,
    stages: Stages,
    weights: Array,
    maps: dict[str, Estimate],
    settings: ScanSettings,
    given: GivenMarks | None,
) -> Findings:
    """Describe the first of the ranked candidates, and gather all that is stored."""
    blocks, head = stages.blocks, stages.head
    atlas = Atlas.for_sources(head.model.sources, settings.subjects_dir)
    best = [
        one
        for i, one in enumerate(candidates)
        if i < settings.n_foci or one.grade.accepted
    ]
    found = list(
        thread_map(
            lambda one: describe(one, stages, atlas, maps["g2"], given),
            best,
            stages.n_threads,
        )
    )
    foci = [one.focus for one in found]
    sources = head.model.sources
    layout = head.model.channels.head_positions(stages.array.layout)
    averages = [one.average for one in found]
    imaging = image_filters(head, stages.noise, stream.recording.n_threads)

    def image_of(one: Found) -> FocusImage:
        is_placed = has_place(one.focus)
        scatter = scatter_of(one.mean, blocks, head) if is_placed else np.zeros((0, 3))
        field = blocks.basis @ blocks.whitener @ one.average.data
        return FocusImage.of(imaging, field, scatter)

    images = list(thread_map(image_of, found, stream.recording.n_threads))
    for i, one in enumerate(found):
        one.average.comment = focus_name(i)
    filters = (
        np.reshape([one.filter for one in found], (-1, blocks.rank)) @ blocks.whitener
    )
    peaks = [one.peak for one in found]
    wide = without_drift(stream.recording)
    off_grid = all(np.isfinite(focus.error) for focus in foci)
    return Findings(
        foci,
        maps,
        sources,
        VirtualSensors.read(
            wide, filters, stream.span, [focus.times for focus in foci]
        ),
        averages,
        *g2_over_time(
            stream, weights[peaks], sources.positions[peaks], settings.window
        ),
        _describe(
            stream,
            wide,
            sources,
            settings,
            _review_of(given, foci) if given else None,
            off_grid=off_grid,
        ),
        Snippets.cut(blocks, foci, channels_to_show(averages, layout)),
        layout,
        [one.seizure for one in seizures],
        [one.traces for one in seizures],
        images,
        stages.strip,
        settings.lesion,
    )


def _review_of(marks: GivenMarks, foci: list[Focus]) -> dict[str, Any]:
    counts = {
        state: int((marks.states == state).sum()) for state in ("accepted", "rejected")
    }
    return {
        "source": marks.source,
        **counts,
        "unreviewed": len(marks.states) - sum(counts.values()),
        "proposed": sum(sum(focus.proposed) for focus in foci),
        "unused": list(marks.unused),
        "accepted_unused": [
            time
            for time, why in marks.unused
            if time in marks.onsets[marks.states == "accepted"] and "repeats" not in why
        ],
    }


def _describe(
    stream: Stream,
    wide: Recording,
    sources: Sources,
    settings: ScanSettings,
    given: dict[str, Any] | None,
    *,
    off_grid: bool,
) -> Provenance:
    recording, model, reader = stream.recording, stream.space, stream.recording.reader
    types = dict(
        zip(reader.info.ch_names, reader.info.get_channel_types(), strict=True)
    )
    sensors = {*model.channels.names, *model.channels.dropped}
    start, pauses = reader.clock.stored()
    band, wide_band = recording.band.limits, wide.band.limits
    notes = [
        note
        for note in reader.notes()
        if not is_trusted(note[2]) and not note[2].startswith("focus_")
    ]
    return Provenance(
        recording=reader.name,
        sfreq=reader.sfreq,
        span=(stream.span / reader.sfreq).tolist(),
        used=(recording.usable / recording.sfreq).tolist(),
        band=None if band is None else list(map(float, band)),
        wide_band=None if wide_band is None else list(map(float, wide_band)),
        notches=list(recording.band.notches),
        scan_sfreq=recording.sfreq,
        channels={name: types[name] for name in model.channels.names},
        dropped=dict(model.channels.dropped),
        other_channels={name: types[name] for name in types if name not in sensors},
        rank=dict(model.whitening.ranks),
        noise=model.whitening.noise,
        covariance_error=stream.covariance_error,
        window=float(settings.window),
        threshold=float(settings.threshold),
        reg=float(settings.reg),
        off_grid=off_grid,
        warnings=list(heard_warnings()),
        versions={name: version(name) for name in ("mne-beamplus", "mne")},
        start=start,
        pauses=pauses,
        head_fit=sources.scalp_gap,
        notes_passed_over=settings.notes_passed_over,
        notes=[
            [round(onset, 3), round(duration, 3), text[:LONGEST_NOTE]]
            for i, (onset, duration, text) in enumerate(notes)
            if i < MOST_NOTES or sleep_stage(text)
        ],
        fingerprint=settings.fingerprint,
        given=given,
        left_out={
            why: (spans / reader.sfreq).tolist()
            for why, spans in recording.left_out.items()
        },
    )
