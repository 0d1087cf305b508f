"""How likely a candidate is to be epileptiform, and why.

The grade comes from a weighted sum of measures that a reader would name.
benchmarks/train_grades.py fits the weights, and judges them on people whom they have not seen.
"""

import numpy as np
from scipy.special import expit

from ..parameters import SPIKE_WIDTH, WIDTHS
from ..records import GRADES, Grade
from .artefacts import WIDESPREAD, find_flags, in_a_rhythm, normal_variant
from .features import Features

# Each measure speaks for a discharge, so no weight is negative.
WEIGHTS = {
    "offset": -16.23,
    "high over its own background": 1.72,
    "plain at the sensors": 0.03,
    "many for the length": 0.44,
    "periodic": 2.55,
    "alike in waveform": 0.72,
    "alike in field": 2.97,
    "field of one source": 1.42,
    "the same without whitening": 2.0,
    "more than one sensor": 19.3,
    "unlike the eyes": 13.1,
    "20 to 200 ms": 7.07,
    "a peak and no step": 2.45,
    "slow wave after it": 1.33,
    "unlike the waves beside it": 3.26,
    "no burst of fast activity": 2.94,
}
# A sum above 0 is likely, and one down to this is uncertain.
DOUBT = -3.0
GOOD_FIT = 0.96  # real patches of cortex do no better, only simulated ones
BELL_TIP = 0.57  # see Shape.tip; anything more pointed than a bell counts as pointed
FLAG_REASONS = {
    "cardiac": "it follows the ECG, or keeps a steady pulse with a field from afar",
    "ocular": "it has the field of the eyes, or is largest in the EOG",
    "muscle": "it is brief and irregular, among other fast activity, as muscle is",
    "single-channel": "one sensor alone shows it",
}
# The weaker side of a generalised discharge has this share of the other's power.
BILATERAL = 0.6
# So much is enough beside generalised discharges that are at least this share as many.
FRAGMENT, AS_MANY = 0.4, 0.25
# The product of the shares that one source must explain, with whitening and without.
BRAIN_FIELD = 0.79
# A wide patch of cortex fits worse, so less is asked of several like spike-and-wave events.
WIDE_BRAIN_FIELD, SEVERAL, ALIKE = 0.68, 5, 0.8
STEP = 3.0  # an electrode's jump takes this many times as long to fall as to rise


def measures(seen: Features) -> dict[str, float]:
    """Return the terms of the sum. Each is capped where more would prove no more."""
    shape = seen.shape
    unexplained = 1 - min(seen.whitened_source, seen.one_source)
    beyond = np.log(shape.width / np.clip(shape.width, *WIDTHS))
    return {
        "offset": 1.0,
        "high over its own background": np.log(min(seen.height, 30)),
        "plain at the sensors": np.log(min(seen.prominence, 6)),
        "many for the length": np.log1p(min(seen.count / (1 + seen.minutes / 10), 12)),
        # Noise near the threshold can fall at even intervals, but it has no one shape.
        "periodic": seen.periodic * np.clip((seen.waves_alike - 0.25) / 0.25, 0, 1),
        "alike in waveform": seen.waves_alike,
        "alike in field": seen.fields_alike,
        "field of one source": -np.log(1 - min(seen.whitened_source, GOOD_FIT)),
        "the same without whitening": -np.log(1 - min(seen.one_source, GOOD_FIT)),
        "more than one sensor": -max(seen.one_sensor - 0.7, 0),
        "unlike the eyes": -max(seen.eyes - 0.5, 0) * min(unexplained / 0.06, 1),
        "20 to 200 ms": -abs(beyond),
        "a peak and no step": -max(abs(np.log(shape.fall / shape.rise)) - 0.7, 0),
        "slow wave after it": np.clip(
            np.log((shape.after + 0.03) / (shape.before + 0.03)), 0, 1.5
        ),
        # Frequent discharges are each other's company.
        "unlike the waves beside it": -min(seen.company, 1) * (not seen.periodic),
        "no burst of fast activity": -np.log(np.clip(seen.unrest, 1.3, 10) / 1.3),
    }


def judge(seen: Features) -> Grade:
    """Grade a candidate. An artefact is unlikely, and a normal variant at most uncertain."""
    support = float(
        sum(WEIGHTS[name] * value for name, value in measures(seen).items())
    )
    flags = find_flags(seen)
    doubtful = (
        support < 0
        or not has_brain_field(seen)
        or in_a_rhythm(seen)
        or normal_variant(seen)
    )
    level = 0 if flags or support < DOUBT else 1 if doubtful else 2
    # Within a grade the frequent focus comes first, as a reader would list it.
    within = expit(
        (
            min(support, 3)
            + 2 * np.log(seen.count)
            + np.log(seen.height * seen.prominence)
        )
        / 10
    )
    return Grade(GRADES[level], flags, support, float(level + within) / len(GRADES))


def has_brain_field(seen: Features) -> bool:
    """Tell whether a source in the brain could make the field. No likely focus lacks that."""
    proven = seen.count >= SEVERAL and seen.waves_alike > ALIKE and _has_slow_wave(seen)
    is_step = seen.shape.fall > STEP * seen.shape.rise
    bar = WIDE_BRAIN_FIELD if proven and not is_step else BRAIN_FIELD
    return seen.whitened_source * seen.one_source > bar


def _has_slow_wave(seen: Features) -> bool:
    return seen.shape.after > max(1.5 * seen.shape.before, 0.1)


def is_generalised(seen: Features, found: list[Features]) -> bool:
    """Tell whether a candidate, one of those ``found``, covers both sides of the head.

    Generalised discharges shift their emphasis, so some of them form lopsided clusters.
    """

    def is_even(one: Features) -> bool:
        return one.balance > BILATERAL and one.symmetry > 0 and one.breadth > WIDESPREAD

    return is_even(seen) or (
        seen.balance > FRAGMENT
        and any(
            is_even(one)
            and one.count >= max(AS_MANY * seen.count, SEVERAL)
            and judge(one).name != "unlikely"
            for one in found
        )
    )


def ifcn_criteria(seen: Features) -> dict[str, bool]:
    """Return which of the IFCN's six criteria (Kane et al. 2017) the mean event meets."""
    shape = seen.shape
    return {
        "a pointed peak": shape.tip < BELL_TIP and shape.width < WIDTHS[1],
        "a duration unlike the background's waves": seen.company < 0.5,
        "unequal rise and fall": abs(np.log(shape.fall / shape.rise)) > np.log(1.2),
        "a slow wave after it": _has_slow_wave(seen),
        "a disturbed background": seen.prominence > 2,
        "the field of a source in the brain": has_brain_field(seen),
    }


def reasons(seen: Features, verdict: Grade) -> tuple[str, ...]:
    """Say in short sentences what speaks for a candidate, and what against it."""
    met = [name for name, holds in ifcn_criteria(seen).items() if holds]
    width, n, variant = seen.shape.width, seen.count, normal_variant(seen)
    kind = "spike" if width < SPIKE_WIDTH else "sharp wave"
    length = (
        f"{seen.minutes:.0f} minutes"
        if seen.minutes >= 1.5
        else f"{60 * seen.minutes:.0f} s"
    )
    events = f"{n} event{'s' * (n != 1)} in {length}"
    height = f"{seen.height:.0f} times as high as the background"
    fit = f"{seen.gof:.0%} of the field"
    criteria = f"it meets {len(met)} of the IFCN's six criteria"
    criteria += f": {', '.join(met)}" * bool(met)
    points = [
        *((False, FLAG_REASONS[flag]) for flag in verdict.flags),
        (False, f"it has the place and polarity of {variant}") if variant else None,
        (len(met) >= 4, criteria),
        (True, f"it lasts {1e3 * width:.0f} ms, as a {kind} does")
        if WIDTHS[0] <= width <= WIDTHS[1]
        else (False, f"it lasts {1e3 * width:.0f} ms, and a discharge 20 to 200 ms"),
        (True, f"it is {height}")
        if seen.height >= 9
        else (False, f"it is only {height}"),
        (True, f"one source explains {fit}")
        if seen.whitened_source > 0.92
        else (False, f"one source explains only {fit}"),
        (True, f"it has {events}")
        if n >= 3 + seen.minutes / 10
        else (False, f"it has only {events}"),
        (True, "its events recur at nearly regular intervals")
        if seen.periodic
        else None,
        (False, "like waves lie beside it, as in a rhythm")
        if in_a_rhythm(seen)
        else None,
    ]
    if seen.n_averaged > 1:
        alike = min(seen.waves_alike, seen.fields_alike) > 0.6
        points.append(
            (
                alike,
                "its events are alike"
                if alike
                else "its events differ from each other",
            )
        )
    # What decided the grade comes first.
    ordered = sorted(
        filter(None, points), key=lambda p: p[0] != (verdict.name == "likely")
    )
    return tuple(f"{'For' if good else 'Against'}: {text}." for good, text in ordered)
