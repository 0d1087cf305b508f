"""Join the clusters that are one finding, and drop those that only echo another."""

from dataclasses import dataclass, replace

import numpy as np

from ..._linalg.types import Array
from ..events import Events, is_chance
from ..parameters import (
    BY_CHANCE,
    ECHO,
    ECHO_JITTER,
    FEWEST_EVENTS,
    IN_COMPANY,
    LEAK,
    LOPSIDED,
    MINOR,
    MOST_COMPARED,
    REFRACTORY,
    SAME_FIELD,
    SAME_PLACE,
    SLIGHT,
    VARIANT_PLACE,
)
from ..records import GRADES, Cluster, Dipole, Grade, Run, rhythmicity_at


@dataclass(frozen=True)
class Merged:
    """One finding: the cluster that stands for it, with the events of all its parts."""

    leader: int
    events: Events
    grade: Grade
    generalised: bool


def merge(
    clusters: list[Cluster],
    dipoles: list[Dipole],
    grades: list[Grade],
    runs: list[Run],
    threshold: float,
    minutes: float,
) -> list[Merged]:
    """Return the distinct findings. The user's own marks are never dropped."""
    counts = np.array([len(one.events.above(threshold)) for one in clusters])
    generalised = _generalised(grades, counts)

    def strength(i: int) -> tuple[bool, bool, bool, float]:
        """Rank what is known, a discharge or an artefact, before what is in doubt."""
        is_likely = grades[i].name == "likely"
        size = np.log(np.median(clusters[i].averaged.zscores) * np.sqrt(counts[i]))
        is_run = clusters[i].events.origin == "run" and is_likely
        is_known = is_likely or bool(grades[i].flags)
        return clusters[i].is_group, is_run, is_known, size + is_likely / 2

    def cosine(i: int, j: int) -> float:
        return float(clusters[i].template.pattern @ clusters[j].template.pattern)

    def are_one(old: Merged, new: int) -> bool:
        grade, marks = grades[new].name, old.events.above(threshold)
        if clusters[new].is_group or GRADES.index(grade) > GRADES.index(old.grade.name):
            return False
        is_equal = grade == old.grade.name
        # Generalised discharges have fragments anywhere, which come in their company.
        is_fragment = (
            grade != "unlikely"
            and counts[new] <= len(marks)
            and np.median(abs(_lags(clusters[new].events, marks))) < IN_COMPANY
        )
        if old.generalised and ((generalised[new] and is_equal) or is_fragment):
            return True
        apart = np.linalg.norm(dipoles[old.leader].pos - dipoles[new].pos)
        alike = cosine(old.leader, new)
        # Noise that happens to look like a clear focus must not add its events to it.
        is_credible = (
            is_equal or marks.origin == "given" or (grade != "unlikely" and alike > 0)
        )
        if is_credible and apart < SAME_PLACE and abs(alike) > SAME_FIELD:
            return True
        # The odd discharge of a busy focus peaks in another phase, or a little beside it.
        return bool(
            grade == "likely"
            and apart < VARIANT_PLACE
            and counts[new] < MINOR * len(marks)
        )

    def echoes(events: Events, grade: Grade, old: Merged) -> bool:
        """Spikes may follow a blink or bring a jerk, so a clear focus echoes no artefact.

        Only the heart has waves that pass for one.
        """
        is_heartbeat = "cardiac" in old.grade.flags
        is_clear = grade.name == "likely" and len(events) >= FEWEST_EVENTS
        if is_clear and old.grade.flags and not is_heartbeat:
            return False
        return _echoes(events, old.events, minutes, is_heartbeat)

    found: list[Merged] = []
    for new in sorted(range(len(clusters)), key=strength, reverse=True):
        events, grade = clusters[new].events, grades[new]
        if events.origin == "run" and grade.name == "unlikely":
            continue  # the templates show what else these waves are
        twin = next((i for i, old in enumerate(found) if are_one(old, new)), None)
        for i, old in enumerate(found):
            if old.events.origin == "run" and events.origin != "given":
                own = [
                    run
                    for run in runs
                    if rhythmicity_at(old.events.samples, [run]).any()
                ]
                outside = rhythmicity_at(events.samples, own) == 0
                if twin is None and outside.mean() < 1 / 2 and grade.name != "unlikely":
                    twin = i
                events = events[outside]
        if not len(events.above(threshold)):
            continue
        if twin is not None:
            old = found[twin]
            signed = replace(
                events, zscores=np.copysign(events.zscores, cosine(old.leader, new))
            )
            found[twin] = replace(
                old,
                events=_joined(
                    old.events, signed, threshold, echoes(events, grade, old)
                ),
            )
        elif events.origin != "detected" or not any(
            echoes(events, grade, old) for old in found
        ):
            found.append(Merged(new, events, grade, bool(generalised[new])))
    return [replace(one, events=_without_slow_waves(one.events)) for one in found]


def _without_slow_waves(events: Events) -> Events:
    """Drop a far smaller event just after another, unless discharges come that fast."""
    sizes, intervals = abs(events.zscores), np.diff(events.times)
    follows = np.r_[False, (intervals < ECHO[1]) & (sizes[:-1] > LEAK * sizes[1:])]
    usual = np.diff(events.times[~follows])
    is_fast = len(usual) and np.median(usual) < 2 * ECHO[1]
    return events if events.origin != "detected" or is_fast else events[~follows]


def _generalised(grades: list[Grade], counts: Array) -> Array:
    """Mark the clusters of generalised discharges.

    Those shift their emphasis from side to side, so some of them form lopsided clusters. Such
    a cluster counts as generalised where the discharges as a whole do.
    """
    chances = np.array([one.generalised * (one.name != "unlikely") for one in grades])
    possible = (chances > LOPSIDED) & np.array(
        [one.name == "likely" for one in grades], bool
    )
    together = (counts * possible) @ (chances - 1 / 2) > 0
    return np.asarray((chances > 1 / 2) | (possible & together))


def _lags(new: Events, old: Events) -> Array:
    return (new.samples - old.samples[old.nearest(new.samples)]) / new.sfreq


def _joined(old: Events, new: Events, threshold: float, is_echo: bool) -> Events:
    """Add a twin's events, but for those that are parts of the discharges already marked."""
    if new.origin == "given":
        return old + new
    marks = old.above(threshold)
    lags = _lags(new, marks)
    higher = abs(new.zscores) > abs(marks.zscores[marks.nearest(new.samples)])
    own = higher & (abs(lags) > REFRACTORY) & (not is_echo)
    added = new[(lags < ECHO[0]) | (lags > ECHO[1]) | own]
    added = added[abs(added.zscores) > SLIGHT * np.median(abs(marks.zscores))]
    if old.origin == "run" or new.origin == "run":
        return old + added.above(threshold)
    # An event that was too low for the first template is the twin's.
    twice = added.zscores_at(old.samples, REFRACTORY) != 0
    return old[(abs(old.zscores) > threshold) | ~twice] + added


def _echoes(new: Events, old: Events, minutes: float, is_heartbeat: bool) -> bool:
    """Tell whether events mostly keep one short distance from another cluster's."""
    lags, weights = _lags(new, old), new.zscores**2
    near = (lags > ECHO[0]) & (lags < ECHO[1])
    together = (
        abs(lags[near, None] - lags[near][:: max(near.sum() // MOST_COMPARED, 1)])
        < ECHO_JITTER
    )
    if (weights[near] @ together).max(initial=0) <= weights.sum() / 2:
        return False
    # A heartbeat is so frequent that a few events keep their distance from it by chance.
    # Each event's distance was tried, and had its own chance.
    hits, chance = together.sum(axis=0).max(), old.cover(ECHO_JITTER, minutes)
    return not (
        is_heartbeat and is_chance(hits, len(lags), chance, BY_CHANCE / len(lags))
    )
