"""The result of a time-eigenspectrum."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from ..._linalg.types import Array
from ..._utils.figures import new_figure
from .segments import best_segments

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class TimeEigenspectrum:
    """How near to low rank each window is, from :func:`time_eigenspectrum`.

    Attributes
    ----------
    fractions : ndarray, shape (max_rank, n_widths, n_times)
        The share of a window's whitened power in its 1, 2, ... largest components.
        It is NaN where a window would leave the clean data.
    widths : ndarray, shape (n_widths,)
        The windows' lengths in seconds: one sample, two, and so on.
    times : ndarray, shape (n_times,)
        The time of each window's last sample, in seconds.
    power : ndarray, shape (n_widths, n_times)
        The sum of each window's squared whitened samples, over the noise variance.
    """

    fractions: Array
    widths: Array
    times: Array
    power: Array
    _n_dims: int
    _oversampling: float

    def __repr__(self) -> str:
        return (
            f"<TimeEigenspectrum | {self.times[0]:g} to {self.times[-1]:g} s, windows up to "
            f"{self.widths[-1]:g} s, ranks 1 to {len(self.fractions)}>"
        )

    def segments(self) -> mne.Annotations:
        """Cut the time into the low-rank segments that explain most above the noise.

        Returns
        -------
        mne.Annotations
            One for each segment, described as ``rank_1``, ``rank_2``, ..., for the
            ``segments`` of :func:`fit_dipoles`. Times that hold only noise are in none.
        """
        found = best_segments(
            self.fractions * self.power, self._n_dims, self._oversampling
        )
        return mne.Annotations(
            [self.times[start] for start, _, _ in found],
            [self.widths[stop - start - 1] for start, stop, _ in found],
            [f"rank_{rank}" for _, _, rank in found],
        )

    def plot(self) -> "Figure":
        """Draw the contours for each rank, below the signal's size and its segments.

        Returns
        -------
        matplotlib.figure.Figure
            A pyplot figure.
        """
        size = (self.power[0] / self._n_dims) ** 0.5
        return _draw(self.times, self.widths, self.fractions, size, self.segments())


def _draw(
    times: Array,
    widths: Array,
    fractions: Array,
    size: Array,
    segments: mne.Annotations,
) -> "Figure":
    """Draw the contours of each rank, below the signal's size and its segments."""
    if min(fractions.shape[1:]) < 2:
        raise ValueError("Contours need two widths and two times. Raise max_width.")
    figure = new_figure(8, 1.8 * (len(fractions) + 1))
    top, *axes = figure.subplots(len(fractions) + 1, sharex=True)
    top.plot(times, size, color="black", lw=1)
    top.set(ylabel="RMS over noise", ylim=(0, 1.25 * np.nanmax(size)))
    for i, note in enumerate(segments):
        start, stop = note["onset"], note["onset"] + note["duration"]
        top.axvspan(start, stop, color=f"C{i % 2}", alpha=0.25, lw=0)
        if note["duration"] > 0.06 * np.ptp(times):
            text = note["description"].replace("_", " ")
            place = top.get_xaxis_transform()
            top.text((start + stop) / 2, 0.87, text, ha="center", transform=place)
    for rank, (ax, shares) in enumerate(zip(axes, fractions, strict=True), start=1):
        contours = ax.contourf(
            times, widths, 100 * shares.clip(0, 1), np.arange(0, 101, 10)
        )
        ax.set_ylabel("Width (s)")
        ax.set_title(f"Rank {rank}", loc="left", fontsize=10)
    axes[-1].set_xlabel("End of the window (s)")
    figure.colorbar(contours, ax=axes, label="Power explained (%)")
    return figure
