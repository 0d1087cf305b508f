"""Turn measured candidates into foci, and gather all findings of a scan."""

from dataclasses import dataclass
from datetime import timedelta
from importlib.metadata import version
from os import PathLike
from typing import Any

import mne
import numpy as np

from .._anatomy.atlas import Atlas
from .._forward.sources import Sources
from .._inputs.channels import sensors_header
from .._inputs.reading.band import Limits
from .._inputs.reading.recording import Recording
from .._inputs.whitening.sensors import SensorSpace
from .._linalg.types import Array
from .._utils.messages import heard_warnings
from .blocks import Blocks
from .clustering.merging import merge
from .clustering.templates import Search
from .detect import detect, localise, peak_fields
from .files.marks import GivenMarks
from .grading.classifier import is_generalised, judge, reasons
from .grading.features import Evidence
from .grading.waveform import LONGEST_PERIOD, complex_recurs
from .kurtosis.maps import (
    MAPS,
    SourceStream,
    compute_maps,
    output_kurtosis,
    sam_weights,
)
from .results.findings import Findings, Provenance
from .results.focus import Focus, focus_name
from .results.snippets import Snippets
from .results.virtual import VirtualSensors, wide_recording
from .sources.uncertainty import onset, position_cov, radius

# Metres. A map's peak farther from a focus than this is another's.
PEAK_NEAR = 0.025
FREQUENT = 10  # marks a minute, below which no pattern is periodic
HALF_EPOCH = 0.3  # seconds of a stored mean event on either side of its peak


@dataclass(frozen=True)
class ScanSettings:
    """The arguments of `scan_spikes` that shape the result."""

    window: float
    n_foci: int
    threshold: float
    reg: float
    band: Limits | None  # that the user has confined the search to
    subjects_dir: str | PathLike[str] | None
    events: GivenMarks | None


def find_foci(
    stream: SourceStream, layout: mne.Info, settings: ScanSettings
) -> Findings:
    """Map, detect, grade and rank. ``layout`` is a header of the sensors in use."""
    weights = sam_weights(stream, settings.reg)
    maps = compute_maps(stream, weights, MAPS, settings.window)
    given = None
    if settings.events is None:
        search, found = detect(
            stream,
            settings.band,
            layout,
            peak_fields(stream, weights, maps),
            settings.threshold,
        )
    else:
        search, found, unused = localise(
            stream, settings.band, layout, settings.events, settings.n_foci
        )
        given = _review_of(settings.events) | {"unused": unused}
    distinct = sorted(merge(found), key=lambda seen: -judge(seen).score)
    found = distinct[: settings.n_foci]

    g2, sources, blocks = maps["g2"].data[:, 0], stream.model.sources, search.blocks
    peaks = [_peak_near(seen.fit.pos, g2, sources) for seen in found]
    filters = search.filters_for([seen.fit.field for seen in found])
    atlas = Atlas.for_sources(sources, settings.subjects_dir)
    foci = [
        _focus(seen, distinct, search, atlas, own, sources.positions[peak], g2[peak])
        for seen, own, peak in zip(found, filters, peaks, strict=True)
    ]
    wide = wide_recording(stream.recording)
    return Findings(
        foci,
        maps,
        sources,
        VirtualSensors.read(
            wide, filters @ blocks.whitener, stream.span, [f.times for f in foci]
        ),
        [
            _average(seen, stream.space, layout, focus_name(i))
            for i, seen in enumerate(found)
        ],
        *_g2_over_time(
            stream, weights[peaks], sources.positions[peaks], settings.window
        ),
        _describe(
            stream,
            wide,
            settings,
            given,
            off_grid=all(seen.fit.refined for seen in found),
        ),
        Snippets.cut(blocks, stream.space, foci),
        stream.model.channels.head_positions(layout),
    )


def _review_of(marks: GivenMarks) -> dict[str, Any]:
    counts = {
        state: int((marks.states == state).sum()) for state in ("accepted", "rejected")
    }
    return {
        "source": marks.source,
        **counts,
        "unreviewed": len(marks.states) - sum(counts.values()),
    }


def _peak_near(pos: Array, g2: Array, sources: Sources) -> int:
    distances = np.linalg.norm(sources.positions - pos, axis=1)
    return int(
        np.where(distances <= max(PEAK_NEAR, distances.min()), g2, -np.inf).argmax()
    )


def _focus(
    seen: Evidence,
    found: list[Evidence],
    search: Search,
    atlas: Atlas | None,
    weights: Array,
    grid_pos: Array,
    g2: float,
) -> Focus:
    fit, verdict, peak = seen.fit, judge(seen), seen.shape.peak
    marks = seen.marks[abs(seen.marks.heights) > seen.threshold]
    reach = radius(seen, search.locator.model)
    regions = atlas.regions(fit.pos, reach) if atlas else []
    onset_pos, onset_error = (
        (None, np.inf) if verdict.grade == "unlikely" else onset(seen, search)
    )
    return Focus(
        pos=fit.pos,
        grid_pos=grid_pos.copy(),
        ori=fit.ori,
        g2=float(g2),
        times=(marks.samples + peak - seen.mean.shape[1] // 2) / seen.sfreq,
        gof=100 * fit.share,
        flags=verdict.flags,
        amplitude=float(abs(weights @ seen.mean[:, peak])),
        heights=marks.heights,
        score=verdict.score,
        position_cov=position_cov(fit, seen.lesson.noise),
        grade=verdict.grade,
        reasons=reasons(seen, verdict),
        width=seen.shape.width,
        pattern="periodic"
        if (seen.periodic and seen.count > 2) or _recurs(seen, search.blocks)
        else "sporadic",
        generalised=is_generalised(seen, found),
        radius=reach,
        region=regions[0] if regions else None,
        nearby_regions=tuple(regions[1:]),
        onset_pos=onset_pos,
        onset_error=onset_error,
    )


def _recurs(seen: Evidence, blocks: Blocks) -> bool:
    """Look for unmarked complexes between marks that are frequent, and not artefacts."""
    if (
        len(seen.marks) < max(2, FREQUENT * seen.minutes)
        or judge(seen).grade == "unlikely"
    ):
        return False
    marks = seen.marks[seen.marks.heights > 0].thinned(20)
    epochs = blocks.cut(marks.samples, blocks.samples_in(LONGEST_PERIOD))
    return complex_recurs(epochs[:, : blocks.rank], blocks.sfreq)


def _average(
    seen: Evidence, space: SensorSpace, layout: mne.Info, name: str
) -> mne.Evoked:
    """Return the mean event at the sensors, with projectors and reference applied."""
    half, peak = round(HALF_EPOCH * seen.sfreq), seen.shape.peak
    data = space.unwhiten(seen.mean[:, peak - half : peak + half + 1])
    info = sensors_header(layout, seen.sfreq)
    return mne.EvokedArray(
        data, info, -half / seen.sfreq, name, len(seen.lesson.trust), verbose="error"
    )


def _g2_over_time(
    stream: SourceStream, weights: Array, positions: Array, window: float
) -> tuple[Array, Array]:
    if not len(weights):
        return np.zeros(0), np.zeros((0, 0))
    series, tmin, tstep = output_kurtosis(
        stream, weights, positions, ["windows"], window
    )["windows"]
    series[:, ~series.any(axis=0)] = np.nan
    return tmin + tstep * np.arange(series.shape[1]), series


def _describe(
    stream: SourceStream,
    wide: Recording,
    settings: ScanSettings,
    given: dict[str, Any] | None,
    *,
    off_grid: bool,
) -> Provenance:
    recording, model, reader = stream.recording, stream.model, stream.recording.reader
    types = dict(
        zip(reader.info.ch_names, reader.info.get_channel_types(), strict=True)
    )
    sensors = {*model.channels.names, *model.channels.dropped}
    date = reader.info["meas_date"]
    band, wide_band = recording.band.limits, wide.band.limits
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
        start=date
        and (date + timedelta(seconds=reader.first_samp / reader.sfreq)).isoformat(),
        given=given,
        left_out={
            why: (spans / reader.sfreq).tolist()
            for why, spans in recording.left_out.items()
        },
    )
