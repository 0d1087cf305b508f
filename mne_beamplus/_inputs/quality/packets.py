"""Find the few samples that a wireless amplifier has lost, and has filled in."""

import numpy as np

from ..._linalg.types import Array
from ..stretches import merged
from .electrodes import FEWEST

JUMP = 5.0  # times the usual step from one sample to the next
MOST_TRIED = 1000  # spans in one read; more than this come from coarse quantisation


def lost_packets(data: Array, held: Array) -> Array:
    """Return the filled-in spans: equal across channels or constant, with a jump at an edge.

    ``held`` holds the first and the last sample of each span in which no channel moves.
    """
    if len(data) < FEWEST:
        return np.zeros((0, 2), dtype=np.int64)
    alike = np.flatnonzero(data[0] == data[-1])
    alike = alike[(data[:, alike] == data[0, alike]).all(axis=0)]
    spans = merged(np.vstack([held + np.array([0, 1]), alike[:, None] + [0, 1]]))
    if not 0 < len(spans) <= MOST_TRIED:
        return spans[:0]
    usual = np.median(abs(np.diff(data[:, :MOST_TRIED])))
    edges = spans.clip(1, data.shape[1] - 1)
    jumps = np.median(abs(data[:, edges] - data[:, edges - 1]), axis=0).max(axis=1)
    return np.asarray(spans[(jumps > JUMP * usual) & (usual > 0)])
