"""The predictors of the regressions. Amplitudes and durations enter as logarithms."""

import numpy as np

from ..noise import TINY
from ..parameters import COUNTED_MINUTES, HEART_RATES, WIDTHS
from ..records import Features


def measures_by_topic(features: Features) -> dict[str, dict[str, float]]:
    """Return what tells a discharge from its mimics, under the topics of the reasons."""
    f, shape, sides = features, features.shape, features.mean_sides
    _, forward, up = f.largest_at
    mirrored = max(sides.symmetry, 0)
    pulse = (f.steadiness * (1 - f.ecg_evidence)) ** 2
    pulse *= HEART_RATES[0] < f.rate < HEART_RATES[1]
    return {
        "height": {
            "height": _log(min(f.height, 40)),
            "prominence": _log(min(f.prominence, 8)),
        },
        "number": {
            # False positives accumulate with time, so in a long recording the count is taken
            # per `COUNTED_MINUTES` minutes.
            "count": _log(
                np.clip(f.count / max(f.minutes / COUNTED_MINUTES, 1), 1, 40)
            ),
            "minutes": _log(min(f.minutes, COUNTED_MINUTES)),
            "share above the threshold": (f.count + 1 / 2) / (f.count + f.n_faint + 1),
        },
        "shape": {
            "width": _log(shape.width),
            "blunt tip": shape.tip,
            "too brief or too long": abs(
                _log(shape.width / np.clip(shape.width, *WIDTHS))
            ),
            "unequal rise and fall": min(abs(_log(shape.fall / shape.rise)), 2),
        },
        "slow wave": {
            "slow wave after it": _log(shape.after + 0.05),
            "slow wave before it": _log(shape.before + 0.05),
        },
        "background": {
            "like waves beside it": min(f.neighbour_ratio, 1.2),
            "fast activity around it": _log(np.clip(f.fast_power_ratio, 0.5, 20)),
        },
        "likeness": {
            "alike in waveform": f.waves_alike,
            "alike in field": f.fields_alike,
        },
        "field": {
            "one sensor": f.one_sensor,
            "one fixed field": f.one_field,
            "roughness": _log(f.roughness),
            "symmetry": sides.symmetry,
            "balance": sides.balance,
            "breadth": sides.breadth,
        },
        "timing": {"regular intervals": f.regularity, "rhythmicity": f.rhythmicity},
        "eyes": {
            "field of the eyes": f.eyes,
            "the eyes explain it better": _log(f.eyes_over_brain),
            "positive at the front": max(forward, 0) ** 2 * (f.largest_eeg > 0),
            "larger in the EOG": _log(np.clip(f.eog_ratio, 1, 3)),
        },
        "heart": {
            "field of the heart": f.heart,
            "steady pulse without an ECG": pulse,
            "locked to the ECG": f.ecg_evidence * f.ecg_locking,
            "free of the ECG": f.ecg_evidence * (1 - f.ecg_locking),
        },
        "normal waves": {
            "negative at the vertex": max(up, 0) ** 2 * mirrored * (f.largest_eeg < 0),
            "positive at the back": min(forward, 0) ** 2
            * mirrored
            * (f.largest_eeg > 0),
        },
        # Spike-and-wave that flashes provoke is epileptiform.
        "flashes": {"locked to flashes": f.flash_locking * (f.rhythmicity == 0)},
    }


def cause_measures(features: Features) -> dict[str, float]:
    """Return the measures of all topics."""
    topics = measures_by_topic(features).values()
    return {name: float(value) for topic in topics for name, value in topic.items()}


def extent_measures(features: Features) -> dict[str, float]:
    """Return what tells generalised discharges from focal ones."""
    mean, events = vars(features.mean_sides), vars(features.event_sides)
    return {
        **{f"{name} of the mean": value for name, value in mean.items()},
        **{f"{name} of the events": value for name, value in events.items()},
        "in runs": max(features.regularity, features.rhythmicity),
    }


def _log(size: float) -> float:
    return float(np.log(size + TINY))
