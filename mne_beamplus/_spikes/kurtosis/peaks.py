"""The peaks of the kurtosis maps."""

import numpy as np

from ..._forward.sources import Estimate, Sources
from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.types import Array
from ..parameters import MAP_SEEDS

# A point of a cubic grid has this many within this many steps, itself included.
N_NEIGHBOURS, NEIGHBOURHOOD = 27, 1.8
PEAK_NEAR = 0.025  # metres; a map's peak farther from a focus than this is another's


def peak_fields(
    model: SourceModel, data_cov: Array, weights: Array, maps: dict[str, Estimate]
) -> Array:
    """Return the whitened fields (n, rank) that the filters at the maps' peaks look for."""
    found = [
        local_maxima(maps[name].data[:, 0], model.sources, n_peaks)
        for name, n_peaks in MAP_SEEDS.items()
    ]
    peaks = np.unique(np.concatenate(found))
    fields = model.basis[peaks].mT @ model.gain[peaks]  # orthonormal
    patterns = weights[peaks] @ data_cov
    return np.asarray((fields.mT @ (fields @ patterns[:, :, None]))[:, :, 0])


def local_maxima(values: Array, sources: Sources, n_peaks: int) -> Array:
    """Return the highest positive sources that no neighbour exceeds, best first."""
    tried = np.argsort(-values, kind="stable")[: max(len(values) // 4, 1000)]
    for count in (4, N_NEIGHBOURS):  # the nearest few already rule most out
        ranks = list(range(1, min(count, len(sources)) + 1))
        distance, near = sources.tree.query(sources.positions[tried], k=ranks)
        is_near = distance <= NEIGHBOURHOOD * sources.spacing
        tried = tried[values[tried] >= np.where(is_near, values[near], 0).max(axis=1)]
    return tried[values[tried] > 0][:n_peaks]


def peak_near(pos: Array, values: Array, sources: Sources) -> int:
    """Index the source with the highest value near a position."""
    distances = np.linalg.norm(sources.positions - pos, axis=1)
    is_near = distances <= max(PEAK_NEAR, distances.min())
    return int(np.where(is_near, values, -np.inf).argmax())
