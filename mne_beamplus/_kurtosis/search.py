"""From the peaks of the maps to distinct, refined candidates for foci."""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .._model.feedback import progress
from .._model.gain_field import InterpolatedField
from .._model.gate import Stream
from .._model.sources import Sources
from .marks import Excerpt, Marks, find_marks
from .refine import WHOLE, Refinement, refine, samples_in

# Filters at grid points miss the source, so the events that steer the refinement
# are taken at this share of the threshold. The final marks are not.
TENTATIVE = 0.75
# A weaker focus takes an event from a better one if it sees it this much higher.
CLAIM = 1.5


@dataclass(frozen=True)
class Candidate:
    """A refined peak and its events."""

    peak: int  # the source at which a map peaks
    refinement: Refinement
    marks: Marks


def local_maxima(values: Array, sources: Sources, n_peaks: int) -> Array:
    """Return the highest positive sources that no neighbour exceeds, best first."""
    neighbours = [*range(1, min(27, len(sources)) + 1)]
    distance, near = sources.tree.query(sources.positions, k=neighbours)
    around = np.where(distance <= 1.8 * sources.spacing, values[near], -np.inf)
    peaks = np.flatnonzero((values >= around.max(axis=1)) & (values > 0))
    return peaks[np.argsort(-values[peaks], kind="stable")[:n_peaks]]


def find_candidates(
    stream: Stream, peaks: Array, weights: Array, g2: Array, threshold: float
) -> list[Candidate]:
    """Refine the filters ``weights`` of the peaks twice, mark, merge and rank."""
    excerpt, within = Excerpt.of(stream), samples_in(WHOLE, stream)
    refined: list[Refinement] = []
    for field in (None, InterpolatedField.of(stream.model)):
        if not len(peaks):
            return []
        marks = find_marks(
            stream, excerpt, weights, TENTATIVE * threshold, upright=False
        )
        kept = _distinct(weights, marks, stream.cov, within)
        refined = [
            refine(stream, excerpt, field, weights[i], marks[i])
            for i in progress(kept, len(kept), "Refining")
        ]
        peaks, weights = peaks[kept], np.array([r.weights for r in refined])
    if not refined:
        return []
    marks = find_marks(stream, excerpt, weights, threshold, upright=True)
    candidates = [
        Candidate(*parts) for parts in zip(peaks, refined, marks, strict=True)
    ]
    candidates.sort(key=lambda candidate: -candidate.refinement.score)
    return _merge([c for c in candidates if len(c.marks)], g2, stream.cov, within)


def _alike(first: Array, second: Array, cov: Array) -> bool:
    """Tell whether two filters have nearly the same output."""
    pair = unit_rows(np.array([first, second]))
    (a, shared), (_, b) = pair @ cov @ pair.T
    return bool(abs(shared) > 0.8 * np.sqrt(a * b))


def _distinct(weights: Array, marks: list[Marks], cov: Array, within: int) -> list[int]:
    """List the filters with events, except those that repeat an earlier one."""

    def same(i: int, j: int) -> bool:
        shared = np.count_nonzero(marks[j].height_at(marks[i].samples, within))
        most = max(len(marks[i]), len(marks[j]))
        return shared >= 0.8 * most and _alike(weights[i], weights[j], cov)

    kept: list[int] = []
    for i in range(len(weights)):
        if len(marks[i]) and not any(same(i, j) for j in kept):
            kept.append(i)
    return kept


def _merge(
    ranked: list[Candidate], g2: Array, cov: Array, within: int
) -> list[Candidate]:
    """Give each event to one candidate; one that mostly repeats another is dropped."""
    kept: list[Candidate] = []
    for new in ranked:
        seen = [old.marks.height_at(new.marks.samples, within) for old in kept]
        own = abs(new.marks.heights) > CLAIM * np.max(seen, axis=0, initial=0.0)
        if own.mean() > 0.5:
            new = replace(new, marks=new.marks[own])
            for i, old in enumerate(kept):
                free = new.marks.height_at(old.marks.samples, within) == 0
                kept[i] = replace(old, marks=old.marks[free])
            kept = [old for old in kept if len(old.marks)] + [new]
            continue
        # Twins stand for the highest peak that led to either.
        i = int(np.count_nonzero(seen, axis=1).argmax())
        twins = _alike(new.refinement.weights, kept[i].refinement.weights, cov)
        if twins and g2[new.peak] > g2[kept[i].peak]:
            kept[i] = replace(kept[i], peak=new.peak)
    return kept
