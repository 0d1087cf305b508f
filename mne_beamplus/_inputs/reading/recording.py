"""Stream the clean, filtered samples of a recording, chunk by chunk."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import mne
import numpy as np

from ..._linalg.covariance import Scatter
from ..._linalg.threads import thread_map
from ..._linalg.types import Array
from ..._utils.messages import listing, progress
from ..channels import Channels
from ..quality.survey import survey
from ..stretches import VALUES_PER_READ, cut, subtract
from .band import BandFilter, independent_rate
from .reader import Reader

R = TypeVar("R")

LONGEST_CHUNK = 8192
LARGE_COVARIANCE = 1e10  # multiplications, above which it is worth a lower rate


@dataclass(frozen=True)
class Recording:
    """Some channels of a ``Raw``, seen through a filter. Nothing is held in memory.

    Sample ``i`` of the stream is sample ``i * band.step`` of the ``Raw``.
    """

    reader: Reader
    picks: Array
    stretches: Array  # (n, 2): continuous clean data, in samples of the Raw
    band: BandFilter
    n_threads: int
    left_out: dict[str, Array] = field(default_factory=dict)  # spans, by reason

    @classmethod
    def of_channels(
        cls, raw: mne.io.BaseRaw, names: str | Sequence[str]
    ) -> "Recording":
        """Return the clean stretches of named channels of any type, such as EMG."""
        reader = Reader(raw)
        names = [names] if isinstance(names, str) else list(names)
        if missing := [str(name) for name in names if name not in raw.ch_names]:
            raise ValueError(
                f"The recording has no channel {listing(missing)}. "
                f"It has {listing(raw.ch_names)}."
            )
        channels = Channels(tuple(names), np.full(len(names), "misc"), {})
        stretches = subtract(reader.span(), reader.gaps)
        if not len(stretches):
            raise ValueError("All of the recording is inside BAD spans. Remove some.")
        quality = survey(reader, stretches, channels, 1)
        if quality.constant.any():
            raise ValueError(
                f"Channel {names[quality.constant.argmax()]} is flat. Choose another."
            )
        return cls(
            reader, channels.index_in(raw.ch_names), quality.stretches, BandFilter(), 1
        )

    @property
    def sfreq(self) -> float:
        """The sampling rate of the stream."""
        return self.reader.sfreq / self.band.step

    @cached_property
    def usable(self) -> Array:
        """The stretches of the stream without the filter's edge effects, shape (n, 2)."""
        inner = self.stretches + np.array([self.band.reach, -self.band.reach])
        inner = -(-inner // self.band.step)
        return inner[inner[:, 1] > inner[:, 0]]

    @property
    def n_samples(self) -> int:
        """The number of usable samples."""
        return int(np.diff(self.usable).sum())

    @property
    def seconds(self) -> float:
        """The length of the usable data."""
        return self.n_samples / self.sfreq

    @property
    def samples_per_second(self) -> float:
        """How many independent samples a second of the stream holds."""
        return independent_rate(self.reader.info, self.band.limits)

    def through(self, band: BandFilter) -> "Recording":
        """Return the same data behind another filter."""
        return replace(self, band=band)

    def read_unfiltered(self, start: int, stop: int) -> Array:
        """Read samples of the ``Raw`` itself."""
        return self.reader.read(self.picks, start, stop)

    def read(
        self,
        start: int,
        stop: int,
        *,
        mixing: Array | None = None,
        anchor: int | None = None,
    ) -> Array:
        """Return samples of the stream, (n_channels, n), or ``mixing`` times them.

        Only the stretch that holds sample ``anchor`` (by default ``start``) is
        read. It is mirrored where the filter or the span reach past its ends.
        """
        step, reach = self.band.step, self.band.reach
        inside = (start if anchor is None else anchor) * step
        low, high = self.stretches[
            np.searchsorted(self.stretches[:, 1], inside, "right")
        ]
        first, last = start * step - reach, (stop - 1) * step + reach + 1
        data = self.read_unfiltered(max(first, low), min(last, high))
        missing = (max(low - first, 0), max(last - high, 0))
        if any(missing):
            data = np.pad(data, ((0, 0), missing), "reflect", reflect_type="odd")
        if mixing is None:
            return self.band.apply(data)
        if len(mixing) < len(data) / 2:  # then there is less to filter
            return self.band.apply(mixing @ data)
        # Transposed, each sample's values lie together, as the kurtosis loops need them.
        return (self.band.apply(data, mixing.dtype).T @ mixing.T).T

    def chunks(
        self, block: int = 1, *, with_edges: bool = False
    ) -> list[tuple[int, int]]:
        """Cut the usable samples into chunks, on multiples of ``block`` if it is short.

        ``with_edges`` adds the samples at the ends of each stretch, for display.
        """
        size = max(2 * VALUES_PER_READ // len(self.picks), 8 * self.band.reach)
        size = int(np.clip(size // self.band.step, 256, LONGEST_CHUNK))
        if 1 < block <= size:
            size = block * min(size // block, 32)
        whole = -(-self.stretches // self.band.step)
        return cut(whole if with_edges else self.usable, size)

    def map(
        self,
        function: Callable[[int, int], R],
        chunks: list[tuple[int, int]],
        title: str,
    ) -> Iterator[R]:
        """Yield ``function(start, stop)`` for each chunk in order, from threads."""
        results = thread_map(lambda span: function(*span), chunks, self.n_threads)
        return progress(results, len(chunks), title)

    def scatter(self, *, with_edges: bool = False) -> Scatter:
        """Return the mean and covariance of the channels."""
        filtered = self
        if self.n_samples * len(self.picks) ** 2 > LARGE_COVARIANCE:
            filtered = self.through(self.band.for_covariance(self.reader.sfreq))
        chunks = filtered.chunks(with_edges=with_edges)
        parts = filtered.map(
            lambda *span: Scatter.of(filtered.read(*span)), chunks, "Covariance"
        )
        return Scatter.pool(parts)
