"""The foci as a reader sees them: virtual sensors and averages in a wide band."""

from dataclasses import dataclass

import mne
import numpy as np

from .._inputs.band import BandFilter
from .._inputs.recording import Recording
from .._linalg.covariance import loaded_inverse
from .._linalg.types import Array
from .maps import SourceStream
from .marks import Marks
from .refine import MOST_EVENTS

WIDE_BAND = (3.0, 70.0)
HALF_EPOCH = 0.3  # seconds
LOADING = 0.05


@dataclass(frozen=True)
class WideBand:
    """The scanned recording at its own rate, in a band that keeps the slow waves."""

    stream: SourceStream
    recording: Recording

    @classmethod
    def of(cls, stream: SourceStream) -> "WideBand":
        """Widen the stream's band; unfiltered data stay unfiltered."""
        band, sfreq = stream.recording.band, stream.recording.reader.info["sfreq"]
        if band.limits is not None:
            low = min(band.limits[0], WIDE_BAND[0])
            high = max(band.limits[1], WIDE_BAND[1])
            limits = (low, high if high < sfreq / 2 - 2 else sfreq / 2)
            band = BandFilter.design(limits, band.notches, sfreq, decimate=False)
        return cls(stream, stream.recording.through(band))

    def means(self, marks: Marks, recording: Recording | None = None) -> Array:
        """Return the mean and mean square of upright epochs, (2, n_channels, n_times)."""
        marks = marks.thinned(MOST_EVENTS)
        centres = marks.samples * self.stream.recording.band.step
        half = round(HALF_EPOCH * self.recording.sfreq)
        total = np.zeros(())
        epochs = (recording or self.recording).epochs(centres, half)
        for height, epoch in zip(marks.heights, epochs, strict=True):
            epoch = epoch - np.median(epoch, axis=1, keepdims=True)
            total = total + np.array([np.sign(height) * epoch, epoch**2])
        return total / len(marks)

    def average(self, marks: Marks, info: mne.Info) -> mne.EvokedArray:
        """Average the sensors around the marks, with projectors and reference applied."""
        data = self.stream.model.whitening.projector @ self.means(marks)[0]
        tmin = -(data.shape[1] // 2) / self.recording.sfreq
        nave = min(len(marks), MOST_EVENTS)
        return mne.EvokedArray(data, info, tmin, nave=nave, verbose="error")

    def virtual_sensors(self, fields: Array, names: list[str]) -> mne.io.RawArray:
        """Return unit-gain outputs in A·m, which are 0 where data were left out."""
        recording, model = self.recording, self.stream.model
        first, stop = self.stream.span
        names = names or ["none"]  # MNE has no Raw without channels
        data = np.zeros((len(names), stop - first))
        if len(fields):
            # Filters made in the spike band would let the larger slow activity in.
            scatter = recording.scatter(with_edges=True)
            cov = model.whiten_covariance(scatter.covariance)
            weights = fields @ loaded_inverse(cov, LOADING, len(model.channels))
            weights = (
                weights / np.vecdot(weights, fields)[:, None]
            ) @ model.whitening.matrix

            def fill(start: int, stop: int) -> None:
                chunk = recording.read(start, stop, mixing=weights)
                data[:, start - first : stop - first] = (
                    chunk - (weights @ scatter.mean)[:, None]
                )

            list(
                recording.map(
                    fill, recording.chunks(with_edges=True), "Virtual sensors"
                )
            )
        info = mne.create_info(names, recording.sfreq, "dipole")
        raw = mne.io.RawArray(
            data, info, recording.reader.first_samp + int(first), verbose="error"
        )
        return raw.set_meas_date(recording.reader.info["meas_date"])


def cut_events(
    virtual: mne.io.BaseRaw, index: int, times: Array, heights: Array, lags: Array
) -> Array:
    """Cut one virtual sensor around its marks, all turned the same way up."""
    samples = np.round((times[:, None] + lags) * virtual.info["sfreq"]).astype(int)
    return (
        virtual.get_data([index])[0].take(samples, mode="clip")
        * np.sign(heights)[:, None]
    )


def peak_sample(mean: Array, lags: Array) -> int:
    """Find a mean spike's peak. The mark is on its sharpest part, which may lead it."""
    return int((abs(mean) * (abs(lags) <= 0.04)).argmax())
