"""The streaming core: takes whitened samples in any chunks, and returns finished output."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from .._linalg.threads import serial_blas
from .._linalg.types import Array
from .bank import FrameBank
from .mvdr import SlidingFilters


@dataclass(frozen=True)
class Output:
    """What is made of the filtered frames."""

    kind: str  # "time-series", "spectra" or "power"
    shape: tuple[int, int]  # sources, and components of each
    magnitude: bool  # whether the components are joined
    band_weights: Array | None  # (n_bands, n_bins)


class Engine:
    """Cuts frames, filters each when its successors are there, and adds them up again.

    Every frame is computed by itself, so the result cannot depend on the chunks.
    """

    def __init__(
        self, bank: FrameBank, filters: SlidingFilters, ahead: int, output: Output
    ) -> None:
        """``ahead`` is how many later frames go into each frame's filter."""
        self.bank, self.ahead, self.output, self._filters = bank, ahead, output, filters
        # Of each tile: the filtered frames that reach the next samples, newest first.
        self._recent: dict[int, deque[Array]] = defaultdict(
            partial(deque, maxlen=math.ceil(bank.length / bank.hop))
        )
        self._restart(0)

    def _restart(self, sample: int) -> None:
        self._start = self._stop = sample  # of the stretch, so far
        self._first = self._next = self.bank.frames_over(sample, sample).start
        self._held: Array | None = None  # the samples from the next frame's start
        self._recent.clear()
        self._filters.clear()

    def blank(self, n: int) -> Array:
        """Return an output of ``n`` zeros for each source."""
        (n_sources, n_components), weights = self.output.shape, self.output.band_weights
        shape = [n_sources]
        if n_components > 1 and not self.output.magnitude:
            shape.append(n_components)
        if self.output.kind == "spectra":
            return np.zeros((*shape, len(self.bank.bins), n), complex)
        return np.zeros((*shape, n) if weights is None else (*shape, len(weights), n))

    def push(self, samples: Array) -> Array:
        """Take (rank, n) more samples of the stretch."""
        if not samples.shape[1]:
            return self.blank(0)
        # Pad with the edge value, since zeros would make a step.
        if self._held is None:
            self._held = np.repeat(
                samples[:, :1], self._start - self.bank.start_of(self._first), axis=1
            )
        self._held = np.concatenate([self._held, samples], axis=1)
        self._stop += samples.shape[1]
        return self._join(self._advance())

    def end(self, gap: int | None) -> Array:
        """End the stretch, and go on after a gap; None starts again from sample 0."""
        pieces, bank, stop = [], self.bank, self._stop
        if self._held is not None:
            last = bank.frames_over(self._start, stop)[-1]
            missing = bank.start_of(last) + bank.length - stop
            self._held = np.pad(self._held, ((0, 0), (0, missing)), "edge")
            pieces = self._advance()
            nothing = np.zeros((len(bank.bins), len(self._held)), complex)
            with serial_blas:
                pieces += [self._step(nothing) for _ in range(self.ahead)]
        after = stop + (gap or 0)
        in_frames = bank.n_centres(after) - bank.n_centres(stop)
        pieces.append(
            self.blank(after - stop if self.output.kind == "time-series" else in_frames)
        )
        self._restart(0 if gap is None else after)
        return self._join(pieces)

    def _join(self, pieces: list[Array]) -> Array:
        if len(pieces) < 2:
            return pieces[0] if pieces else self.blank(0)
        return np.concatenate(pieces, axis=-1)

    def _advance(self) -> list[Array]:
        """Take every frame that the held samples complete."""
        assert self._held is not None
        length, hop = self.bank.length, self.bank.hop
        starts = range(0, self._held.shape[1] - length + 1, hop)
        if not starts:
            return []
        held = self._held
        self._held = self._held[:, len(starts) * hop :].copy()
        with serial_blas:
            return [
                self._step(self.bank.analyse(held[:, i : i + length]).T) for i in starts
            ]

    def _step(self, spectrum: Array) -> Array:
        frame, self._next = self._next - self.ahead, self._next + 1
        start, hop = self.bank.start_of(frame), self.bank.hop
        if self.output.kind == "time-series":
            spectrum = self.bank.on_clock(spectrum, start + self.ahead * hop)
            if frame < self._first:
                self._filters.step(spectrum)
                return self.blank(0)
            first, last = (
                min(max(i - start, 0), hop) for i in (self._start, self._stop)
            )
            add_up = partial(self._add_up, self.bank.synthesis(start))
            final = self._filtered(spectrum, hop, add_up)[..., first:last]
            if self.output.shape[1] == 1:
                return final[:, 0]
            return np.linalg.norm(final, axis=1) if self.output.magnitude else final
        if start < self._start or start + self.bank.length > self._stop:
            # A padded frame would underestimate the power, so its output is 0.
            self._filters.step(spectrum)
            return self.blank(int(self._start <= frame * hop < self._stop))
        parts = self._filtered(
            spectrum, 2 * len(self.bank.bins), lambda _, parts: parts
        )
        re, im = np.split(parts, 2, axis=2)
        if self.output.band_weights is None:
            values = re + 1j * im
        else:
            values = (re**2 + im**2) @ self.output.band_weights.T
            values = (
                values.sum(axis=1, keepdims=True) if self.output.magnitude else values
            )
        return (values[:, 0] if values.shape[1] == 1 else values)[..., None]

    def _filtered(
        self, spectrum: Array, n: int, finish: Callable[[slice, Array], Array]
    ) -> Array:
        """Return what ``finish`` makes of the due frame, (n_sources, n_components, n)."""
        out = np.empty((*self._filters.shape[::-1], n))

        def use(tile: slice, parts: Array) -> None:
            out[tile] = np.moveaxis(finish(tile, parts), 2, 0)

        self._filters.step(spectrum, self.ahead, use)
        return out.reshape(*self.output.shape, n)

    def _add_up(self, waves: Array, tile: slice, parts: Array) -> Array:
        """Add a frame to the earlier ones, and return the samples that no later one reaches."""
        recent = self._recent[tile.start]
        recent.appendleft(parts)
        n_whole, rest = divmod(self.bank.length, self.bank.hop)
        total = parts.copy()
        for earlier in islice(recent, 1, n_whole):
            total += earlier
        samples = waves @ total
        if len(recent) > n_whole:  # the oldest frame ends within the hop
            samples[:, :rest] += waves[:rest] @ recent[-1]
        return samples
