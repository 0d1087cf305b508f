"""The probability-distribution (PD) and marginal-distribution (MD) beamformers."""

from __future__ import annotations

import mne
import numpy as np

from ..._forward.sources import Estimate, Labels
from ..._inputs.gate import Gate
from ..._inputs.orientation import PickOri
from ..._inputs.places import Places
from ..._inputs.samples import Samples, check_output_size, count_samples, read_for_map
from ..._inputs.sensor_gate import Instance, check_instance
from ..._inputs.stream import Stream
from ..._inputs.whitening.sensors import Rank
from ..._linalg.filters import divide
from ..._linalg.threads import serial_blas
from ..._utils.checks import check_work
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose, progress
from ..constraints import Constraints, Responses
from .design import DensityDesign, DensityOptions
from .mixture import mixture_kurtosis, mixture_moments
from .posterior import count_products, posterior_means

TOO_MUCH = (
    "Lower max_centres, crop or resample the data, or use a label or a coarser grid."
)


@fill_doc
def pd_beamformer(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    output: str = "power",
    bandwidth: float | str = "auto",
    kernel: str = "covariance",
    data_cov: mne.Covariance | None = None,
    n_signal: int | str = "auto",
    max_centres: int = 10_000,
    pick_ori: PickOri = "max-power",
    reg: float | str = "auto",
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
    %(inst_pd, forward, noise_cov, output_pd, bandwidth_pd)s
    %(kernel_pd, data_cov_pd, n_signal_pd, max_centres_pd, pick_ori_pd, reg_pd)s
    %(rank, reduce_rank, label, n_jobs, verbose)s

    Returns
    -------
    source estimate | list of source estimates
        A map of shape (n_sources, 1), or time courses in A·m, as a list for Epochs.

    Notes
    -----
    It does better than LCMV only if there are more interferers than the channels can cancel,
    and each is seldom active. :func:`check_gaussianity` tells whether the data are of that
    kind. With the kernel's covariance ``K``, the gain ``l`` and the samples ``x_i``, the
    density of the amplitude ``s`` in a sample ``x`` is a mixture of Gaussians::

        p(s | x) ∝ Σ exp(-(x - l s - x_i)' K⁻¹ (x - l s - x_i) / 2)

    Compare two maps only if they share ``bandwidth`` and ``data_cov``. A map is quick, but
    the work of a time series grows with the product of the samples, the centres and the
    sources, so choose those with ``label``.

    References
    ----------
    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Algorithm 1.

    Examples
    --------
    %(simulated)s
    %(averaged)s
    >>> stc = bp.pd_beamformer(epochs.load_data().crop(-0.05), forward, noise_cov)
    %(peak)s
    """
    check_instance(inst)
    options = DensityOptions(
        bandwidth, kernel, n_signal, max_centres, pick_ori, reg, output
    )
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            inst,
            forward,
            noise_cov,
            rank,
            reduce_rank,
            label,
            n_jobs,
            data_cov=data_cov,
        )
        return _estimate(gate, inst, options, None, None)


@fill_doc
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
    data_cov: mne.Covariance | None = None,
    n_signal: int | str = "auto",
    max_centres: int = 10_000,
    pick_ori: PickOri = "max-power",
    reg: float | str = "auto",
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
    %(inst_pd, forward, noise_cov, nulls, constraints)s
        Each output is then its own source plus these, each times its response.
    %(output_pd, bandwidth_pd, kernel_pd, data_cov_pd, n_signal_pd, max_centres_pd)s
    %(pick_ori_pd, reg_pd, rank, reduce_rank, label)s
        Nulls may lie outside it.
    %(n_jobs, verbose)s

    Returns
    -------
    source estimate | list of source estimates
        A map of shape (n_sources, 1), or time courses in A·m, as a list for Epochs. A source
        whose lead field lies in the span of the nulls is 0.

    Notes
    -----
    Use it where :func:`pd_beamformer` suits the data, and a source at a known place is
    correlated with the one that you seek. The joint density of the amplitude ``s`` and those
    of the nulls, ``u``, is integrated over the latter::

        p(s | x) = ∫ p(s, u | x) du

    Sources within a centimetre or two of a null lose most of their field to it, so their
    estimates are noisy. A null at a position removes all three orientations, and a dipole
    only its own.

    References
    ----------
    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Algorithm 2 and Appendix C.

    Examples
    --------
    %(simulated)s
    >>> stc = bp.md_beamformer(raw, forward, nulls=[[0.05, 0.02, 0.04]], output="kurtosis")
    %(peak)s
    """
    check_instance(inst)
    options = DensityOptions(
        bandwidth, kernel, n_signal, max_centres, pick_ori, reg, output
    )
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            inst,
            forward,
            noise_cov,
            rank,
            reduce_rank,
            label,
            n_jobs,
            data_cov=data_cov,
        )
        return _estimate(gate, inst, options, nulls, constraints)


def _estimate(
    gate: Gate,
    inst: Instance,
    options: DensityOptions,
    nulls: Places,
    constraints: Responses,
) -> Estimate | list[Estimate]:
    options.check(gate)
    clean: Stream | Samples
    n_times, samples = count_samples(inst), None
    what = f"{n_times:,} samples at {gate.n_sources:,} sources"
    if options.output == "time-series":
        check_work(
            6.0 * n_times * min(n_times, options.max_centres) * gate.n_sources,
            what,
            TOO_MUCH,
        )
        check_output_size(2 * gate.n_sources + len(gate.channels), n_times)
        clean = samples = Samples.read(gate, inverted=gate.data_cov is None)
    else:
        clean = read_for_map(gate, inverted=gate.data_cov is None)
    whole = gate.everywhere().model(clean.space)
    model = whole.subset(gate.keep)
    design = DensityDesign.of(
        gate, clean, model, Constraints.gather(gate, whole, nulls, constraints), options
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
        moments = mixture_moments(lines, clean.chunks(), 4, gate.n_threads)
        return model.sources.estimate(live * mixture_kurtosis(moments, lines.variance))
    power = (
        mixture_moments(lines, clean.chunks(), 2, gate.n_threads)[1] + lines.variance
    )
    return model.sources.estimate(
        divide(power, lines.noise_gain * (gate.noise_variance or 1.0))
    )
