"""The bounds of given dipoles."""

import mne
import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._forward.dipole_model import DipoleModel, Sites
from ..._inputs.channels import header_of
from ..._inputs.gain_field import Bem
from ..._inputs.gate import Gate
from ..._inputs.places import Dipoles
from ..._inputs.reading.band import independent_rate
from ..._inputs.whitening.sensors import Rank
from ..._linalg.threads import serial_blas
from ..._linalg.types import Array
from ..._utils.checks import check_choice
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose
from .background import Background, scatter_in, warn_if_real
from .result import Bounds
from .scene import Activity, open_head


@fill_doc
def crlb(
    dipoles: Dipoles,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    model: str = "rotating",
    nave: float = 1,
    info: mne.Info | None = None,
    background: Background | None = None,
    bem: Bem = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Bounds:
    """Bound the errors of any unbiased fit of these dipoles. No data are needed.

    The moments are taken as unknown at every sample. The noise is taken as flat within the
    pass band of ``info``, which tells how many samples are independent. Without ``info``,
    all are. Real background is strongest at low frequencies, so for a time course in such
    noise, pass ``background``.

    Parameters
    ----------
    dipoles : mne.Dipole | list of mne.Dipole
        The entries of one Dipole that share a position are one source's time course.
        Sources that share a time are fitted together, and hinder each other.
    forward : mne.Forward
        The forward model. Without ``bem`` it must be a volume with free orientations.
    %(noise_cov_bounds)s
    model : "rotating" | "fixed"
        Whether the fit lets each dipole turn freely, or knows that it keeps one orientation.
    nave : float
        The number of averaged trials.
    %(info_bounds)s
    background : mne.io.Raw | mne.Epochs | None
        Single-trial noise, filtered like the data, such as ``noise_cov`` was computed from.
        The position bounds then are the scatter of least-squares fits in this noise, to
        first order, whatever its spectrum. It must be ten times as long as a time course.
    %(bem, rank, reduce_rank, n_jobs)s
    %(verbose)s

    Returns
    -------
    Bounds
        One entry for each source, in order. It is inf for sources that are silent,
        coincide, or are more than the rank allows.

    Notes
    -----
    Use it to judge whether your sensors can locate these dipoles, or tell them apart. With
    the derivatives ``D`` of the whitened fields by the positions, and the projector ``P``
    that removes the dipoles' own gains, the bound on the covariance of the positions is::

        (nave Σ_t D(t)' P D(t))⁻¹

    It covers noise alone, and the error of a head model is often larger. It rests on a linear
    approximation, so a bound of several centimetres means only that the dipole cannot be
    located.

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Equations 66, 67 and 73.

    Examples
    --------
    %(helmet)s
    >>> dipole = mne.Dipole([0], [[0.05, 0, 0.07]], [10e-9], [[0, 1, 0]], [100])
    >>> one, many = (bp.crlb(dipole, forward, noise_cov, nave=n) for n in (1, 100))
    >>> round(float(one.rms[0] / many.rms[0]))
    10
    """
    check_choice(model, ("rotating", "fixed"), "model")
    activity = Activity.of(dipoles, "dipoles")
    positions, present = activity.positions, activity.present
    if not len(positions):
        raise ValueError("dipoles is empty. Give at least one mne.Dipole.")
    ori = _orientations(activity) if model == "fixed" else np.zeros_like(positions)
    made_for = header_of(forward) if info is None else info
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            None, forward, noise_cov, rank, reduce_rank, None, n_jobs, made_for
        )
        head = open_head(gate, bem, nave)
        gain, slope = head.at_dipoles(positions)
        if background is None and present.sum(axis=1).max() > 1:
            warn_if_real(noise_cov, head.model.channels.names)
        joint = np.zeros((positions.size, positions.size))
        moment_cov = np.full((*present.shape, 3, 3), np.nan)
        n_groups, groups = connected_components(present @ present.T)
        for group in range(n_groups):
            mine = groups == group
            times, axes = present[mine].any(axis=0), np.repeat(mine, 3)
            fitted = DipoleModel(
                Sites(positions[mine], ori[mine]), gain[mine], slope[mine]
            )
            series = fitted.series(activity.moments[mine][:, :, times])
            share = 1.0 if info is None else _independent(activity.times[times], info)
            bounds = fitted.bound(series * np.sqrt(share))
            if background is not None and series.any():
                scatter = scatter_in(
                    background, head.model, fitted, series, activity.times[times]
                )
                bounds = _widened(fitted, series, scatter)
            joint[np.ix_(axes, axes)], moment_cov[np.ix_(mine, times)] = bounds
        moment_cov[~present] = np.nan
        return Bounds(positions, joint / nave, moment_cov / nave)


def _orientations(activity: Activity) -> Array:
    """Return each source's one orientation, or refuse a source that turns."""
    axes, sizes, _ = np.linalg.svd(activity.moments, full_matrices=False)
    if (sizes[:, 1:] > 0.01 * sizes[:, :1]).any():
        raise ValueError("A dipole turns over time, so it needs model='rotating'.")
    return np.asarray(axes[:, :, 0])


def _widened(model: DipoleModel, series: Array, scatter: Array) -> tuple[Array, Array]:
    """Return the bounds with this scatter of the positions, which the moments follow."""
    white = model.bound(series)[0]
    known = np.isfinite(white.diagonal())
    share = (
        white.diagonal()[known].sum() / scatter.diagonal()[known].sum()
        if known.any()
        else 1.0
    )
    return np.where(np.isfinite(white), scatter, np.inf), model.bound(
        series * np.sqrt(share)
    )[1]


def _independent(times: Array, info: mne.Info) -> float:
    """Return the share of the samples at these times that is independent."""
    worth = np.minimum(np.diff(times) * independent_rate(info), 1.0)
    return float((1 + worth.sum()) / len(times))
