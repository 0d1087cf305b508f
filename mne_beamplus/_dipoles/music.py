"""MUSIC maps, and the least-squares scan that they improve on."""

import mne
import numpy as np

from .._forward.sources import Estimate, Labels
from .._inputs.gate import Gate
from .._inputs.sensor_gate import Instance
from .._inputs.spectrum import read_spectrum
from .._inputs.whitening.sensors import Rank
from .._linalg.threads import serial_blas
from .._utils.checks import check_choice, check_positive
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, progress

N_ABOVE = 50  # random subspaces whose peak exceeds the level


@fill_doc
def music(
    inst: Instance | mne.Covariance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    n_signal: int | str = "auto",
    model: str = "fixed",
    info: mne.Info | None = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate:
    """Map how well each source's field lies in the signal subspace.

    Each dipole gives a peak, also if its time course is correlated with another's.
    Fully correlated dipoles share one dimension, and need :func:`fit_dipoles`.

    Parameters
    ----------
    %(inst_subspace, forward, noise_cov, n_signal, model_music)s
    %(info_cov, rank, reduce_rank)s
        For rotating MEG dipoles in a BEM, use True.
    %(label, n_jobs, verbose)s

    Returns
    -------
    source estimate
        The subspace correlation, from 0 to 1, of shape (n_sources, 1). The thesis's
        cost is one less its square. A silent source is 0.

    Notes
    -----
    Use it to see how many sources an evoked response has and where, before a fit. With an
    orthonormal basis ``U`` of the signal subspace, and ``Q`` of a source's whitened gain, the
    map is the largest singular value of ``Q'U``, or the smallest for ``model="rotating"``.

    The map shows fit and not strength, so a weak source peaks as high as a strong one. Too
    large an ``n_signal`` blurs it, and too small a one loses sources. :func:`music_level`
    gives the height that noise alone seldom reaches.

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Chapter 5.

    Examples
    --------
    %(simulated)s
    %(averaged)s
    >>> stc = bp.music(evoked, forward, noise_cov, n_signal=1)
    %(peak)s
    """
    check_choice(model, ("fixed", "rotating"), "model")
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            inst, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
        )
        space, spectrum = read_spectrum(gate)
        signal = spectrum.vectors[:, : spectrum.choose(n_signal)]
        head = gate.model(space)
        return head.sources.estimate(
            head.grid(gate.n_threads).correlation(signal, rotating=model == "rotating")
        )


@fill_doc
def music_level(
    inst: Instance | mne.Covariance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    alpha: float = 0.05,
    n_signal: int | str = "auto",
    model: str = "fixed",
    info: mne.Info | None = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> float:
    """Return the correlation above which a peak of :func:`music` is more than chance.

    White noise gives a signal subspace of random direction. The level is a quantile of the
    highest peak over many such subspaces, so it allows for all the sources that are scanned.
    Noise that ``noise_cov`` does not whiten, such as the brain's own, gives higher peaks.

    Parameters
    ----------
    %(inst_subspace, forward, noise_cov)s
    alpha : float
        The chance that noise alone puts any source above the level, from 0.01 to 0.5.
    %(n_signal, model_music, info_cov, rank, reduce_rank, label, n_jobs, verbose)s

    Returns
    -------
    float
        The level, from 0 to 1. Give it to :func:`plot_map` as ``threshold``.
    """
    check_choice(model, ("fixed", "rotating"), "model")
    check_positive(alpha, "alpha")
    if not 0.01 <= alpha <= 0.5:
        raise ValueError(f"alpha must be from 0.01 to 0.5, got {alpha!r}.")
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            inst, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
        )
        space, spectrum = read_spectrum(gate)
        grid = gate.model(space).grid(gate.n_threads)
        rng = np.random.default_rng(0)
        shape = (space.rank, spectrum.choose(n_signal))
        n_draws = round(N_ABOVE / alpha)
        peaks = [
            grid.correlation(
                np.linalg.qr(rng.standard_normal(shape))[0],
                rotating=model == "rotating",
            ).max()
            for _ in progress(range(n_draws), n_draws, "Chance")
        ]
        return float(np.quantile(peaks, 1 - alpha))


@fill_doc
def scan_dipole(
    inst: Instance | mne.Covariance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    info: mne.Info | None = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate:
    """Map how much of the data one rotating dipole explains.

    This is the baseline for :func:`music`: with several sources, it peaks at the
    strongest or between them.

    Parameters
    ----------
    %(inst_subspace, forward, noise_cov, info_cov, rank)s
    %(reduce_rank, label, n_jobs, verbose)s

    Returns
    -------
    source estimate
        The share of the whitened power, from 0 to 1, of shape (n_sources, 1).

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Equation 50.
    """
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            inst, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
        )
        space, spectrum = read_spectrum(gate)
        head = gate.model(space)
        return head.sources.estimate(
            head.grid(gate.n_threads).explained(spectrum.root) / spectrum.values.sum()
        )
