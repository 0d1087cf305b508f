"""Filter only every other sample, where the outputs between those follow from them.

Kurtosis needs four samples in each cycle of the highest frequency, but filters are linear and
need only two. Interpolating an output costs far less than mixing it from many sensors.
"""

import numpy as np
from scipy import signal

from ..._linalg.threads import spread_out
from ..._linalg.types import Array

# The neighbours on each side from which a sample is interpolated. They are good to 3e-4 up to
# this share of the sampling rate, which holds the spike band from about 500 Hz on.
REACH, TOP = 6, 0.15
MARGIN = 2 * REACH  # samples that a block needs on either side
SHORTEST_BLOCK = 10 * MARGIN  # in which those cost less than is saved
N_PROBES = 64


def _taps() -> Array:
    """Return the weights of the neighbours at -2 * REACH + 1, ..., -1, 1, ... samples."""
    half_band = signal.remez(4 * REACH - 1, [0, TOP, 0.5 - TOP, 0.5], [1, 0])[::2]
    return np.asarray(half_band / half_band.sum(), np.float32)


TAPS = _taps()


def can_halve(data: Array, edges: Array, tolerance: float) -> bool:
    """Tell whether `TAPS` miss samples of data (n_dims, n) by less than a share of their RMS.

    So hum or head coils that leak through the filter keep the full rate.
    """
    has_margins = edges[0] >= MARGIN and edges[-1] <= data.shape[1] - MARGIN
    if not has_margins or np.diff(edges).max() < SHORTEST_BLOCK:
        return False
    probes = spread_out(np.arange(edges[0], edges[-1]), N_PROBES)
    around = data[:, probes[:, None] + np.arange(1 - MARGIN, MARGIN, 2)]
    errors = np.mean((around @ TAPS - data[:, probes]) ** 2, axis=1)
    return bool((errors <= tolerance**2 * around.var(axis=(1, 2))).all())


def every_other(start: int, stop: int) -> slice:
    """Choose a block's samples from its first on, with the neighbours of those between."""
    return slice(start - MARGIN + 2, stop + MARGIN, 2)
