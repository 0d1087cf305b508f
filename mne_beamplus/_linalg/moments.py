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
        """Pool each block with the other's block at the same index."""
        counts = np.stack([self.count, other.count])
        return Moments(*_pool(counts, np.stack([self.sums, other.sums], axis=1)))

    def total(self) -> "Moments":
        """Pool all blocks into one."""
        return Moments(*_pool(self.count[:, None], self.sums[:, :, None]))

    def kurtosis(self) -> Array:
        """Return g2 (Neugebauer 2016, equation 3.4), and 0 for a constant."""
        _, second, _, fourth = self.sums
        return divide(self.count[:, None] * fourth - 3 * second**2, second**2)


def _pool(count: Array, sums: Array) -> tuple[Array, Array]:
    """Move the parts along the first axis to their joint mean, and add them."""
    n = count[..., None]
    mean, second, third, fourth = sums
    joint = (n * mean).sum(axis=0) / n.sum(axis=0)
    d = mean - joint
    spread = n * d * d
    return count.sum(axis=0), np.stack(
        [
            joint,
            (second + spread).sum(axis=0),
            (third + d * (3 * second + spread)).sum(axis=0),
            (fourth + d * (4 * third + d * (6 * second + spread))).sum(axis=0),
        ]
    )
