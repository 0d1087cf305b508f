"""The filters of Jonmohamadi et al. (2014), on whitened arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.covariance import loaded_inverse
from .._linalg.filters import (
    SILENT,
    by_tiles,
    divide,
    gram,
    inverse_power,
    max_power,
    minimum_variance,
    stacked_matmul,
    unit_rows,
)
from .._linalg.order import description_length_order
from .._linalg.types import Array
from .nulls import with_nulls

ADAPTIVE = ("mv", "array-gain", "wnmv", "smv", "nai", "esmv", "hoc")
METHODS = (*ADAPTIVE, "quiescent", "sloreta")
UNIT_GAIN = ("mv", "hoc", "quiescent")
# A source lies in a subspace that holds this share of its field's power.
INSIDE = 0.9
LOADING = 0.05
# The upper limit of sLORETA's automatic loading. A covariance of single trials understates the
# SNR of their average, so the SNR is taken to be at least 1.
HEAVIEST_LOADING = 1.0
DOMINANT = 4  # the leading components that may belong to dominant sources
GAIN_ERROR = 0.055  # the relative RMS error of a lead field a few mm off the grid
# The trailing components are cut only if they hold more than this fraction of a filter's gain.
# Less than that may be real signal.
CANCELS = 0.15


def gram_matrix(gain: Array) -> Array:
    """Return the sum of ``L L'`` over the sources (equation 10)."""
    rows = gain.reshape(-1, gain.shape[2])
    return rows.T @ rows


def automatic_loading(method: str, cov: Array | None, noise: float | None) -> float:
    """Return the default loading, for a whitened data covariance and its noise's variance.

    sLORETA's Gram matrix models the signal covariance, so its loading is 1 / SNR.
    """
    if method != "sloreta":
        return LOADING
    if cov is None:
        return HEAVIEST_LOADING
    values = np.linalg.eigvalsh(cov)
    level = float(np.median(values)) if noise is None else noise
    signal = max(values.mean() - level, level / HEAVIEST_LOADING)
    return max(float(divide(np.array(level), np.array(signal))), LOADING)


@dataclass(frozen=True)
class FilterDesign:
    """A method with everything that its filters share."""

    method: str
    cov: Array | None  # of the data
    gram: Array | None  # for sLORETA
    nulls: Array  # (k, rank), orthonormal
    reg: float
    n_channels: int
    n_samples: float
    n_signal: int | str = "auto"
    order: int = 3
    n_threads: int = 1
    eigenspace: bool = False

    @cached_property
    def unconstrained(self) -> Array:
        """The ``M`` of ``w ∝ M l``, without nulls."""
        if self.method == "quiescent":
            return np.eye(self.nulls.shape[1])
        matrix = self.gram if self.method == "sloreta" else self.cov
        assert matrix is not None
        order = self.order if self.method == "hoc" else 1
        return loaded_inverse(matrix, self.reg, self.n_channels, order)

    @cached_property
    def inverse(self) -> Array:
        """The ``M`` of ``w ∝ M l``."""
        return with_nulls(self.unconstrained, self.nulls)

    def strongest(self, gain: Array, basis: Array) -> Array:
        """Return the max-power orientations; all adaptive methods use those of MV."""
        assert self.cov is not None
        if self.method not in ADAPTIVE:
            return max_power(gain, basis, self.inverse, self.n_threads, cov=self.cov)
        inverse = self.inverse
        if self.method == "hoc":
            inverse = with_nulls(
                loaded_inverse(self.cov, self.reg, self.n_channels), self.nulls
            )
        return max_power(gain, basis, inverse, self.n_threads)

    def weights(self, gain: Array, basis: Array) -> Array:
        """Return the filters, shaped like the gain (equations 12-26, 35 and 36)."""
        standardise = self.method in ("smv", "sloreta")
        weights = minimum_variance(
            gain, basis, self.inverse, self.n_threads, standardise=standardise
        )
        if self.eigenspace or self.method == "esmv":
            weights = self._in_signal_space(weights, gain)
            if standardise:
                weights = self._standardised(weights, basis)
        if self.method == "array-gain":
            return weights * np.sqrt(np.vecdot(gain, gain))[..., None]
        if self.method in ("wnmv", "nai"):
            weights = unit_rows(weights)
        if self.method == "nai":
            # MNE's noise level is the smallest eigenvalue, or the loading.
            values = self._spectrum[0]
            weights /= np.sqrt(
                max(values[-1], self.reg * values.sum() / self.n_channels)
            )
        return weights

    def _standardised(self, weights: Array, basis: Array) -> Array:
        """Give filters the unit power on the loaded covariance that SMV has."""
        cov = np.linalg.inv(self.unconstrained)
        power = gram(stacked_matmul(weights, cov), weights)
        # A subspace may have fewer dimensions than a source has orientations.
        floor = SILENT**2 * power.trace(axis1=1, axis2=2)[:, None, None]
        return (
            inverse_power(power + floor * np.eye(power.shape[1]), basis, 0.5) @ weights
        )

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues, falling, and eigenvectors (columns) of the covariance."""
        assert self.cov is not None
        values, vectors = np.linalg.eigh(self.cov)
        return values[::-1], vectors[:, ::-1]

    def _in_signal_space(self, weights: Array, gain: Array) -> Array:
        """Project filters onto the signal subspace (equation 20), keeping the nulls."""
        assert self.cov is not None
        values, vectors = self._spectrum
        # The nulls come first in the basis, so truncating it cannot remove them.
        vectors = np.linalg.qr(np.hstack([self.nulls.T, vectors]))[0]
        variance = np.vecdot(vectors.T @ self.cov, vectors.T)
        detected = description_length_order(values, self.n_samples)

        def project(tile: slice) -> Array:
            scores = stacked_matmul(weights[tile], vectors)
            if self.n_signal == "auto":
                fields = stacked_matmul(gain[tile], vectors)
                sizes = self._automatic_sizes(scores, fields, variance, detected)
            else:
                sizes = np.full(len(scores), int(self.n_signal) + len(self.nulls))
            scores *= np.arange(len(vectors)) < sizes[:, None, None]
            used = slice(sizes.max())
            return stacked_matmul(scores[..., used], vectors.T[used])

        return by_tiles(project, len(gain), self.n_threads)

    def _automatic_sizes(
        self, weights: Array, gain: Array, variance: Array, detected: int
    ) -> Array:
        """Size the subspace for each source, from its filter and gain in that basis.

        Sampling error alone gives each dimension 1/n_samples of a filter's gain, and that part
        causes signal cancellation. So the trailing dimensions are dropped where they contribute
        more error than signal; for a weak source, none are. An error of the lead field also
        cancels a strong source. So a source that lies within the detected signal subspace gets
        at most that subspace.
        """
        unloaded = variance / (variance + self.reg * variance.sum() / self.n_channels)
        share = (weights * gain).sum(axis=1)
        share = divide(share, share.sum(axis=1, keepdims=True))
        worth = (2 - unloaded) * share - 2 * unloaded / self.n_samples
        sizes = np.cumsum(worth, axis=1).argmax(axis=1) + 1

        # Add 50 % to the detected order, since weak sources lie just below the detection limit.
        evident = 3 * detected // 2 + 1 + len(self.nulls)
        power = (gain**2).sum(axis=1)
        inside = power[:, :evident].sum(axis=1) >= INSIDE * power.sum(axis=1)
        sizes = np.where(inside, np.minimum(sizes, evident), sizes)

        # Real background has no flat noise floor, so the detected order can be far too high.
        # But a lead field that lies almost wholly in the first few components belongs to a
        # dominant source, and its remainder is taken to be model error.
        first = slice(len(self.nulls) + DOMINANT)
        outside = 1 - divide(
            np.cumsum(power[:, first], axis=1), power.sum(axis=1)[:, None]
        )
        cancels = (outside < GAIN_ERROR**2) & (
            1 - np.cumsum(share[:, first], axis=1) > CANCELS
        )
        return np.where(
            cancels.any(axis=1), np.minimum(sizes, cancels.argmax(axis=1) + 1), sizes
        )
