"""The recording in blocks of a few minutes, seen at four widths.

Each block has its own background, so the search follows sleep and waking.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import mne
import numpy as np

from .._inputs.reading.band import NARROWEST_SLOPE, BandFilter, Limits
from .._inputs.reading.recording import Recording
from .._inputs.stretches import VALUES_PER_READ, cut
from .._linalg.correlate import correlate
from .._linalg.filters import unit_rows
from .._linalg.threads import thread_map
from .._linalg.types import Array
from .._utils.messages import progress
from .kurtosis.maps import SourceStream

# Seconds: the σ of Ricker wavelets that match discharges of 20 to 200 ms.
SCALES = np.array([0.006, 0.011, 0.020, 0.036])
# Long enough for a covariance, and short against the stages of sleep.
BLOCK = 120.0
# Seconds on either side of an event that are looked at, and that must be clean data.
CONTEXT, EDGE = 0.6, 0.25
# Hz: the top of a discharge's spectrum, and the least rate that holds it with its slope.
TOP, LEAST_RATE = 70.0, 200.0
# The fields of the brain fill no more dimensions than this above any real noise.
MOST_DIMS = 96
# Of the mean variance. It keeps a filter from relying on details that no head model has.
LOADING = 0.01
# An instant with this many times the median whitened power is no background.
LOUD = 2.0
CACHED_VALUES = 2**25  # bounds the memory that saves reading again

R = TypeVar("R")


@dataclass(frozen=True)
class Block:
    """Clean pieces of the recording laid end to end, each with mirrored margins."""

    index: int
    data: Array  # (rank + n_auxiliary, n), float32: whitened sensors, then ECG and EOG
    samples: Array  # (n,): each column's sample of the stream
    valid: Array  # (n,): a mask of the columns at which an event may be marked


@dataclass(frozen=True)
class View:
    """A block through the wavelets, with its background."""

    block: Block
    waves: Array  # (n_scales, n_dims, n), float32
    cov: Array  # (n_scales, n_dims, n_dims), loaded


class Blocks:
    """Reads blocks on demand, and remembers as many as a fixed memory holds."""

    def __init__(self, stream: SourceStream, band: Limits | None) -> None:
        narrow, self.whitener = stream.recording, stream.space.whitening.matrix
        self.rank, info = len(self.whitener), narrow.reader.info
        others = mne.pick_types(info, ecg=True, eog=True)
        self.auxiliary = np.array(
            [mne.channel_type(info, i) for i in others], dtype=str
        )
        self.recording = replace(
            narrow, picks=np.r_[narrow.picks, others], band=_wide_filter(narrow)
        )
        self.sfreq = self.recording.sfreq
        self.kernels = _kernels(self.sfreq, band)
        self.margin = max(self.samples_in(CONTEXT), self.kernels.shape[1] // 2)
        self.basis = _brain_dimensions(stream)  # (n_dims, rank)
        self.pieces = self._plan()
        # Each piece's first sample, its block, and its first column there.
        self._starts = np.array(
            [
                (
                    start,
                    index,
                    self.margin + sum(b - a + 2 * self.margin for a, b in pieces[:i]),
                )
                for index, pieces in enumerate(self.pieces)
                for i, (start, _) in enumerate(pieces)
            ]
        )
        self._blocks: dict[int, Block] = {}
        self._covs: dict[int, Array] = {}
        size = BLOCK * self.sfreq * (self.rank + len(others))
        self._n_cached = int(CACHED_VALUES / size)

    def samples_in(self, seconds: float) -> int:
        """Return a duration in samples, and at least one."""
        return max(round(seconds * self.sfreq), 1)

    def map(self, function: Callable[[View], R], title: str) -> Iterator[R]:
        """Yield ``function`` of each block's view in order, from threads."""
        count, n_threads = len(self.pieces), self.recording.n_threads
        results = thread_map(lambda i: function(self._view(i)), range(count), n_threads)
        return progress(results, count, title)

    def cut(self, samples: Array, half: int) -> Array:
        """Return the data around samples, (n, rank + n_auxiliary, 2 * half + 1)."""
        out = np.empty(
            (len(samples), self.rank + len(self.auxiliary), 2 * half + 1), np.float32
        )
        owners = np.searchsorted(self._starts[:, 0], samples, "right") - 1
        for i, (sample, (start, index, column)) in enumerate(
            zip(samples, self._starts[owners], strict=True)
        ):
            block, first = self._blocks.get(index), column + sample - start - half
            held = block is not None and 0 <= first < len(block.samples) - 2 * half
            if (
                block
                and held
                and np.array_equal(
                    block.samples[[first, first + 2 * half]],
                    [sample - half, sample + half],
                )
            ):
                out[i] = block.data[:, first : first + 2 * half + 1]
            else:
                out[i] = self._read(sample, sample + 1, half)
        return out

    def epochs(self, samples: Array) -> Array:
        """Cut the context of each sample, without the drift that its flanks show."""
        out = self.cut(samples, self.samples_in(CONTEXT))
        lags = np.linspace(-1, 1, out.shape[2])
        line = np.array([np.ones_like(lags), lags], np.float32)
        return out - out @ np.linalg.pinv(line * (abs(lags) > 0.5)) @ line

    def _plan(self) -> list[list[tuple[int, int]]]:
        """Share the clean data out among blocks of about equal length."""
        edge = self.samples_in(EDGE)
        spans = -(-self.recording.stretches // self.recording.band.step) + [edge, -edge]
        spans = spans[spans[:, 1] > spans[:, 0]]
        if not len(spans):
            raise ValueError(
                f"No clean stretch is longer than {2 * EDGE:g} s. Remove some BAD spans."
            )
        total = int(np.diff(spans).sum())
        size = -(-total // max(round(total / (BLOCK * self.sfreq)), 1))
        groups, done = defaultdict(list), 0
        for start, stop in spans:
            for first, last in cut(np.array([[done, done + stop - start]]), size):
                groups[first // size].append(
                    (start + first - done, start + last - done)
                )
            done += stop - start
        return list(groups.values())

    def _read(self, start: int, stop: int, margin: int) -> Array:
        n, length, offset = self.whitener.shape[1], stop - start + 2 * margin, None
        out = np.empty((self.rank + len(self.auxiliary), length), np.float32)
        edges = np.linspace(
            0,
            length,
            max(min(length * n // VALUES_PER_READ // 2, length // (4 * margin + 1)), 1)
            + 1,
        ).astype(int)
        for first, last in pairwise(edges):
            data = self.recording.read(
                start - margin + first, start - margin + last, anchor=start
            )
            # float32 has no room for an amplifier's offset.
            offset = data[:, :1].copy() if offset is None else offset
            data -= offset
            out[: self.rank, first:last] = self.whitener @ data[:n]
            out[self.rank :, first:last] = np.nan_to_num(data[n:], posinf=0, neginf=0)
        return out

    def _view(self, index: int) -> View:
        block, margin = self._blocks.get(index), self.margin
        if block is None:
            pieces = self.pieces[index]
            block = Block(
                index,
                np.hstack([self._read(a, b, margin) for a, b in pieces]),
                np.concatenate([np.arange(a - margin, b + margin) for a, b in pieces]),
                np.concatenate(
                    [np.pad(np.ones(b - a, bool), margin) for a, b in pieces]
                ),
            )
            if index < self._n_cached:
                self._blocks[index] = block
        data, reach = block.data[: self.rank], self.kernels.shape[1] // 2
        if len(self.basis) < self.rank:
            data = self.basis.astype(np.float32) @ data
        waves = correlate(np.pad(data, ((0, 0), (reach, reach)), "edge"), self.kernels)
        cov = self._covs.get(index)
        if cov is None:
            columns = np.flatnonzero(block.valid)
            cov = np.array(
                [
                    _background(rows[:, columns[:: self.samples_in(scale)]])
                    for rows, scale in zip(waves, SCALES, strict=True)
                ]
            )
            if (index + 1) * cov.size < CACHED_VALUES / 8:
                self._covs[index] = cov
        return View(block, waves, cov)


def _wide_filter(narrow: Recording) -> BandFilter:
    """Remove the hum and what lies above a discharge. The wavelets remove the drift."""
    band, sfreq = narrow.band, narrow.reader.sfreq
    if band.limits is None:
        return band
    top = max(TOP, band.limits[1])
    if top > sfreq / 2 - NARROWEST_SLOPE:
        top = sfreq / 2
    wide = BandFilter.design((0.0, top), band.notches, sfreq, decimate=False)
    return replace(wide, step=max(int(sfreq / (LEAST_RATE * top / TOP)), 1))


def _kernels(sfreq: float, band: Limits | None) -> Array:
    """Return the wavelets (n_scales, n_taps), through the user's band if there is one."""
    reach = round(4 * SCALES[-1] * sfreq)
    x = np.arange(-reach, reach + 1) / sfreq / SCALES[:, None]
    bell = np.exp(-(x**2) / 2)
    kernels = bell * (
        (bell * x**2).sum(axis=1, keepdims=True) / bell.sum(axis=1, keepdims=True)
        - x**2
    )
    if band is not None:
        taps = BandFilter.design(
            (band[0], min(band[1], sfreq / 2)), (), sfreq, decimate=False
        ).taps
        kernels = np.array([np.convolve(kernel, taps) for kernel in kernels])
    return kernels / bell.sum(axis=1, keepdims=True)


def _brain_dimensions(stream: SourceStream) -> Array:
    """Return orthonormal rows that hold the sources' fields and the loudest noise."""
    gain, rank = stream.model.gain, stream.space.rank
    if rank <= MOST_DIMS:
        return np.eye(rank)
    rows = unit_rows(gain[:: -(-len(gain) // 1000)].reshape(-1, rank))
    spread = rows.T @ rows / len(rows) + 0.1 * stream.cov / stream.cov.trace()
    return np.linalg.eigh(spread)[1][:, -MOST_DIMS:].T


def _background(waves: Array) -> Array:
    """Return the loaded covariance of the instants (n_dims, n) that hold no event.

    It starts from the quieter instants, since frequent discharges would else be
    whitened away before they could be left out.
    """
    waves = waves / (size := float(abs(waves).max()) or 1.0)
    power = np.einsum("dt,dt->t", waves, waves)
    quiet, n_dims = power <= np.quantile(power, 0.7), len(waves)
    for last in (False, False, True):
        kept = waves[:, quiet]
        cov = (kept @ kept.T).astype(float) / kept.shape[1]
        # Few samples know the weak dimensions poorly.
        loading = LOADING + (n_dims / kept.shape[1]) ** 2
        cov += (loading * cov.trace() / n_dims + 1e-20) * np.eye(n_dims)
        if not last:
            white = whitener_of(cov).astype(np.float32) @ waves
            power = np.einsum("dt,dt->t", white, white)
            quiet = power <= LOUD * np.median(power)
    return cov * size**2


def whitener_of(cov: Array) -> Array:
    """Return ``W`` with ``W C W' = I``, for one covariance or a stack of them."""
    return np.linalg.inv(np.linalg.cholesky(cov))
