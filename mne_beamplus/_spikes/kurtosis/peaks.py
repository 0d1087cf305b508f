"""The peaks of the kurtosis maps."""

import numpy as np

from ..._forward.sources import Sources
from ..._linalg.types import Array

PEAK_NEAR = 0.025  # metres from a focus within which a map's peak is attributed to it


def peak_near(pos: Array, values: Array, sources: Sources) -> int:
    """Index the source with the highest value near a position."""
    distances = np.linalg.norm(sources.positions - pos, axis=1)
    is_near = distances <= max(PEAK_NEAR, distances.min())
    return int(np.where(is_near, values, -np.inf).argmax())
