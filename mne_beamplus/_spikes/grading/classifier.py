"""Whether a cluster is epileptiform, what else it is, and whether it is generalised.

Two fitted networks answer from measures that a reader would name. weights.json holds them,
with what they were fitted to. A recorded ECG or EOG overrules them, as does a field that is all
the eyes'. What looks like a vertex wave needs more evidence.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logsumexp

from ..._linalg.types import Array
from ..events import steadiness
from ..noise import TINY
from ..parameters import (
    ALL_EYES,
    ECG_LOCKED,
    EOG_OVER_EEG,
    FEWEST_PERIODIC,
    LARGE_EOG,
    LONG,
    VERTEX_DOUBT,
    VERTEX_WAVE,
    WIDTHS,
)
from ..records import GRADES, Grade
from . import network
from .features import Features
from .rhythm import regularity

FLAGS = ("cardiac", "ocular", "muscle", "single-channel")
CAUSES = ("discharge", *FLAGS, "other")


def cause_measures(seen: Features) -> dict[str, float]:
    """Return what tells a discharge from its mimics. Sizes enter as logarithms."""
    shape, sides, (_, forward, up) = seen.shape, seen.mean_sides, seen.largest_at
    mirrored = max(sides.symmetry, 0)
    sizes = {
        "height": min(seen.height, 40),
        "prominence": min(seen.prominence, 8),
        # A day offers chance many times as often as a routine recording does.
        "count": np.clip(seen.count / max(seen.minutes / LONG, 1), 1, 40),
        "minutes": min(seen.minutes, LONG),
        "width": shape.width,
        "slow wave after it": shape.after + 0.05,
        "slow wave before it": shape.before + 0.05,
        "fast activity around it": np.clip(seen.unrest, 0.5, 20),
        "roughness of the field": seen.roughness,
        "the eyes explain it better": seen.eyes_over_brain,
    }
    return {name: float(np.log(size + TINY)) for name, size in sizes.items()} | {
        "share above the threshold": (seen.count + 1 / 2) / (len(seen.events) + 1),
        "regular intervals": regularity(seen.events.times),
        "steady pulse": steadiness(seen.events.times),
        "rhythmicity of its runs": seen.rhythmicity,
        "too brief or too long": abs(
            np.log(shape.width / np.clip(shape.width, *WIDTHS))
        ),
        "unequal rise and fall": min(abs(np.log(shape.fall / shape.rise)), 2),
        "like waves beside it": min(seen.company, 1.2),
        "alike in waveform": seen.waves_alike,
        "alike in field": seen.fields_alike,
        "one sensor": seen.one_sensor,
        "one fixed field": seen.one_field,
        "field of the eyes": seen.eyes,
        "field of the heart": seen.heart,
        "symmetry": sides.symmetry,
        "balance": sides.balance,
        "breadth": sides.breadth,
        "negative at the vertex": max(up, 0) ** 2 * mirrored * (seen.largest_eeg < 0),
        "positive at the front": max(forward, 0) ** 2 * (seen.largest_eeg > 0),
        "positive at the back": min(forward, 0) ** 2
        * mirrored
        * (seen.largest_eeg > 0),
    }


def extent_measures(seen: Features) -> dict[str, float]:
    """Return what tells generalised discharges from focal ones."""
    return {
        **{f"{name} of the mean": x for name, x in vars(seen.mean_sides).items()},
        **{f"{name} of the events": x for name, x in vars(seen.event_sides).items()},
        "in runs": max(regularity(seen.events.times), seen.rhythmicity),
    }


def judge(seen: Features) -> Grade:
    """Grade a cluster. The user's own marks are at least uncertain, unless they get a flag."""
    weights = network.shipped_weights()
    logs = weights.cause(cause_measures(seen))
    log_odds = logs["discharge"] - float(logsumexp([logs[name] for name in CAUSES[1:]]))
    bar = weights.likely + VERTEX_DOUBT * is_vertex_wave(seen)
    level = int(log_odds > weights.uncertain) + int(log_odds > bar)
    flags = _locked_to(seen)
    is_outside = seen.eyes > ALL_EYES  # the heart's field can pass for theirs too
    if (level == 0 or is_outside) and not flags:
        named = FLAGS if seen.ecg is None else FLAGS[1:]  # an ECG has had its say
        flags = tuple(name for name in named if logs[name] > np.log(1 / 2))
        flags = flags or ("ocular",) * is_outside
    level = 0 if flags else max(level, int(seen.events.origin == "given"))
    generalised = np.exp(weights.extent(extent_measures(seen))["generalised"])
    return Grade(GRADES[level], flags, log_odds - weights.likely, float(generalised))


def as_reviewed(grade: Grade, states: Array) -> Grade:
    """Let the reader overrule a grade. Events that are mostly accepted are likely."""
    accepted = int(np.sum(states == "accepted"))
    if not accepted:
        return grade
    name = (
        "likely"
        if 2 * accepted > len(states) or grade.name == "likely"
        else "uncertain"
    )
    return replace(grade, name=name, flags=(), accepted=accepted)


def rank_of(grade: Grade, seen: Features) -> float:
    """Return a score from 0 to 1. Within a grade, frequent and clear events come first.

    Odds beyond the bar of "likely" do not count, since they vary too much to order foci.
    """
    evidence = min(grade.log_odds, 0) + np.log(
        seen.count**2 * seen.height * seen.prominence + TINY
    )
    return float(GRADES.index(grade.name) + expit(evidence / 10)) / len(GRADES)


def is_vertex_wave(seen: Features) -> bool:
    """Tell whether events have the place, sign and shape of the vertex waves of sleep."""
    shape, (up, width, slow_wave) = seen.shape, VERTEX_WAVE
    at_vertex = seen.largest_at[2] > up and seen.largest_eeg < 0
    return bool(
        at_vertex
        and shape.width > width
        and shape.after < slow_wave
        and not seen.rhythmicity
    )


def _locked_to(seen: Features) -> tuple[str, ...]:
    """Ask the ECG, the EOG and the flashes."""
    # So many random epochs keep 1 / n of their power in the mean.
    heart = (
        len(seen.events) >= FEWEST_PERIODIC
        and (seen.ecg or 0) > ECG_LOCKED + 1 / seen.n_averaged
    )
    eyes = (seen.eog or 0) > max(EOG_OVER_EEG * abs(seen.largest_eeg), LARGE_EOG)
    # Spike-and-wave that flashes provoke is epileptiform.
    locked = {
        "cardiac": heart,
        "ocular": eyes,
        "photic": seen.photic and not seen.rhythmicity,
    }
    return tuple(flag for flag, holds in locked.items() if holds)
