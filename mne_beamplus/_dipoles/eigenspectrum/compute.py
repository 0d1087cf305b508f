"""The time-eigenspectrum of a recording."""

from numbers import Integral

import mne
import numpy as np

from ..._inputs.reading.band import oversampling
from ..._inputs.samples import Samples, count_samples
from ..._inputs.sensor_gate import Instance, SensorGate, check_instance
from ..._inputs.spectrum import Spectrum
from ..._inputs.whitening.sensors import Rank
from ..._linalg.filters import divide
from ..._linalg.threads import serial_blas, tiles
from ..._utils.checks import check_memory, check_positive, check_type, check_work
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose, progress
from .result import TimeEigenspectrum
from .windows import window_powers

ENDS_PER_TILE = 512


@fill_doc
def time_eigenspectrum(
    inst: Instance,
    noise_cov: mne.Covariance | None = None,
    *,
    max_width: float,
    max_rank: int = 3,
    rank: Rank = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> TimeEigenspectrum:
    """Measure, for every window, how much of it a few components explain.

    A dipole that is active alone makes a window of rank one. Fitting such segments
    one by one is more precise than fitting all dipoles to all samples.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw
        The data. They are not changed. Epochs are averaged. Each clean stretch of a
        Raw loses its mean, and no window crosses a BAD span or a join.
    %(noise_cov)s
        An Evoked's ``nave`` is allowed for. Without one, the data show the noise's
        level.
    max_width : float
        The longest window, in seconds.
    max_rank : int
        The most components to add up.
    %(rank, n_jobs, verbose)s

    Returns
    -------
    TimeEigenspectrum
        The shares, with their plot and segments.

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Chapter 9.
    """
    check_instance(inst)
    check_positive(max_width, "max_width")
    check_type(max_rank, Integral, "max_rank", "an integer")
    check_positive(max_rank, "max_rank")
    with mne.use_log_level(verbose), serial_blas:
        inst = inst.copy().average("all") if isinstance(inst, mne.BaseEpochs) else inst
        gate = SensorGate.open_sensors(inst, noise_cov, rank, n_jobs)
        sfreq, n_times = inst.info["sfreq"], count_samples(inst)
        n_widths = max(round(min(max_width * sfreq, n_times)), 1)
        _check_size(n_times, n_widths, max_rank, len(gate.channels))
        samples = Samples.read(gate, inverted=False)
        powers = np.full((max_rank + 1, n_widths, n_times), np.nan)

        jobs = [
            (samples.data[:, start:stop], powers[:, :, place:], ends)
            for (start, stop), place in zip(samples.pieces, samples.places, strict=True)
            for ends in tiles(stop - start, ENDS_PER_TILE)
        ]
        for piece, out, ends in progress(jobs, len(jobs), "Windows"):
            first = max(ends.start - n_widths + 1, 0)
            out[:, :, ends] = window_powers(
                piece[:, first : ends.stop],
                ends.start - first,
                n_widths,
                max_rank,
                gate.n_threads,
            )

        ratio = oversampling(inst.info)
        spectrum = Spectrum.of(samples.moment, samples.data.shape[1] / ratio, None)
        tail = spectrum.values[min(spectrum.order, samples.space.rank - 1) :].mean()
        noise = gate.noise_variance or max(tail, 1e-6 * spectrum.values.mean())
        return TimeEigenspectrum(
            divide(powers[:-1], powers[-1]),
            np.arange(1, n_widths + 1) / sfreq,
            samples.tmin + np.arange(n_times) / sfreq,
            powers[-1] / noise,
            samples.space.rank,
            ratio,
        )


def _check_size(n_times: int, n_widths: int, max_rank: int, n_channels: int) -> None:
    what = f"{n_times:,} times by {n_widths:,} widths"
    remedy = "Crop or resample the data, or lower max_width, which is in seconds."
    check_memory(
        8.0 * n_times * (3 * (max_rank + 1) * n_widths + 2 * n_channels), what, remedy
    )
    check_work(10.0 * n_times * n_widths * min(n_widths, n_channels) ** 3, what, remedy)
