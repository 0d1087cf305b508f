"""AGMN-RUG's recursion, on whitened arrays (Jonmohamadi et al. 2014, section 2.8)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh

from .._inputs.whitening.source_model import SourceModel
from .._linalg.filters import (
    divide,
    gram,
    minimum_variance,
    stacked_matmul,
)
from .._linalg.patches import SOURCES_PER_PATCH, leading_axes, split_space
from .._linalg.threads import thread_map
from .._linalg.types import Array

FEW_DIMS = 100  # up to this rank, splitting the sources into patches saves no time
# A filter amplifies an error of its lead field by up to 1 / sqrt(loading). Patches keep enough
# axes for the amplified error to stay below this.
TOLERANCE = 5e-4
# The least loading whose inverse float32 still holds well enough.
FLOAT32_LOADING = 2e-4


def automatic_loading(data: Array, noise: float | None) -> float:
    """Return AGMN-RUG's γ: ten times the noise variance over the largest eigenvalue.

    An unknown ``noise`` is read off the median singular value of the samples.
    """
    small = data @ data.T if data.shape[0] < data.shape[1] else data.T @ data
    power = np.linalg.eigvalsh(small)
    if noise is None:
        noise = float(np.median(power)) / max(data.shape)
    ratio = float(divide(np.array(noise), power[-1] / data.shape[1]))
    return max(10 * ratio, 1e-10)


def array_gain_filters(gain: Array, basis: Array, inverse: Array) -> Array:
    """Return ``(L̃'G⁻¹L̃)⁻¹ L̃'G⁻¹`` with ``L̃ = L / ‖L‖`` (equation 27)."""
    return minimum_variance(gain, basis, inverse) * _sizes(gain)[:, None, None]


def _sizes(gain: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(gain, gain).sum(axis=1)))


def _moment_root(data: Array) -> Array:
    """Return no more columns than rows, with the same sum of outer products."""
    return (
        np.asarray(np.linalg.qr(data.T, "r")).T if data.shape[1] > len(data) else data
    )


@dataclass(frozen=True)
class _Patch:
    """Neighbouring sources, whose fields are held along a few shared axes."""

    index: Array
    axes: Array  # (k, n_dims), orthonormal
    gain: Array  # (n, n_orient, k): each source's, over its norm
    fields: Array  # (n, n_audible, k), orthonormal or zero
    moments: Array  # (n, n_orient, n_audible): ``gain`` turns these into ``fields``

    @classmethod
    def of(
        cls, model: SourceModel, index: Array, tolerance: float, dtype: type
    ) -> "_Patch":
        gain, basis = model.gain[index], model.basis[index]
        basis = basis[:, :, basis.any(axis=(0, 1))]
        axes = np.eye(model.rank)
        sizes = _sizes(gain)[:, None, None]
        if tolerance:
            axes = leading_axes((basis.mT @ gain).reshape(-1, model.rank), tolerance)
        gain = divide(stacked_matmul(gain, axes.T), sizes)
        moments = basis * sizes
        arrays = axes, gain, moments.mT @ gain, moments
        return cls(index, *(array.astype(dtype) for array in arrays))

    def gram_matrix(self, power: Array) -> Array:
        """Return the patch's part of ``Σ L P L'``, for the powers of all unit gains."""
        weights = np.sqrt(power[self.index]).astype(self.gain.dtype)
        rows = (self.gain * weights[:, :, None]).reshape(-1, len(self.axes))
        return np.asarray(self.axes.T @ (rows.T @ rows @ self.axes))

    def outputs(self, inverse: Array, data: Array, *, pooled: bool) -> Array:
        """Apply the array-gain filters. ``pooled`` keeps only each output's sum of squares."""
        adapted = self.axes @ inverse.astype(self.axes.dtype)
        response = gram(stacked_matmul(self.fields, adapted @ self.axes.T), self.fields)
        response += (response == 0) * np.eye(response.shape[1])  # a silent direction
        passed = _moment_root(adapted @ data) if pooled else adapted @ data
        passed = stacked_matmul(self.fields, passed.astype(self.fields.dtype))
        return np.asarray(self.moments @ np.linalg.inv(response) @ passed)


@dataclass(frozen=True)
class GramUpdate:
    """Runs the recursion for any samples. What they all share is computed once."""

    patches: list[_Patch]
    power: Array  # (n_sources, n_orient): ``‖L‖²`` in the region of ``G``, and else 0
    loading: float

    @classmethod
    def of(
        cls, model: SourceModel, inside: Array | slice, loading: float, n_threads: int
    ) -> "GramUpdate":
        """Factor the gain. Only the sources ``inside`` take part in ``G``."""
        groups, tolerance = [np.arange(len(model.gain))], 0.0
        if model.rank > FEW_DIMS and len(model.gain) > SOURCES_PER_PATCH:
            groups = split_space(model.sources.positions)
            tolerance = TOLERANCE * np.sqrt(min(loading, 1.0))
        dtype = np.float32 if tolerance and loading > FLOAT32_LOADING else np.float64
        patches = thread_map(
            lambda index: _Patch.of(model, index, tolerance, dtype),
            [index for index in groups if model.basis[index].any()],
            n_threads,
        )
        power = np.zeros(model.gain.shape[:2])
        power[inside] = _sizes(model.gain)[inside, None] ** 2
        return cls(list(patches), power, loading)

    def last_inverse(self, data: Array, n_iter: int) -> Array:
        """Return the ``G⁻¹`` of the last step, with ``P`` pooled over the samples."""
        data = _moment_root(data / (abs(data).max() or 1.0))
        inverse = self._first
        for _ in range(n_iter - 1):
            power = self.power.copy()
            for patch in self.patches:
                outputs = patch.outputs(inverse, data, pooled=True)
                power[patch.index] *= np.vecdot(outputs, outputs)
            inverse = self._inverse(power)
        return inverse

    def outputs(self, inverse: Array, data: Array, keep: Array) -> Array:
        """Return (n, n_orient, n_samples) for the sources where the mask ``keep`` is set."""
        out = np.zeros((keep.sum(), self.power.shape[1], data.shape[1]))
        rows, size = np.cumsum(keep) - 1, abs(data).max() or 1.0
        data = data / size
        for patch in self.patches:
            if (kept := keep[patch.index]).any():
                part = replace(
                    patch, fields=patch.fields[kept], moments=patch.moments[kept]
                )
                out[rows[patch.index[kept]]] = part.outputs(inverse, data, pooled=False)
        out *= size
        return out

    @cached_property
    def _first(self) -> Array:
        return self._inverse(self.power)

    def _inverse(self, power: Array) -> Array:
        """Invert ``G = Σ L P L' + γ λmax I``, up to a factor."""
        power = divide(power, power.max())
        n = self.patches[0].axes.shape[1]
        matrix = np.zeros((n, n))
        for patch in self.patches:
            matrix += patch.gram_matrix(power)
        (largest,) = eigvalsh(matrix, subset_by_index=[n - 1, n - 1])
        loaded = divide(matrix, largest) + self.loading * np.eye(n)
        return np.asarray(np.linalg.inv(loaded / self.loading))
