"""The probability-distribution (PD) and marginal-distribution (MD) beamformers."""

import mne
import numpy as np

from .._linalg.filters import divide
from .._linalg.threads import serial_blas
from .._model.constraints import Constraints, Responses
from .._model.feedback import Verbose, check_work, progress
from .._model.fields import Places
from .._model.gate import Gate
from .._model.orientation import PickOri
from .._model.pooled import Pool
from .._model.samples import Samples, check_output_size, count_samples
from .._model.sensor_gate import Instance, check_instance
from .._model.sources import Estimate, Labels
from .._model.whitening import Rank
from .design import Design, Options
from .mixture import mixture_kurtosis, mixture_moments
from .posterior import count_products, posterior_means

TOO_MUCH = (
    "Lower max_centres, crop or resample the data, or use a label or a coarser grid."
)


def pd_beamformer(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    output: str = "power",
    bandwidth: float | str = "auto",
    kernel: str = "covariance",
    n_signal: int | str = "auto",
    max_centres: int = 10_000,
    pick_ori: PickOri = "max-power",
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | list[Estimate]:
    """Estimate sources from the data's whole distribution, not just its covariance.

    A kernel density of the samples stands in for the distribution of the interference.
    On Gaussian data, or with a wide kernel, this is LCMV.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data, taken to have zero mean. They are not changed. Each clean stretch of
        a Raw loses its mean; for a map it is streamed.
    forward : mne.Forward
        The forward model.
    noise_cov : mne.Covariance | None
        As in :func:`sam_kurtosis`.
    output : str
        ``"power"``
            The density's second moment, over the power of projected noise. The kernel
            widens it: on Gaussian data it is ``1 + bandwidth²`` times the power of LCMV
            with unit noise gain. Without ``noise_cov`` it is in squared sensor units.
        ``"kurtosis"``
            The density's excess kurtosis, which the kernel shrinks toward 0.
        ``"time-series"``
            The posterior mean of each sample, in A·m. BAD spans give 0.
    bandwidth : float | "auto"
        The factor on the kernel's standard deviation. ``"auto"`` is the least at which
        ``max(100, 4 √n)`` of the n centres, or half of them, carry each estimate.
    kernel : "covariance" | "subspace" | "identity"
        The kernel's shape: the loaded data covariance; the same with one mean variance
        inside the signal subspace and one outside; or one mean variance throughout.
    n_signal : int | "auto"
        The size of that subspace, as in :func:`music`.
    max_centres : int
        The most samples that carry a kernel in a time series. Longer data use so many
        from all over, which adds noise of about ``1 / √m`` of each output, where m is
        the effective number that the log gives. Maps use all samples.
    pick_ori : "max-power" | "normal" | array-like
        As in :func:`make_beamformer`.
    reg : float
        As in :func:`sam_kurtosis`.
    rank : dict | "info" | "full" | None
        As in :func:`sam_kurtosis`.
    reduce_rank : "auto" | bool
        As in :func:`sam_kurtosis`.
    label : mne.Label | str | list | None
        As in :func:`sam_kurtosis`.
    n_jobs : int | None
        As in :func:`sam_kurtosis`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    source estimate | list of source estimates
        A map of shape (n_sources, 1), or time courses, as a list for Epochs.

    References
    ----------
    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Algorithm 1.
    """
    check_instance(inst)
    options = Options(bandwidth, kernel, n_signal, max_centres, pick_ori, reg, output)
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(inst, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        return _estimate(gate, inst, options, None, None)


def md_beamformer(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    nulls: Places,
    constraints: Responses = None,
    output: str = "power",
    bandwidth: float | str = "auto",
    kernel: str = "covariance",
    n_signal: int | str = "auto",
    max_centres: int = 10_000,
    pick_ori: PickOri = "max-power",
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | list[Estimate]:
    """Estimate as :func:`pd_beamformer` does, with correlated sources integrated out.

    On Gaussian data, or with a wide kernel, this is the null beamformer.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        As in :func:`pd_beamformer`.
    forward : mne.Forward
        The forward model.
    noise_cov : mne.Covariance | None
        As in :func:`sam_kurtosis`.
    nulls : array-like, shape (n, 3) | mne.Dipole | mne.Label | list | None
        The sources to integrate out, as in :func:`make_beamformer`.
    constraints : tuple | None
        As in :func:`make_beamformer`: each output is then of its own source plus
        these, each times its response.
    output : "power" | "kurtosis" | "time-series"
        As in :func:`pd_beamformer`.
    bandwidth : float | "auto"
        As in :func:`pd_beamformer`.
    kernel : "covariance" | "subspace" | "identity"
        As in :func:`pd_beamformer`.
    n_signal : int | "auto"
        As in :func:`pd_beamformer`.
    max_centres : int
        As in :func:`pd_beamformer`.
    pick_ori : "max-power" | "normal" | array-like
        As in :func:`make_beamformer`.
    reg : float
        As in :func:`sam_kurtosis`.
    rank : dict | "info" | "full" | None
        As in :func:`sam_kurtosis`.
    reduce_rank : "auto" | bool
        As in :func:`sam_kurtosis`.
    label : mne.Label | str | list | None
        As in :func:`sam_kurtosis`. Nulls may lie outside it.
    n_jobs : int | None
        As in :func:`sam_kurtosis`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    source estimate | list of source estimates
        As from :func:`pd_beamformer`; 0 for a source that the nulls swallow.

    References
    ----------
    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Algorithm 2 and Appendix C.
    """
    check_instance(inst)
    options = Options(bandwidth, kernel, n_signal, max_centres, pick_ori, reg, output)
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(inst, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        return _estimate(gate, inst, options, nulls, constraints)


def _estimate(
    gate: Gate,
    inst: Instance,
    options: Options,
    nulls: Places,
    constraints: Responses,
) -> Estimate | list[Estimate]:
    options.check(gate)
    n_times, samples = count_samples(inst), None
    what = f"{n_times:,} samples at {gate.n_sources:,} sources"
    if options.output == "time-series":
        check_work(
            12.0 * n_times * min(n_times, options.max_centres) * gate.n_sources,
            what,
            TOO_MUCH,
        )
        check_output_size(2 * gate.n_sources + len(gate.channels), n_times)
        samples = Samples.read(gate, inst, inverted=True)
        pool = Pool.of_samples(gate, inst, samples)
    else:
        pool = Pool.read(gate, inst, inverted=True)
    whole = gate.everywhere().model(pool.space)
    model = whole.subset(gate.keep)
    design = Design.of(
        gate, pool, model, Constraints.gather(gate, whole, nulls, constraints), options
    )
    lines, live = design.lines, design.lines.variance > 0

    if samples is not None:
        data = samples.data
        check_work(
            count_products(lines, data[:, design.centres], n_times), what, TOO_MUCH
        )
        out = np.empty((len(lines), data.shape[1]))
        n_steps, steps = posterior_means(
            lines, data, design.centres, out, gate.n_threads
        )
        list(progress(steps, n_steps, "Time series"))
        out[~live] = 0.0
        return samples.estimates(out[:, None], model.sources, vector=False)
    if options.output == "kurtosis":
        moments = mixture_moments(lines, pool.chunks(), 4, gate.n_threads)
        return model.sources.estimate(live * mixture_kurtosis(moments, lines.variance))
    power = mixture_moments(lines, pool.chunks(), 2, gate.n_threads)[1] + lines.variance
    return model.sources.estimate(divide(power, lines.noise_gain * (pool.noise or 1.0)))
