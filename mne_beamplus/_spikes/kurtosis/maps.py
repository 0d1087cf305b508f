"""SAM pseudo-Z and kurtosis maps, from one pass over the recording."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import reduce
from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer

from ..._forward.sources import Estimate, Labels, Sources
from ..._inputs.filters import pack_filters
from ..._inputs.gate import Gate
from ..._inputs.reading.band import BandLike, band_limits
from ..._inputs.reading.reader import check_raw
from ..._inputs.sensor_gate import check_instance
from ..._inputs.stream import Stream
from ..._inputs.whitening.sensors import Rank
from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.covariance import loaded
from ..._linalg.filters import (
    by_tiles,
    divide,
    max_power,
    minimum_variance,
    oriented,
    unit_rows,
)
from ..._linalg.moments import Moments, product_sums, tensor_is_faster, tensor_kurtosis
from ..._linalg.threads import serial_blas
from ..._linalg.types import Array
from ..._utils.checks import check_choice, check_memory, check_positive, warn_unused
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose
from .filter_bank import FilterBank, is_large
from .windows import MaxAndSum, WindowMetrics, whole_windows

METRICS = ("g2", "sum", "max", "pseudo-z", "windows")
MAPS = ("g2", "sum", "max", "pseudo-z")  # that a spike scan keeps
WINDOW = 2.0  # seconds
SHORTEST_WINDOW, PLAIN_BLOCK = 8, 384  # samples


@fill_doc
def sam_kurtosis(
    raw: mne.io.BaseRaw | mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    metric: str = "g2",
    window: float = WINDOW,
    band: BandLike = "auto",
    return_filters: bool = False,
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | tuple[Estimate, Beamformer]:
    """Map how spiky the output of a SAM beamformer is at each source.

    The recording is streamed, so it need not be preloaded and may be of any
    length. BAD spans, joins, flat padding and the filter's ringing around them
    are left out.

    Parameters
    ----------
    raw : mne.io.Raw | mne.Epochs
        MEG, EEG or both. It is not changed. Epochs are filtered one by one, as by
        ``epochs.filter``, and laid end to end.
    %(forward, noise_cov)s
    metric : str
        ``"g2"``
            Excess kurtosis over the whole recording; favours rare, large spikes.
        ``"sum"``
            The sum of the windows' positive g2; favours frequent spikes.
        ``"max"``
            The largest g2 of any window.
        ``"pseudo-z"``
            Output power over projected noise power. Without ``noise_cov``, the
            noise level is the smallest eigenvalue of the data covariance.
        ``"windows"``
            g2 of every window, timed at its centre. A window that is not wholly
            inside clean data is 0.
    window : float
        The length of a window in seconds. Windows overlap by half, on a grid that
        starts at the first sample.
    %(band)s
    return_filters : bool
        Whether to return the spatial filters too.
    %(reg, rank, reduce_rank, label, n_jobs, verbose)s

    Returns
    -------
    stc : source estimate
        The map, without unit, of shape (n_sources, 1), or (n_sources, n_windows)
        for ``"windows"``. A silent source is 0.
    filters : mne.beamformer.Beamformer
        Only with ``return_filters``. They have unit gain, and suit :func:`virtual_sensors`.
        They are spatial alone, so filter the data to ``band`` to see what the map has seen.

    See Also
    --------
    scan_spikes : Go on from the maps to foci and spike times.

    Notes
    -----
    Use it to find sources of rare, sharp events without marking them. Each source has the
    filter ``w = C⁻¹l / l'C⁻¹l`` in the orientation of highest pseudo-Z, where ``C`` is the
    loaded data covariance and ``l`` the gain. Its output ``y`` has the excess kurtosis::

        g2 = mean(y⁴) / mean(y²)² - 3

    FieldTrip and SPM report ``g2 + 3``. Blinks, heartbeats and electrode pops have a high
    kurtosis too, so look at the :func:`virtual_sensors` of the peaks, or let
    :func:`scan_spikes` grade the events. Frequent spikes lower ``"g2"``, and then ``"sum"``
    is the better map.

    References
    ----------
    Neugebauer F (2016). Beamformer inverse analysis in presurgical epilepsy
    diagnosis. Master's thesis, University of Münster. Equations 2.67-2.76 and
    3.4-3.10.

    Examples
    --------
    %(simulated)s
    >>> stc = bp.sam_kurtosis(raw, forward)
    %(peak)s
    """
    if not isinstance(raw, mne.BaseEpochs):
        check_raw(raw)
    check_choice(metric, METRICS, "metric")
    check_positive(window, "window")
    check_positive(reg, "reg", or_zero=True)
    with mne.use_log_level(verbose), serial_blas:
        if isinstance(raw, mne.BaseEpochs):
            raw, band = _end_to_end(raw, band), None
        gate = Gate.open(raw, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        if metric == "windows":
            n_windows = 2 * raw.n_times / raw.info["sfreq"] / window
            check_memory(
                16 * gate.n_sources * n_windows,
                f"{n_windows:,.0f} windows at {gate.n_sources:,} sources",
                "Use a longer window, a label, a cropped recording, or metric='max'.",
            )
        stream, model = open_stream(gate, band=band, shortest=window)
        # A short recording needs a short window, whatever the metric.
        if metric in ("g2", "pseudo-z") and stream.recording.seconds >= 2 * WINDOW:
            warn_unused(f"on metric={metric!r}", window=(window, WINDOW))
        weights = sam_weights(stream, model, reg)
        stc = compute_maps(stream, model.sources, weights, [metric], window)[metric]
        return (
            (stc, _as_filters(gate, stream, model, weights, reg))
            if return_filters
            else stc
        )


def _end_to_end(epochs: mne.BaseEpochs, band: BandLike) -> mne.io.BaseRaw:
    check_instance(epochs)
    epochs, limits = epochs.copy().load_data(), band_limits(band, epochs.info)
    if not len(epochs):
        raise ValueError("No epoch is left. Loosen the rejection limits.")
    if limits is not None:
        low, high = limits
        epochs.filter(low or None, high if high < epochs.info["sfreq"] / 2 else None)
    return mne.io.RawArray(np.hstack(epochs.get_data(copy=False)), epochs.info)


def _as_filters(
    gate: Gate, stream: Stream, model: SourceModel, weights: Array, reg: float
) -> Beamformer:
    """Wrap the filters as `make_beamformer` does, with their orientations."""
    inverse = _sam_inverse(stream, model, reg)
    ori = max_power(model.gain, model.basis, inverse, gate.n_threads)
    if model.is_fixed:
        signs, ori = np.sign(ori), model.normals
    else:
        signs = np.where(np.vecdot(ori, model.normals) < 0, -1, 1)[:, None]
        ori = signs * ori
    names = list(model.channels.names)
    projs = gate.info["projs"]
    cov = mne.Covariance(stream.sensor_cov, names, [], projs, stream.count - 1)
    return pack_filters(
        replace(gate, data_cov=cov),
        model,
        signs * weights,
        ori,
        method="mv",
        form="max-power",
    )


def open_stream(gate: Gate, **keywords: Any) -> tuple[Stream, SourceModel]:
    """Open a stream with the keywords of `Stream.open`, and carry the forward model into it.

    The whitened space is rotated onto the data's principal axes, so ``cov`` is diagonal. The
    model keeps MEG's radial orientation: the maps have no unit, so a weak gain cannot inflate
    them.
    """
    stream = Stream.open(gate, **keywords)
    space = stream.space.turned(np.linalg.eigh(stream.cov)[1])
    return replace(stream, space=space), gate.model(space, keep_radial=True)


def _deviations(stream: Stream) -> Array:
    """Return the data's standard deviation along each axis, and never 0."""
    variances = stream.cov.diagonal()
    return np.sqrt(np.maximum(variances, 1e-14 * variances.max()))


def _sam_inverse(stream: Stream, model: SourceModel, reg: float) -> Array:
    """Return the diagonal of the inverse of the loaded covariance."""
    return 1 / loaded(stream.cov.diagonal(), reg, len(model.channels))


def sam_weights(stream: Stream, model: SourceModel, reg: float) -> Array:
    """Return every source's SAM filter in whitened space, (n_sources, rank)."""
    inverse = _sam_inverse(stream, model, reg)

    def solve(tile: slice) -> Array:
        gain = model.gain[tile]
        ori = max_power(gain, model.basis[tile], inverse)
        return minimum_variance(*oriented(gain, ori), inverse)[:, 0]

    return by_tiles(solve, len(model.gain), stream.recording.n_threads)


def compute_maps(
    stream: Stream,
    sources: Sources,
    weights: Array,
    metrics: Collection[str],
    window: float,
) -> dict[str, Estimate]:
    """Compute several metrics of the filters' outputs at the cost of one."""
    maps = {}
    if set(metrics) != {"pseudo-z"}:
        values = output_kurtosis(stream, weights, sources.positions, metrics, window)
        maps = {name: sources.estimate(*values[name]) for name in values}
    if "pseudo-z" in metrics:
        maps["pseudo-z"] = sources.estimate(_pseudo_z(stream, weights))
    return {name: maps[name] for name in metrics}


def _pseudo_z(stream: Stream, weights: Array) -> Array:
    """Return w'Cw / σ²w'w, which is equation 2.73 when there is no loading."""
    noise, values = 1.0, stream.cov.diagonal()
    if not stream.space.whitening.has_level:
        noise = values[values > 1e-13 * values.max()].min()
    squares = weights**2
    return divide(squares @ values, noise * squares.sum(axis=1))


def output_kurtosis(
    stream: Stream,
    weights: Array,
    positions: Array,
    metrics: Collection[str],
    window: float,
) -> dict[str, tuple[Array, float, float]]:
    """Return ``(values, tmin, tstep)`` of the filters for the kurtosis metrics."""
    recording = stream.recording
    if {*metrics} <= {"g2", "pseudo-z"} and tensor_is_faster(*weights.shape):
        return {"g2": (_tensor_kurtosis(stream, weights), 0.0, 1.0)}
    hop = round(window * recording.sfreq / 2)
    windowed = None
    if {"sum", "max", "windows"} & set(metrics):
        windows = _find_windows(stream, hop, window)
        windowed = WindowMetrics(windows, hop, len(weights), "windows" in metrics)
    else:
        hop = PLAIN_BLOCK  # without windows, any blocks will do, and any sampling times
        if is_large(weights, recording.n_samples):
            band = recording.band.for_moments(recording.reader.sfreq)
            stream = replace(stream, recording=replace(recording, band=band))
    bank = FilterBank.build(
        weights,
        positions,
        _deviations(stream),
        recording.n_samples,
        recording.n_threads,
    )
    read = stream.outputs_of(bank.sphere, stream.precision_for(bank.sphere))

    def measure(
        start: int, stop: int
    ) -> tuple[int, Moments, Moments, MaxAndSum | None]:
        data = read(start, stop)
        length = data.shape[1]
        edges = np.r_[0, np.arange(hop - start % hop, length, hop), length]
        blocks = bank.moments(data, edges)
        return (
            start,
            blocks,
            blocks.total(),
            windowed.inside(start, blocks) if windowed else None,
        )

    total, back = None, np.argsort(bank.order)
    for start, blocks, pooled, inside in recording.map(
        measure, recording.chunks(hop), "Kurtosis"
    ):
        total = pooled if total is None else total + pooled
        if windowed and inside:
            windowed.add(start, blocks, inside)
    assert total is not None  # the stream is never empty
    values = {"g2": (total.kurtosis()[0, back], 0.0, 1.0)}
    if windowed is not None:
        values |= {
            "sum": (windowed.sum[back], 0.0, 1.0),
            "max": (windowed.max[back], 0.0, 1.0),
        }
    if windowed is not None and "windows" in metrics:
        tstep = hop / recording.sfreq
        values["windows"] = (
            windowed.series[back],
            (windowed.windows[0] + 1) * tstep,
            tstep,
        )
    return values


def _tensor_kurtosis(stream: Stream, weights: Array) -> Array:
    """Return g2 over the whole recording, without computing any output."""
    recording = stream.recording
    read = stream.outputs_of(np.diag(1 / _deviations(stream)))
    parts = recording.map(
        lambda start, stop: product_sums(read(start, stop)),
        recording.chunks(),
        "Kurtosis",
    )
    sums = reduce(np.add, parts)
    filters = unit_rows(weights * _deviations(stream))
    return by_tiles(
        lambda tile: tensor_kurtosis(sums, filters[tile]),
        len(filters),
        recording.n_threads,
    )


def _find_windows(stream: Stream, hop: int, window: float) -> Array:
    recording = stream.recording
    if 2 * hop < SHORTEST_WINDOW:
        raise ValueError(
            f"A window of {window:g} s is too short for kurtosis at "
            f"{recording.sfreq:g} Hz. Use at least "
            f"{SHORTEST_WINDOW / recording.sfreq:.3g} s."
        )
    windows = whole_windows(recording.usable, hop)
    if not len(windows):
        longest = np.diff(recording.usable).max() / recording.sfreq
        raise ValueError(
            f"The clean stretches are too short: the longest has {longest:.2f} s, and "
            f"none holds a whole window of {window:g} s. Use a shorter window."
        )
    return windows


def g2_over_time(
    stream: Stream, weights: Array, positions: Array, window: float
) -> tuple[Array, Array]:
    """Return the windows' centres, and some filters' g2 in each; NaN where it is left out."""
    if not len(weights):
        return np.zeros(0), np.zeros((0, 0))
    found = output_kurtosis(stream, weights, positions, ["windows"], window)
    series, tmin, tstep = found["windows"]
    series[:, ~series.any(axis=0)] = np.nan
    return tmin + tstep * np.arange(series.shape[1]), series
