"""From seeds to clusters: find events, learn from them, and find them again."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events, is_chance, steadiness
from ..head import Head
from ..noise import NoiseModel
from ..parameters import (
    CLAIM_MARGIN,
    CLAIM_RATIO,
    FREQUENT,
    LEAK,
    LEAST_OWN,
    PULSE,
    REFRACTORY,
    ROUNDS,
    SAME_FIELD,
    SAME_PLACE,
    TENTATIVE,
)
from ..records import Cluster, Template
from .templates import TemplateLearner, at_main_phase, clear_events, without_slight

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

    def learn(template: Template, samples: Array) -> Template:
        template, samples = at_main_phase(template, samples, blocks)
        return learner.learn(template, blocks.waves_at(samples))

    templates = seeds
    for round_ in range(ROUNDS + 1):
        found = detect(templates, lowest)
        # A seed's field is too rough to tell neighbouring foci apart.
        twins = _twins(templates, learner.head) & (round_ > 0)
        owned = share_events(
            found, templates, twins, lowest, learner.noise, blocks.minutes
        )
        if round_ < ROUNDS:
            templates = [
                learn(templates[i], clear_events(events).samples)
                for i, events in owned.items()
            ]
    return [
        learner.cluster(templates[i], without_slight(events), blocks)
        for i, events in owned.items()
        if events.zscores.max() > threshold
    ]


def share_events(
    found: list[Events],
    templates: list[Template],
    twins: Array,
    lowest: float,
    noise: NoiseModel,
    minutes: float,
) -> dict[int, Events]:
    """Give each event to one template, and drop the templates that are left with few.

    ``twins`` (n, n) marks the templates of one place, which take no event from each other.
    """
    whitened = unit_rows(
        _patterns(templates, noise.cov.shape[1]) @ noise.whiteners[1].T
    )
    # Unlike foci may fire in quick succession.
    alike = (abs(whitened @ whitened.T) > 0.5) | twins
    within = np.where(alike, REFRACTORY, REFRACTORY / 2)
    evidence = [((events.zscores - lowest) ** 2).sum() for events in found]

    owned: dict[int, Events] = {}
    for new in np.argsort(np.negative(evidence), kind="stable").tolist():
        samples, zscores = found[new].samples, found[new].zscores
        rival, is_twins = np.zeros(len(samples)), np.zeros(len(samples), dtype=bool)
        rivals = [
            old
            for old, events in owned.items()
            if twins[old, new]
            or not _is_independent(found[new], events, within[old, new], minutes)
        ]
        for old in rivals:
            seen = owned[old].zscores_at(samples, within[old, new])
            rival = np.maximum(rival, seen)
            is_twins |= twins[old, new] & (seen > 0)
        own = ~is_twins & (
            zscores > np.maximum(CLAIM_RATIO * rival, rival + CLAIM_MARGIN)
        )
        # A template that was learned from a few events flatters just those.
        own &= zscores > (CLAIM_RATIO + CLAIM_MARGIN / max(own.sum(), 1)) * rival
        # What leaks in from a far larger source says nothing of this one.
        weights = (zscores - lowest) ** 2 * (rival < LEAK * zscores)
        if not own.any() or weights @ own < LEAST_OWN * weights.sum():
            continue
        claimed = found[new][own]
        for old in rivals:
            taken = claimed.zscores_at(owned[old].samples, within[old, new])
            owned[old] = owned[old][taken == 0]
        owned = {old: events for old, events in owned.items() if len(events)} | {
            new: claimed
        }
    return owned


def _is_independent(new: Events, old: Events, within: float, minutes: float) -> bool:
    """Tell whether events meet those of a steady pulse only by chance.

    So a heart or a pacemaker does not take the discharges that fall on its beats.
    """
    if old.cover(REFRACTORY / 2, minutes) < FREQUENT or steadiness(old.times) < PULSE:
        return False
    hits = int(np.count_nonzero(old.zscores_at(new.samples, within)))
    return hits < len(new) and is_chance(hits, len(new), old.cover(within, minutes))


def _patterns(templates: list[Template], n_dims: int) -> Array:
    return np.reshape([template.pattern for template in templates], (-1, n_dims))


def _twins(templates: list[Template], head: Head) -> Array:
    """Mark the pairs of templates that have one place, and one field up to its sign."""
    patterns = _patterns(templates, len(head.basis))
    positions = head.rough_positions(patterns)
    return np.asarray(
        (cdist(positions, positions) < SAME_PLACE)
        & (abs(patterns @ patterns.T) > SAME_FIELD)
    )
