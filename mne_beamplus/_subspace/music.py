"""MUSIC maps, and the least-squares scan that they improve on."""

import mne

from .._linalg.threads import serial_blas
from .._model.feedback import Verbose, check_choice
from .._model.gate import Gate
from .._model.pooled import Pool
from .._model.sensor_gate import Instance
from .._model.sources import Estimate, Labels
from .._model.whitening import Rank
from .spectrum import Spectrum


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
    inst : mne.Evoked | mne.Epochs | mne.io.Raw | mne.Covariance
        The data, cropped to the times of interest. They are not changed. A Raw is
        streamed, and loses its mean and BAD spans; Epochs are pooled.
    forward : mne.Forward
        The forward model.
    noise_cov : mne.Covariance | None
        As in :func:`sam_kurtosis`.
    n_signal : int | "auto"
        The size of the signal subspace: one for each fixed dipole, two or three for
        a rotating one. ``"auto"`` counts the eigenvalues that stand out of the rest,
        up to half the rank; :func:`plot_signal_spectrum` shows them.
    model : "fixed" | "rotating"
        Whether one orientation must lie in the subspace, or all audible ones.
    info : mne.Info | None
        The header, if ``inst`` is a Covariance.
    rank : dict | "info" | "full" | None
        As in :func:`sam_kurtosis`.
    reduce_rank : "auto" | bool
        As in :func:`sam_kurtosis`. For rotating MEG dipoles in a BEM, use True.
    label : mne.Label | str | list | None
        As in :func:`sam_kurtosis`.
    n_jobs : int | None
        As in :func:`sam_kurtosis`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    source estimate
        The subspace correlation, from 0 to 1, of shape (n_sources, 1). The thesis's
        cost is one less its square. A silent source is 0.

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Chapter 5.
    """
    check_choice(model, ("fixed", "rotating"), "model")
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            inst, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
        )
        data = Pool.read(gate, inst)
        spectrum = Spectrum.of(data.moment, data.n_samples, data.noise)
        signal = spectrum.vectors[:, : spectrum.choose(n_signal)]
        head = gate.model(data.space)
        return head.sources.estimate(
            head.grid(gate.n_threads).correlation(signal, rotating=model == "rotating")
        )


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
    inst : mne.Evoked | mne.Epochs | mne.io.Raw | mne.Covariance
        As in :func:`music`.
    forward : mne.Forward
        The forward model.
    noise_cov : mne.Covariance | None
        As in :func:`sam_kurtosis`.
    info : mne.Info | None
        The header, if ``inst`` is a Covariance.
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
        data = Pool.read(gate, inst)
        root = Spectrum.of(data.moment, data.n_samples, data.noise).root
        head = gate.model(data.space)
        return head.sources.estimate(
            head.grid(gate.n_threads).explained(root) / data.moment.trace()
        )
