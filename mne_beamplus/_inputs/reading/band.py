"""The pass band: its limits, mains hum inside it, its filter and decimation."""

import math
from dataclasses import dataclass, field, replace

import mne
import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, signal

from ..._linalg.threads import tiles
from ..._linalg.types import Array
from ..._utils.checks import check_positive
from ..._utils.messages import logger
from ..stretches import ReadSamples

BandLike = tuple[float | None, float | None] | str | None
Limits = tuple[float, float]

SPIKE_BAND = (20.0, 70.0)
MAINS = (50.0, 60.0)
# Hz: half the width of a notch, and the width of each of its slopes.
NOTCH, NOTCH_SLOPE = 0.5, 2.0
# Hum is removed where it has this many times the power of its surroundings.
HUM = 4.0
# Hz from a mains line: the surroundings, clear of the line's own leakage.
AROUND_HUM = (2.5, 7.5)
# Hz: the narrowest band that can hold a spike, and the narrowest slope of a filter.
NARROWEST_BAND, NARROWEST_SLOPE = 5.0, 2.0
ROWS_AT_ONCE = 16  # whose transforms fit in the cache


def band_limits(band: BandLike, info: mne.Info) -> Limits | None:
    """Turn the ``band`` argument into Hz; an open side is 0 or the Nyquist rate."""
    nyquist = info["sfreq"] / 2
    if band is None:
        return None
    if isinstance(band, str) and band == "auto":
        low = max(SPIKE_BAND[0], info["highpass"])
        high = min(SPIKE_BAND[1], info["lowpass"], nyquist)
        if high < low + NARROWEST_BAND:
            raise ValueError(
                f"The recording holds {info['highpass']:g}-"
                f"{min(info['lowpass'], nyquist):g} Hz, which leaves too little of the "
                "20-70 Hz spike band. Use less filtered data, or give band=(low, high)."
            )
        # With no room for a slope below the Nyquist rate, a low-pass does nothing.
        return low, high if high < nyquist - NARROWEST_SLOPE else nyquist
    if isinstance(band, str) or np.array(band, dtype=object).shape != (2,):
        raise ValueError(
            f"band must be (low, high) in Hz, 'auto' or None; got {band!r}."
        )
    low, high = band[0] or 0.0, nyquist if band[1] is None else band[1]
    check_positive(low, "The low edge of band", or_zero=True)
    check_positive(high, "The high edge of band")
    if high > nyquist:
        raise ValueError(
            f"band reaches {high:g} Hz, above the Nyquist frequency of {nyquist:g} Hz. "
            "Lower it, or use band='auto'."
        )
    if low >= high:
        raise ValueError(f"band must be (low, high) with low < high, got {band!r}.")
    return float(low), float(high)


def independent_rate(info: mne.Info, limits: Limits | None = None) -> float:
    """Return the independent samples in a second: twice the bandwidth."""
    low, high = limits or (0.0, np.inf)
    width = min(high, info["lowpass"], info["sfreq"] / 2) - max(low, info["highpass"])
    return float(2 * max(width, 1.0))


def oversampling(info: mne.Info) -> float:
    """Return how many samples make one independent sample, by the header's band."""
    return max(float(info["sfreq"]) / independent_rate(info), 1.0)


def find_hum(
    read: ReadSamples, stretches: Array, types: Array, sfreq: float, limits: Limits
) -> tuple[float, ...]:
    """List the mains frequencies and harmonics that stand out within the band."""
    top = min(_stop_frequency(limits[1]), sfreq / 2)
    lines = {f for base in MAINS for f in np.arange(base, top + 1e-6, base)}
    lines = {f for f in lines if f > 0.75 * limits[0]}
    size = round(sfreq)
    starts = [
        i for start, stop in stretches for i in range(start, stop - size + 1, size)
    ]
    if len(starts) < 4 or not lines:
        return ()
    n_probes = int(np.clip(len(starts) // 8, min(8, len(starts)), 64))
    taper = signal.get_window("hann", size)
    power = np.zeros((len(types), size // 2 + 1))
    for i in np.linspace(0, len(starts) - 1, n_probes).astype(int):
        data = read(starts[i], starts[i] + size)
        power += abs(fft.rfft((data - data.mean(axis=1, keepdims=True)) * taper)) ** 2
    spectra = np.array([power[types == kind].sum(axis=0) for kind in set(types)])
    freqs = fft.rfftfreq(size, 1 / sfreq)

    def stands_out(line: float) -> bool:
        away = abs(freqs - line)
        around = np.median(
            spectra[:, (away > AROUND_HUM[0]) & (away < AROUND_HUM[1])], axis=1
        )
        return bool((spectra[:, away.argmin()] > HUM * around).any())

    return tuple(float(line) for line in sorted(lines) if stands_out(line))


def _stop_frequency(high: float) -> float:
    """Return where the slope of MNE's default low-pass ends."""
    return high + max(high / 4, NARROWEST_SLOPE)


@dataclass(frozen=True)
class BandFilter:
    """A zero-phase FIR filter, followed by decimation."""

    limits: Limits | None = None
    notches: tuple[float, ...] = ()
    taps: Array = field(default_factory=lambda: np.ones(1))
    step: int = 1
    eighths: int = 8  # resample by this many eighths after ``step``, see `for_moments`

    @classmethod
    def design(
        cls, limits: Limits, notches: tuple[float, ...], sfreq: float, *, decimate: bool
    ) -> "BandFilter":
        """Design the filter of ``raw.filter(low, high)``, with notches for hum."""
        (low, high), nyquist = limits, sfreq / 2

        def fir(
            l_freq: float | None, h_freq: float | None, slope: float | str
        ) -> Array:
            return mne.filter.create_filter(
                None,
                sfreq,
                l_freq,
                h_freq,
                l_trans_bandwidth=slope,
                h_trans_bandwidth=slope,
                verbose="error",
            )

        taps = fir(low or None, high if high < nyquist else None, "auto")
        for line in notches:
            below, above = line - NOTCH - NOTCH_SLOPE, line + NOTCH + NOTCH_SLOPE
            notch = fir(above if above < nyquist else None, below, NOTCH_SLOPE)
            taps = _trim(signal.convolve(taps, notch), max(len(taps), len(notch)))
        if notches and low:
            taps -= taps.mean()  # trimming must not let an offset through
        # Kurtosis averages y⁴, whose spectrum reaches four times the stop frequency. None of
        # that may alias to 0 Hz.
        step = max(int(sfreq / (4 * _stop_frequency(high))), 1) if decimate else 1
        return cls(limits, notches, taps, step)

    def for_covariance(self, sfreq: float) -> "BandFilter":
        """Lower the rate to twice the stop frequency, which keeps the second moments."""
        stop = np.inf if self.limits is None else _stop_frequency(self.limits[1])
        return replace(self, step=max(int(sfreq / (2 * stop)), self.step))

    def for_moments(self, sfreq: float) -> "BandFilter":
        """Lower the rate beyond an integer ``step``. This keeps the moments, not the timing."""
        stop = np.inf if self.limits is None else _stop_frequency(self.limits[1])
        eighths = np.ceil(8 * 4 * stop * self.step / sfreq)
        if eighths >= 8:
            return self
        # Nothing may be left at the new Nyquist frequency, or cutting the spectrum would ring.
        size, beta = signal.kaiserord(100, stop / (sfreq / 2))
        guard = signal.firwin(size | 1, 1.5 * stop, window=("kaiser", beta), fs=sfreq)
        return replace(self, taps=np.convolve(self.taps, guard), eighths=int(eighths))

    @property
    def reach(self) -> int:
        """How many samples the filter needs on either side."""
        return len(self.taps) // 2

    def apply(self, data: Array, dtype: DTypeLike = float) -> Array:
        """Filter and decimate; the result lacks ``reach`` samples at either end."""
        if len(self.taps) == 1:
            return data.astype(dtype, copy=False)
        # The samples that a circular convolution spoils are the ones not wanted,
        # so the transform is shorter than that of scipy.signal.fftconvolve.
        unit, delay = 8 * self.step, len(self.taps) - 1
        n_fft = unit * fft.next_fast_len(math.ceil(data.shape[1] / unit), real=True)
        taps = np.pad(self.taps, (0, n_fft - len(self.taps)))
        n_inverse = n_fft // unit * self.eighths
        response = fft.rfft(np.roll(taps, -delay)) * (n_inverse / n_fft)
        if self.eighths < 8:
            response = response[: n_inverse // 2 + 1]
        n_out = math.ceil(
            len(range(delay, data.shape[1], self.step)) * self.eighths / 8
        )
        out = np.empty((len(data), n_out), dtype)
        padded = np.zeros((min(len(data), ROWS_AT_ONCE), n_fft))
        for rows in tiles(len(data), ROWS_AT_ONCE):
            part = padded[: rows.stop - rows.start]
            part[:, : data.shape[1]] = data[rows]
            spectrum = fft.rfft(part)[:, : len(response)]
            spectrum *= response
            spectrum = _folded(spectrum, n_inverse)
            out[rows] = fft.irfft(spectrum, n_inverse, overwrite_x=True)[:, :n_out]
        return out

    def log(self, sfreq: float) -> None:
        """Say what is done to the data."""
        if self.limits is not None:
            low, high = self.limits
            hum = "".join(f", without hum at {line:g} Hz" for line in self.notches)
            logger.info(f"Band {low:g}-{high:g} Hz{hum}, at {sfreq / self.step:g} Hz")


def _folded(spectrum: Array, length: int) -> Array:
    """Return the real spectra of the signals after decimation to ``length`` samples.

    Each frequency is added to its alias, which spares most of the inverse transform.
    """
    half, last = length // 2, spectrum.shape[1] - 1
    if last == half:
        return spectrum
    out = spectrum[:, : half + 1].copy()
    for turn, start in enumerate(range(half, last, half)):
        part = spectrum[:, start : start + half + 1]
        out += part if turn % 2 else part[:, ::-1].conj()
    return out


def _trim(taps: Array, length: int) -> Array:
    """Keep the middle taps of a cascade of filters. The outer ones are negligible."""
    extra = (len(taps) - length) // 2
    return taps[extra : len(taps) - extra]
