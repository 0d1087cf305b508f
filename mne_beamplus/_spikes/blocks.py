"""The recording as the stages read it: in blocks of a few minutes, in the wide band.

Each block has its own noise covariance, so detection adapts to sleep and waking.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import mne
import numpy as np
from scipy import signal

from .._inputs.reading.band import Limits
from .._inputs.stream import Stream
from .._inputs.stretches import VALUES_PER_READ, cut
from .._linalg.filters import unit_rows
from .._linalg.threads import thread_map, tiles
from .._linalg.types import Array
from .._utils.messages import progress
from .noise import NoiseModel
from .parameters import (
    BLOCK,
    HALF_DISCHARGE,
    HALF_EPOCH,
    MOST_DIMS,
    SCALES,
    WIDE_BAND_TOP,
)
from .wavelets import make_wavelets, transform, wide_filter

CACHED_VALUES = 2**25  # the size of the cache that saves reading the data again
EPOCHS_AT_ONCE = 32
N_PROBES = 2000  # the samples from which a block's statistics are estimated
INTERPOLATION_REACH = 16  # recorded samples

R = TypeVar("R")


@dataclass(frozen=True)
class Block:
    """Clean pieces of the recording laid end to end, each with a margin on both sides."""

    parts: list[Array]  # (rank, n_i), float32: the whitened sensors of each piece
    samples: Array  # (n,): each column's sample of the recording
    valid: Array  # (n,): a mask of the columns at which an event may lie
    waves: Array  # (n_scales, n_dims, n), float32: the wavelet transform
    noise: NoiseModel

    @cached_property
    def probes(self) -> Array:
        """Some valid columns of ``waves``, from all over the block."""
        columns = np.flatnonzero(self.valid)
        chosen = columns[:: math.ceil(len(columns) / N_PROBES)]
        return np.stack([rows[:, chosen] for rows in self.waves])


class Blocks:
    """Reads blocks and epochs on demand, with a cache of fixed size.

    The lead field ``gain`` (n_sources, n_orient, rank) determines the subspace that is
    searched.
    """

    def __init__(self, stream: Stream, gain: Array, band: Limits | None) -> None:
        narrow = stream.recording
        info = narrow.reader.info
        others = mne.pick_types(info, ecg=True, eog=True)
        self.auxiliary = np.array(
            [mne.channel_type(info, i) for i in others], dtype=str
        )
        self.recording = replace(
            narrow,
            picks=np.r_[narrow.picks, others],
            band=wide_filter(narrow.band, narrow.reader.sfreq),
        )
        # At a low sampling rate the peak of a spike falls between samples, so we upsample.
        self._up = math.ceil(2 * WIDE_BAND_TOP / self.recording.sfreq)
        self.sfreq = self._up * self.recording.sfreq
        self.rank = stream.space.rank
        self.whitener = stream.space.whitening.matrix  # (rank, n_channels)
        self.colorer = stream.space.unwhiten(np.eye(self.rank))  # (n_channels, rank)
        self.basis = brain_dimensions(gain, stream.cov)  # (n_dims, rank)
        self.wavelets = make_wavelets(self.sfreq, band)
        self.margin = max(self.samples_in(HALF_EPOCH), self.wavelets.shape[1] // 2)
        self._plan = self._plan_blocks()
        self.pieces = np.concatenate(self._plan)  # (n, 2): where events may lie
        self._data: dict[int, Array] = {}  # of a piece with its margins, by its start
        self._noise: dict[int, NoiseModel] = {}  # by the block's index
        size = BLOCK * self.sfreq * (self.rank + len(others))
        self._n_cached = int(CACHED_VALUES / size)
        self._blocks: dict[int, Block] = {}  # used only if all blocks fit in the cache
        n_waves = np.diff(self.pieces).sum() * len(SCALES) * len(self.basis)
        self._keeps_blocks = n_waves < 1.5 * CACHED_VALUES

    def __len__(self) -> int:
        return len(self._plan)

    @property
    def minutes(self) -> float:
        """The length of the clean data."""
        return self.recording.seconds / 60

    def samples_in(self, seconds: float) -> int:
        """Return a duration in samples, and at least one."""
        return max(round(seconds * self.sfreq), 1)

    def map(self, function: Callable[[Block], R], title: str) -> Iterator[R]:
        """Yield ``function`` of each block in order, from threads."""
        results = thread_map(
            lambda i: function(self._block(i)),
            range(len(self)),
            self.recording.n_threads,
        )
        return progress(results, len(self), title)

    def cut(self, samples: Array, half: int) -> Array:
        """Return the whitened sensors, then ECG and EOG, as (n, n_rows, 2 * half + 1)."""
        length = 2 * half + 1
        out = np.empty(
            (len(samples), self.rank + len(self.auxiliary), length), np.float32
        )
        for i, sample in enumerate(samples.tolist()):
            out[i] = self.recall(sample, sample + 1, half)
        return out

    def recall(self, start: int, stop: int, margin: int) -> Array:
        """Return what `read` does, up to an offset, from memory if one piece holds it."""
        piece = self.pieces[np.searchsorted(self.pieces[:, 0], start, "right") - 1, 0]
        first, length = self.margin + start - piece - margin, stop - start + 2 * margin
        data = self._data.get(piece)
        if data is not None and 0 <= first <= data.shape[1] - length:
            return data[:, first : first + length]
        return self.read(start, stop, margin)

    def stretches_within(self, start: float, stop: float) -> Array:
        """Return the samples (n, 2) of the clean data between two times."""
        spans = self._up * np.ceil(self.recording.stretches / self.recording.band.step)
        spans = spans.clip(round(start * self.sfreq), round(stop * self.sfreq)).astype(
            int
        )
        return np.asarray(spans[spans[:, 1] - spans[:, 0] > self._up])

    def epochs(self, samples: Array) -> Array:
        """Cut `HALF_EPOCH` around each sample, less a line fitted to the epoch's ends."""
        out = self.cut(samples, self.samples_in(HALF_EPOCH))
        lags = np.linspace(-1, 1, out.shape[2])
        line = np.array([np.ones_like(lags), lags], np.float32)
        return np.asarray(out - out @ np.linalg.pinv(line * (abs(lags) > 0.5)) @ line)

    def mean_epoch(self, samples: Array, weights: Array) -> Array:
        """Return the weighted mean (rank, n_lags) of the sensors' `epochs`."""
        parts = [
            np.tensordot(weights[tile], self.epochs(samples[tile])[:, : self.rank], 1)
            for tile in tiles(len(samples), EPOCHS_AT_ONCE)
        ]
        return np.asarray(np.sum(parts, axis=0))

    def waves_at(self, samples: Array) -> Array:
        """Return the wavelets' outputs at some samples, (n, n_scales, n_dims)."""
        data = self.cut(samples, self.wavelets.shape[1] // 2)[:, : self.rank]
        return np.asarray((data @ self.wavelets.T).mT @ self.basis.T)

    def _plan_blocks(self) -> list[list[tuple[int, int]]]:
        """Divide the clean data into blocks of about equal length."""
        edge = self.samples_in(HALF_DISCHARGE)
        spans = np.ceil(self.recording.stretches / self.recording.band.step).astype(int)
        spans = self._up * spans + [edge, -edge]
        spans = spans[spans[:, 1] > spans[:, 0]]
        if not len(spans):
            raise ValueError(
                f"No clean stretch is longer than {2 * HALF_DISCHARGE:g} s. Remove some "
                "BAD spans."
            )
        total = int(np.diff(spans).sum())
        size = math.ceil(total / max(round(total / (BLOCK * self.sfreq)), 1))
        groups = defaultdict(list)
        done = 0
        for start, stop in spans:
            for first, last in cut(np.array([[done, done + stop - start]]), size):
                groups[first // size].append(
                    (start + first - done, start + last - done)
                )
            done += stop - start
        return list(groups.values())

    def read(self, start: int, stop: int, margin: int) -> Array:
        """Read and whiten some samples of one stretch, which is mirrored at its ends."""
        up = self._up
        if up == 1:
            return self._read_recorded(start, stop, margin)
        wider = math.ceil(margin / up) + INTERPOLATION_REACH
        data = self._read_recorded(start // up, math.ceil(stop / up), wider)
        taps = signal.firwin(
            2 * INTERPOLATION_REACH * up + 1, 1 / up, window=("kaiser", 6)
        )
        # Each phase needs unit gain at 0 Hz, or a DC offset would become a ripple.
        for phase in range(up):
            taps[phase::up] /= up * taps[phase::up].sum()
        first = up * wider + start % up - margin
        data = signal.resample_poly(data, up, 1, axis=1, window=taps.astype(np.float32))
        return np.ascontiguousarray(data[:, first : first + stop - start + 2 * margin])

    def _read_recorded(self, start: int, stop: int, margin: int) -> Array:
        n_sensors = self.whitener.shape[1]
        length = stop - start + 2 * margin
        out = np.empty((self.rank + len(self.auxiliary), length), np.float32)
        # Each read must reach into the stretch, so none is shorter than the margins.
        n_values = length * n_sensors * self.recording.band.step
        n_reads = min(n_values // VALUES_PER_READ, length // (4 * margin + 1))
        offset = None
        for first, last in pairwise(
            np.linspace(0, length, max(n_reads, 1) + 1).astype(int)
        ):
            data = self.recording.read(
                start - margin + first, start - margin + last, anchor=start
            )
            # An amplifier's DC offset would use up the precision of float32.
            if offset is None:
                offset = data[:, :1].copy()
            data -= offset
            out[: self.rank, first:last] = self.whitener @ data[:n_sensors]
            out[self.rank :, first:last] = np.nan_to_num(
                data[n_sensors:], posinf=0, neginf=0
            )
        return out

    def _block(self, index: int) -> Block:
        if index in self._blocks:
            return self._blocks[index]
        pieces, margin = self._plan[index], self.margin
        parts = [
            self._data[start] if start in self._data else self.read(start, stop, margin)
            for start, stop in pieces
        ]
        if index < self._n_cached:
            self._data.update(zip([start for start, _ in pieces], parts, strict=True))
        parts = [part[: self.rank] for part in parts]
        samples = np.concatenate([np.arange(a - margin, b + margin) for a, b in pieces])
        valid = np.concatenate(
            [np.pad(np.ones(b - a, bool), margin) for a, b in pieces]
        )
        reduced = parts
        if len(self.basis) < self.rank:
            reduced = [self.basis.astype(np.float32) @ part for part in parts]
        waves = transform(np.hstack(reduced), self.wavelets)
        noise = self._noise.get(index)
        if noise is None:
            columns = np.flatnonzero(valid)
            noise = NoiseModel.estimate(
                [
                    rows[:, columns[:: self.samples_in(scale)]]
                    for rows, scale in zip(waves, SCALES, strict=True)
                ]
            )
            if (index + 1) * noise.cov.size < CACHED_VALUES / 16:
                self._noise[index] = noise
        block = Block(parts, samples, valid, waves, noise)
        if self._keeps_blocks:
            self._blocks[index] = block
        return block


def brain_dimensions(gain: Array, data_cov: Array) -> Array:
    """Return an orthonormal basis (rows) for the lead fields and the strongest noise."""
    rank = len(data_cov)
    if rank <= MOST_DIMS:
        return np.eye(rank)
    fields = unit_rows(gain[:: math.ceil(len(gain) / 1000)].reshape(-1, rank))
    spread = fields.T @ fields / len(fields) + 0.1 * data_cov / data_cov.trace()
    return np.asarray(np.linalg.eigh(spread)[1][:, -MOST_DIMS:].T)
