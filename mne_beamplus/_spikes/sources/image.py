"""The source image of a mean event, and the dipoles of its single events."""

import math

import numpy as np

from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import minimum_variance, stacked_matmul
from ..._linalg.types import Array
from ..blocks import Blocks
from ..head import Head
from ..noise import NoiseModel, whitener_of
from ..parameters import IMAGE_LOADINGS, MOST_SCATTERED, SCATTER_ZSCORE
from ..records import Cluster
from .dipole import fit_dipole


def image_filters(head: Head, noise: NoiseModel) -> Array:
    """Return sLORETA's filters (n_sources, n_orient, n_dims), for this background.

    Their outputs are scaled so that the background gives a typical source an RMS of 1.
    """
    cov, (of_noise, of_gram) = noise.broadband, IMAGE_LOADINGS
    white = whitener_of(cov + of_noise * cov.trace() / len(cov) * np.eye(len(cov)))
    gain = stacked_matmul(head.model.gain, (white @ head.basis).T)
    rows = gain.reshape(-1, len(cov))
    inverse = loaded_inverse(rows.T @ rows, of_gram, len(cov))
    filters = minimum_variance(gain, head.model.basis, inverse, standardise=True)
    filters = stacked_matmul(filters, white)
    probes = filters[:: math.ceil(len(filters) / 200)]
    return np.asarray(
        filters / np.sqrt(np.vecdot(probes @ cov, probes).sum(axis=1).mean())
    )


def scatter_of(cluster: Cluster, blocks: Blocks, head: Head) -> Array:
    """Return the dipoles (n, 3) of single events or, if those are weak, of small averages."""
    events = cluster.averaged
    size = math.ceil((SCATTER_ZSCORE / max(np.median(events.zscores), 1)) ** 2)
    n_groups = min(len(events) // size, MOST_SCATTERED)
    if n_groups < 2:
        return np.zeros((0, 3))
    waves = blocks.waves_at(events.thinned(n_groups * size).samples)[:, cluster.scale]
    cov = cluster.noise_cov / (cluster.weights @ cluster.weights) / size
    groups = np.array_split(waves, n_groups)
    return np.array([fit_dipole(head, group.mean(axis=0), cov).pos for group in groups])
