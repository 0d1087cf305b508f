"""Run the spike search on a stream, and gather its findings."""

from importlib.metadata import version

import mne
import numpy as np

from .._linalg.types import Array
from .._model.feedback import heard_warnings
from .._model.gate import Stream
from .findings import Findings, Focus, Provenance, focus_name
from .flags import find_flags
from .maps import compute_maps, output_kurtosis, sam_weights
from .search import Candidate, find_candidates, local_maxima
from .tables import make_annotations
from .wide_band import WideBand

# Peaks tried for each focus asked for: artefacts often hold the highest ones.
PEAKS_PER_FOCUS = {"g2": 2, "sum": 1, "pseudo-z": 0.2}
# With less loading a strong source between grid points cancels itself, and then
# leaves no events to refine it from.
LEAST_SEED_LOADING = 0.05
FLAG_PENALTY = 0.5


def find_foci(
    stream: Stream,
    forward: mne.Forward,
    *,
    window: float,
    n_foci: int,
    threshold: float,
    reg: float,
) -> Findings:
    """Map, search, flag and rank."""
    sources, recording = stream.model.sources, stream.recording
    weights = sam_weights(stream, reg)
    maps = compute_maps(stream, weights, ("g2", "sum", "max", "pseudo-z"), window)
    g2 = maps["g2"].data[:, 0]
    found = np.concatenate(
        [
            local_maxima(maps[name].data[:, 0], sources, round(share * max(n_foci, 10)))
            for name, share in PEAKS_PER_FOCUS.items()
        ]
    )
    peaks = np.array(sorted(set(found.tolist()), key=lambda i: -g2[i]), dtype=int)
    seeds = (
        weights
        if reg >= LEAST_SEED_LOADING
        else sam_weights(stream, LEAST_SEED_LOADING)
    )
    candidates = find_candidates(stream, peaks, seeds[peaks], g2, threshold)

    wide = WideBand.of(stream)
    layout = stream.model.channels.layout(recording.raw.info, forward)
    judged = []
    for candidate in candidates:
        average = wide.average(candidate.marks, layout)
        flags = find_flags(candidate, average, wide)
        score = candidate.refinement.score * (FLAG_PENALTY if flags else 1.0)
        judged.append((candidate, average, flags, score))
    judged = sorted(judged, key=lambda entry: -entry[3])[:n_foci]
    candidates = [entry[0] for entry in judged]

    fields = np.array([candidate.refinement.fit.field for candidate in candidates])
    virtual = wide.virtual_sensors(fields, [focus_name(i) for i in range(len(fields))])
    foci = []
    for i, (candidate, average, flags, score) in enumerate(judged):
        fit, marks = candidate.refinement.fit, candidate.marks
        average.comment = focus_name(i)
        samples = marks.samples * recording.band.step - stream.span[0]
        amplitude = (virtual.get_data([i])[0, samples] * np.sign(marks.heights)).mean()
        foci.append(
            Focus(
                pos=fit.pos,
                grid_pos=sources.positions[candidate.peak].copy(),
                ori=fit.ori,
                g2=float(g2[candidate.peak]),
                times=marks.samples / recording.sfreq,
                gof=100 * fit.share,
                flags=flags,
                amplitude=float(amplitude),
                heights=marks.heights,
                score=float(score),
            )
        )
    off_grid = all(candidate.refinement.fit.refined for candidate in candidates)
    findings = Findings(
        foci,
        maps,
        sources,
        virtual,
        [entry[1] for entry in judged],
        *_g2_over_time(stream, weights, candidates, window),
        _describe(wide, window=window, threshold=threshold, reg=reg, off_grid=off_grid),
    )
    virtual.set_annotations(
        make_annotations(findings, for_sensors=True), emit_warning=False
    )
    return findings


def _g2_over_time(
    stream: Stream, weights: Array, candidates: list[Candidate], window: float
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
    recording, model, raw = stream.recording, stream.model, stream.recording.raw
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    sensors = {*model.channels.names, *model.channels.dropped}
    band, wide_band = recording.band.limits, wide.recording.band.limits
    return Provenance(
        recording=raw.filenames[0].name if raw.filenames[0] else "",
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
