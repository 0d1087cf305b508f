"""The bounds of some dipoles."""

from dataclasses import dataclass

import numpy as np

from ..._linalg.types import Array


@dataclass(frozen=True, repr=False, eq=False)
class Bounds:
    """The least covariance that an unbiased fit can have, from noise alone.

    A dipole that cannot be located has inf throughout.

    Attributes
    ----------
    positions : ndarray, shape (n_dipoles, 3)
        The dipoles, in metres in the head frame.
    joint_cov : ndarray, shape (3 * n_dipoles, 3 * n_dipoles)
        The covariance of all positions, in m².
    moment_cov : ndarray, shape (n_dipoles, n_times, 3, 3)
        The covariance of each moment, in (A·m)². It has no part along a silent
        direction, and is NaN at times at which the dipole has no entry.
    in_metres : bool
        Whether positions are in metres, and not in the unit of a :class:`GainModel`.
    """

    positions: Array
    joint_cov: Array
    moment_cov: Array
    in_metres: bool = True

    @property
    def position_cov(self) -> Array:
        """The covariance of each position in m², shape (n_dipoles, 3, 3)."""
        n, n_axes = self.positions.shape
        return self.joint_cov.reshape(n, n_axes, n, n_axes)[range(n), :, range(n)]

    @property
    def rms(self) -> Array:
        """The RMS position error in metres, shape (n_dipoles,)."""
        return np.sqrt(np.trace(self.position_cov, axis1=1, axis2=2))

    @property
    def semi_axes(self) -> Array:
        """The standard deviations along `axes` in metres, shape (n_dipoles, 3).

        The ellipsoid that holds 95 % of the fits is 2.80 times as large.
        """
        return self._ellipsoids()[0]

    @property
    def axes(self) -> Array:
        """The error ellipsoid's unit axes as rows, longest first, (n_dipoles, 3, 3)."""
        return self._ellipsoids()[1]

    def _ellipsoids(self) -> tuple[Array, Array]:
        cov, lost = self.position_cov, np.isinf(self.rms)
        cov[lost] = 0.0
        values, vectors = np.linalg.eigh(cov)
        values[lost] = np.inf
        return np.sqrt(values[:, ::-1].clip(0)), vectors.mT[:, ::-1]

    def __repr__(self) -> str:
        scale, unit = (1e3, "mm") if self.in_metres else (1, "in the model's unit")
        errors = ", ".join(f"{scale * x:.3g}" for x in self.rms)
        return f"<Bounds | RMS position error {errors} {unit}>"
