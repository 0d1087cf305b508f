"""Assign each event to the template that detects its complex best.

One discharge causes peaks in the outputs of many templates: at its main peak, at its other
phases and at its slow wave. Such peaks occur at consistent lags from each other. Peaks that
coincide only by chance are separate events, such as a spike that falls on a heartbeat.
"""

import numpy as np
from scipy import ndimage

from ..._linalg.types import Array
from ..events import Events
from ..parameters import (
    CLAIM_RATIO,
    COMPLEX,
    COMPLEX_JITTER,
    LEAKAGE_RATIO,
    LEAST_OWN,
    OVER_CHANCE,
    OVERFIT,
    REFRACTORY,
)


def share_out(
    peaks: list[Events], scales: list[int], lowest: float, seconds: float
) -> dict[int, Events]:
    """Return the events of each template that has enough of its own, by its index.

    ``peaks`` holds each template's events with z-scores above ``lowest``, and ``scales`` its
    wavelet scale. ``seconds`` is the length of the recording. The templates take their events
    in order of decreasing evidence.
    """

    def rival_of(events: Events, own: int, other: Events, theirs: int) -> Array:
        # An event that is sharper than another cannot be that one's slow wave. So a spike that
        # follows a blink stays a separate event.
        return _rivals(events, other, seconds, slow=scales[own] >= scales[theirs])

    evidence = [np.sum((events.zscores - lowest) ** 2) for events in peaks]
    owned: dict[int, Events] = {}
    for new in np.argsort(np.negative(evidence), kind="stable").tolist():
        events = peaks[new]
        events = events[rival_of(events, new, events, new) <= events.zscores]
        zscores, rival = events.zscores, np.zeros(len(events))
        for old, theirs in owned.items():
            rival = np.maximum(rival, rival_of(events, new, theirs, old))
        # A template overfits the events that it was learned from, the more so the fewer they
        # are. So it needs a larger margin to take few events from another.
        n_claimed = max(np.sum(zscores > CLAIM_RATIO * rival), 1)
        is_own = zscores > (CLAIM_RATIO + OVERFIT / n_claimed) * rival
        # Leakage from a much stronger source counts neither for nor against this template.
        weights = (zscores - lowest) ** 2 * (rival < LEAKAGE_RATIO * zscores)
        if not is_own.any() or weights @ is_own < LEAST_OWN * weights.sum():
            continue
        events = events[is_own]
        for old, theirs in owned.items():
            owned[old] = theirs[rival_of(theirs, old, events, new) <= theirs.zscores]
        owned = {old: theirs for old, theirs in owned.items() if len(theirs)}
        owned[new] = events
    return owned


def _rivals(events: Events, other: Events, seconds: float, *, slow: bool) -> Array:
    """Return the z-score of the ``other`` event whose complex includes each event, or 0.

    A complex comprises the lags at which the two kinds of event coincide far more often than by
    chance. Without ``slow``, it is limited to the discharge, without its slow wave.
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
    # In a train of discharges the counts are symmetric in lag, while a slow wave only follows.
    # Subtracting the mirrored counts leaves the slow wave.
    counts -= counts[::-1] * (abs(lags) > REFRACTORY)
    # Away from lag 0 a single coincidence is discounted, unless there are at most two events.
    counts -= (abs(lags) > COMPLEX_JITTER) & (len(events) > 2)
    by_chance = len(events) * len(other) * size / sfreq / seconds
    in_complex = (counts > OVER_CHANCE * by_chance) & (lags > COMPLEX[0])
    np.maximum.at(highest, ours, in_complex[columns] * other.zscores[theirs])
    return highest
