"""From the peaks of the maps to distinct, refined candidates for foci."""

from dataclasses import dataclass, replace

import numpy as np

from .._forward.field import InterpolatedField
from .._forward.sources import Sources
from .._inputs.gain_field import interpolate
from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .._utils.messages import progress
from .maps import SourceStream
from .marks import Excerpt, Marks, find_marks
from .refine import WHOLE, Refinement, refine, samples_in

# Filters at grid points miss the source, so the events that steer the refinement
# are taken at this share of the threshold. The final marks are not.
TENTATIVE = 0.75
# A weaker focus takes an event from a better one if it sees it this much higher,
# both as a ratio and in standard deviations.
CLAIM_RATIO, CLAIM_MARGIN = 1.2, 2.0
# A candidate with a smaller share of events of its own only echoes the others.
LEAST_OWN = 0.2


@dataclass(frozen=True)
class Candidate:
    """A refined peak and its events."""

    peak: int  # the source at which a map peaks
    refinement: Refinement
    marks: Marks
    mixed: bool = False  # whether many of the events it was fitted to were another's

    def keeping(self, events: Array) -> "Candidate":
        """Keep the events where the mask is set."""
        mixed = self.mixed or bool(events.mean() < 0.8)
        return replace(self, marks=self.marks[events], mixed=mixed)


def local_maxima(values: Array, sources: Sources, n_peaks: int) -> Array:
    """Return the highest positive sources that no neighbour exceeds, best first."""
    neighbours = [*range(1, min(27, len(sources)) + 1)]
    distance, near = sources.tree.query(sources.positions, k=neighbours)
    around = np.where(distance <= 1.8 * sources.spacing, values[near], -np.inf)
    peaks = np.flatnonzero((values >= around.max(axis=1)) & (values > 0))
    return peaks[np.argsort(-values[peaks], kind="stable")[:n_peaks]]


def find_candidates(
    stream: SourceStream, peaks: Array, weights: Array, g2: Array, threshold: float
) -> list[Candidate]:
    """Refine the peaks, whose filters are ``weights``; merge and rank them."""
    excerpt, field = Excerpt.of(stream), interpolate(stream.model)
    merger = _Merger(stream.cov, g2, threshold, samples_in(WHOLE, stream))

    def marks_of(filters: list[Array], upright: bool = False) -> list[Marks]:
        low = TENTATIVE * threshold
        return find_marks(stream, excerpt, np.array(filters), low, upright=upright)

    def refined(
        peaks: list[int], filters: list[Array], field: InterpolatedField | None
    ) -> list[Candidate]:
        marks = marks_of(filters)
        kept = merger.distinct(filters, marks)
        return [
            Candidate(
                peaks[i], refine(stream, excerpt, field, filters[i], marks[i]), marks[i]
            )
            for i in progress(kept, len(kept), "Refining")
        ]

    def merged(found: list[Candidate]) -> list[Candidate]:
        marks = marks_of([c.refinement.weights for c in found], upright=True)
        return merger.merge(
            [replace(c, marks=m) for c, m in zip(found, marks, strict=True)]
        )

    found = refined(peaks.tolist(), list(weights), None)
    found = merged(
        refined([c.peak for c in found], [c.refinement.weights for c in found], field)
    )
    if any(c.mixed for c in found):
        for i, c in enumerate(found):
            if c.mixed:
                fresh = refine(stream, excerpt, field, c.refinement.weights, c.marks)
                found[i] = Candidate(c.peak, fresh, c.marks)
        found = merged(found)
    return [replace(c, marks=c.marks[abs(c.marks.heights) > threshold]) for c in found]


@dataclass(frozen=True)
class _Merger:
    """Decides which candidates are one, from their events and their outputs."""

    cov: Array
    g2: Array
    threshold: float
    within: int  # samples between marks of one event

    def alike(self, first: Array, second: Array) -> bool:
        """Tell whether two filters have nearly the same output."""
        pair = unit_rows(np.array([first, second]))
        (a, shared), (_, b) = pair @ self.cov @ pair.T
        return bool(abs(shared) > 0.8 * np.sqrt(a * b))

    def distinct(self, filters: list[Array], marks: list[Marks]) -> list[int]:
        """List the filters with events, except those that repeat an earlier one."""

        def same(i: int, j: int) -> bool:
            shared = int((marks[j].height_at(marks[i].samples, self.within) > 0).sum())
            most = max(len(marks[i]), len(marks[j]))
            return shared >= 0.8 * most and self.alike(filters[i], filters[j])

        kept: list[int] = []
        for i in range(len(filters)):
            if len(marks[i]) and not any(same(i, j) for j in kept):
                kept.append(i)
        return kept

    def merge(self, found: list[Candidate]) -> list[Candidate]:
        """Rank, and give each event to one candidate; drop those left with few."""
        kept: list[Candidate] = []
        for new in sorted(found, key=lambda candidate: -candidate.refinement.score):
            size = abs(new.marks.heights)
            sure = size > self.threshold
            if not sure.any():
                continue
            seen = [old.marks.height_at(new.marks.samples, self.within) for old in kept]
            other = np.max(seen, axis=0, initial=0.0)
            own = size > np.maximum(CLAIM_RATIO * other, other + CLAIM_MARGIN)
            if own[sure].mean() >= LEAST_OWN:
                new = new.keeping(own)
                kept = [self._yielding(old, new) for old in kept] + [new]
                kept = [
                    c
                    for c in kept
                    if abs(c.marks.heights).max(initial=0) > self.threshold
                ]
                continue
            for i, old in enumerate(kept):
                # Twins stand for the highest peak that led to either.
                if self.alike(new.refinement.weights, old.refinement.weights):
                    kept[i] = replace(
                        old, peak=max(old.peak, new.peak, key=self.g2.item)
                    )
                    break
        return kept

    def _yielding(self, old: Candidate, new: Candidate) -> Candidate:
        return old.keeping(new.marks.height_at(old.marks.samples, self.within) == 0)
