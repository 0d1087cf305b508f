"""Time courses of spikes, background activity and artefacts, on plain arrays."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from .._linalg.types import Array

Shape = Callable[[Array], Array]

# Seconds: the standard deviation of the sharp part of a spike.
SPIKE_WIDTH = 0.006


def bump(t: Array, centre: float, width: float) -> Array:
    """Return a Gaussian of height 1 whose standard deviation is ``width``."""
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def spike_and_wave(t: Array, width: float = SPIKE_WIDTH) -> Array:
    """Return a spike of height 1 at 0 s, its trough, and a slow wave.

    At the default width the spike and its trough last about 60 ms.
    """

    def shape(t: Array) -> Array:
        trough = bump(t, 3.5 * width, 1.8 * width)
        return bump(t, 0, width) - 0.45 * trough + 0.3 * bump(t, 0.16, 0.05)

    return shape(t) / shape(np.zeros(1))


def blink(t: Array) -> Array:
    """Return a blink, which closes faster than it opens."""
    return np.where(t < 0, bump(t, 0, 0.025), bump(t, 0, 0.08))


def heartbeat(t: Array) -> Array:
    """Return a QRS complex and its T wave."""
    qrs = bump(t, 0, 0.008) - 0.2 * bump(t, -0.022, 0.008) - 0.3 * bump(t, 0.024, 0.008)
    return qrs + 0.25 * bump(t, 0.25, 0.04)


def electrode_pop(t: Array) -> Array:
    """Return a step that decays."""
    return (t >= 0) * np.exp(-abs(t) / 0.06)


def train(shape: Shape, times: Array, n_times: int, sfreq: float) -> Array:
    """Repeat a shape, which lasts at most 0.6 s either way, at the given seconds."""
    out, reach = np.zeros(n_times), int(0.6 * sfreq)
    for time in times:
        centre = round(time * sfreq)
        samples = np.arange(max(centre - reach, 0), min(centre + reach, n_times))
        out[samples] += shape(samples / sfreq - time)
    return out


def random_times(n: int, duration: float, rng: np.random.Generator) -> Array:
    """Draw irregular times, clear of the recording's ends and of each other."""
    margin = min(2.0, duration / 4)
    span = duration - 2 * margin
    gap = min(0.5, 0.5 * span / max(n, 1))
    return margin + np.sort(rng.uniform(0, span - n * gap, n)) + gap * np.arange(n)


def brain_noise(
    n_signals: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> Array:
    """Draw unit-variance Gaussian signals with a falling spectrum and an alpha peak."""
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    amplitude = np.hypot(freqs, 2.0) ** -0.8 * (1 + 2 * bump(freqs, 10.0, 1.0))
    signals = fft.irfft(
        fft.rfft(rng.standard_normal((n_signals, n_times))) * amplitude, n_times
    )
    return signals / signals.std(axis=1, keepdims=True)


def in_ball(n: int, radius: float, rng: np.random.Generator) -> Array:
    """Draw points evenly from a ball around the origin."""
    return on_sphere(n, rng) * radius * rng.random((n, 1)) ** (1 / 3)


def on_sphere(n: int, rng: np.random.Generator) -> Array:
    """Draw unit vectors evenly."""
    vectors = rng.standard_normal((n, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
