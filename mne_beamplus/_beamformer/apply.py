"""Apply linear filters to data or to a covariance."""

from collections.abc import Iterable, Iterator
from numbers import Integral

import mne
import numpy as np
from mne.beamformer import Beamformer

from .._forward.sources import Estimate, make_estimate
from .._inputs.channels import Channels
from .._inputs.reading.reader import Reader
from .._inputs.samples import (
    SAMPLES_PER_CHUNK,
    check_output_size,
    count_samples,
    read_trials,
)
from .._inputs.sensor_gate import Instance
from .._inputs.stretches import cut, refuse_non_finite
from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, progress, warn
from .habits import knows_mnes_keywords
from .stored import check_filters


@knows_mnes_keywords
@fill_doc
def apply_beamformer(
    inst: Instance | mne.Covariance,
    filters: Beamformer,
    *,
    start: int | None = None,
    stop: int | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    verbose: Verbose = None,
) -> Estimate | list[Estimate]:
    """Compute source time courses, or source power.

    Unlike MNE's ``apply_lcmv`` functions, this aligns the channels by name, and
    takes EEG with any common reference.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked | mne.Covariance
        The data. They are not changed. BAD spans of a Raw are filtered like the
        rest, and give 0 where they are not finite.
    filters : mne.beamformer.Beamformer
        From :func:`make_beamformer` or :func:`mne.beamformer.make_lcmv`.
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
        gives one time point: the power, summed over the directions.

    Raises
    ------
    ValueError
        If a channel of the filters is now missing or bad, or the projectors or the
        CTF compensation have changed.
    """
    check_type(
        inst, Instance | mne.Covariance, "inst", "a Raw, Epochs, Evoked or Covariance"
    )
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
        channels = check_filters(filters, inst)
        if isinstance(inst, mne.Covariance):
            return _wrap(filters, _power(inst, filters, channels)[:, None], 0.0, 1.0)

        tstep = 1 / inst.info["sfreq"]
        n_rows = (
            len(filters["weights"]) if _is_vector(filters) else filters["n_sources"]
        )
        if isinstance(inst, mne.io.BaseRaw):
            reader = Reader(inst)
            span = range(*reader.span(tmin, tmax)[0])[start:stop]
            if not span:
                raise ValueError(
                    f"start and stop select none of the {reader.n_times} samples."
                )
            check_output_size(n_rows, len(span))
            chunks = _every_sample(reader, channels, span.start, span.stop)
            return _wrap(
                filters, _outputs(filters, chunks, len(span)), span.start * tstep, tstep
            )
        check_output_size(n_rows, count_samples(inst))
        found = [
            _wrap(
                filters,
                _outputs(filters, [trial], trial.shape[1]),
                inst.times[0],
                tstep,
            )
            for trial in read_trials(inst, channels.names)
        ]
        return found[0] if isinstance(inst, mne.Evoked) else found


def _is_vector(filters: Beamformer) -> bool:
    return bool(filters["is_free_ori"] and filters["pick_ori"] == "vector")


def _wrap(filters: Beamformer, data: Array, tmin: float, tstep: float) -> Estimate:
    kind, vertices = filters["src_type"], filters["vertices"]
    return make_estimate(kind, data, vertices, tmin, tstep, filters["subject"])


def _outputs(filters: Beamformer, chunks: Iterable[Array], n_times: int) -> Array:
    """Filter consecutive chunks into one array."""
    n_sources, weights = filters["n_sources"], filters["weights"]
    if _is_vector(filters):  # MNE's own may be in each source's surface frame
        axes = filters["source_nn"].reshape(n_sources, 3, 3)
        weights = (axes.mT @ weights.reshape(n_sources, 3, -1)).reshape(weights.shape)
    magnitude = filters["is_free_ori"] and not _is_vector(filters)
    out, start = np.empty((n_sources if magnitude else len(weights), n_times)), 0
    for chunk in chunks:
        part = out[:, start : start + chunk.shape[1]]
        white = filters["whitener"] @ chunk
        start += chunk.shape[1]
        if magnitude:
            part[:] = np.sqrt(sum((weights[axis::3] @ white) ** 2 for axis in range(3)))
        else:
            np.matmul(weights, white, out=part)
    return out.reshape(n_sources, 3, n_times) if _is_vector(filters) else out


def _power(cov: mne.Covariance, filters: Beamformer, channels: Channels) -> Array:
    matrix, whitener = channels.matrix(cov), filters["whitener"]
    if not np.isfinite(matrix).all():
        raise ValueError(
            "The covariance is NaN or infinite. Compute it from clean data."
        )
    if filters.get("method") == "smv" and np.allclose(
        matrix, filters["data_cov"].data, atol=0
    ):
        warn(
            "The power of SMV filters on the covariance that they were made from is flat "
            "by construction, but for the loading. Apply them to another covariance, or "
            "use method='wnmv'."
        )
    weights = filters["weights"]
    power = np.vecdot(weights @ (whitener @ matrix @ whitener.T), weights)
    return power.reshape(filters["n_sources"], -1).sum(axis=1)


def _every_sample(
    reader: Reader, channels: Channels, start: int, stop: int
) -> Iterator[Array]:
    """Yield all samples of a span; those in BAD spans that are not finite become 0."""
    picks, gaps = channels.index_in(reader.info["ch_names"]), reader.gaps
    chunks = cut(np.array([[start, stop]]), SAMPLES_PER_CHUNK)
    for first, last in progress(chunks, len(chunks), "Filtering"):
        data = reader.read(picks, first, last)
        broken = np.flatnonzero(~np.isfinite(data).all(axis=0))
        at = first + broken[:, None]
        data[:, broken[((gaps[:, 0] <= at) & (at < gaps[:, 1])).any(axis=1)]] = 0.0
        refuse_non_finite(data, channels.names, first / reader.sfreq, reader.sfreq)
        yield data
