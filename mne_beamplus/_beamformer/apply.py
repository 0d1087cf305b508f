"""Apply linear filters to data or to a covariance."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral

import mne
import numpy as np
from mne.beamformer import Beamformer
from mne.time_frequency import CrossSpectralDensity, EpochsTFR

from .._forward.sources import Estimate, make_estimate
from .._inputs.channels import Channels
from .._inputs.filters import check_filters
from .._inputs.reading.reader import Reader
from .._inputs.samples import (
    SAMPLES_PER_CHUNK,
    check_output_size,
    count_samples,
    read_trials,
)
from .._inputs.sensor_gate import Instance, Moments, as_covariance
from .._inputs.stretches import cut, refuse_non_finite
from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, progress, warn
from .habits import knows_mnes_keywords
from .outputs import SpatialFilter, filters_at


@knows_mnes_keywords
@fill_doc
def apply_beamformer(
    inst: Instance | EpochsTFR | mne.Covariance | CrossSpectralDensity,
    filters: Beamformer,
    *,
    start: int | None = None,
    stop: int | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    verbose: Verbose = None,
) -> Estimate | list[Estimate] | list[list[Estimate]]:
    """Compute source time courses, or source power.

    Unlike MNE's ``apply_lcmv`` functions, this aligns the channels by name, and
    takes EEG with any common reference.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | EpochsTFR | Covariance | CrossSpectralDensity
        The data. They are not changed. BAD spans of a Raw are filtered like the
        rest, and give 0 where they are not finite. Analytic signals and complex
        time-frequency data keep their phase, unless the filters give a magnitude.
    filters : mne.beamformer.Beamformer
        From :func:`make_beamformer`, or from MNE's ``make_lcmv`` or ``make_dics``. Filters
        for several frequencies need data with those frequencies, or an Evoked.
    start, stop : int | None
        For a Raw, the first sample to use and the one after the last, as in MNE.
    tmin, tmax : float | None
        For a Raw, the first and last second to use instead.
    %(verbose)s

    Returns
    -------
    source estimate | list of source estimates
        Time courses in the units that :func:`make_beamformer` lists, as a list for
        Epochs; vector estimates for ``"vector"`` and ``"three-scalar"`` filters. A Covariance
        gives one time point: the power, summed over the directions. A CSD gives that power
        for each of its frequencies, as the columns of one estimate. EpochsTFR give for each
        epoch a list with an estimate for each frequency.

    Raises
    ------
    ValueError
        If a channel of the filters is now missing or bad, or the projectors or the
        CTF compensation have changed.
    """
    kinds = "a Raw, Epochs, Evoked, complex EpochsTFR, Covariance or CSD"
    check_type(inst, Instance | EpochsTFR | Moments, "inst", kinds)
    by_sample, by_time = (start, stop) != (None, None), (tmin, tmax) != (None, None)
    if (by_sample or by_time) and not isinstance(inst, mne.io.BaseRaw):
        raise ValueError(
            "start, stop, tmin and tmax are for Raw. Crop other data before the call."
        )
    if by_sample and by_time:
        raise ValueError("Give start and stop in samples, or tmin and tmax in seconds.")
    for name, value in {"start": start, "stop": stop}.items():
        check_type(
            value, Integral | None, name, "a sample (tmin and tmax take seconds)"
        )
    with mne.use_log_level(verbose):
        channels = check_filters(filters, as_covariance(inst))
        if isinstance(inst, Moments):
            return _wrap(filters, _power(inst, filters, channels), 0.0, 1.0)
        tstep = 1 / inst.info["sfreq"]
        if isinstance(inst, EpochsTFR):
            return _time_frequency(inst, filters, channels)
        if isinstance(inst, mne.Evoked):
            (data,) = read_trials(inst, channels.names)
            found = [
                _wrap(filters, one(data), inst.times[0], tstep)
                for one in SpatialFilter.all_of(filters)
            ]
            return found if len(found) > 1 else found[0]
        spatial = SpatialFilter.only(filters)
        if isinstance(inst, mne.BaseEpochs):
            check_output_size(spatial.n_outputs, count_samples(inst))
            return [
                _wrap(filters, spatial(trial), inst.times[0], tstep)
                for trial in read_trials(inst, channels.names)
            ]
        reader = Reader(inst)
        span = range(*reader.span(tmin, tmax)[0])[start:stop]
        if not span:
            raise ValueError(
                f"start and stop select none of the {reader.n_times} samples."
            )
        check_output_size(spatial.n_outputs, len(span))
        outputs = spatial.joined(every_sample(reader, channels, span), len(span))
        return _wrap(filters, outputs, span.start * tstep, tstep)


def _wrap(filters: Beamformer, data: Array, tmin: float, tstep: float) -> Estimate:
    kind, vertices = filters["src_type"], filters["vertices"]
    return make_estimate(kind, data, vertices, tmin, tstep, filters["subject"])


def _time_frequency(
    tfr: EpochsTFR, filters: Beamformer, channels: Channels
) -> list[list[Estimate]]:
    if not np.iscomplexobj(tfr.data) or tfr.data.ndim != 4:
        raise ValueError(
            "Time-frequency data must be complex, and of one taper. Compute them with "
            "epochs.compute_tfr('morlet', freqs, output='complex')."
        )
    each = filters_at(filters, tfr.freqs)
    check_output_size(2 * each[0].n_outputs, tfr.data[:, 0].size)
    picks = channels.index_in(tfr.ch_names)
    tstep = 1 / tfr.info["sfreq"]
    found = []
    for trial in tfr.data:
        spectra = trial[picks].swapaxes(0, 1)
        refuse_non_finite(spectra.sum(axis=0), channels.names, tfr.times[0], 1 / tstep)
        found.append(
            [
                _wrap(filters, spatial(data), tfr.times[0], tstep)
                for spatial, data in zip(each, spectra, strict=True)
            ]
        )
    return found


def _power(moments: Moments, filters: Beamformer, channels: Channels) -> Array:
    """Return the power (n_sources, n_frequencies); a covariance has one column."""
    if isinstance(moments, mne.Covariance):
        each, matrices = [SpatialFilter.only(filters)], [channels.matrix(moments)]
    else:
        each = filters_at(filters, [np.mean(hertz) for hertz in moments.frequencies])
        square = np.ix_(*[channels.index_in(moments.ch_names)] * 2)
        matrices = [moments.get_data(index=i)[square] for i in range(len(moments))]
    if not np.isfinite(matrices).all():
        raise ValueError(
            "The covariance or CSD is NaN or infinite. Compute it from clean data."
        )
    if filters.get("method") == "smv" and np.allclose(
        np.mean(matrices, axis=0).real,
        as_covariance(filters.get("csd", filters.get("data_cov"))).data,
        atol=0,
    ):
        warn(
            "The power of SMV filters on the covariance that they were made from is flat "
            "by construction, but for the loading. Apply them to another covariance, or "
            "use method='wnmv'."
        )
    return np.column_stack(
        [one.power(matrix) for one, matrix in zip(each, matrices, strict=True)]
    )


def every_sample(reader: Reader, channels: Channels, span: range) -> Iterator[Array]:
    """Yield all samples of a span; those in BAD spans that are not finite become 0."""
    picks = channels.index_in(reader.info["ch_names"])
    gaps = reader.gaps
    chunks = cut(np.array([[span.start, span.stop]]), SAMPLES_PER_CHUNK)
    for first, last in progress(chunks, len(chunks), "Filtering"):
        data = reader.read(picks, first, last)
        broken = np.flatnonzero(~np.isfinite(data).all(axis=0))
        at = first + broken[:, None]
        data[:, broken[((gaps[:, 0] <= at) & (at < gaps[:, 1])).any(axis=1)]] = 0.0
        refuse_non_finite(data, channels.names, first / reader.sfreq, reader.sfreq)
        yield data
