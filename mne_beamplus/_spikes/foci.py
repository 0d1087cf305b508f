"""Run the spike search on a stream, and gather its findings."""

from dataclasses import dataclass
from importlib.metadata import version

import mne
import numpy as np

from .._forward.sources import Estimate, Sources
from .._linalg.types import Array
from .._utils.messages import heard_warnings
from .findings import Findings, Focus, Provenance, focus_name
from .flags import find_flags
from .maps import SourceStream, compute_maps, output_kurtosis, sam_weights
from .search import Candidate, find_candidates, local_maxima
from .tables import make_annotations
from .wide_band import WideBand, cut_events, peak_sample

# Peaks tried for each focus asked for: artefacts often hold the highest ones.
PEAKS_PER_FOCUS = {"g2": 2, "sum": 1, "pseudo-z": 0.2}
# With less loading a strong source between grid points cancels itself, and then
# leaves no events to refine it from.
LEAST_SEED_LOADING = 0.05
FLAG_PENALTY = 0.5


def find_foci(
    stream: SourceStream,
    forward: mne.Forward,
    *,
    window: float,
    n_foci: int,
    threshold: float,
    reg: float,
) -> Findings:
    """Map, search, flag and rank."""
    weights = sam_weights(stream, reg)
    maps = compute_maps(stream, weights, ("g2", "sum", "max", "pseudo-z"), window)
    g2, sources = maps["g2"].data[:, 0], stream.model.sources
    peaks = _choose_peaks(maps, sources, n_foci)
    seeds = (
        weights
        if reg >= LEAST_SEED_LOADING
        else sam_weights(stream, LEAST_SEED_LOADING)
    )
    candidates = find_candidates(stream, peaks, seeds[peaks], g2, threshold)

    wide = WideBand.of(stream)
    layout = stream.model.channels.layout(stream.recording.reader.info, forward)
    judged = [_Judged.of(candidate, wide, layout) for candidate in candidates]
    judged = sorted(judged, key=lambda entry: -entry.score)[:n_foci]
    candidates = [entry.candidate for entry in judged]
    fits = [candidate.refinement.fit for candidate in candidates]
    virtual = wide.virtual_sensors(
        np.array([fit.field for fit in fits]), [focus_name(i) for i in range(len(fits))]
    )
    off_grid = all(fit.refined for fit in fits)
    findings = Findings(
        [entry.finish(i, stream, g2, virtual) for i, entry in enumerate(judged)],
        maps,
        sources,
        virtual,
        [entry.average for entry in judged],
        *_g2_over_time(stream, weights, candidates, window),
        _describe(wide, window=window, threshold=threshold, reg=reg, off_grid=off_grid),
    )
    virtual.set_annotations(
        make_annotations(findings, for_sensors=True), emit_warning=False
    )
    return findings


def _choose_peaks(maps: dict[str, Estimate], sources: Sources, n_foci: int) -> Array:
    """Return the sources to start from, in falling order of g2."""
    found = [
        local_maxima(maps[name].data[:, 0], sources, round(share * max(n_foci, 10)))
        for name, share in PEAKS_PER_FOCUS.items()
    ]
    peaks = np.unique(np.concatenate(found))
    return peaks[np.argsort(-maps["g2"].data[peaks, 0], kind="stable")]


@dataclass(frozen=True)
class _Judged:
    """A candidate that has been checked for artefacts."""

    candidate: Candidate
    average: mne.Evoked
    flags: tuple[str, ...]

    @classmethod
    def of(cls, candidate: Candidate, wide: WideBand, layout: mne.Info) -> "_Judged":
        average = wide.average(candidate.marks, layout)
        return cls(candidate, average, find_flags(candidate, average, wide))

    @property
    def score(self) -> float:
        return self.candidate.refinement.score * (FLAG_PENALTY if self.flags else 1.0)

    def finish(
        self, index: int, stream: SourceStream, g2: Array, virtual: mne.io.BaseRaw
    ) -> Focus:
        """Make the focus, turning it and its virtual sensor so that spikes point up."""
        fit, marks = self.candidate.refinement.fit, self.candidate.marks
        times = marks.samples / stream.recording.sfreq
        start = stream.span[0] / virtual.info["sfreq"]
        mean = cut_events(
            virtual, index, times - start, marks.heights, self.average.times
        ).mean(axis=0)
        amplitude = mean[peak_sample(mean, self.average.times)]
        sign = 1.0 if amplitude >= 0 else -1.0
        virtual[index, :] = sign * virtual.get_data([index])
        self.average.comment = focus_name(index)
        return Focus(
            pos=fit.pos,
            grid_pos=stream.model.sources.positions[self.candidate.peak].copy(),
            ori=sign * fit.ori,
            g2=float(g2[self.candidate.peak]),
            times=times,
            gof=100 * fit.share,
            flags=self.flags,
            amplitude=float(abs(amplitude)),
            heights=marks.heights,
            score=float(self.score),
            position_cov=self.candidate.refinement.position_cov,
        )


def _g2_over_time(
    stream: SourceStream, weights: Array, candidates: list[Candidate], window: float
) -> tuple[Array, Array]:
    peaks = [candidate.peak for candidate in candidates]
    if not peaks:
        return np.zeros(0), np.zeros((0, 0))
    positions = stream.model.sources.positions[peaks]
    result = output_kurtosis(stream, weights[peaks], positions, ["windows"], window)
    series, tmin, tstep = result["windows"]
    series[:, ~series.any(axis=0)] = np.nan
    return tmin + tstep * np.arange(series.shape[1]), series


def _describe(
    wide: WideBand, *, window: float, threshold: float, reg: float, off_grid: bool
) -> Provenance:
    stream = wide.stream
    recording, model, raw = stream.recording, stream.model, stream.recording.reader
    types = dict(zip(raw.info.ch_names, raw.info.get_channel_types(), strict=True))
    sensors = {*model.channels.names, *model.channels.dropped}
    band, wide_band = recording.band.limits, wide.recording.band.limits
    return Provenance(
        recording=raw.name,
        sfreq=float(raw.info["sfreq"]),
        span=(stream.span / raw.info["sfreq"]).tolist(),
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
        window=float(window),
        threshold=float(threshold),
        reg=float(reg),
        off_grid=off_grid,
        warnings=list(heard_warnings()),
        versions={name: version(name) for name in ("mne-beamplus", "mne")},
    )
