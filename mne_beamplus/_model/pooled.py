"""Any input as one pool of whitened samples, for estimators that return a map."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import mne
import numpy as np

from .._linalg.covariance import Scatter
from .._linalg.threads import tiles
from .._linalg.types import Array
from .band import oversampling
from .samples import Samples
from .sensor_gate import Instance, SensorGate, SensorStream, warn_if_few
from .whitening import SensorSpace


@dataclass(frozen=True)
class Pool:
    """The clean samples of an instance, in no order, or just their covariance."""

    space: SensorSpace
    moment: Array  # (rank, rank): the mean of b b'
    count: float
    n_samples: float  # how many of them are independent, by the header
    noise: float | None  # the variance of the whitened noise, where it is known
    chunks: Callable[[], Iterable[Array]]  # goes through them again, as (rank, n)

    @classmethod
    def read(
        cls,
        gate: SensorGate,
        inst: Instance | mne.Covariance,
        *,
        inverted: bool = False,
    ) -> "Pool":
        """Read an instance. A Raw is streamed, and each clean stretch loses its mean.

        A moment that will be ``inverted`` needs enough samples.
        """
        if isinstance(inst, mne.Covariance):
            space, moment = gate.covariance_space(inverted=False)
            assert moment is not None
            pool = cls._of(gate, inst, space, moment, gate.n_covariance_samples, list)
        elif isinstance(inst, mne.io.BaseRaw):
            stream = gate.sensor_stream(inst, band=None, shortest=0.0, inverted=False)
            moment, chunks = _centred(stream)
            pool = cls._of(
                gate, inst, stream.space, moment, stream.recording.n_samples, chunks
            )
        else:
            pool = cls.of_samples(gate, inst, Samples.read(gate, inst, inverted=False))
        if inverted:
            warn_if_few(pool.space.rank, pool.n_samples)
        return pool

    @classmethod
    def of_samples(cls, gate: SensorGate, inst: Instance, samples: Samples) -> "Pool":
        """Pool samples that are in memory."""
        data = samples.data
        parts = [data[:, part] for part in tiles(data.shape[1], 4096)]
        return cls._of(
            gate, inst, samples.space, samples.moment, data.shape[1], parts.copy
        )

    @classmethod
    def _of(
        cls,
        gate: SensorGate,
        inst: Instance | mne.Covariance,
        space: SensorSpace,
        moment: Array,
        count: float,
        chunks: Callable[[], Iterable[Array]],
    ) -> "Pool":
        if not moment.any():
            raise ValueError("The data are zero. Check the channels and projectors.")
        n_samples = max(count / oversampling(gate.info), 1.0)
        return cls(space, moment, count, n_samples, gate.noise_variance(inst), chunks)

    def take(self, index: Array) -> Array:
        """Return the samples with this rising index, as (rank, n)."""
        parts, first = [], 0
        for chunk in self.chunks():
            low, high = np.searchsorted(index, [first, first + chunk.shape[1]])
            parts.append(chunk[:, index[low:high] - first])
            first += chunk.shape[1]
        return np.hstack(parts)


def _centred(stream: SensorStream) -> tuple[Array, Callable[[], Iterator[Array]]]:
    """Return the moment about each stretch's own mean, and a reader that removes it."""
    recording, spans = stream.recording, stream.recording.chunks()
    owners = np.searchsorted(recording.usable[:, 1], [a for a, _ in spans], "right")
    means = np.zeros((len(recording.usable), stream.space.rank))
    outer = stream.cov * (recording.n_samples - 1)
    if len(means) > 1:
        parts = recording.map(
            lambda *span: Scatter.of(stream.read(*span)), spans, "Covariance"
        )
        outer = np.zeros_like(outer)
        for owner, group in groupby(
            zip(owners, parts, strict=True), lambda pair: pair[0]
        ):
            scatter = Scatter.pool(part for _, part in group)
            means[owner] = scatter.mean
            outer += scatter.outer

    def chunks() -> Iterator[Array]:
        for owner, chunk in zip(
            owners, recording.map(stream.read, spans, "Reading"), strict=True
        ):
            yield chunk - means[owner, :, None]

    return outer / recording.n_samples, chunks
