"""A reader's marks in the place of detection.

Reading a scan's own marks back must reproduce its findings, in every round of a review. So a
focus of the table whose marks are all the detector's events is taken from the detector,
without the events that were rejected or are no longer listed. All other marks are aligned and
clustered.
"""

from dataclasses import replace

import numpy as np

from .._linalg.types import Array
from .clustering.given import cluster_given
from .clustering.more import with_more
from .clustering.usable import on_discharges, usable_marks
from .events import GivenMarks
from .grading.classifier import as_reviewed, vouched_for
from .parameters import LARGEST_OFFSET
from .records import Candidate
from .stages import Stages

SAME_TIME = 1.5  # samples
SAME_HEIGHT = 0.06  # standard deviations; the review page rounds to a tenth


def findings_of_marks(
    stages: Stages,
    given: GivenMarks,
    span: Array,
    most: int,
    threshold: float,
    *,
    find_more: bool,
) -> tuple[list[Candidate], GivenMarks]:
    """Return the findings, best first, and the marks with a note of those that are unused."""
    blocks, findings = stages.blocks, []
    is_left = np.ones(len(given.onsets), bool)
    detected = stages.detect(threshold) if given.is_named.any() else []
    for name in np.unique(given.labels[given.is_named]):
        rows = np.flatnonzero(given.labels == name)
        if (parts := _detected_parts(given[rows], detected, stages)) is not None:
            is_left[rows] = False
            findings += stages.unite([parts]) if parts else []
    if (given.states[is_left] != "rejected").any():
        marks, labels, unused = usable_marks(
            given[is_left], blocks, span, needed=not findings
        )
        given = replace(given, unused=unused)
        marks = on_discharges(marks, blocks, stages.noise)
        clusters = cluster_given(marks, labels, blocks, stages.learner, most)
        findings += stages.join(stages.assess(clusters, given), given)
    if find_more:
        findings = _with_more(findings, given, stages, threshold)
    findings = [as_reviewed(one, given) for one in findings]
    return sorted(findings, key=lambda one: -one.score), given


def _detected_parts(
    marks: GivenMarks, detected: list[Candidate], stages: Stages
) -> list[Candidate] | None:
    """Return what is left of the findings that one focus of a table was made of, best first.

    There are several if the reader has merged them. None means that some mark is in none.
    """
    is_open, parts = np.ones(len(marks.onsets), bool), []
    matches = [(one, _events_at(marks, one)) for one in detected]
    for one, events in sorted(
        matches, key=lambda match: np.count_nonzero(match[1] < 0)
    ):
        is_own = is_open & (events >= 0)
        kept = np.zeros(len(one.summary.times), bool)
        kept[events[is_own & (marks.states != "rejected")]] = True
        parts.append((one, kept))
        is_open &= ~is_own
    if is_open.any():
        return None
    left = [x for one, kept in parts for x in _with_only(one, kept, stages)]
    return sorted(left, key=lambda one: -one.score)


def _events_at(marks: GivenMarks, finding: Candidate) -> Array:
    """Index the finding's event that each mark stands for; -1 where there is none.

    A whole focus is known by its times. Rejections and merges move the peak of the mean, and
    all times with it, so single events are known by their heights.
    """
    times, events = finding.summary.times, finding.summary.cluster.marks
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, marks.centres)
    apart = abs(times[nearest] - marks.centres)
    is_whole = len(nearest) == len(times) and (apart * events.sfreq < SAME_TIME).all()
    is_as_high = abs(abs(marks.heights) - abs(events.zscores[nearest])) < SAME_HEIGHT
    return np.where(is_whole | (is_as_high & (apart < LARGEST_OFFSET)), nearest, -1)


def _with_only(one: Candidate, kept: Array, stages: Stages) -> list[Candidate]:
    """Assess what is left of a finding. Faint events go with the nearest mark."""
    if kept.all() or not kept.any():
        return [one] if kept.any() else []
    cluster = one.summary.cluster
    samples = cluster.marks.samples
    nearest = np.searchsorted((samples[1:] + samples[:-1]) / 2, cluster.faint.samples)
    return stages.assess(
        [
            replace(
                cluster, marks=cluster.marks[kept], faint=cluster.faint[kept[nearest]]
            )
        ]
    )


def _with_more(
    findings: list[Candidate], given: GivenMarks, stages: Stages, threshold: float
) -> list[Candidate]:
    """Search with each finding that the reader has marked or accepted."""
    theirs = [i for i, one in enumerate(findings) if vouched_for(one.summary, given)]
    clusters = with_more(
        [findings[i].summary.cluster for i in theirs],
        given.centres,
        stages.blocks,
        stages.learner,
        threshold,
    )
    grown = {
        i: one for i, one in zip(theirs, clusters, strict=True) if len(one.proposed)
    }
    assessed = dict(zip(grown, stages.assess(list(grown.values())), strict=True))
    return [assessed.get(i, one) for i, one in enumerate(findings)]
