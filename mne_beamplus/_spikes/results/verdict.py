"""The findings in plain sentences."""

from collections import Counter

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
SURE = 0.8  # the chance that the lobes which are named must reach together


def verdict(findings: Findings) -> str:
    """Say what was found."""
    foci, scan = findings.foci, findings.provenance
    likely = [(i, f) for i, f in enumerate(foci, 1) if f.grade == "likely"]
    parts = [headline(len(likely))]
    for i, focus in likely:
        rate = rate_of(len(focus.times) / minutes_of(scan))
        peak, unit = peak_of(focus, scan)
        size = f", with {abs(peak):.0f} {unit} at {focus.electrode}" * bool(unit)
        parts.append(
            f"Focus {i} has {describe(focus, len(focus.times))} ({rate}{size})."
        )
    parts += doubts(sum(f.grade == "uncertain" for f in foci))
    return " ".join(parts + _seizures(findings))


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
    if seizure.frequency is None:
        what = (
            "has no usable data"
            if seizure.image is None
            else "shows no rhythm, and so no side"
        )
        return f"Seizure {number}, marked at {seizure.onset:.0f} s, {what}."
    where = {"both": "on both sides or at the midline", None: "on no clear side"}.get(
        seizure.side,
        in_lobes(seizure.lobes) if seizure.lobes else f"on the {seizure.side}",
    )
    return (
        f"Seizure {number} begins at {seizure.onset:.0f} s {where}, with a rhythm of "
        f"{seizure.frequency:.1f} Hz, and lasts {seizure.duration:.0f} s."
    )


def count_seizures(seizures: list[Seizure]) -> str:
    """Say how many seizures begin on which side."""
    words = {
        "left": "on the left",
        "right": "on the right",
        "both": "on both sides",
        None: "on no clear side",
    }
    counts = Counter(one.side for one in seizures).most_common()
    sides = ", ".join(
        f"{count_of(n, 'begins', 'begin')} {words[side]}" for side, n in counts
    )
    return f"{count_of(len(seizures), 'seizure is', 'seizures are')} marked: {sides}."


def agreement(seizures: list[Seizure], likely: list[Focus]) -> list[str]:
    """Compare the seizures that have a side with the first likely focus that has a lobe."""
    focus = next((focus for focus in likely if focus.lobes), None)
    onsets = [
        next(iter(one.lobes)) for one in seizures if is_lateral(one) and one.lobes
    ]
    if focus is None or not onsets:
        return []
    lobe = next(iter(focus.lobes))
    same_side = sum(onset.split()[0] == lobe.split()[0] for onset in onsets)
    if len(onsets) > 1:
        return [
            f"Of {len(onsets)} seizures with a side, {same_side} agree with the {lobe} spikes "
            f"in side, and {onsets.count(lobe)} also in lobe."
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
    return [f"{counted} should be looked at."] * bool(n_uncertain)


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
    names, chances = list(lobes), np.cumsum(list(lobes.values()))
    named = [
        f"{name} lobe" if name.endswith(("al", "limbic")) else name
        for name in names[: 1 if chances[0] >= SURE else 2]
    ]
    hedge = "in" if chances[len(named) - 1] >= SURE else "in or near"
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
