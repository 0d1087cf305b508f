"""Find rhythms as a reader does: as lines in the spectrum that last for seconds.

Blinks, chewing, muscle and pops are broad, so they raise a line's flanks as much as the line.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.stats import expon

from ..._linalg.types import Array
from .excerpt import Excerpt
from .parameters import (
    BASELINE_QUANTILE,
    FLANK_START,
    FLANK_STOP,
    FOCAL_SHARE,
    FREQUENCY_STEP,
    GLIDE_COST,
    HIGH_PASS,
    LINE_RATIO,
    SHORTEST_BASELINE,
    TIME_STEP,
    WINDOW,
)

POWER_FLOOR = 1e-6  # a power far below that of the data, whose variance is 1
MOVES = np.array([0, -1, 1, -2, 2])  # frequency bins from one window to the next
MOST_LINES = 12


@dataclass(frozen=True)
class Line:
    """A rhythm's path through the spectrogram, with one entry for each window."""

    times: Array  # seconds like ``raw.times``
    bins: Array  # indices of `Excerpt.frequencies`
    hertz: Array
    prominence: Array  # the log of its power over that of its flanks and baseline
    amplitude: Array  # in the pairs that show it best

    def __getitem__(self, windows: slice | Array) -> "Line":
        return Line(*(values[windows] for values in vars(self).values()))

    @property
    def excess(self) -> Array:
        """Each window's prominence beyond that which a line needs."""
        return np.asarray(self.prominence - np.log(LINE_RATIO))

    @property
    def gains(self) -> Array:
        """What each window adds to the strength."""
        glides = abs(np.diff(self.hertz, prepend=self.hertz[0]))
        return self.excess * TIME_STEP - GLIDE_COST * glides

    @property
    def strength(self) -> float:
        """How far and how long it stands out, in seconds times log power ratio."""
        return float(self.gains.sum())


@dataclass(frozen=True)
class Spectrogram:
    """The power in the sensor pairs, and how far each frequency stands out in it."""

    times: Array
    frequencies: Array
    power: Array  # (n_pairs, n_times, n_frequencies); 0 in windows that are not clean
    # (n_pairs, 1, n_frequencies): an upper quantile of the baseline's power.
    usual: Array
    has_baseline: bool  # whether enough time before the mark was recorded
    prominence: Array  # (n_times, n_frequencies)

    @classmethod
    def of(cls, excerpt: Excerpt, baseline: Array) -> "Spectrogram":
        """Compute it. ``baseline`` masks those of `Excerpt.times` that hold no seizure."""
        times, frequencies = excerpt.times, excerpt.frequencies
        clean = excerpt.is_clean(times)
        if not clean.any():
            raise ValueError(
                f"No {WINDOW:g} s around it are free of BAD or flat spans."
            )
        signals = excerpt.pairs.everywhere.astype(np.float32) @ excerpt.data
        power = abs(excerpt.spectra(signals, times)) ** 2 * clean[:, None]
        flanks = [
            sum(power[..., bins] for bins in side.T) / side.shape[1]
            for side in flank_bins(np.arange(len(frequencies)), len(frequencies))
        ]
        has_baseline = bool(np.sum(baseline & clean) * TIME_STEP >= SHORTEST_BASELINE)
        if has_baseline:
            usual = _power_quantile(power[:, baseline & clean], BASELINE_QUANTILE)
        else:
            # Without a baseline, use a low quantile of all windows. It is scaled to the upper
            # quantile as for noise, whose power is exponentially distributed.
            quiet = 1 - BASELINE_QUANTILE
            usual = _power_quantile(power[:, clean], quiet)
            usual *= expon.ppf(BASELINE_QUANTILE) / expon.ppf(quiet)
            # A seizure may fill all of that time, so narrow spectral peaks are removed.
            width = 2 * round(FLANK_STOP / FREQUENCY_STEP) + 1
            usual = ndimage.grey_opening(usual, (1, 1, width))
        # Compare with the larger flank. Otherwise the slope of any broad peak would count as a
        # line.
        reference = np.maximum(np.maximum(*flanks), usual)
        ratios = np.log((power + POWER_FLOOR) / (reference + POWER_FLOOR))
        return cls(times, frequencies, power, usual, has_baseline, focal_mean(ratios))

    def lines(
        self, span: tuple[float, float], band: tuple[float, float], least: float
    ) -> list[Line]:
        """Return the lines of at least some strength, without harmonics, strongest first."""
        gains = self._gains(span, band)
        found: list[Line] = []
        half_width = round(FLANK_START / FREQUENCY_STEP) - 1
        reach = np.arange(-half_width, half_width + 1)
        while len(found) < MOST_LINES and np.isfinite(gains).any():
            rows, bins = best_path(gains, whole=False)
            if (line := self._line(rows, bins)).strength < least:
                break
            found.append(line)
            taken = (bins[:, None] + reach).clip(0, gains.shape[1] - 1)
            gains[rows[:, None], taken] = -np.inf
        return [
            line for line in found if not any(is_harmonic(line, one) for one in found)
        ]

    def follow(self, span: tuple[float, float], band: tuple[float, float]) -> Line:
        """Return the best line that lasts for all of a span, however weak it is."""
        gains = self._gains(span, band)
        rows = np.flatnonzero(np.isfinite(gains).any(axis=1))
        if not len(rows):
            raise ValueError(
                f"There are no data from {span[0]:g} to {span[1]:g} s. Move the mark."
            )
        return self._line(rows, best_path(gains[rows], whole=True)[1])

    def end_of(self, line: Line) -> float:
        """Return when the seizure that a line begins has faded.

        A rhythm breaks up before its seizure ends. So the end is where the power up to the
        line's frequency falls below half of its rise over the baseline, on a log scale.
        """
        band = (self.frequencies > HIGH_PASS + 1) & (
            self.frequencies < 1.5 * line.hertz.max()
        )
        band[line.bins] = True
        ratios = (self.power[..., band] / (self.usual[..., band] + POWER_FLOOR)).mean(
            axis=2
        )
        rise = focal_mean(np.log(ratios + POWER_FLOOR))
        height = np.median(rise[np.isin(self.times, line.times)])
        later = self.times >= line.times[-1]
        above = (rise[later][1:] - height / 2).clip(-1, 1)
        return float(self.times[later][np.cumsum(np.r_[0, above]).argmax()])

    def _gains(self, span: tuple[float, float], band: tuple[float, float]) -> Array:
        half_step = FREQUENCY_STEP / 2
        rows = (self.times >= span[0]) & (self.times <= span[1])
        bins = (self.frequencies >= band[0] - half_step) & (
            self.frequencies <= band[1] + half_step
        )
        gains = (self.prominence - np.log(LINE_RATIO)) * TIME_STEP
        return np.where(rows[:, None] & bins, gains, -np.inf)

    def _line(self, rows: Array, bins: Array) -> Line:
        return Line(
            self.times[rows],
            bins,
            self.frequencies[bins],
            self.prominence[rows, bins],
            np.sqrt(focal_mean(self.power[:, rows, bins])),
        )


def flank_bins(bins: Array, n_frequencies: int) -> tuple[Array, Array]:
    """Index the lower and the upper flank (n, n_flank) of each frequency."""
    offsets = np.arange(
        round(FLANK_START / FREQUENCY_STEP), round(FLANK_STOP / FREQUENCY_STEP) + 1
    )
    # Below the high-pass there is no power, and any slow activity would look like a line.
    # The slowest lines keep their flank three bins away, where they hardly leak into it.
    lowest = np.clip(bins - 3, 0, round(HIGH_PASS / FREQUENCY_STEP))
    return (
        np.maximum(bins[:, None] - offsets, lowest[:, None]),
        np.minimum(bins[:, None] + offsets, n_frequencies - 1),
    )


def focal_mean(values: Array) -> Array:
    """Average the largest values along the first axis, which is that of the pairs."""
    count = max(round(FOCAL_SHARE * len(values)), 1)
    return np.asarray(np.sort(values, axis=0)[-count:].mean(axis=0))


def _power_quantile(power: Array, quantile: float) -> Array:
    """Return a quantile over time, at each frequency or just beside it."""
    resolved = round(1 / WINDOW / FREQUENCY_STEP)  # bins
    smooth = ndimage.uniform_filter1d(power, resolved + 1, axis=2)
    usual = np.quantile(smooth, quantile, axis=1, keepdims=True)
    return np.asarray(ndimage.maximum_filter1d(usual, 2 * resolved + 1, axis=2))


def best_path(gains: Array, *, whole: bool) -> tuple[Array, Array]:
    """Return the rows and columns of the smooth path with the largest sum (Viterbi).

    A ``whole`` path visits every row. Otherwise it begins and ends where that maximises the
    sum.
    """
    n_rows, n_columns = gains.shape
    sources = (np.arange(n_columns) + MOVES[:, None]).clip(0, n_columns - 1)
    costs = GLIDE_COST * FREQUENCY_STEP * abs(MOVES)[:, None]
    totals, previous = gains.copy(), np.full(gains.shape, -1)
    columns = np.arange(n_columns)
    for row in range(1, n_rows):
        offers = totals[row - 1, sources] - costs
        move = offers.argmax(axis=0)
        goes_on = (offers[move, columns] > 0) | whole
        totals[row] += np.where(goes_on, offers[move, columns], 0)
        previous[row] = np.where(goes_on, sources[move, columns], -1)
    last = n_rows - 1 if whole else int(totals.max(axis=1).argmax())
    path = [int(totals[last].argmax())]
    while (column := previous[last - len(path) + 1, path[-1]]) >= 0:
        path.append(column)
    return np.arange(last - len(path) + 1, last + 1), np.array(path[::-1])


def is_harmonic(line: Line, lower: Line) -> bool:
    """Tell whether a line runs at a multiple of another's frequency for most of its time."""
    _, own, other = np.intersect1d(line.times, lower.times, return_indices=True)
    ratios = line.hertz[own] / lower.hertz[other]
    multiples = ratios.round()
    # Each line's frequency may be a bin off.
    fits = (
        abs(ratios - multiples) * lower.hertz[other] <= (multiples + 1) * FREQUENCY_STEP
    )
    return bool(np.sum(fits & (multiples > 1)) > len(line.times) / 2)
