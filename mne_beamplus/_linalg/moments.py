"""Central moments up to the fourth, in a form that can be pooled."""

from dataclasses import dataclass

import numpy as np

from .filters import divide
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
        sums = np.concatenate([self.sums, other.sums], axis=1, dtype=float)
        return Moments(np.r_[self.count, other.count], sums).total()

    def total(self) -> "Moments":
        """Move all blocks to their joint mean, and add them up."""
        n = self.count[:, None].astype(self.sums.dtype)
        mean, second, third, fourth = self.sums
        joint = (n * mean).sum(axis=0) / n.sum()
        d = mean - joint
        spread = n * d * d
        sums = [
            joint,
            (second + spread).sum(axis=0),
            (third + d * (3 * second + spread)).sum(axis=0),
            (fourth + d * (4 * third + d * (6 * second + spread))).sum(axis=0),
        ]
        return Moments(self.count.sum(keepdims=True), np.array(sums)[:, None])

    def pair_kurtosis(self) -> Array:
        """Return g2 of each block together with the next, wherever the two are as long."""
        n = 2 * self.count[1:, None].astype(self.sums.dtype)
        first, last = self.sums[:, :-1], self.sums[:, 1:]
        d, own = (first[0] - last[0]) / 2, first[1] + last[1]
        spread = n * d * d
        fourth = (
            first[3] + last[3] + d * (4 * (first[2] - last[2]) + d * (6 * own + spread))
        )
        square = (own + spread) ** 2
        return divide(n * fourth - 3 * square, square)

    def kurtosis(self) -> Array:
        """Return g2 (Neugebauer 2016, equation 3.4), and 0 for a constant."""
        _, second, _, fourth = self.sums.astype(float)
        return divide(self.count[:, None] * fourth - 3 * second**2, second**2)
