"""MVDR outputs from the last few frames, without inverting a cross-spectrum.

With the frames of one frequency as the columns of ``V``, ``R ∝ V V* + δ I`` has low rank
but for its loading. By the Woodbury identity, with ``A = (V*V + δ I)⁻¹`` and ``P = L'V``
for a source's gain ``L``, the output for column ``c`` is

    (L'R⁻¹L)⁻¹ L'R⁻¹ v = (L'L - P A P*)⁻¹ P (δ A e_c)        (Stabenau 2016, 5.9 and 5.11).

``A`` is as small as the memory, and all but one column of ``P`` carry over each hop.
"""

from collections.abc import Callable

import numpy as np

from .._linalg.filters import gram, unit_rows
from .._linalg.threads import thread_map, tiles
from .._linalg.types import Array

VALUES_PER_TILE = 2**19  # of P
OVER_BACKGROUND = 10.0
# Of the trace. With less, an error of the head model lets a strong source cancel itself.
LEAST_LOADING = 0.1


class SlidingFilters:
    """The filters of all sources and frequencies. Complex numbers are pairs of reals."""

    def __init__(
        self,
        gain: Array,
        basis: Array,
        n_bins: int,
        memory: int,
        loading: float | str | None,
        n_threads: int,
    ) -> None:
        """Take δ as ``loading`` times the trace, or "auto"; None gives quiescent filters."""
        size = max(VALUES_PER_TILE // (2 * n_bins * memory * gain.shape[1]), 32)
        n_tiles = -(-len(gain) // size)
        self.tiles = tiles(len(gain), -(-len(gain) // n_tiles))
        self.shape = gain.shape[1::-1]  # of the outputs: orientations and filters
        axes = unit_rows(basis.mT)
        audible = axes.mT @ axes
        fields = (basis @ basis.mT if loading is None else audible) @ gain
        grams = gram(fields, fields)
        power = grams.trace(axis1=1, axis2=2)[:, None, None]
        # Silent directions get any positive power, and then an output of 0.
        grams += np.where(power > 0, power, 1.0) * (np.eye(gain.shape[1]) - audible)
        # A light loading leaves small differences of large numbers, and the automatic one not.
        self._type = np.float32 if loading == "auto" else np.float64
        fields, grams = fields.astype(self._type), grams.astype(self._type)
        # Sources come last, so that the small algebra runs along long rows.
        self._fields = [fields[tile].transpose(1, 2, 0).copy() for tile in self.tiles]
        self._grams = [np.moveaxis(grams[tile], 0, -1).copy() for tile in self.tiles]
        self._seen = [
            np.zeros((len(f), n_bins, memory, 2, f.shape[2]), self._type)
            for f in self._fields
        ]
        self._frames = np.zeros((n_bins, memory, gain.shape[2]), complex)
        self._loading, self._count = loading, 0
        least = LEAST_LOADING if isinstance(loading, str) else loading or 1.0
        self._border = np.kron(
            [[0, 1.0], [1.0, 2 / least]], np.eye(memory, dtype=complex)
        )
        # One for each thread. Fresh memory for every hop would cost as much as its product.
        size = 2 * self._seen[0].size
        self._scratch = [
            np.empty(size, self._type) for _ in range(min(n_threads, n_tiles))
        ]

    def clear(self) -> None:
        """Forget all frames."""
        self._frames[:], self._count = 0.0, 0
        for seen in self._seen:
            seen[:] = 0.0

    def step(
        self, spectrum: Array, back: int | None, use: Callable[[slice, Array], None]
    ) -> None:
        """Take a frame (n_bins, rank), and filter the one from ``back`` steps ago.

        ``use`` is called, from threads, with each tile of the filters and its outputs:
        (n_orient, real then imaginary parts, n), in single precision.
        """
        n_bins, memory, rank = self._frames.shape
        slot = self._count % memory
        self._frames[:, slot], self._count = spectrum, self._count + 1
        parts = np.stack(
            [spectrum.real, spectrum.imag], axis=1, dtype=self._type
        ).reshape(-1, rank)
        mixing = None if back is None else self._mixing((slot - back) % memory)

        def solve(lane: int) -> None:
            for i in range(lane, len(self.tiles), len(self._scratch)):
                seen, (n_orient, _, n) = self._seen[i], self._fields[i].shape
                seen[:, :, slot] = (parts @ self._fields[i]).reshape(
                    n_orient, n_bins, 2, n
                )
                if mixing is None:
                    continue
                shape = (n_orient, mixing.shape[1], n_bins, n)
                mixed = self._scratch[lane][: np.prod(shape)].reshape(shape)
                np.matmul(
                    mixing,
                    seen.reshape(n_orient, n_bins, -1, n),
                    out=mixed.swapaxes(1, 2),
                )
                mixed = mixed.reshape(n_orient, -1, 2, n_bins, n)
                found = mixed[:, 0]
                if self._loading is not None:
                    found = _solve(self._grams[i], mixed[:, 1:], found)
                use(
                    self.tiles[i],
                    found.astype(np.float32, copy=False).reshape(n_orient, -1, n),
                )

        if len(self._scratch) == 1:
            solve(0)
        else:
            list(thread_map(solve, range(len(self._scratch)), len(self._scratch)))

    def _mixing(self, column: int) -> Array:
        """Return, in reals, the rows that turn ``P'`` into ``P δ A e_c`` and ``(P √A)'``."""
        n_bins, memory, _ = self._frames.shape
        if self._loading is None:
            rows = np.tile(np.eye(1, memory, column, complex), (n_bins, 1, 1))
        else:
            inner = self._frames.conj() @ self._frames.mT
            trace = inner.trace(axis1=1, axis2=2).real[:, None, None]
            trace[trace < 1e-290] = 1.0  # a frequency without any signal
            # The Cholesky factor of [[G, I], [I, large]] holds the inverse of G's factor,
            # at half the cost of inverting it.
            bordered = np.tile(self._border, (n_bins, 1, 1))
            inner *= 1 / trace
            loading = (
                _automatic(inner) if isinstance(self._loading, str) else self._loading
            )
            bordered[:, :memory, :memory] = inner + loading * np.eye(memory)
            root = np.linalg.cholesky(bordered)[:, memory:, :memory].mT  # conjugated
            weights = loading * root[:, None, :, column].conj() @ root
            rows = np.concatenate([weights, root * trace**-0.5], axis=1)
        real = np.stack([rows.conj(), 1j * rows.conj()], axis=2).copy().view(float)
        return real.reshape(n_bins, -1, 2 * memory).astype(self._type, copy=False)


def _automatic(inner: Array) -> Array:
    """Return each frequency's loading, from the frames' products of unit trace.

    A filter cancels its own source with whatever it adapts to, and a few frames of mere
    background are enough for that. So the loading covers the background, whose level shows
    in the eigenvalues after the largest quarter.
    """
    n_held = int(inner.any(axis=(0, 1)).sum())
    level = np.linalg.eigvalsh(inner)[:, -1 - n_held // 4]
    return np.maximum(OVER_BACKGROUND * level, LEAST_LOADING)[:, None, None]


def _solve(grams: Array, halves: Array, right: Array) -> Array:
    """Solve ``(L'L - T T*) x = right``, for ``T`` of shape (n_orient, memory, 2, n_bins, n)."""
    flat = halves.reshape(len(halves), -1, *halves.shape[3:])

    def dot(a: Array, b: Array) -> Array:
        return np.einsum("kfn,kfn->fn", a, b)

    def entry(i: int, j: int) -> Array:
        out = np.empty(flat.shape[2:], np.result_type(flat, np.complex64))
        out.real = grams[i, j] - dot(flat[i], flat[j])
        out.imag = dot(halves[i, :, 0], halves[j, :, 1]) - dot(
            halves[i, :, 1], halves[j, :, 0]
        )
        return out

    diagonal = [grams[i, i] - dot(row, row) for i, row in enumerate(flat)]
    if len(right) == 1:
        return right / diagonal[0]
    b, c, e = entry(0, 1), entry(0, 2), entry(1, 2)
    # Gaussian elimination of [[a, b, c], [b*, d, e], [c*, e*, f]], which is positive.
    (a, d, f), (x, y, z) = diagonal, right[:, 0] + 1j * right[:, 1]
    over_a = 1 / a
    second, third = b.conj() * over_a, c.conj() * over_a
    d, e, y = d - (second * b).real, e - second * c, y - second * x
    over_d = 1 / d
    last = e.conj() * over_d
    z = (z - third * x - last * y) * (1 / (f - (third * c + last * e).real))
    y = (y - e * z) * over_d
    out = np.empty(right.shape, np.float32)
    for i, moment in enumerate([(x - b * y - c * z) * over_a, y, z]):
        out[i, 0], out[i, 1] = moment.real, moment.imag
    return out
