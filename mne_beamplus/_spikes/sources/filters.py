"""The filters that give each focus's virtual sensor."""

import numpy as np

from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import divide
from ..._linalg.types import Array
from ..noise import NoiseModel
from ..parameters import SENSOR_LOADING
from ..records import Dipole


def unit_gain_filter(dipole: Dipole, noise: NoiseModel) -> Array:
    """Return the weights (n_dims,) that give a dipole's moment with the least background."""
    cov = noise.broadband
    weights = dipole.field @ loaded_inverse(cov, SENSOR_LOADING, len(cov))
    return divide(weights, np.asarray(weights @ dipole.field))
