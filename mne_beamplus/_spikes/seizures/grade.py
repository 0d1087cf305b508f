"""Grade a rhythm as ictal or not, by clinical criteria (Hirsch et al. 2021)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._linalg.types import Array
from ..parameters import PERIODIC_RATE
from ..records import Run
from .field import RhythmField
from .lines import POWER_FLOOR, Line
from .parameters import (
    ABNORMAL_ASYMMETRY,
    AMPLITUDE_CHANGE,
    CLEAR_STRENGTH,
    FREQUENCY_CHANGE,
    LEAST_FIT,
    LEAST_GLIDE,
    LEAST_TREND,
    NORMAL_RHYTHMS,
    SUSTAINED,
    TIME_STEP,
    WINDOW,
)
from .source import RhythmSource


@dataclass(frozen=True)
class Rhythm:
    """A line, with all that is known of it."""

    line: Line
    field: RhythmField  # of its first seconds
    source: RhythmSource
    run: Run | None  # the spike-and-wave with which it begins
    has_baseline: bool

    @property
    def frequency(self) -> float:
        """Its Hz in the first seconds."""
        return self.run.frequency if self.run else self.field.frequency


class Graded(NamedTuple):
    """A rhythm, its grade, and the reasons for that."""

    rhythm: Rhythm
    grade: str
    reasons: list[str]


def grade_of(rhythm: Rhythm) -> Graded:
    """Grade a rhythm by itself."""
    line, source = rhythm.line, rhythm.source
    hertz = _sustained(line.hertz)
    is_normal_band = NORMAL_RHYTHMS[0] <= np.median(line.hertz) <= NORMAL_RHYTHMS[1]
    change = _evolution(rhythm, hertz, is_normal_band=is_normal_band)
    # Spike-and-wave is clear however brief, unless it is as slow as a train of blinks.
    is_fast_run = rhythm.run is not None and rhythm.frequency >= PERIODIC_RATE
    is_clear = line.strength >= CLEAR_STRENGTH or is_fast_run
    # A bilateral onset has two sources or more, which one dipole need not explain.
    is_from_brain = source.fit >= LEAST_FIT or (
        source.side == "both" and bool(rhythm.run)
    )
    reasons = [
        f"A rhythm of {rhythm.frequency:.1f} Hz stands out from {line.times[0]:.1f} to "
        f"{line.times[-1]:.1f} s, with {np.exp(np.median(line.prominence)):.0f} times the "
        "power of the frequencies beside it.",
        change or "It does not evolve in frequency or size.",
        f"One source in the brain explains {source.fit:.0%} of its field.",
    ]
    if not is_from_brain:
        reasons.append("Movement or a loose electrode can make such a field.")
    if not is_clear:
        reasons.append("It is faint or brief.")
    if change and is_clear:
        return Graded(rhythm, "likely" if is_from_brain else "uncertain", reasons)

    # Any other rhythm counts only where nothing normal or artificial explains it.
    if source.side not in ("left", "right"):
        reasons.append("Normal rhythms and movement are like this, and on no one side.")
    elif is_normal_band and abs(rhythm.field.asymmetry) < ABNORMAL_ASYMMETRY:
        reasons.append("It is like alpha, mu or a sleep spindle.")
    elif not rhythm.has_baseline:
        reasons.append(
            "Without time before it, it cannot be told from a lasting rhythm."
        )
    elif is_from_brain:
        return Graded(rhythm, "uncertain", reasons)
    return Graded(rhythm, "unlikely", reasons)


def with_sequel(first: Graded, later: Graded) -> Graded:
    """Judge an uncertain first rhythm again, if a likely one follows it."""
    if first.grade == "likely" or later.grade != "likely":
        return first
    line, source, sequel = first.rhythm.line, first.rhythm.source, later.rhythm
    where = {"both": " on both sides", None: ""}.get(
        sequel.source.side, f" on the {sequel.source.side}"
    )
    said = (
        f"A clear, evolving rhythm of {sequel.frequency:.1f} Hz follows{where} at "
        f"{sequel.line.times[0]:.1f} s."
    )
    rhythm, grade, reasons = first.rhythm, first.grade, [*first.reasons, said]
    is_sound = line.strength >= CLEAR_STRENGTH and source.fit >= LEAST_FIT
    leads_into_it = sequel.line.times[0] <= line.times[-1] + WINDOW
    if source.side == sequel.source.side or (is_sound and leads_into_it):
        grade = "likely"
    elif sequel.source.side in ("left", "right"):
        rhythm = replace(rhythm, source=replace(source, side=None))
    return Graded(rhythm, grade, reasons)


def _evolution(rhythm: Rhythm, hertz: Array, *, is_normal_band: bool) -> str:
    """Say what marks a rhythm as a seizure's, or nothing."""
    if rhythm.run:
        return "It begins with spike-and-wave."
    changes = hertz.max() >= max(
        FREQUENCY_CHANGE * hertz.min(), hertz.min() + LEAST_GLIDE
    )
    # Alpha can hop between two frequencies, so in its band the change must be a trend.
    if changes and (
        not is_normal_band
        or abs(np.corrcoef(np.arange(len(hertz)), hertz)[0, 1]) >= LEAST_TREND
    ):
        first, last = hertz[sorted([hertz.argmin(), hertz.argmax()])]
        return f"It evolves from {first:.1f} to {last:.1f} Hz."
    amplitude = _sustained(rhythm.line.amplitude)
    growth = amplitude.max() / (amplitude[0] + POWER_FLOOR)
    # Alpha, spindles and movement wax and wane, so a growing amplitude counts only for a
    # one-sided rhythm outside their band.
    is_one_sided = rhythm.source.side in ("left", "right")
    if growth >= AMPLITUDE_CHANGE and is_one_sided and not is_normal_band:
        return f"It grows to {growth:.1f} times its first amplitude."
    return ""


def _sustained(values: Array) -> Array:
    """Return the running medians over `SUSTAINED` seconds."""
    length = min(round(SUSTAINED / TIME_STEP), len(values))
    return np.asarray(np.median(sliding_window_view(values, length), axis=1))
