"""The bounds of two dipoles over all pairs of their orientations."""

from __future__ import annotations

from collections.abc import Callable

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._forward.dipole_model import span_of
from ..._inputs.channels import header_of
from ..._inputs.gain_field import Bem
from ..._inputs.gate import Gate
from ..._inputs.whitening.sensors import Rank
from ..._linalg.filters import audible_basis, unit_rows
from ..._linalg.threads import serial_blas
from ..._linalg.types import Array
from ..._utils.checks import check_positive
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose
from .orientations import CIRCLE, SPHERE, Information
from .scene import open_head


@fill_doc
def crlb_pair(
    positions: ArrayLike,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    amplitude: float = 10e-9,
    nave: float = 1,
    info: mne.Info | None = None,
    bem: Bem = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    verbose: Verbose = None,
) -> dict[str, Array]:
    """Bound the errors of two dipoles in one sample, whichever way each of them points.

    Parameters
    ----------
    positions : array-like, shape (2, 3)
        The dipoles, in metres in the head frame.
    forward : mne.Forward
        The forward model. Without ``bem`` it must be a volume with free orientations.
    %(noise_cov_bounds)s
    amplitude : float
        Each dipole's moment in A·m.
    nave : float
        The number of averaged trials.
    %(info_bounds, bem, rank, reduce_rank)s
    %(verbose)s

    Returns
    -------
    dict
        The ``"best"``, ``"mean"`` and ``"worst"`` RMS position error of each dipole over the
        audible orientations of both, in metres, each of shape (2,).

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Equation 74.
    """
    places = np.asarray(positions, dtype=float)
    if places.shape != (2, 3):
        raise ValueError(f"positions must have the shape (2, 3), got {places.shape}.")
    check_positive(amplitude, "amplitude")
    info = header_of(forward) if info is None else info
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(None, forward, noise_cov, rank, reduce_rank, None, 1, info)
        gain, slope = open_head(gate, bem, nave).at_dipoles(places)
        found = [_beside_other(gain, slope, i) for i in (0, 1)]
        summaries: dict[str, Callable[[Array], float]] = {
            "best": np.min,
            "mean": np.mean,
            "worst": np.max,
        }
        return {
            name: np.array([sum_up(one.over_orientations(name)) for one in found])
            / (amplitude * np.sqrt(nave))
            for name, sum_up in summaries.items()
        }


def _beside_other(gain: Array, slope: Array, index: int) -> Information:
    """Return one dipole's information, once for each orientation of the other."""
    basis = audible_basis(gain)[1 - index].T
    axes = unit_rows(basis)
    parts = [
        Information.of(
            gain[[index]],
            slope[[index]],
            span_of(np.vstack([basis @ gain[1 - index], ori @ slope[1 - index]])),
        )
        for ori in (SPHERE if axes[0].any() else CIRCLE) @ axes
    ]
    return Information(
        *(
            np.concatenate(x)
            for x in zip(*(vars(p).values() for p in parts), strict=True)
        )
    )
