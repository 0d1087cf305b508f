"""The largest eigenvalues of a Gram matrix, with a few samples added at either end."""

import numpy as np

from ..._compiled import can_compile
from ..._linalg.types import Array

# Windows that start and stop at multiples of this are the cores, and each serves all
# that are up to STEP - 1 samples longer at either end.
STEP = 4
# The samples that each widening adds.
LEFT, RIGHT = np.divmod(np.arange(STEP**2), STEP)


def widened(blocks: Array, n_top: int) -> Array:
    """Return the top eigenvalues (n_top, n, n_widenings), from the widest Gram matrices."""
    if can_compile():
        from ..._compiled.bisection import bisect_each

        return bisect_each(blocks, n_top, STEP)
    return decompose_each(blocks, n_top)


def decompose_each(blocks: Array, n_top: int) -> Array:
    """Return the same by one decomposition for each widening."""
    first, last = STEP - 1, blocks.shape[1] - (STEP - 1)  # of the core
    top = np.zeros((n_top, len(blocks), STEP**2))
    for i, (left, right) in enumerate(zip(LEFT, RIGHT, strict=True)):
        window = slice(first - left, last + right)
        values = np.linalg.eigvalsh(blocks[:, window, window])[:, ::-1][:, :n_top]
        top[: values.shape[1], :, i] = values.T
    return top
