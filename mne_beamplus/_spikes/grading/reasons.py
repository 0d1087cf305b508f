"""What speaks for a cluster and against it, in a reader's words. None of it decides a grade."""

import numpy as np

from ..parameters import (
    ALL_EYES,
    FEWEST_EVENTS,
    LONG,
    SPIKE_WIDTH,
    USUAL_LIKENESS,
    WIDTHS,
)
from ..records import Grade, Pattern
from .classifier import is_vertex_wave
from .features import Features

BELL_TIP = 0.57  # see Shape.tip; anything more pointed than a bell counts as pointed
IN_RHYTHM = 0.6  # the `Features.company` of waves that are like their neighbours
FLAG_REASONS = {
    "cardiac": "it follows the ECG, or keeps a steady pulse with a field from afar",
    "ocular": "it has the field of the eyes, or is largest in the EOG",
    "muscle": "it is brief and irregular, among other fast activity, as muscle is",
    "photic": "it follows the flashes of photic stimulation",
    "single-channel": "one sensor alone shows it",
}


def ifcn_criteria(seen: Features) -> dict[str, bool]:
    """Return which of the IFCN's six criteria (Kane et al. 2017) the mean event meets."""
    shape = seen.shape
    return {
        "a pointed peak": shape.tip < BELL_TIP and shape.width < WIDTHS[1],
        "a duration unlike the background's waves": seen.company <= IN_RHYTHM,
        "unequal rise and fall": abs(np.log(shape.fall / shape.rise)) > np.log(1.2),
        "a slow wave after it": shape.after > max(1.5 * shape.before, 0.1),
        "a disturbed background": seen.prominence > 2,
        "a field that the brain could make": seen.one_sensor < 0.8
        and seen.eyes < ALL_EYES,
    }


def reasons(seen: Features, grade: Grade, pattern: Pattern) -> tuple[str, ...]:
    """Return short sentences, with those that agree with the grade first."""
    met = [name for name, holds in ifcn_criteria(seen).items() if holds]
    width, n = seen.shape.width, seen.count
    kind = "spike" if width < SPIKE_WIDTH else "sharp wave"
    length = (
        f"{seen.minutes:.0f} minutes"
        if seen.minutes >= 1.5
        else f"{60 * seen.minutes:.0f} s"
    )
    events = f"{n} event{'s' * (n != 1)} in {length}"
    height = f"{seen.height:.0f} times as high as the background"
    criteria = (
        f"it meets {len(met)} of the IFCN's six criteria"
        + f": {', '.join(met)}" * bool(met)
    )
    points = [(False, FLAG_REASONS[flag]) for flag in grade.flags]
    if grade.accepted:
        points.append((True, f"the review accepted {grade.accepted} of its events"))
    points += [(False, "it looks like the vertex waves of sleep")] * is_vertex_wave(
        seen
    )
    if pattern.name == "spike-and-wave":
        points.append(
            (True, f"spikes and slow waves alternate at {pattern.frequency:.1f} Hz")
        )
    elif pattern.name == "periodic" and not grade.flags:
        points.append((True, "its events recur at nearly regular intervals"))
    elif seen.company > IN_RHYTHM:
        points.append((False, "like waves lie beside it, as in a rhythm"))
    points += [
        (len(met) >= 4, criteria),
        (True, f"it lasts {1e3 * width:.0f} ms, as a {kind} does")
        if WIDTHS[0] <= width <= WIDTHS[1]
        else (False, f"it lasts {1e3 * width:.0f} ms, and a discharge 20 to 200 ms"),
        (True, f"it is {height}")
        if seen.height >= 9
        else (False, f"it is only {height}"),
        (True, f"it has {events}")
        if n >= FEWEST_EVENTS + seen.minutes / LONG
        else (False, f"it has only {events}"),
    ]
    if seen.n_averaged > 1:
        alike = min(seen.waves_alike, seen.fields_alike) > USUAL_LIKENESS
        points.append(
            (
                alike,
                "its events are alike"
                if alike
                else "its events differ from each other",
            )
        )
    points.sort(key=lambda point: point[0] != (grade.name == "likely"))
    return tuple(f"{'For' if good else 'Against'}: {text}." for good, text in points)
