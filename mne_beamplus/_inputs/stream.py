"""Read a recording as clean, filtered, whitened chunks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from .._linalg.covariance import Scatter, covariance_error
from .._linalg.types import Array
from .._utils.messages import logger
from .channels import Channels, drop_flat
from .quality.survey import survey
from .reading.band import BandFilter, BandLike, band_limits, find_hum
from .reading.reader import Reader
from .reading.recording import Recording
from .sensor_gate import SensorGate, warn_if_few
from .stretches import ReadSamples, subtract
from .whitening.sensors import SensorSpace

OVERRULE = " To keep a channel, name it in an annotation 'TRUSTED', or after --trust."

# A float32 sum is accurate to 1e-5 if its terms are at most this many times the result.
MOST_CANCELLATION = 100.0


@dataclass(frozen=True)
class Stream:
    """A recording with its whitener. Memory does not grow with its length."""

    recording: Recording
    space: SensorSpace
    mean: Array  # (n_channels,)
    sensor_cov: Array  # (n_channels, n_channels)
    span: Array  # (start, stop): the samples of the Raw that were asked for

    @staticmethod
    def open(
        gate: SensorGate,
        *,
        band: BandLike = None,
        shortest: float = 0.0,
        tmin: float | None = None,
        tmax: float | None = None,
        inverted: bool = True,
        skipped: dict[str, Array] | None = None,
        excused: Array | None = None,
    ) -> "Stream":
        """Find the clean data (at least ``shortest`` seconds) and their covariance.

        A covariance that will be ``inverted`` needs enough samples. ``skipped`` holds further
        spans to leave out, by their reason, and in ``excused`` ones no electrode is judged.
        """
        reader = gate.reader
        span = reader.span(tmin, tmax)
        recording, sound, constant = _clean_recording(
            gate, reader, span, band, shortest, skipped or {}, excused
        )
        scatter = recording.scatter()
        cov = scatter.covariance * np.outer(~constant, ~constant)
        channels = drop_flat(sound, gate.info, cov, "flat")
        kept = channels.index_in(sound.names)
        cov = cov[np.ix_(kept, kept)]
        recording = replace(recording, picks=recording.picks[kept])

        rate = recording.samples_per_second
        space = gate.space(channels, cov, recording.seconds * rate)
        if inverted:
            warn_if_few(space.rank, recording.seconds * rate, rate)
        return Stream(recording, space, scatter.mean[kept], cov, span[0])

    def read(self, start: int, stop: int) -> Array:
        """Return centred, whitened samples."""
        return self._mixed(self.space.whitening.matrix, float, start, stop)

    def outputs_of(self, filters: Array, dtype: type = float) -> ReadSamples:
        """Return a function like `read`, for the outputs of filters (n, rank)."""
        return partial(self._mixed, filters @ self.space.whitening.matrix, dtype)

    def _mixed(self, mixing: Array, dtype: type, start: int, stop: int) -> Array:
        data = self.recording.read(start, stop, mixing=mixing.astype(dtype))
        data -= (mixing @ self.mean).astype(dtype)[:, None]
        return data

    def precision_for(self, filters: Array) -> type:
        """Return float32 if that leaves outputs of unit variance all but unchanged."""
        levels = np.sqrt(self.sensor_cov.diagonal() + self.mean**2)
        terms = filters @ self.space.whitening.matrix * levels
        cancels = np.linalg.norm(terms, axis=1).max() > MOST_CANCELLATION
        out_of_range = abs(np.log10(levels[levels > 0])).max() > 25
        return float if cancels or out_of_range else np.float32

    def chunks(self) -> Iterator[Array]:
        """Yield all clean samples as (rank, n), each stretch without its own mean."""
        spans = self.recording.chunks()
        means = self._about_stretches[0]
        parts = self.recording.map(self.read, spans, "Reading")
        for owner, chunk in zip(self._owners(spans), parts, strict=True):
            yield chunk - means[owner, :, None]

    @cached_property
    def cov(self) -> Array:
        """The whitened covariance, (rank, rank)."""
        return self.space.whiten_covariance(self.sensor_cov)

    @property
    def moment(self) -> Array:
        """The mean of ``b b'`` over the samples of `chunks`."""
        return self._about_stretches[1] / self.count

    @property
    def count(self) -> int:
        """The number of clean samples."""
        return self.recording.n_samples

    @property
    def covariance_error(self) -> float:
        """The bound on the relative error of ``cov``."""
        recording = self.recording
        n_samples = recording.seconds * recording.samples_per_second
        return covariance_error(self.space.rank, n_samples)

    def _owners(self, spans: list[tuple[int, int]]) -> Array:
        starts = [start for start, _ in spans]
        return np.searchsorted(self.recording.usable[:, 1], starts, "right")

    @cached_property
    def _about_stretches(self) -> tuple[Array, Array]:
        """Each stretch's mean, and the sum of the outer products about those."""
        recording, spans = self.recording, self.recording.chunks()
        means = np.zeros((len(recording.usable), self.space.rank))
        if len(means) == 1:
            return means, self.cov * (self.count - 1)
        parts = recording.map(
            lambda *span: Scatter.of(self.read(*span)), spans, "Covariance"
        )
        outer = np.zeros_like(self.cov)
        for owner, group in groupby(
            zip(self._owners(spans), parts, strict=True), lambda pair: pair[0]
        ):
            scatter = Scatter.pool(part for _, part in group)
            means[owner] = scatter.mean
            outer += scatter.outer
        return means, outer


def _clean_recording(
    gate: SensorGate,
    reader: Reader,
    span: Array,
    band: BandLike,
    shortest: float,
    skipped: dict[str, Array],
    excused: Array | None,
) -> tuple[Recording, Channels, Array]:
    """Return the filtered recording, its sound channels, and a mask of the constant ones."""
    sfreq = reader.sfreq
    limits = band_limits(band, gate.info)
    channels = gate.channels
    length = np.diff(span).sum() / sfreq
    picks = channels.index_in(gate.info["ch_names"])
    stretches = subtract(span, np.vstack([reader.gaps, *skipped.values()]))
    recording = Recording(reader, picks, stretches, BandFilter(), gate.n_threads)
    _check_length(recording, shortest, length)

    reader.warn_of_other_clock()
    checked = survey(reader, stretches, channels, gate.n_threads, excused)
    for fault, mask in checked.faulty.items():
        lost = mask[channels.index_in(gate.channels.names)]
        channels = channels.without(lost, fault, loud=True, remedy=OVERRULE)
    kept = channels.index_in(gate.channels.names)
    recording = replace(
        recording,
        picks=picks[kept],
        stretches=checked.stretches,
        left_out=skipped | checked.left_out,
    )
    read = recording.read_unfiltered
    if limits is not None:
        hum = find_hum(read, checked.stretches, channels.types, sfreq, limits)
        recording = recording.through(
            BandFilter.design(limits, hum, sfreq, decimate=True)
        )
    _check_length(recording, shortest, length)
    recording.band.log(sfreq)
    logger.info(f"Using {recording.seconds:.1f} s of {length:.1f} s")
    return recording, channels, checked.constant[kept]


def _check_length(recording: Recording, shortest: float, length: float) -> None:
    if recording.n_samples < max(round(shortest * recording.sfreq), 2):
        causes = "".join(
            f" Time was left out in which {why}." for why in recording.left_out
        )
        raise ValueError(
            f"The recording is too short: {recording.seconds:.2f} s of {length:.2f} s "
            f"is left without BAD spans, faulty spans and the filter's edges, less than "
            f"one window of {shortest:g} s. Use more data or a shorter window.{causes}"
        )
