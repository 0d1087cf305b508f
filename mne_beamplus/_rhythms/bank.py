"""The filter bank: from frames to spectra, and back to frames that add up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import fft, signal

from .._linalg.types import Array
from .._utils.checks import check_positive, check_type

Bands: TypeAlias = Mapping[str, tuple[float, float]] | None

BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
}
FMAX = 50.0


@dataclass(frozen=True)
class FrameBank:
    """Hann-windowed frames. Frame ``j`` is centred on sample ``j * hop``."""

    sfreq: float
    length: int
    hop: int
    bins: Array  # the frequencies in use, as an index into the real FFT

    @classmethod
    def design(cls, sfreq: float, window: float, overlap: float) -> "FrameBank":
        """Check the arguments, and keep all frequencies."""
        check_positive(window, "window")
        check_positive(overlap, "overlap")
        length = round(min(window, 60.0) * sfreq)
        if window > 60 or length < 8:
            raise ValueError(
                f"window must be from {8 / sfreq:.3g} to 60, in seconds; got {window!r}."
            )
        if not 0.5 <= overlap < 1:
            raise ValueError(
                f"overlap must be at least 0.5 and less than 1, got {overlap!r}."
            )
        return cls(
            sfreq,
            length,
            max(round(length * (1 - overlap)), 1),
            np.arange(length // 2 + 1),
        )

    @property
    def freqs(self) -> Array:
        """The frequencies in use, in Hz."""
        return self.bins * self.sfreq / self.length

    def between(self, fmin: float, fmax: float | None) -> "FrameBank":
        """Keep the frequencies from ``fmin`` to below ``fmax``."""
        check_positive(fmin, "fmin", or_zero=True)
        # The default has to work at any sampling rate.
        top = self.sfreq / 2 if fmax is None or fmax == FMAX > self.sfreq / 2 else fmax
        return replace(self, bins=self.bins[self._inside(fmin, top, "fmin to fmax")])

    def for_bands(self, bands: Bands) -> tuple["FrameBank", dict[str, Array]]:
        """Keep the bands' frequencies, and return the weights that sum them to band power."""
        bands = BANDS if bands is None else bands
        check_type(bands, Mapping, "bands", "a dict such as {'alpha': (8, 13)}")
        if not bands or any(np.shape(limits) != (2,) for limits in bands.values()):
            raise ValueError(
                f"bands must give each name (low, high) in Hz; got {bands!r}."
            )
        masks = {
            name: self._inside(*bands[name], f"The band {name!r}") for name in bands
        }
        used = np.any(list(masks.values()), axis=0)
        bank = replace(self, bins=self.bins[used])
        weight = (
            bank.twins * self.taper.sum() ** 2 / (self.length * self.taper @ self.taper)
        )
        return bank, {name: mask[used] * weight for name, mask in masks.items()}

    def _inside(self, low: float, high: float, name: str) -> Array:
        check_positive(high, f"{name}: the upper limit")
        if high > self.sfreq / 2:
            raise ValueError(
                f"{name} reaches {high:g} Hz, above the Nyquist frequency of "
                f"{self.sfreq / 2:g} Hz. Lower it."
            )
        inside = (low <= self.freqs) & ((self.freqs < high) | (high == self.sfreq / 2))
        if not inside.any():
            raise ValueError(
                f"{name}, {low:g}-{high:g} Hz, holds no frequency: they are "
                f"{self.sfreq / self.length:.3g} Hz apart. Widen it, or use a longer window."
            )
        return inside

    @cached_property
    def taper(self) -> Array:
        """The periodic Hann window, whose overlaps add up to a constant."""
        return signal.get_window("hann", self.length)

    @property
    def twins(self) -> Array:
        """Two for each bin that has a mirror image at a negative frequency, else one."""
        return np.where((self.bins == 0) | (2 * self.bins == self.length), 1.0, 2.0)

    def analyse(self, frames: Array) -> Array:
        """Turn (..., length) into (..., n_bins), in which a unit sinusoid is one half."""
        return fft.rfft(frames * self.taper)[..., self.bins] / self.taper.sum()

    @cached_property
    def _turns(self) -> Array:
        return np.exp(-2j * np.pi * np.arange(self.length) / self.length)

    def on_clock(self, spectrum: Array, start: int) -> Array:
        """Refer the phases (n_bins, n) of a frame to sample 0, so that spectra add up."""
        return spectrum * self._turns[self.bins * start % self.length, None]

    def synthesis(self, start: int) -> Array:
        """Return the map (hop, 2 * n_bins) to the first samples of the frame at ``start``.

        It takes the real, then imaginary parts of the sum of the frames that hold a sample.
        """
        time = start % self.length + np.arange(self.hop)
        return self._waves.take(time, axis=0, mode="wrap") * self._gains

    @cached_property
    def _waves(self) -> Array:
        turns = self._turns[np.outer(np.arange(self.length), self.bins) % self.length]
        turns *= self.twins
        return np.hstack([turns.real, turns.imag], dtype=np.float32)

    @cached_property
    def _gains(self) -> Array:
        overlaps = np.bincount(np.arange(self.length) % self.hop, self.taper)
        return (self.taper.sum() / (self.length * overlaps)).astype(np.float32)[:, None]

    def frames_over(self, start: int, stop: int) -> range:
        """Return the frames that hold any of these samples."""
        first = (start + self.length // 2 - self.length) // self.hop + 1
        return range(first, math.ceil((stop + self.length // 2) / self.hop))

    def start_of(self, frame: int) -> int:
        """Return a frame's first sample."""
        return frame * self.hop - self.length // 2

    def within(self, spans: Array, first: Array, last: Array) -> Array:
        """Tell which runs of frames lie wholly in one of the spans (n, 2) of samples."""
        start = first * self.hop - self.length // 2
        stop = last * self.hop - self.length // 2 + self.length
        return np.any((spans[:, :1] <= start) & (stop <= spans[:, 1:]), axis=0)

    def n_centres(self, n_samples: int) -> int:
        """Count the frames that are centred on one of the first samples."""
        return math.ceil(n_samples / self.hop)
