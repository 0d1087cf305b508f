"""MUSIC, fits and bounds for a gain function of the user's, on plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .._forward.dipole_model import DipoleModel, Sites
from .._forward.field import FunctionField
from .._forward.grid import Grid
from .._linalg.filters import audible_basis
from .._linalg.types import Array
from .._utils.checks import check_choice, check_type
from .._utils.docs import fill_doc
from .bounds.result import Bounds
from .fit import check_count
from .search import Search
from .solution import Solution


@dataclass(frozen=True, repr=False, eq=False)
class SourceFit:
    """Sources fitted by :meth:`GainModel.fit`, strongest first, in the user's units.

    Attributes
    ----------
    positions : ndarray, shape (n_sources, n_axes)
        Where they are.
    moments : ndarray, shape (n_sources, n_orient, n_times)
        Their strengths.
    rotating : ndarray of bool, shape (n_sources,)
        Whether a source changes its orientation.
    position_cov : ndarray, shape (n_sources, n_axes, n_axes)
        The Cramér-Rao bound at the fit.
    gof : float
        The percentage of the whitened power that is explained.
    residual : ndarray, shape (n_sensors, n_times)
        The data less the fit.
    """

    positions: Array
    moments: Array
    rotating: Array
    position_cov: Array
    gof: float
    residual: Array

    def __repr__(self) -> str:
        return f"<SourceFit | {len(self.positions)} source(s), fit {self.gof:.1f} %>"


class GainModel:
    """Any sensors whose readings are linear in the strengths of point sources.

    Parameters
    ----------
    gain : callable
        Takes one position, of shape (n_axes,), and returns the readings for a unit
        source there: (n_sensors,), or (n_sensors, n_orient) for several components.
    grid : array-like, shape (n_points, n_axes)
        The positions to scan. Fits stay within one grid step of their bounding box.
    noise_cov : float | array-like | None
        The noise variance: one number, one for each sensor, or a covariance matrix.
        None is white noise of unknown level.

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Sections 3.4 and 6.2.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_beamplus as bp
    >>> sensors = np.linspace(-5, 5, 11)
    >>> def gain(pos):
    ...     return 1 / (1 + (sensors - pos[0]) ** 2)
    >>> model = bp.GainModel(gain, np.arange(-4.0, 5.0)[:, None])
    >>> model.fit(np.outer(gain([1.3]), [1.0, 2.0]), n_sources=1).positions.round(3)
    array([[1.3]])
    """

    def __init__(
        self,
        gain: Callable[[Array], ArrayLike],
        grid: ArrayLike,
        noise_cov: ArrayLike | None = None,
    ) -> None:
        check_type(gain, Callable, "gain", "a function of one position")
        points = np.array(grid, dtype=float)
        if (
            points.ndim != 2
            or len(np.unique(points, axis=0)) < 2
            or not np.isfinite(points).all()
        ):
            raise ValueError(
                f"grid must hold at least two finite positions, as (n_points, n_axes); got "
                f"shape {points.shape}."
            )
        shape = np.shape(gain(points[0]))
        if len(shape) not in (1, 2) or shape[0] <= shape[-1] * (len(shape) - 1):
            raise ValueError(
                f"gain must return shape (n_sensors,) or (n_sensors, n_orient), got {shape}."
            )
        self._whitener = _whitener(noise_cov, shape[0])
        self._noise = None if noise_cov is None else 1.0

        def gain_at(positions: Array) -> Array:
            found = np.array([gain(pos) for pos in positions], dtype=float)
            return found.reshape(len(positions), shape[0], -1).mT @ self._whitener.T

        gains = gain_at(points)
        if (broken := ~np.isfinite(gains).all(axis=(1, 2))).any():
            raise ValueError(
                f"gain is NaN or infinite at {points[broken][0].tolist()}. Leave that "
                "point out of the grid."
            )
        self._grid = Grid(points, gains, audible_basis(gains))
        distinct = np.unique(points, axis=0)
        step = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))
        n_audible = int(self._grid.basis.any(axis=1).sum(axis=1).max())
        box = (points.min(axis=0) - step, points.max(axis=0) + step)
        # Use a tenth of the step, since the gain may vary quickly between the grid points.
        self._field = FunctionField(gain_at, step / 10, n_audible, box)

    def __repr__(self) -> str:
        n_points, n_orient, n_sensors = self._grid.gain.shape
        return f"<GainModel | {n_sensors} sensors, {n_orient} component(s), {n_points} points>"

    @fill_doc
    def music(
        self, data: ArrayLike, *, n_signal: int | str = "auto", model: str = "fixed"
    ) -> Array:
        """Scan the grid as :func:`music` does.

        Parameters
        ----------
        data : array-like, shape (n_sensors, n_times)
            The readings.
        %(n_signal, model_music)s

        Returns
        -------
        ndarray, shape (n_points,)
            The subspace correlation, from 0 to 1.
        """
        check_choice(model, ("fixed", "rotating"), "model")
        spectrum = self._search(data).spectrum
        signal = spectrum.vectors[:, : spectrum.choose(n_signal)]
        return self._grid.correlation(signal, rotating=model == "rotating")

    def fit(
        self, data: ArrayLike, *, n_sources: int | str = "auto", model: str = "auto"
    ) -> SourceFit:
        """Fit sources together, as :func:`fit_dipoles` does.

        Parameters
        ----------
        data : array-like, shape (n_sensors, n_times)
            The readings.
        n_sources : int | "auto"
            Their number.
        model : "auto" | "fixed" | "rotating"
            Whether sources with several components keep their orientation.

        Returns
        -------
        SourceFit
            The positions, strengths and errors.
        """
        check_choice(model, ("auto", "fixed", "rotating"), "model")
        count = check_count(n_sources, "n_sources")
        search = self._search(data)
        each = self._field.n_audible + self._grid.positions.shape[1]
        if (count or 1) * each >= len(search.data):
            raise ValueError(
                f"{len(search.data)} sensors allow at most {(len(search.data) - 1) // each} "
                f"source(s) of {each} unknowns each. Ask for fewer."
            )
        found = search.fit(count, "mixed" if model == "auto" else model)
        solution = Solution.of(
            found, search.data, search.noise_after(found), self._noise
        )
        order, left = solution.strongest_first, search.data - solution.fitted
        return SourceFit(
            found.sites.positions[order],
            solution.moments[order],
            ~found.sites.fixed[order] & (found.gain.shape[1] > 1),
            solution.position_cov[order],
            float(100 * (1 - np.sum(left**2) / np.sum(search.data**2))),
            np.linalg.solve(self._whitener, left),
        )

    def crlb(self, positions: ArrayLike, moments: ArrayLike) -> Bounds:
        """Bound the errors of a joint fit, as :func:`crlb` does.

        Parameters
        ----------
        positions : array-like, shape (n_sources, n_axes)
            Where the sources are.
        moments : array-like, shape (n_sources, n_orient, n_times)
            Their strengths. Axes of length one may be left out.

        Returns
        -------
        Bounds
            With ``n_axes`` and ``n_orient`` in place of 3, in the user's units.
        """
        if self._noise is None:
            raise ValueError(
                "A bound needs the noise level. Give GainModel a noise_cov."
            )
        places = np.atleast_2d(positions).astype(float)
        strengths = np.array(moments, float)
        (_, n_orient, _), n_axes = self._grid.gain.shape, self._grid.positions.shape[1]
        lengths = [n for n in (len(places), n_orient) if n > 1]
        if (
            places.shape[1:] != (n_axes,)
            or list(np.squeeze(strengths).shape[: len(lengths)]) != lengths
            or not np.isfinite(np.r_[places.ravel(), strengths.ravel()]).all()
        ):
            raise ValueError(
                f"positions and moments must be finite, of shapes (n, {n_axes}) and (n, "
                f"{n_orient}, n_times); got {places.shape} and {strengths.shape}."
            )
        model = DipoleModel.at(
            Sites(places, np.zeros((len(places), n_orient))), self._field
        )
        series = model.series(strengths.reshape(len(places), n_orient, -1))
        return Bounds(places, *model.bound(series), in_metres=False)

    def _search(self, data: ArrayLike) -> Search:
        samples = np.array(data, dtype=float)
        samples = samples[:, None] if samples.ndim == 1 else samples
        n_sensors = len(self._whitener)
        if (
            samples.shape[:-1] != (n_sensors,)
            or not samples.any()
            or not np.isfinite(samples).all()
        ):
            raise ValueError(
                f"data must be finite and not all zero, of shape ({n_sensors}, n_times); got "
                f"shape {samples.shape}."
            )
        return Search(
            self._whitener @ samples,
            self._grid,
            self._field,
            samples.shape[1],
            self._noise,
        )


def _whitener(noise_cov: ArrayLike | None, n_sensors: int) -> Array:
    cov = np.array(1.0 if noise_cov is None else noise_cov, dtype=float)
    if cov.shape in ((), (n_sensors,)):
        cov = cov * np.eye(n_sensors)
    try:
        if cov.shape == (n_sensors, n_sensors) and np.isfinite(cov).all():
            return np.linalg.inv(np.linalg.cholesky(cov))
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        f"noise_cov must be a positive number, {n_sensors} of them, or a positive definite "
        f"matrix of shape ({n_sensors}, {n_sensors})."
    )
