"""Spectrograms of the left and right sensors over the whole recording, for display only."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._linalg.types import Array

WINDOW, TOP = 2.0, 25.0  # seconds, and Hz
HERTZ = np.arange(2, round(WINDOW * TOP) + 1) / WINDOW
MOST_COLUMNS = 8640  # a day in columns of ten seconds


@dataclass(frozen=True)
class Strip:
    """Columns of equal length, from the first sample on."""

    # (2, n_frequencies, n_columns): left and right, relative to the median; NaN without data.
    decibels: Array
    step: float  # seconds


class StripMaker:
    """Averages the logarithms of short spectra into columns, in a fixed memory."""

    def __init__(self, n_samples: int, sfreq: float, across: Array) -> None:
        """``across`` holds each sensor's distance to the right of the midline."""
        self.sfreq, self.length = sfreq, round(WINDOW * sfreq)
        self.width = self.length * math.ceil(n_samples / self.length / MOST_COLUMNS)
        self.sides = np.array([across < -0.01, across > 0.01], np.float32)
        self.sums = np.zeros((2, len(HERTZ), n_samples // self.width + 1), np.float32)
        self.counts = np.zeros(self.sums.shape[2])

    def spectra(self, data: Array, samples: Array, valid: Array) -> tuple[Array, Array]:
        """Return the columns of a block's whole windows, and their log spectra."""
        length = self.length
        starts = np.flatnonzero((valid & (samples % length == 0))[: 1 - length])
        ends = starts + length - 1
        starts = starts[valid[ends] & (samples[ends] - samples[starts] == length - 1)]
        windows = data[:, starts[:, None] + np.arange(length)]
        taper = np.hanning(length - 1).astype(np.float32)
        spectra = fft.rfft(np.diff(windows) * taper, length)[..., 2 : 2 + len(HERTZ)]
        # Squared MEG values in SI units would underflow in float32.
        power = np.tensordot(self.sides, abs(spectra).astype(float) ** 2, 1)
        return samples[starts] // self.width, np.log10(power + 1e-60).mT

    def add(self, columns: Array, logs: Array) -> None:
        """Take in what `spectra` has returned."""
        np.add.at(self.sums.T, columns, logs.T)
        np.add.at(self.counts, columns, 1)

    def strip(self) -> Strip:
        """Compare each frequency of each side with its median."""
        has_data = self.counts > 0
        logs = self.sums / np.where(has_data, self.counts, np.nan)
        # No window reaches across two blocks, which leaves a lone column empty.
        lone = 1 + np.flatnonzero(has_data[:-2] & ~has_data[1:-1] & has_data[2:])
        if self.width == self.length:
            logs[..., lone] = (logs[..., lone - 1] + logs[..., lone + 1]) / 2
        if has_data.any():
            logs -= np.median(logs[..., has_data], axis=2, keepdims=True)
        return Strip((10 * logs).astype(np.float16), self.width / self.sfreq)
