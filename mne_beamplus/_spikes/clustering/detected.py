"""From seeds to clusters: find events, learn from them, and find them again."""

from collections.abc import Callable

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events
from ..noise import NoiseModel
from ..parameters import (
    CLAIM_MARGIN,
    CLAIM_RATIO,
    LEAK,
    LEARNING_ROUNDS,
    LEAST_OWN,
    REFRACTORY,
    SLIGHT,
    TENTATIVE,
)
from ..records import Cluster, Template
from .templates import TemplateLearner, clear_events

Match = tuple[Template, Events]
# It returns each template's events above a z-score.
Detector = Callable[[list[Template], float], list[Events]]


def cluster_detected(
    seeds: list[Template],
    detect: Detector,
    blocks: Blocks,
    learner: TemplateLearner,
    threshold: float,
) -> list[Cluster]:
    """Return the clusters with an event above the threshold. Each event belongs to one."""
    lowest = TENTATIVE * threshold

    def match(templates: list[Template]) -> list[Match]:
        matches = list(zip(templates, detect(templates, lowest), strict=True))
        return share_events(matches, lowest, learner.noise)

    matches = match(seeds)
    for _ in range(LEARNING_ROUNDS):
        matches = match(
            [
                learner.learn(template, blocks.waves_at(clear_events(events).samples))
                for template, events in matches
            ]
        )
    return [
        learner.cluster(template, _without_slight(events), blocks)
        for template, events in matches
        if events.zscores.max() > threshold
    ]


def share_events(matches: list[Match], lowest: float, noise: NoiseModel) -> list[Match]:
    """Give each event to one template, and drop the templates that are left with few."""

    def evidence(match: Match) -> float:
        return float(((match[1].zscores - lowest) ** 2).sum())

    kept: list[Match] = []
    for new in sorted((m for m in matches if len(m[1])), key=evidence, reverse=True):
        template, events = new
        zscores = events.zscores
        rival = np.max([_seen_by(old, new, noise) for old in kept], axis=0, initial=0.0)
        own = zscores > np.maximum(CLAIM_RATIO * rival, rival + CLAIM_MARGIN)
        # A template that was learned from a few events flatters just those.
        own &= zscores > (CLAIM_RATIO + CLAIM_MARGIN / max(own.sum(), 1)) * rival
        # What leaks in from a far larger source says nothing of this one.
        weights = (zscores - lowest) ** 2 * (rival < LEAK * zscores)
        if not own.any() or weights @ own < LEAST_OWN * weights.sum():
            continue
        new = (template, events[own])
        kept = [(old[0], old[1][_seen_by(new, old, noise) == 0]) for old in kept]
        kept = [old for old in kept if len(old[1])] + [new]
    return kept


def _seen_by(rival: Match, match: Match, noise: NoiseModel) -> Array:
    """Return a rival's z-score at each event of a match, and 0 where it has none."""
    patterns = np.array([rival[0].pattern, match[0].pattern])
    first, second = unit_rows(patterns @ noise.whiteners[1].T)
    # Unlike foci may fire in quick succession.
    within = REFRACTORY if abs(first @ second) > 0.5 else REFRACTORY / 2
    return rival[1].zscores_at(match[1].samples, within)


def _without_slight(events: Events) -> Events:
    return events[events.zscores > SLIGHT * np.median(clear_events(events).zscores)]
