"""The wide band, and the wavelets through which discharges are sought in it."""

from dataclasses import replace

import numpy as np

from .._inputs.reading.band import NARROWEST_SLOPE, BandFilter, Limits
from .._linalg.correlate import correlate
from .._linalg.types import Array
from .parameters import LEAST_RATE, SCALES, WIDE_BAND_TOP


def wide_top(narrow: Limits, sfreq: float) -> float:
    """Return the Hz up to which the wide band reaches. It holds the maps' band."""
    top = max(WIDE_BAND_TOP, narrow[1])
    return top if top < sfreq / 2 - NARROWEST_SLOPE else sfreq / 2


def wide_filter(narrow: BandFilter, sfreq: float) -> BandFilter:
    """Widen the filter of the maps. Unfiltered data stay so.

    It removes the hum and what lies above a discharge, and leaves the drift to the wavelets.
    """
    if narrow.limits is None:
        return narrow
    top = wide_top(narrow.limits, sfreq)
    wide = BandFilter.design((0.0, top), narrow.notches, sfreq, decimate=False)
    return replace(wide, step=max(int(sfreq / (LEAST_RATE * top / WIDE_BAND_TOP)), 1))


def make_wavelets(sfreq: float, band: Limits | None) -> Array:
    """Return Ricker wavelets (n_scales, n_taps), through the user's band if there is one."""
    reach = round(4 * SCALES[-1] * sfreq)
    x = np.arange(-reach, reach + 1) / sfreq / SCALES[:, None]
    bell = np.exp(-(x**2) / 2)
    area = bell.sum(axis=1, keepdims=True)
    # The sampled variance in place of 1 makes each wavelet's sum exactly 0.
    wavelets = bell * ((bell * x**2).sum(axis=1, keepdims=True) / area - x**2)
    if band is not None:
        limits = (band[0], min(band[1], sfreq / 2))
        taps = BandFilter.design(limits, (), sfreq, decimate=False).taps
        wavelets = np.array([np.convolve(wavelet, taps) for wavelet in wavelets])
    return np.asarray(wavelets / area)


def transform(data: Array, wavelets: Array) -> Array:
    """Return rows (n, n_times) through each wavelet, as (n_scales, n, n_times)."""
    reach = wavelets.shape[1] // 2
    return correlate(np.pad(data, ((0, 0), (reach, reach)), "edge"), wavelets)
