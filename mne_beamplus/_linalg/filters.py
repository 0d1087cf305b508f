"""The minimum-variance filter core, in whitened space.

A gain has shape (n_sources, n_orient, n_dims): each source's ``L'``.
"""

from collections.abc import Callable

import numpy as np

from .threads import thread_map, tiles
from .types import Array

SOURCES_PER_TILE = 512
# A float32 forward model leaves a silent direction at about 1e-7 of the others.
SILENT = 1e-5


def gram(left: Array, right: Array) -> Array:
    """Return ``left @ right'`` for each source."""
    return np.vecdot(left[:, :, None], right[:, None])


def audible_basis(gain: Array, drop_weakest: bool = False) -> Array:
    """Find the moments that give each source orthonormal fields.

    Returns ``Q`` of shape (n_sources, n_orient, n_orient), such that ``L Q`` has orthonormal
    columns, except for zero columns in place of silent directions. Throughout the package, a
    direction is "silent" if its lead field is numerically zero (as the radial one is for MEG in
    a sphere), and "audible" otherwise.
    """
    power, directions = np.linalg.eigh(gram(gain, gain))
    audible = power > SILENT**2 * power[:, -1:]
    if drop_weakest and gain.shape[1] > 1:
        audible[:, 0] = False
    scale = audible / np.sqrt(np.where(audible, power, 1.0))
    return directions * scale[:, None, :]


def silent_identity(basis: Array) -> Array:
    """Return ones on the diagonal for silent directions, to make a form invertible."""
    return (abs(basis).sum(axis=1, keepdims=True) == 0) * np.eye(basis.shape[2])


def top_generalised(a: Array, b: Array, basis: Array) -> Array:
    """Maximise ``e'Ae / e'Be`` over the span of ``basis``, for each source.

    The symmetric form keeps the result real. Unit vectors come back, and zeros
    where the basis is empty.
    """
    a, b = basis.mT @ a @ basis, basis.mT @ b @ basis
    root = np.linalg.inv(np.linalg.cholesky(b + silent_identity(basis)))
    top = np.linalg.eigh(root @ a @ root.mT)[1][:, :, -1:]
    return unit_rows((basis @ root.mT @ top)[:, :, 0])


def unit_rows(rows: Array) -> Array:
    """Scale each row to unit length; zero rows stay zero."""
    return divide(rows, np.sqrt(np.vecdot(rows, rows))[..., None])


def divide(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the divisor is 0, as it is for a silent source."""
    return top / np.where(bottom == 0, np.inf, bottom)


def field_along(gain: Array, ori: Array) -> Array:
    """Return ``L e``, of shape (n_sources, n_dims)."""
    return (ori[:, None, :] @ gain)[:, 0]


def stacked_matmul(gain: Array, matrix: Array) -> Array:
    """Return ``gain @ matrix`` as one product, and not one for each source.

    A diagonal matrix may be given by its diagonal.
    """
    if matrix.ndim == 1:
        return gain * matrix
    return (gain.reshape(-1, gain.shape[2]) @ matrix).reshape(*gain.shape[:2], -1)


def by_tiles(
    function: Callable[[slice], Array], n_sources: int, n_threads: int
) -> Array:
    """Join the results of ``function`` on cache-sized slices of the sources."""
    parts = tiles(n_sources, SOURCES_PER_TILE)
    is_serial = len(parts) == 1 or n_threads == 1
    results = (
        map(function, parts) if is_serial else thread_map(function, parts, n_threads)
    )
    for part, result in zip(parts, results, strict=True):
        if part.start == 0:
            out = np.empty((n_sources, *result.shape[1:]), result.dtype)
        out[part] = result
    return out


def max_power(
    gain: Array,
    basis: Array,
    inverse: Array,
    n_threads: int = 1,
    *,
    cov: Array | None = None,
) -> Array:
    """Return the orientations of highest pseudo-Z (Neugebauer 2016, 2.74-2.76).

    With ``M = inverse`` they maximise ``l'Ml / l'M²l``. For an ``M`` that does not
    adapt to the data, ``cov`` asks for the highest power, ``l'MCMl / l'Ml``.
    """

    def solve(tile: slice) -> Array:
        # A direction that is silent at all sources, as MEG's radial one, needs no product.
        moments = basis[tile][..., basis[tile].any(axis=(0, 1))]
        if not moments.size:
            return np.zeros(gain[tile].shape[:2])
        fields = moments.mT @ gain[tile]
        audible = np.eye(fields.shape[1]) * moments.any(axis=1, keepdims=True)
        adapted = stacked_matmul(fields, inverse)
        forms = gram(fields, adapted), gram(adapted, adapted)
        if cov is not None:
            forms = gram(stacked_matmul(adapted, cov), adapted), forms[0]
        return unit_rows(np.vecdot(moments, top_generalised(*forms, audible)[:, None]))

    return by_tiles(solve, len(gain), n_threads)


def minimum_variance(
    gain: Array,
    basis: Array,
    inverse: Array,
    n_threads: int = 1,
    *,
    standardise: bool = False,
) -> Array:
    """Return the filters ``(L'ML)⁻¹ L'M``, shaped like the gain, for ``M = inverse``.

    They have unit gain in every audible direction, and silent ones give zeros.
    ``standardise`` takes the inverse square root instead, as SMV and sLORETA do.
    """

    def solve(tile: slice) -> Array:
        adapted = stacked_matmul(gain[tile], inverse)
        response = gram(gain[tile], adapted)
        return (
            inverse_power(response, basis[tile], 0.5 if standardise else 1.0) @ adapted
        )

    return by_tiles(solve, len(gain), n_threads)


def inverse_power(matrices: Array, basis: Array, power: float) -> Array:
    """Raise small symmetric matrices to ``-power`` within the span of ``basis``."""
    axes = unit_rows(basis.mT)
    inner = axes @ matrices @ axes.mT
    size = inner.trace(axis1=1, axis2=2)[:, None, None]
    inner += np.where(size > 0, size, 1.0) * silent_identity(basis)
    if inner.shape[1] == 1:
        return axes**2 * inner**-power
    if power == 1:
        return axes.mT @ np.linalg.inv(inner) @ axes
    values, vectors = np.linalg.eigh(inner)
    return axes.mT @ (vectors * values[:, None] ** -power) @ vectors.mT @ axes


def oriented(gain: Array, ori: Array) -> tuple[Array, Array]:
    """Return the gain (n, 1, n_dims) and basis of sources held along ``ori``.

    A source that points in a silent direction gets zeros.
    """
    lead = field_along(gain, ori)
    power = np.vecdot(lead, lead)
    audible = power > SILENT**2 * np.vecdot(gain, gain).sum(axis=1)
    return (lead * audible[:, None])[:, None], divide(audible, np.sqrt(power))[
        :, None, None
    ]
