"""How sure a dipole's position is."""

import numpy as np

from ..._forward.dipole_model import span_of
from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..noise import whitener_of
from ..parameters import FIELD_ERRORS, RADIUS_FLOORS
from ..records import Dipole

NINE_IN_TEN = 1.55  # the 90 % radius of a typical 3D Gaussian error, over its RMS


def position_cov(dipole: Dipole, noise_cov: Array) -> Array:
    """Return the covariance that noise gives a position; inf if it is tied to the grid."""
    if not dipole.refined:
        return np.full((3, 3), np.inf)
    return np.asarray(dipole.sensitivity @ noise_cov @ dipole.sensitivity.T)


def radius_floor(model: SourceModel) -> float:
    """Return the part of the confidence radius that more data cannot reduce, in metres."""
    kind = "eeg" if set(model.channels.types) == {"eeg"} else "meg"
    floor = RADIUS_FLOORS[kind][model.sources.is_own_head]
    return float(np.hypot(floor, NINE_IN_TEN * model.sources.fit_error))


def radius(
    dipole: Dipole, topography: Array, noise_cov: Array, model: SourceModel
) -> float:
    """Return the metres around a dipole that hold its source nine times in ten.

    What the dipole leaves unexplained, beyond the noise, counts as an error of the model.
    """
    is_own_head = model.sources.is_own_head
    floor = radius_floor(model)
    if not dipole.refined:  # the grid's step, and the usual share of the fields' error
        return float(np.hypot(1.4 * floor, model.sources.spacing))
    power = topography @ topography
    unexplained = (
        1 - ((unit_rows(dipole.field) @ topography) ** 2 + noise_cov.trace()) / power
    )
    model_error = (
        max(FIELD_ERRORS[is_own_head] ** 2, unexplained) * power / len(topography)
    )
    # This is the Cramér-Rao bound with both the noise and the model error. The fit itself
    # assumes a smaller model error only if its residual supports that.
    white = whitener_of(noise_cov + model_error * np.eye(len(topography)))
    slopes = dipole.slopes @ white.T
    span = span_of(dipole.gain @ white.T)
    slopes -= slopes @ span.T @ span
    cov = np.linalg.pinv(slopes @ slopes.T, hermitian=True)
    return float(np.hypot(floor, NINE_IN_TEN * np.sqrt(cov.trace())))
