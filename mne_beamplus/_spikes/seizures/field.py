"""The topography of a rhythm's first seconds, contrasted with the adjacent frequencies.

Broadband artefacts have as much power in those flanks as in the spectral line, so they cancel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._linalg.types import Array
from .excerpt import Excerpt
from .lines import POWER_FLOOR, Line, flank_bins
from .parameters import (
    ABNORMAL_ASYMMETRY,
    FLANK_LOADING,
    IMAGED_STRENGTH,
    LEAST_STRENGTH,
    LONGEST_IMAGE,
    TIME_STEP,
    WINDOW,
)

# A rhythm whose phase differs between sensors has two fields, a quarter of a cycle apart.
N_FIELDS = 2
# The limits of a window's weight, so that none is ignored and none dominates.
WINDOW_WEIGHTS = (0.1, 2.0)


@dataclass(frozen=True)
class RhythmField:
    """A stretch of a line, as the sensors see it."""

    line: Line
    # (n_dims, n_windows), complex: the weighted spectra along the line.
    amplitudes: Array
    flanks: Array  # (n_dims, n_dims): the loaded covariance of its flanks
    # (n_dims, N_FIELDS): the topographies that exceed the flanks most, the largest last.
    fields: Array
    filter: Array  # (n_dims,): the weights that show the rhythm best
    asymmetry: float  # -1 if it shows only on the left, and 1 if only on the right

    @classmethod
    def of(cls, excerpt: Excerpt, line: Line) -> "RhythmField":
        """Measure it. A window counts by its prominence, and not by its power."""
        spectra = excerpt.spectra(excerpt.data, line.times).astype(complex)
        windows = np.arange(len(line.times))
        beside = np.hstack(flank_bins(line.bins, spectra.shape[2]))
        on, off = spectra[:, windows, line.bins], spectra[:, windows[:, None], beside]
        power = (abs(on) ** 2 + (abs(off) ** 2).mean(axis=2)).sum(axis=0)
        weights = line.excess.clip(*WINDOW_WEIGHTS) / (power + POWER_FLOOR)
        weights = np.sqrt(weights / weights.sum())
        on = on * weights
        off = (off * weights[:, None]).reshape(len(off), -1)
        line_cov = (on @ on.conj().T).real
        flank_cov = (off @ off.conj().T).real / beside.shape[1]
        loading = FLANK_LOADING * flank_cov.trace() / len(on) + POWER_FLOOR
        flanks = flank_cov + loading * np.eye(len(on))
        ratios, filters = linalg.eigh(line_cov, flanks)
        fields = flanks @ filters * np.sqrt((ratios - 1).clip(POWER_FLOOR))
        return cls(
            line,
            on,
            flanks,
            fields[:, -N_FIELDS:],
            filters[:, -1],
            excerpt.pairs.asymmetry(line_cov - flank_cov),
        )

    @property
    def frequency(self) -> float:
        """The rhythm's Hz in this stretch."""
        weights = self.line.excess.clip(*WINDOW_WEIGHTS)
        return float(
            np.quantile(self.line.hertz, 0.5, weights=weights, method="inverted_cdf")
        )


def first_field(excerpt: Excerpt, line: Line) -> RhythmField:
    """Return the field of as few of a line's first seconds as show it clearly.

    If the rhythm starts clearly on one side and then spreads, only the time before the spread
    is used.
    """
    enough = np.cumsum(line.gains) >= IMAGED_STRENGTH
    n_windows = int(enough.argmax()) + 1 if enough.any() else len(enough)
    shortest = round(WINDOW / TIME_STEP)
    n_windows = int(np.clip(n_windows, shortest, round(LONGEST_IMAGE / TIME_STEP)))
    field = RhythmField.of(excerpt, line[:n_windows])
    for n_first in range(shortest - 1, min(2 * shortest, n_windows)):
        first = RhythmField.of(excerpt, line[:n_first])
        is_one_sided = (
            abs(first.asymmetry) > ABNORMAL_ASYMMETRY
            and first.line.strength > LEAST_STRENGTH / 4
        )
        remaining = np.sign(first.asymmetry) * field.asymmetry
        if is_one_sided and remaining < ABNORMAL_ASYMMETRY / 2:
            return first
    return field
