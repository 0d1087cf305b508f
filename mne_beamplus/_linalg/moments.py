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


def tensor_is_faster(n_filters: int, n_dims: int) -> bool:
    """Tell whether the fourth-moment tensor costs less than the filters' outputs."""
    return (n_dims * (n_dims + 1) // 2) ** 2 < n_filters * n_dims / 3


def product_sums(samples: Array) -> Array:
    """Return the sums of all products of up to four of the rows (n_dims, n_samples).

    They are the Gram matrix of the rows' `_pairs`. Those of several chunks add up.
    """
    pairs = _pairs(samples)
    return pairs @ pairs.T


def tensor_kurtosis(sums: Array, filters: Array) -> Array:
    """Return g2 of filters (n, n_dims), from the `product_sums` of centred samples."""
    first, second = np.triu_indices(filters.shape[1])
    # An output's square is a weighted sum of the pairs.
    squares = _pairs(filters.T).T * np.r_[2.0 - (first == second), 0.0]
    variance = squares @ sums[-1]
    fourth = np.vecdot(squares @ sums, squares)
    return divide(sums[-1, -1] * fourth - 3 * variance**2, variance**2)


def _pairs(rows: Array) -> Array:
    """Return the products of each row with itself and the later ones, and a row of ones."""
    rows, n = np.ascontiguousarray(rows), len(rows)
    out = np.ones((n * (n + 1) // 2 + 1, rows.shape[1]))
    first = 0
    for i, row in enumerate(rows):
        np.multiply(row, rows[i:], out=out[first : first + n - i])
        first += n - i
    return out
