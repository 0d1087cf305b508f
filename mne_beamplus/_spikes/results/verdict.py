"""The findings in plain sentences."""

from collections import Counter
from typing import Any

import numpy as np

from ..parameters import SPIKE_WIDTH
from .findings import IN_A_SEIZURE, Findings, Provenance, minutes_of
from .focus import Focus
from .seizure import Seizure, is_lateral

NOTHING_LIKELY = (
    "No focus is likely to be epileptiform. This does not rule out epilepsy."
)
UNITS = {"eeg": ("µV", 1e6), "mag": ("fT", 1e15), "grad": ("fT/cm", 1e13)}
NOT_SOUGHT = "Seizures without a mark are not sought."
MOST_TOLD = 3  # seizures that get a sentence each
NAMED_PROBABILITY = 0.8  # the probability that the named lobes must reach together


def verdict(findings: Findings) -> str:
    """Say what was found."""
    foci, scan = findings.foci, findings.provenance
    likely = [(i, f) for i, f in enumerate(foci, 1) if f.grade == "likely"]
    parts = [headline(len(likely))]
    for i, focus in likely:
        rate = rate_of(len(focus.times) / minutes_of(scan))
        peak, unit = peak_of(focus, scan)
        size = f", with {abs(peak):.0f} {unit} at {focus.electrode}" if unit else ""
        parts.append(
            f"Focus {i} has {describe(focus, len(focus.times))} ({rate}{size})."
        )
    parts += doubts(sum(f.grade == "uncertain" for f in foci))
    return " ".join(parts + _seizures(findings))


def review_of(given: dict[str, Any]) -> str:
    """Say where the user's own marks are from, and what was decided on them."""
    text = f"The marks were taken from {given['source']}."
    if proposed := given.get("proposed"):
        text += f" The search has added {count_of(proposed, 'proposal', 'proposals')}."
    if given["accepted"] or given["rejected"]:
        text += (
            " In their review, {accepted} were accepted, {rejected} rejected and left out,"
            " and {unreviewed} not decided on. The foci are numbered anew."
        ).format_map(given)
    return text


def headline(n_likely: int) -> str:
    """Say how many foci are likely."""
    found = count_of(n_likely, "focus is", "foci are")
    return f"{found} likely to be epileptiform." if n_likely else NOTHING_LIKELY


def _seizures(findings: Findings) -> list[str]:
    seizures = findings.seizures
    if not seizures:
        return [NOT_SOUGHT]
    parts = [describe_seizure(i, one) for i, one in enumerate(seizures, 1)]
    if len(seizures) > MOST_TOLD:
        parts = [count_seizures(seizures)]
    parts += agreement(seizures, [f for f in findings.foci if f.grade == "likely"])
    if spans := findings.provenance.left_out.get(IN_A_SEIZURE):
        seconds = np.diff(spans).sum()
        parts.append(
            f"The foci and the maps leave out {seconds:.0f} s for the marked seizures."
        )
    return [*parts, NOT_SOUGHT]


def describe_seizure(number: int, seizure: Seizure) -> str:
    """Say when and where a seizure begins."""
    marked = f"Seizure {number}, marked at {seizure.onset:.0f} s,"
    if seizure.image is None:
        return f"{marked} has no usable data."
    if seizure.frequency is None:
        return f"{marked} shows no seizure's rhythm, and so no side."
    rhythm = f"a rhythm of {seizure.frequency:.1f} Hz"
    if seizure.grade != "likely":
        return (
            f"Seizure {number} is uncertain, and should be looked at: {rhythm} begins at "
            f"{seizure.onset:.0f} s {_side_in_words(seizure)}."
        )
    where = (
        in_lobes(seizure.lobes)
        if is_lateral(seizure) and seizure.lobes
        else _side_in_words(seizure)
    )
    return (
        f"Seizure {number} begins at {seizure.onset:.0f} s {where}, with {rhythm}, and lasts "
        f"{seizure.duration:.0f} s."
    )


def _side_in_words(seizure: Seizure) -> str:
    words = {"both": "on both sides or at the midline", None: "on no clear side"}
    return words.get(seizure.side, f"on the {seizure.side}")


def count_seizures(seizures: list[Seizure]) -> str:
    """Say how many likely seizures begin where, and count the others."""
    parts = []
    likely = [one for one in seizures if one.grade == "likely"]
    for where, n in Counter(map(_side_in_words, likely)).most_common():
        lobes = [
            one.lobes for one in likely if _side_in_words(one) == where and one.lobes
        ]
        place = f", {in_lobes(_mean_chances(lobes))}" if lobes else ""
        parts.append(f"{count_of(n, 'begins', 'begin')} {where}{place}")
    grades = Counter(one.grade for one in seizures)
    if grades["uncertain"]:
        parts.append(f"{count_of(grades['uncertain'], 'is', 'are')} uncertain")
    if grades["unlikely"]:
        parts.append(
            f"{count_of(grades['unlikely'], 'shows', 'show')} no seizure's rhythm"
        )
    counted = count_of(len(seizures), "seizure is", "seizures are")
    return f"{counted} marked: {'; '.join(parts)}."


def _mean_chances(each: list[dict[str, float]]) -> dict[str, float]:
    """Average the chances of the lobes, and put the likeliest first."""
    names = dict.fromkeys(name for lobes in each for name in lobes)
    means = {
        name: sum(lobes.get(name, 0) for lobes in each) / len(each) for name in names
    }
    return dict(sorted(means.items(), key=lambda item: -item[1]))


def agreement(seizures: list[Seizure], likely: list[Focus]) -> list[str]:
    """Compare the likely, one-sided seizures with the first likely focus with a lobe."""
    focus = next((focus for focus in likely if focus.lobes), None)
    onsets = [
        next(iter(one.lobes))
        for one in seizures
        if one.grade == "likely" and is_lateral(one) and one.lobes
    ]
    if focus is None or not onsets:
        return []
    lobe = next(iter(focus.lobes))
    same_side = sum(onset.split()[0] == lobe.split()[0] for onset in onsets)
    if len(onsets) > 1:
        return [
            f"Of {len(onsets)} likely seizures with a side, {same_side} agree with the "
            f"{lobe} spikes in side, and {onsets.count(lobe)} also in lobe."
        ]
    how = (
        "agree in side and lobe" if lobe in onsets else "agree in side, but not in lobe"
    )
    return [
        f"The seizure and the {lobe} spikes {how if same_side else 'differ in side'}."
    ]


def doubts(n_uncertain: int) -> list[str]:
    """Ask the reader to look at the uncertain foci, if there are any."""
    counted = count_of(n_uncertain, "uncertain focus", "uncertain foci")
    return [f"{counted} should be looked at."] if n_uncertain else []


def describe(focus: Focus, count: int) -> str:
    """Name a focus's events, such as "12 periodic spikes at 1.1 Hz in the left insula"."""
    kind = kind_of(focus)
    text = count_of(count, kind, f"{kind}s")
    if focus.frequency:
        text += f" at {focus.frequency:.1f} Hz"
    if focus.generalised or not (focus.lobes or focus.region):
        return text
    return (
        f"{text} {in_lobes(focus.lobes)}"
        if focus.lobes
        else f"{text} in the {focus.region}"
    )


def kind_of(focus: Focus) -> str:
    """Name one of a focus's events, such as "periodic spike"."""
    kind = "spike" if focus.width < SPIKE_WIDTH else "sharp wave"
    if focus.pattern == "periodic":
        kind = f"periodic {kind}"
    elif focus.pattern == "spike-and-wave":
        kind = "spike-and-wave discharge"
    return f"generalised {kind}" if focus.generalised else kind


def in_lobes(lobes: dict[str, float]) -> str:
    """Name the lobe or two that hold a source, such as "in the left frontal lobe"."""
    names = list(lobes)
    chances = np.cumsum(list(lobes.values()))
    named = [
        f"{name} lobe" if name.endswith(("al", "limbic")) else name
        for name in names[: 1 if chances[0] >= NAMED_PROBABILITY else 2]
    ]
    hedge = "in" if chances[len(named) - 1] >= NAMED_PROBABILITY else "in or near"
    return f"{hedge} the {' or the '.join(named)}"


def lobes_as_text(lobes: dict[str, float]) -> str:
    """List the lobes that have a chance worth naming."""
    return ", ".join(
        f"{name} {100 * p:.0f} %" for name, p in lobes.items() if p >= 0.05
    )


def peak_of(focus: Focus, scan: Provenance) -> tuple[float, str]:
    """Return a focus's largest peak in a reader's unit, and that unit; "" if it is unknown."""
    unit, scale = UNITS.get(scan.channels.get(focus.electrode or "", ""), ("", np.nan))
    return scale * focus.voltage, unit


def rate_of(per_minute: float) -> str:
    """Give a rate of events with the digits that matter."""
    count, unit = (
        (per_minute, "a minute") if per_minute >= 0.1 else (60 * per_minute, "an hour")
    )
    return f"{count:.0f} {unit}" if count >= 10 else f"{count:.2g} {unit}"


def count_of(n: int, one: str, several: str) -> str:
    """Put a number before the right form of some words."""
    return f"{n} {one if n == 1 else several}"
