"""Whether a cluster is epileptiform, what else it is, and whether it is generalised.

Two logistic regressions answer. weights.json holds them, with what they were fitted to.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax

from ..events import GivenMarks
from ..noise import TINY
from ..parameters import FREE_OF_ECG, LIKELY, UNCERTAIN
from ..records import GRADES, Candidate, Features, Grade, Summary
from . import regression
from .measures import cause_measures, extent_measures, measures_by_topic

DISCHARGES = ("sporadic", "periodic", "runs")
FLAGS = ("cardiac", "ocular", "muscle", "single-channel", "photic")
NORMAL = ("rhythm", "normal wave", "background")
CAUSES = (*DISCHARGES, *FLAGS, *NORMAL)


def judge(features: Features) -> Grade:
    """Grade a cluster, and flag an unlikely one whose cause is plain."""
    weights, measures = regression.shipped_weights(), cause_measures(features)
    logs = weights.cause.log_chances(measures)
    is_discharge = np.isin(weights.cause.classes, DISCHARGES)
    log_odds = float(logsumexp(logs[is_discharge]) - logsumexp(logs[~is_discharge]))
    level = int(log_odds > logit(UNCERTAIN)) + int(log_odds > logit(LIKELY))
    # A flag names a cause, so the lead or the notes must not deny it.
    is_denied = {
        "photic": features.flash_locking == 0,
        "cardiac": features.ecg_evidence * (1 - features.ecg_locking) > FREE_OF_ECG,
    }
    flags = tuple(
        name
        for name, chance in zip(weights.cause.classes, np.exp(logs), strict=True)
        if name in FLAGS and chance > 1 / 2 and level == 0 and not is_denied.get(name)
    )
    # Each term is compared between the likeliest discharges and their likeliest rivals.
    ours, rivals = (
        softmax(logs[side]) @ weights.cause.terms(measures)[side]
        for side in (is_discharge, ~is_discharge)
    )
    by_name = dict(zip(weights.cause.measures, (ours - rivals).tolist(), strict=True))
    terms = {
        topic: sum(by_name[name] for name in names)
        for topic, names in measures_by_topic(features).items()
    }
    generalised = np.exp(weights.extent.log_chances(extent_measures(features))[1])
    return Grade(GRADES[level], flags, log_odds, float(generalised), terms)


def vouched_for(summary: Summary, given: GivenMarks) -> bool:
    """Tell whether the reader has set or accepted any of a cluster's marks."""
    states = summary.states(given)
    return "accepted" in states or (
        summary.cluster.is_given and "doubted" not in states
    )


def as_reviewed(one: Candidate, given: GivenMarks) -> Candidate:
    """Weigh in the reader, whose marks are at least uncertain unless they get a flag.

    Marks that are mostly accepted are likely. A focus that rises so comes last in its grade.
    """
    states = one.summary.states(given)
    accepted = int(np.sum(states == "accepted"))
    if not vouched_for(one.summary, given) or (one.grade.flags and not accepted):
        return one
    before = GRADES.index(one.grade.name)
    level = max(before, 1 + int(2 * accepted > len(states)))
    grade = replace(one.grade, name=GRADES[level], flags=(), accepted=accepted)
    score = one.score if level == before else (level + one.score / 2) / len(GRADES)
    return replace(one, grade=grade, score=score)


def score_of(grade: Grade, features: Features) -> float:
    """Return a score from 0 to 1. Within a grade, frequent and clear events come first.

    Odds beyond the bar of "likely" do not count, since they vary too much to order foci.
    """
    size = features.count**2 * features.height * features.prominence
    evidence = min(grade.log_odds - logit(LIKELY), 0) + np.log(size + TINY)
    return float(GRADES.index(grade.name) + expit(evidence / 10)) / len(GRADES)
