"""Join the candidates that are one focus, and drop those that only echo another."""

from dataclasses import replace

import numpy as np
from scipy.stats import binom

from ..._linalg.types import Array
from ..detection.matching import Marks
from ..detection.seeds import REFRACTORY
from ..grading.classifier import judge
from ..grading.features import Evidence

# Metres and a cosine: dipoles this close, with fields this alike, are one focus.
SAME_PLACE, SAME_FIELD = 0.02, 0.7
# Seconds from a discharge in which its other phases and its slow wave lie, and how
# closely those keep their distance.
ECHO, ECHO_JITTER = (-0.3, 0.55), 0.07


def merge(found: list[Evidence]) -> list[Evidence]:
    """Return distinct foci, each with the marks of all its phases and polarities.

    The user's own marks, which have no threshold, are never dropped.
    """

    def strength(seen: Evidence) -> float:
        likely = judge(seen).grade == "likely"
        return float(np.log(seen.height) + np.log(seen.count) / 2 + likely / 2)

    kept: list[Evidence] = []
    for new in sorted(found, key=strength, reverse=True):
        twin = next((i for i, old in enumerate(kept) if _are_one(old, new)), None)
        if twin is not None:
            kept[twin] = _joined(kept[twin], new)
        elif not new.threshold or not any(_echoes(new, old) for old in kept):
            kept.append(new)
    return kept


def _cosine(first: Evidence, second: Evidence) -> float:
    return float(first.lesson.template.pattern @ second.lesson.template.pattern)


def _are_one(old: Evidence, new: Evidence) -> bool:
    close = np.linalg.norm(old.fit.pos - new.fit.pos) < SAME_PLACE
    # Noise that happens to look like a clear focus must not add its marks to it.
    credible = (
        not new.threshold
        or judge(new).grade != "unlikely"
        or judge(old).grade == "unlikely"
    )
    return bool(close and credible and abs(_cosine(old, new)) > SAME_FIELD)


def _lags(new: Evidence, old: Marks) -> Array:
    samples = new.marks.samples
    return (samples - old.samples[old.nearest(samples)]) / new.sfreq


def _joined(old: Evidence, new: Evidence) -> Evidence:
    """Add a twin's marks, but for those that are parts of the discharges already marked."""
    is_sure = abs(old.marks.heights) > old.threshold
    sure = old.marks[is_sure]
    lags = _lags(new, sure)
    higher = new.marks.heights > abs(sure.heights[sure.nearest(new.marks.samples)])
    own = higher & (abs(lags) > REFRACTORY) & (not _echoes(new, old))
    added = new.marks[(lags < ECHO[0]) | (lags > ECHO[1]) | own | (new.threshold == 0)]
    # An event that was too low for the first template is the twin's.
    twice = added.height_at(old.marks.samples, round(REFRACTORY * new.sfreq)) != 0
    kept = old.marks[is_sure | ~twice]
    samples = np.r_[kept.samples, added.samples]
    heights = np.r_[kept.heights, np.sign(_cosine(old, new)) * added.heights]
    return replace(old, marks=Marks(samples, heights)[np.argsort(samples)])


def _echoes(new: Evidence, old: Evidence) -> bool:
    """Tell whether a candidate mostly keeps one short distance from another's marks."""
    lags, weights = _lags(new, old.marks), new.marks.heights**2
    near = (lags > ECHO[0]) & (lags < ECHO[1])
    together = (
        abs(lags[near, None] - lags[near][:: max(near.sum() // 50, 1)]) < ECHO_JITTER
    )
    if (weights[near] @ together).max(initial=0) <= weights.sum() / 2:
        return False
    # A heartbeat is so frequent that a few marks keep their distance from it by chance.
    chance = min(2 * ECHO_JITTER * len(old.marks) / (60 * old.minutes), 1.0)
    proven = binom.sf(together.sum(axis=0).max() - 1, len(lags), chance) < 0.002
    return bool(proven or "cardiac" not in judge(old).flags)
