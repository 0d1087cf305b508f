"""Join the clusters that are one finding."""

from dataclasses import replace

import numpy as np

from .events import Events
from .parameters import MERGE_ANGLE, MERGE_DISTANCE, REFRACTORY
from .records import Candidate, Cluster


def same_findings(candidates: list[Candidate]) -> list[list[Candidate]]:
    """Group the candidates that are the same focus. Each group starts with its best one."""
    groups: list[list[Candidate]] = []
    for one in sorted(candidates, key=lambda one: -one.score):
        same = next((group for group in groups if _are_one(group[0], one)), None)
        if same is None:
            groups.append([one])
        else:
            same.append(one)
    return groups


def united(group: list[Candidate]) -> Cluster:
    """Return one cluster with the events of all. A discharge is marked only once."""
    leader = group[0].summary.cluster
    marks, faint = leader.marks, leader.faint
    for one in group[1:]:
        other = one.summary.cluster
        sign = -1 if _cosine(group[0], one) < 0 else 1
        added = other.marks if other.is_given else _apart_from(other.marks, marks)
        marks += replace(added, zscores=sign * added.zscores)
        faint += _apart_from(other.faint, faint)
    return replace(leader, marks=marks, faint=_apart_from(faint, marks))


def _are_one(first: Candidate, second: Candidate) -> bool:
    """Tell whether place and field agree, or both are generalised."""
    if first.summary.cluster.is_named or second.summary.cluster.is_named:
        return False
    # An unlikely cluster is never merged: it may be background with a similar topography.
    if "unlikely" in (first.grade.name, second.grade.name):
        return False
    is_equal = first.grade.name == second.grade.name
    if is_equal and first.grade.is_generalised and second.grade.is_generalised:
        return True
    apart = np.linalg.norm(first.dipole.pos - second.dipole.pos)
    angle = np.degrees(np.arccos(min(abs(_cosine(first, second)), 1)))
    return bool(np.hypot(apart / MERGE_DISTANCE, angle / MERGE_ANGLE) < 1)


def _cosine(first: Candidate, second: Candidate) -> float:
    return float(first.summary.mean.pattern @ second.summary.mean.pattern)


def _apart_from(events: Events, others: Events) -> Events:
    near = events.pairs_with(others, round(REFRACTORY * events.sfreq))[0]
    return events[~np.isin(np.arange(len(events)), near)]
