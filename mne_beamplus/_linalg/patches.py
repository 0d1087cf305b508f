"""Patches of neighbouring sources, whose fields and filters span few dimensions."""

import math

import numpy as np

from .types import Array

SOURCES_PER_PATCH = 640


def split_space(positions: Array, size: int = SOURCES_PER_PATCH) -> list[Array]:
    """Group points into compact patches of at most ``size``; return their indices."""

    def split(index: Array, n_patches: int) -> list[Array]:
        if n_patches == 1:
            return [index]
        axis = positions[index].var(axis=0).argmax()
        index = index[np.argsort(positions[index, axis], kind="stable")]
        half = n_patches // 2
        cut = len(index) * half // n_patches
        return split(index[:cut], half) + split(index[cut:], n_patches - half)

    return split(np.arange(len(positions)), math.ceil(len(positions) / size))


def leading_axes(rows: Array, tolerance: float) -> Array:
    """Return the fewest principal axes (k, n_dims) that miss no row by more than this."""
    vectors = np.linalg.eigh(rows.T @ rows)[1]
    dtype = np.float32 if tolerance > 1e-5 else np.float64
    scores = rows.astype(dtype) @ vectors.astype(dtype)
    lost = np.cumsum(scores**2, axis=1).max(axis=0)
    return vectors.T[min(int((lost <= tolerance**2).sum()), len(lost) - 1) :].copy()
