"""Give each event to the template that sees its complex best.

A discharge makes peaks in many templates: at its own instant, at its other phases and at its
slow wave. Those peaks keep their lags from each other. Peaks that meet only by chance are
separate events, such as a spike that falls on a heartbeat.
"""

import numpy as np
from scipy import ndimage

from ..._linalg.types import Array
from ..events import Events
from ..parameters import (
    CLAIM_RATIO,
    COMPLEX,
    COMPLEX_JITTER,
    LEAK,
    LEAST_OWN,
    OVER_CHANCE,
    OVERFIT,
    REFRACTORY,
)


def share_out(
    peaks: list[Events], scales: list[int], lowest: float, seconds: float
) -> dict[int, Events]:
    """Return the events of each template that has enough of its own, by its index.

    ``peaks`` have z-scores above ``lowest`` in a recording of so many ``seconds``, and
    ``scales`` are the templates'. The template with the most evidence chooses first.
    """

    def rival_of(events: Events, own: int, other: Events, theirs: int) -> Array:
        # What is sharper than an event is not its slow wave: spikes may follow a blink.
        return _rivals(events, other, seconds, slow=scales[own] >= scales[theirs])

    evidence = [np.sum((events.zscores - lowest) ** 2) for events in peaks]
    owned: dict[int, Events] = {}
    for new in np.argsort(np.negative(evidence), kind="stable").tolist():
        events = peaks[new]
        events = events[rival_of(events, new, events, new) <= events.zscores]
        zscores, rival = events.zscores, np.zeros(len(events))
        for old, theirs in owned.items():
            rival = np.maximum(rival, rival_of(events, new, theirs, old))
        # A template fits the few events that it was learned from too well.
        n_claimed = max(np.sum(zscores > CLAIM_RATIO * rival), 1)
        is_own = zscores > (CLAIM_RATIO + OVERFIT / n_claimed) * rival
        # What leaks in from a far larger source says nothing of this one.
        weights = (zscores - lowest) ** 2 * (rival < LEAK * zscores)
        if not is_own.any() or weights @ is_own < LEAST_OWN * weights.sum():
            continue
        events = events[is_own]
        for old, theirs in owned.items():
            owned[old] = theirs[rival_of(theirs, old, events, new) <= theirs.zscores]
        owned = {old: theirs for old, theirs in owned.items() if len(theirs)}
        owned[new] = events
    return owned


def _rivals(events: Events, other: Events, seconds: float, *, slow: bool) -> Array:
    """Return the z-score of the other event whose complex holds each event, or else 0.

    A complex holds the lags at which the two kinds meet far more often than by chance.
    Without ``slow``, it is only the discharge itself.
    """
    sfreq, highest = events.sfreq, np.zeros(len(events))
    half = round((COMPLEX[1] if slow else REFRACTORY) * sfreq)
    ours, theirs = events.pairs_with(other, half)
    if other is events:
        is_higher = other.zscores[theirs] > events.zscores[ours]
        ours, theirs = ours[is_higher], theirs[is_higher]
    if not len(ours):
        return highest
    columns = half + events.samples[ours] - other.samples[theirs]
    lags = np.arange(-half, half + 1) / sfreq
    size = 2 * round(COMPLEX_JITTER * sfreq) + 1
    counts = np.bincount(columns, minlength=len(lags))
    counts = ndimage.convolve1d(counts, np.ones(size), mode="constant")
    # The neighbours in a train lie on both sides, and a slow wave on one.
    counts -= counts[::-1] * (abs(lags) > REFRACTORY)
    # Away from the peak one meeting proves nothing, unless the events are only one or two.
    counts -= (abs(lags) > COMPLEX_JITTER) & (len(events) > 2)
    by_chance = len(events) * len(other) * size / sfreq / seconds
    in_complex = (counts > OVER_CHANCE * by_chance) & (lags > COMPLEX[0])
    np.maximum.at(highest, ours, in_complex[columns] * other.zscores[theirs])
    return highest
