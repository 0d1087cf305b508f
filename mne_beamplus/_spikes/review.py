"""A reader's marks in the place of detection.

Reading a scan's own marks back must reproduce its findings. So if a table has exactly the
events of a detected focus, that focus is kept, without the marks that were rejected. All other
marks are aligned and clustered.
"""

from dataclasses import replace

import numpy as np

from .._linalg.types import Array
from .clustering.given import cluster_given
from .clustering.more import with_more
from .clustering.usable import on_discharges, usable_marks
from .events import GivenMarks
from .grading.classifier import as_reviewed, vouched_for
from .records import Candidate
from .stages import Stages

SAME_TIME = 1.5  # samples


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
    for one in stages.detect(threshold) if given.is_named.any() else []:
        if (rows := _rows_of(one, given)) is not None:
            is_left[rows] = False
            findings += _without_rejected(one, given.states[rows] != "rejected", stages)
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


def _rows_of(finding: Candidate, given: GivenMarks) -> Array | None:
    """Index the marks of the named focus that has just this finding's events, if any."""
    times = finding.summary.times
    for name in np.unique(given.labels[given.is_named]):
        rows = np.flatnonzero(given.labels == name)
        if len(rows) == len(times):
            centres = given.centres[rows]
            apart = abs(np.sort(centres) - times) * finding.summary.cluster.marks.sfreq
            if (apart < SAME_TIME).all():
                return np.asarray(rows[np.argsort(centres, kind="stable")])
    return None


def _without_rejected(one: Candidate, kept: Array, stages: Stages) -> list[Candidate]:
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
