"""Central moments up to the fourth, in a form that can be pooled."""

from dataclasses import dataclass

import numpy as np

from .filters import divide
from .kernels import pool
from .types import Array


@dataclass(frozen=True)
class Moments:
    """Moments of blocks of samples, for many signals."""

    count: Array  # (n_blocks,)
    sums: Array  # (4, n_blocks, n_signals): the mean, then Σ(y - mean)^2, ^3 and ^4

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, blocks: slice | Array) -> "Moments":
        return Moments(self.count[blocks], self.sums[:, blocks])

    def __add__(self, other: "Moments") -> "Moments":
        """Pool the blocks of both into one."""
        counts = np.r_[self.count, other.count]
        return Moments(counts, np.concatenate([self.sums, other.sums], axis=1)).total()

    def total(self) -> "Moments":
        """Pool all blocks into one."""
        out = np.empty((4, self.sums.shape[2]))
        pool(self.count, np.ascontiguousarray(self.sums), out)
        return Moments(self.count.sum(keepdims=True), out[:, None])

    def kurtosis(self) -> Array:
        """Return g2 (Neugebauer 2016, equation 3.4), and 0 for a constant."""
        _, second, _, fourth = self.sums.astype(float)
        return divide(self.count[:, None] * fourth - 3 * second**2, second**2)
