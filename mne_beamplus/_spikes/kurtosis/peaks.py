"""The peaks of the kurtosis maps."""

import numpy as np

from ..._forward.sources import Sources
from ..._linalg.types import Array

PEAK_NEAR = 0.025  # metres; a map's peak farther from a focus than this is another's


def peak_near(pos: Array, values: Array, sources: Sources) -> int:
    """Index the source with the highest value near a position."""
    distances = np.linalg.norm(sources.positions - pos, axis=1)
    is_near = distances <= max(PEAK_NEAR, distances.min())
    return int(np.where(is_near, values, -np.inf).argmax())
