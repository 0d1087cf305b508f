"""Recognise the artefacts and the normal patterns that look like discharges."""

from .features import Features
from .waveform import is_pulse

# Shares of a field or of a mean event that one cause explains.
ALL_EYES, MOSTLY_EYES, MUCH_EYES = 0.92, 0.8, 0.55  # no brain source reaches the first
ALL_HEART, MUCH_HEART = 0.97, 0.8  # a deep source can reach the second
ONE_SENSOR = 0.88  # even a superficial source reaches the neighbours
# Of one dipole in the brain. The eyes, which lie outside it, never get the last.
POOR_FIT, FAIR_FIT, PERFECT_FIT = 0.85, 0.95, 0.975
# Seconds at the base. Eyes move more slowly than the first, a heartbeat and a muscle's
# motor units are shorter than the second and third, and sleep's transients are longer.
EYE_WIDTH, QRS_WIDTH, MUSCLE_WIDTH, TRANSIENT_WIDTH = 0.1, 0.1, 0.04, 0.07
LARGE_EOG = 50e-6  # V
# Times the background's fast activity, which varies less than this by chance.
BURST = 2.0
# A wave with neighbours of this share of its height is one of a run.
IN_A_RUN = 0.68
# The cosine of the largest angle from the front, the top or the back that counts as there.
NEARBY = 0.8
# The share of the sensors that a generalised discharge fills, and a blink does not.
WIDESPREAD = 0.58
MIRRORED, MIDLINE = 0.7, 0.015  # a symmetry, and metres from the middle


def find_flags(seen: Features) -> tuple[str, ...]:
    """Name the artefacts that a candidate resembles."""
    single = seen.one_sensor > min(ONE_SENSOR, max(seen.one_source, 0.5))
    flags = {
        "cardiac": _is_cardiac(seen),
        "ocular": not single and _is_ocular(seen),
        "muscle": _is_muscle(seen),
        "single-channel": single,
    }
    return tuple(name for name, raised in flags.items() if raised)


def in_a_rhythm(seen: Features) -> bool:
    """Tell whether the events are the peaks of runs, as those of alpha, mu and wickets are."""
    return seen.company > IN_A_RUN and not seen.periodic


def normal_variant(seen: Features) -> str | None:
    """Name the normal transient that an EEG candidate resembles, if there is one."""
    if not seen.largest_eeg or seen.shape.width < TRANSIENT_WIDTH or seen.periodic:
        return None
    _, forward, up = seen.largest_at
    if up > NEARBY and abs(seen.sideways) < MIDLINE and seen.largest_eeg < 0:
        return "vertex waves of sleep"
    if -forward > NEARBY and seen.largest_eeg > 0 and seen.symmetry > MIRRORED:
        return "lambda waves or POSTS"
    return None


def _is_cardiac(seen: Features) -> bool:
    """Ask the ECG. Without one, a pulse is the heart's only if its field is from afar."""
    brief, n_marks = seen.shape.width < QRS_WIDTH, len(seen.events)
    if brief and seen.heart > ALL_HEART and n_marks > 20 * seen.minutes:
        return True
    if seen.ecg is not None:
        # So many random epochs keep 1 / n of their power in the mean.
        return n_marks >= 5 and seen.ecg > 0.4 + 1 / seen.n_averaged
    afar = (
        seen.heart > MUCH_HEART or seen.depth > 0.7 or seen.whitened_source < POOR_FIT
    )
    return brief and afar and is_pulse(seen.events.times)


def _is_ocular(seen: Features) -> bool:
    """Look for a large EOG, or for the eyes' field where no source does better."""
    if seen.eog is not None and seen.eog > max(1.5 * abs(seen.largest_eeg), LARGE_EOG):
        return True
    fit = min(seen.whitened_source, seen.one_source)
    _, forward, up = seen.largest_at
    slow_in_front = seen.shape.width > EYE_WIDTH and forward > 0.3 and up < 0.6
    local = seen.breadth < WIDESPREAD
    blink = seen.symmetry > 0.5 and (
        fit < PERFECT_FIT or seen.shape.width > 2 * EYE_WIDTH
    )
    # In MEG the eyes' return currents, which are not modelled, make much of their field.
    low_and_mirrored = not seen.largest_eeg and up < 0 and seen.symmetry > 0.85
    return (
        (slow_in_front and blink and low_and_mirrored)
        or seen.eyes > ALL_EYES
        or (seen.eyes > MOSTLY_EYES and fit < PERFECT_FIT)
        or (
            seen.eyes > MUCH_EYES
            and slow_in_front
            and local
            and (blink or fit < FAIR_FIT)
        )
    )


def _is_muscle(seen: Features) -> bool:
    """Look for brief events of no one shape, among other fast activity."""
    among_others = seen.unrest > BURST or seen.company > IN_A_RUN
    return seen.shape.width < MUSCLE_WIDTH and among_others and seen.waves_alike < 0.61
