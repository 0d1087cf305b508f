"""Turn measured candidates into foci, and gather all findings of a scan."""

from dataclasses import dataclass
from datetime import timedelta
from importlib.metadata import version
from os import PathLike
from typing import Any

import mne
import numpy as np

from .._anatomy.atlas import Atlas
from .._forward.sources import Estimate
from .._inputs.channels import sensors_header
from .._inputs.reading.band import BandLike
from .._inputs.reading.recording import Recording
from .._inputs.stream import Stream
from .._linalg.types import Array
from .._utils.messages import heard_warnings
from .blocks import Blocks
from .files.marks import GivenMarks
from .grading.classifier import is_generalised, judge, reasons
from .grading.features import Features
from .grading.waveform import LONGEST_PERIOD, complex_recurs
from .head import Head
from .kurtosis.maps import g2_over_time
from .kurtosis.peaks import peak_near
from .noise import NoiseModel
from .records import Cluster, Dipole
from .results.findings import Findings, Provenance
from .results.focus import Focus, focus_name
from .results.snippets import Snippets
from .results.virtual import VirtualSensors, without_drift
from .sources.filters import unit_gain_filter
from .sources.onset import fit_onset
from .sources.uncertainty import position_cov, radius

Found = tuple[Cluster, Dipole, Features]
FREQUENT = 10  # marks a minute, below which no pattern is periodic
HALF_EPOCH = 0.3  # seconds of a stored mean event on either side of its peak


@dataclass(frozen=True)
class ScanSettings:
    """The arguments of `scan_spikes` that shape the result."""

    window: float
    band: BandLike
    n_foci: int
    threshold: float
    given: GivenMarks | None
    tmin: float | None
    tmax: float | None
    subjects_dir: str | PathLike[str] | None
    reg: float


def gather(
    distinct: list[Found],
    stream: Stream,
    blocks: Blocks,
    head: Head,
    noise: NoiseModel,
    weights: Array,
    maps: dict[str, Estimate],
    layout: mne.Info,
    settings: ScanSettings,
    unused: list[list],
) -> Findings:
    """Rank the foci, and gather all that is stored of them."""
    distinct = sorted(distinct, key=lambda one: -judge(one[2]).score)
    found = distinct[: settings.n_foci]
    g2, sources = maps["g2"].data[:, 0], head.model.sources
    peaks = [peak_near(dipole.pos, g2, sources) for _, dipole, _ in found]
    filters = (
        np.reshape(
            [unit_gain_filter(one[1], noise) for one in found], (-1, len(blocks.basis))
        )
        @ blocks.basis
    )
    atlas = Atlas.for_sources(sources, settings.subjects_dir)
    foci = [
        _focus(
            one,
            [other[2] for other in distinct],
            blocks,
            head,
            noise,
            atlas,
            own,
            sources.positions[peak],
            g2[peak],
        )
        for one, own, peak in zip(found, filters, peaks, strict=True)
    ]
    wide = without_drift(stream.recording)
    given = (
        None
        if settings.given is None
        else _review_of(settings.given) | {"unused": unused}
    )
    return Findings(
        foci,
        maps,
        sources,
        VirtualSensors.read(
            wide, filters @ blocks.whitener, stream.span, [f.times for f in foci]
        ),
        [
            _average(one[0], one[2].shape.peak, blocks, layout, focus_name(i))
            for i, one in enumerate(found)
        ],
        *g2_over_time(
            stream, weights[peaks], sources.positions[peaks], settings.window
        ),
        _describe(
            stream, wide, settings, given, off_grid=all(one[1].refined for one in found)
        ),
        Snippets.cut(blocks, foci),
        head.model.channels.head_positions(layout),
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


def _focus(
    one: Found,
    found: list[Features],
    blocks: Blocks,
    head: Head,
    noise: NoiseModel,
    atlas: Atlas | None,
    weights: Array,
    grid_pos: Array,
    g2: float,
) -> Focus:
    cluster, fit, seen = one
    verdict, peak = judge(seen), seen.shape.peak
    marks = seen.events.above(seen.threshold)
    reach = radius(fit, cluster.topography, cluster.noise_cov, head.model)
    regions = atlas.regions(fit.pos, reach) if atlas else []
    onset_pos, onset_error = (
        (None, np.inf)
        if verdict.name == "unlikely"
        else fit_onset(cluster, peak, seen.shape.rise, head, noise)
    )
    return Focus(
        pos=fit.pos,
        grid_pos=grid_pos.copy(),
        ori=fit.ori,
        g2=float(g2),
        times=(marks.samples + peak - cluster.mean.shape[1] // 2) / marks.sfreq,
        gof=100 * fit.gof,
        flags=verdict.flags,
        amplitude=float(abs(weights @ cluster.mean[:, peak])),
        heights=marks.zscores,
        score=verdict.score,
        position_cov=position_cov(fit, cluster.noise_cov),
        grade=verdict.name,
        reasons=reasons(seen, verdict),
        width=seen.shape.width,
        pattern="periodic"
        if (seen.periodic and seen.count > 2) or _recurs(seen, blocks)
        else "sporadic",
        generalised=is_generalised(seen, found),
        radius=reach,
        region=regions[0] if regions else None,
        nearby_regions=tuple(regions[1:]),
        onset_pos=onset_pos,
        onset_error=onset_error,
    )


def _recurs(seen: Features, blocks: Blocks) -> bool:
    """Look for unmarked complexes between marks that are frequent, and not artefacts."""
    if (
        len(seen.events) < max(2, FREQUENT * seen.minutes)
        or judge(seen).name == "unlikely"
    ):
        return False
    marks = seen.events[seen.events.zscores > 0].thinned(20)
    epochs = blocks.cut(marks.samples, blocks.samples_in(LONGEST_PERIOD))
    return complex_recurs(epochs[:, : blocks.rank], blocks.sfreq)


def _average(
    cluster: Cluster, peak: int, blocks: Blocks, layout: mne.Info, name: str
) -> mne.Evoked:
    """Return the mean event at the sensors, with projectors and reference applied."""
    half = round(HALF_EPOCH * blocks.sfreq)
    data = blocks.colorer @ cluster.mean[:, peak - half : peak + half + 1]
    info = sensors_header(layout, blocks.sfreq)
    return mne.EvokedArray(
        data, info, -half / blocks.sfreq, name, len(cluster.weights), verbose="error"
    )


def _describe(
    stream: Stream,
    wide: Recording,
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
