"""Whether a cluster is epileptiform, what else it is, and whether it is generalised.

A logistic regression weighs the causes, and a small network gives a second opinion on the
grade. Another regression gives the extent. weights.json holds their weights and describes their
training data.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, logsumexp

from ..._linalg.types import Array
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


def opinions(weights: regression.Weights, measures: dict[str, float]) -> Array:
    """Return the log odds of a discharge by the regression and by the network.

    They err on different clusters, so their mean holds better on unseen people than either.
    """
    logs = weights.cause.log_chances(measures)
    is_discharge = np.isin(weights.cause.classes, DISCHARGES)
    by_causes = logsumexp(logs[is_discharge]) - logsumexp(logs[~is_discharge])
    return np.array([by_causes, weights.grade.log_odds(measures)])


def judge(features: Features) -> Grade:
    """Grade a cluster. An unlikely one is flagged if one artefact is its probable cause."""
    weights = regression.shipped_weights()
    measures = cause_measures(features)
    log_odds = float(opinions(weights, measures).mean())
    level = int(log_odds > logit(UNCERTAIN)) + int(log_odds > logit(LIKELY))
    # A flag is withheld if the ECG or the times of the flashes contradict it.
    is_denied = {
        "photic": features.flash_locking == 0,
        "cardiac": features.ecg_evidence * (1 - features.ecg_locking) > FREE_OF_ECG,
    }
    chances = np.exp(weights.cause.log_chances(measures))
    chances[np.isin(weights.cause.classes, DISCHARGES)] = 0
    flags = tuple(
        name
        for name, chance in zip(
            weights.cause.classes, chances / chances.sum(), strict=True
        )
        if name in FLAGS and chance > 1 / 2 and level == 0 and not is_denied.get(name)
    )
    # A topic's term is what the log odds would lose if its measures were average.
    terms = {
        topic: log_odds
        - float(opinions(weights, measures | weights.grade.averages(names)).mean())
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
    """Apply the review: a reader's marks are at least uncertain, unless they are flagged.

    A cluster whose marks are mostly accepted is likely. One that is promoted in this way gets a
    lower score, so that it ranks low within its new grade.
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

    The log odds are capped at the threshold of "likely", because above it they are too variable
    to rank foci.
    """
    size = features.count**2 * features.height * features.prominence
    evidence = min(grade.log_odds - logit(LIKELY), 0) + np.log(size + TINY)
    return float(GRADES.index(grade.name) + expit(evidence / 10)) / len(GRADES)
