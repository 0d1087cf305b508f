"""The source image of a mean event, and the dipoles of its single events."""

import math

import numpy as np

from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import by_tiles, minimum_variance, stacked_matmul
from ..._linalg.types import Array
from ..blocks import Blocks
from ..head import ReducedHead
from ..noise import NoiseModel, whitener_of
from ..parameters import (
    IMAGE_LOADING,
    IMAGE_NOISE_LOADING,
    MOST_SCATTERED,
    SCATTER_ZSCORE,
)
from ..records import MeanEvent
from .dipole import fit_each


def image_filters(head: ReducedHead, noise: NoiseModel, n_threads: int) -> Array:
    """Return sLORETA's filters (n_sources, n_orient, n_dims), for this background.

    Their outputs are scaled so that the background gives a typical source an RMS of 1.
    """
    cov = noise.broadband
    white = whitener_of(
        cov + IMAGE_NOISE_LOADING * cov.trace() / len(cov) * np.eye(len(cov))
    )
    model, whiten = head.model, (white @ head.basis).T
    gain = by_tiles(
        lambda tile: stacked_matmul(model.gain[tile], whiten),
        len(model.gain),
        n_threads,
    )
    rows = gain.reshape(-1, len(cov))
    inverse = loaded_inverse(rows.T @ rows, IMAGE_LOADING, len(cov))

    def solve(tile: slice) -> Array:
        filters = minimum_variance(
            gain[tile], model.basis[tile], inverse, standardise=True
        )
        return stacked_matmul(filters, white)

    filters = by_tiles(solve, len(gain), n_threads)
    probes = filters[:: math.ceil(len(filters) / 200)]
    filters /= np.sqrt(np.vecdot(probes @ cov, probes).sum(axis=1).mean())
    return filters


def scatter_of(mean: MeanEvent, blocks: Blocks, head: ReducedHead) -> Array:
    """Return the dipoles (n, 3) of single events or, if those are weak, of small averages."""
    events = mean.averaged
    size = math.ceil((SCATTER_ZSCORE / max(np.median(events.zscores), 1)) ** 2)
    n_groups = min(len(events) // size, MOST_SCATTERED)
    if n_groups < 2:
        return np.zeros((0, 3))
    waves = blocks.waves_at(events.thinned(n_groups * size).samples)[:, mean.scale]
    cov = mean.noise_cov / (mean.weights @ mean.weights) / size
    means = [group.mean(axis=0) for group in np.array_split(waves, n_groups)]
    return np.array([fit.pos for fit in fit_each(head, means, [cov] * n_groups)])
