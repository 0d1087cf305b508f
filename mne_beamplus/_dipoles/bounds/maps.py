"""The position bound at every source."""

from __future__ import annotations

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._forward.dipole_model import DipoleModel, Sites, span_of
from ..._forward.sources import Estimate, Labels
from ..._inputs.channels import header_of
from ..._inputs.gain_field import Bem, HeadGains
from ..._inputs.gate import Gate
from ..._inputs.orientation import check_orientation, given_orientations
from ..._inputs.places import Dipoles
from ..._inputs.whitening.sensors import Rank
from ..._linalg.threads import serial_blas, thread_map, tiles
from ..._linalg.types import Array
from ..._utils.checks import check_positive, one_of
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose, progress
from .orientations import Information
from .scene import Activity, open_head

SUMMARIES = ("best", "mean", "worst")
# Sources at a time. Each evaluation of a BEM has a large fixed cost.
INTERPOLATED_TILE, EXACT_TILE = 512, 2048


@fill_doc
def crlb_map(
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    amplitude: float = 10e-9,
    orientation: str | ArrayLike = "mean",
    pick_ori: str | ArrayLike | None = None,
    others: Dipoles | None = None,
    nave: float = 1,
    info: mne.Info | None = None,
    bem: Bem = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate:
    """Map how precisely a dipole could be located from one sample. No data are needed.

    Parameters
    ----------
    forward : mne.Forward
        The forward model. Without ``bem`` it must be a volume with free orientations.
    %(noise_cov_bounds)s
    amplitude : float
        The dipole's moment in A·m. The bound falls in proportion.
    orientation : str | array-like
        The released spelling of ``pick_ori``.
    pick_ori : str | array-like, shape (3,) or (n_sources, 3) | None
        The ``"best"``, ``"mean"`` or ``"worst"`` over the audible orientations (for MEG
        in a sphere, the tangential ones); ``"normal"``; or head-frame directions. None
        takes ``orientation``.
    others : mne.Dipole | list of mne.Dipole | None
        Dipoles that are active at the same time, and have to be fitted too. Each
        position counts with its largest moment.
    nave : float
        The number of averaged trials, or of independent samples at this amplitude.
    %(info_bounds, bem)s
        Exact gains cost about seven forward models.
    %(rank, reduce_rank)s
        Directions that are dropped do not count in the mean and the worst.
    %(label, n_jobs, verbose)s

    Returns
    -------
    source estimate
        The RMS position error in metres, of shape (n_sources, 1). It is inf where a
        source is silent, cannot be told from ``others``, or has no known gain around it.

    Notes
    -----
    Use it to compare sensor arrays, or to choose the number of trials, before you record.
    Each value is the root of the trace of :func:`crlb`'s bound for one dipole, so it is
    proportional to::

        1 / (amplitude √nave)

    It covers noise alone, and the error of a head model is often larger. The map can hold
    inf, so clip it before you give it to a viewer, or draw it with :func:`plot_bounds`.

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Equations 70-74.

    Examples
    --------
    %(helmet)s
    >>> stc = bp.crlb_map(forward, noise_cov, amplitude=10e-9, nave=100)
    >>> bool(stc.data.min() < 0.001)  # under a millimetre, near the sensors
    True
    """
    check_positive(amplitude, "amplitude")
    orientation = one_of(pick_ori=pick_ori, orientation=(orientation, "mean"))
    info = header_of(forward) if info is None else info
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            None, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
        )
        check_orientation(orientation, gate, (*SUMMARIES, "normal"), "orientation")
        head = open_head(gate, bem, nave)
        sources = head.model.sources.subset(gate.keep)
        if bem is None and not sources.in_volume.all():
            raise ValueError(
                "Gains around cortical sources cannot be interpolated. Pass the BEM or "
                "sphere as bem, or use only the volume."
            )
        span = _nuisance(head, others)
        summary = orientation if isinstance(orientation, str) else "given"
        ori = None if summary in SUMMARIES else given_orientations(orientation, gate)

        def solve(tile: slice) -> Array:
            found = Information.of(*head.at(sources.positions[tile]), span)
            return (
                found.over_orientations(summary)
                if ori is None
                else found.along(ori[tile])
            )

        parts = tiles(len(sources), INTERPOLATED_TILE if bem is None else EXACT_TILE)
        # MNE's log level is global, so its forward code stays on this thread.
        results = (
            thread_map(solve, parts, gate.n_threads)
            if bem is None
            else map(solve, parts)
        )
        rms = np.concatenate(list(progress(results, len(parts), "Bounds")))
        return sources.estimate(rms / (amplitude * np.sqrt(nave)))


def _nuisance(head: HeadGains, others: Dipoles | None) -> Array:
    """Return orthonormal rows for all that moving or turning the others can explain."""
    activity = Activity.of([] if others is None else others, "others")
    positions = activity.positions
    if not len(positions):
        return np.zeros((0, head.model.rank))
    peaks = np.linalg.norm(activity.moments, axis=1).argmax(axis=1)
    moments = activity.moments[np.arange(len(peaks)), :, peaks, None]
    model = DipoleModel(Sites(positions, 0 * positions), *head.at_dipoles(positions))
    return span_of(
        np.vstack([model.fields, model.changes(model.series(moments))[:, :, 0]])
    )
