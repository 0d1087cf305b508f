"""Join the clusters that are one focus, and drop those that only echo another."""

from dataclasses import replace

import numpy as np
from scipy.stats import binom

from ..._linalg.types import Array
from ..events import Events
from ..parameters import ECHO, ECHO_JITTER, REFRACTORY, SAME_FIELD, SAME_PLACE
from ..records import Cluster, Dipole, Grade


def merge(
    clusters: list[Cluster],
    dipoles: list[Dipole],
    grades: list[Grade],
    threshold: float,
    minutes: float,
) -> dict[int, Events]:
    """Return the index of each distinct cluster, with the events of all its phases.

    The user's own marks are never dropped.
    """

    def strength(i: int) -> float:
        count = len(clusters[i].events.above(threshold))
        size = np.median(clusters[i].averaged.zscores) * np.sqrt(count)
        return float(np.log(size) + (grades[i].name == "likely") / 2)

    def cosine(i: int, j: int) -> float:
        return float(clusters[i].template.pattern @ clusters[j].template.pattern)

    def are_one(old: int, new: int) -> bool:
        close = np.linalg.norm(dipoles[old].pos - dipoles[new].pos) < SAME_PLACE
        # Noise that happens to look like a clear focus must not add its events to it.
        is_noise = grades[new].name == "unlikely" != grades[old].name
        credible = clusters[new].events.origin == "given" or not is_noise
        return bool(close and credible and abs(cosine(old, new)) > SAME_FIELD)

    def echoes(events: Events, old: int) -> bool:
        return _echoes(events, kept[old], minutes, "cardiac" in grades[old].flags)

    kept: dict[int, Events] = {}
    for new in sorted(range(len(clusters)), key=strength, reverse=True):
        events = clusters[new].events
        twin = next((old for old in kept if are_one(old, new)), None)
        if twin is not None:
            signed = replace(
                events, zscores=np.sign(cosine(twin, new)) * events.zscores
            )
            kept[twin] = _joined(kept[twin], signed, threshold, echoes(events, twin))
        elif events.origin == "given" or not any(echoes(events, old) for old in kept):
            kept[new] = events
    return kept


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
    # An event that was too low for the first template is the twin's.
    twice = added.zscores_at(old.samples, REFRACTORY) != 0
    return old[(abs(old.zscores) > threshold) | ~twice] + added


def _echoes(new: Events, old: Events, minutes: float, is_heartbeat: bool) -> bool:
    """Tell whether events mostly keep one short distance from another cluster's."""
    lags, weights = _lags(new, old), new.zscores**2
    near = (lags > ECHO[0]) & (lags < ECHO[1])
    together = (
        abs(lags[near, None] - lags[near][:: max(near.sum() // 50, 1)]) < ECHO_JITTER
    )
    if (weights[near] @ together).max(initial=0) <= weights.sum() / 2:
        return False
    # A heartbeat is so frequent that a few events keep their distance from it by chance.
    chance = min(2 * ECHO_JITTER * len(old) / (60 * minutes), 1.0)
    proven = binom.sf(together.sum(axis=0).max() - 1, len(lags), chance) < 0.002
    return bool(proven or not is_heartbeat)
