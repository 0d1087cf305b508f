"""Search the recording for more events like a reader's marks."""

from dataclasses import replace

import numpy as np

from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events
from ..parameters import (
    LEAST_PROPOSED,
    MOST_LEARNED,
    REFRACTORY,
)
from ..records import Cluster
from ..templates import TemplateLearner
from .matching import match


def with_more(
    clusters: list[Cluster],
    taken: Array,
    blocks: Blocks,
    learner: TemplateLearner,
    threshold: float,
) -> list[Cluster]:
    """Add proposals to each cluster, but none at the seconds that are ``taken``."""
    if not clusters:
        return []
    taken = np.round(taken[np.isfinite(taken)].clip(0, 1e9) * blocks.sfreq).astype(int)
    marked = Events.of_peaks(taken, np.full(len(taken), np.inf), blocks.sfreq)

    def search(clusters: list[Cluster]) -> list[Events]:
        found = match(blocks, [one.template for one in clusters], threshold)
        return [
            _like_the_marks(events, one.marks, [marked, *found], blocks)
            for events, one in zip(found, clusters, strict=True)
        ]

    # A template from few marks is noisy, so it is estimated again with the events it finds.
    clusters = [
        _learned(one, events, blocks, learner)
        for one, events in zip(clusters, search(clusters), strict=True)
    ]
    more = search(clusters)
    return [
        replace(
            one, marks=one.marks + events, faint=events[:0], proposed=events.samples
        )
        for one, events in zip(clusters, more, strict=True)
    ]


def _like_the_marks(
    events: Events, marks: Events, rivals: list[Events], blocks: Blocks
) -> Events:
    """Drop events that are much weaker than the marks, or close to a stronger rival."""
    reach = blocks.samples_in(REFRACTORY)
    own = events.zscores[events.pairs_with(marks, reach)[0]]
    kept = events.zscores > LEAST_PROPOSED * (np.median(own) if len(own) else 0)
    for other in rivals:
        ours, theirs = events.pairs_with(other, reach)
        kept[ours[other.zscores[theirs] > events.zscores[ours]]] = False
    return events[kept]


def _learned(
    cluster: Cluster, more: Events, blocks: Blocks, learner: TemplateLearner
) -> Cluster:
    samples = (cluster.marks + more).thinned(MOST_LEARNED).samples
    template = learner.learn(cluster.template, blocks.waves_at(samples))
    return replace(cluster, template=template)
