"""Part a cluster's discharges from the events that are something else.

A matched filter also answers to a K-complex, a twitch or a heartbeat with a like field. Their
whole course, at all sensors and scales, tells them from discharges.
"""

from collections.abc import Callable

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.threads import spread_out, tiles
from ..._linalg.types import Array
from ..blocks import EPOCHS_AT_ONCE, Blocks
from ..events import Events
from ..noise import TINY, NoiseModel
from ..parameters import (
    COURSE,
    FEWEST_EVENTS,
    FREQUENT,
    HALF_DISCHARGE,
    LEAK,
    MOST_AVERAGED,
    MOST_PARTED,
    REFRACTORY,
    ROUNDS,
    SCALES,
    STRAY,
    STRAY_SPREAD,
)
from ..records import Cluster, Grade
from .templates import TemplateLearner, without_slight

# This power of their likeness lets a few like events outweigh many vague ones.
TIGHT = 4


def parted(
    clusters: list[Cluster],
    grade_of: Callable[[Cluster], Grade],
    blocks: Blocks,
    learner: TemplateLearner,
    threshold: float,
) -> list[Cluster]:
    """Cut a cluster in two where one part is likely and the other unlikely.

    So a focus whose discharges vary stays whole. Among frequent ones, strays do not matter.
    """

    def is_worth_trying(cluster: Cluster) -> bool:
        events = cluster.events
        if events.origin != "detected":
            return False
        if grade_of(cluster).name == "likely":
            return events.cover(REFRACTORY / 2, blocks.minutes) < FREQUENT
        return 2 * FEWEST_EVENTS <= len(events) <= MOST_PARTED

    def parts_of(cluster: Cluster) -> list[Cluster]:
        stray = _strays(cluster.events, clusters, blocks, learner.noise)
        halves = cluster.events[~stray], cluster.events[stray]
        if min(len(half.above(threshold)) for half in halves) < FEWEST_EVENTS:
            return [cluster]
        parts = [
            learner.cluster(cluster.template, without_slight(half), blocks)
            for half in halves
        ]
        names = {grade_of(part).name for part in parts}
        return parts if names == {"likely", "unlikely"} else [cluster]

    return [
        part
        for cluster in clusters
        for part in (parts_of(cluster) if is_worth_trying(cluster) else [cluster])
    ]


def _strays(
    events: Events, all_clusters: list[Cluster], blocks: Blocks, noise: NoiseModel
) -> Array:
    """Mark the events that resemble the tightest group far less than its members do.

    An event that meets a far larger one, such as a heartbeat, has a reason to differ.
    """
    compared = spread_out(np.arange(len(events)), MOST_AVERAGED)
    courses = _courses(events.samples[compared], blocks, noise)
    pairs = courses @ courses.T
    np.fill_diagonal(pairs, 0)
    ties, weights = pairs.clip(TINY).astype(float) ** TIGHT, np.ones(len(pairs))
    for _ in range(1 + ROUNDS):
        weights = ties @ weights
        weights /= weights.sum()

    likeness = np.zeros(len(events))
    others = np.setdiff1d(np.arange(len(events)), compared)
    typical = weights @ courses
    for tile in tiles(len(others), MOST_AVERAGED):
        likeness[others[tile]] = (
            _courses(events.samples[others[tile]], blocks, noise) @ typical
        )
    likeness[compared] = pairs @ weights / (1 - weights + TINY)  # without its own share
    usual = weights @ likeness[compared]
    stray = likeness < min(STRAY * usual, 1 - STRAY_SPREAD * (1 - usual))
    for other in all_clusters:
        stray &= (
            other.events.zscores_at(events.samples, HALF_DISCHARGE)
            < LEAK * events.zscores
        )
    return stray


def _courses(samples: Array, blocks: Blocks, noise: NoiseModel) -> Array:
    """Return each event's whitened fields at all scales and `COURSE`, as one unit row."""
    lags = np.round(np.outer(SCALES, COURSE) * blocks.sfreq).astype(int)
    reach, n_taps = abs(lags).max(), blocks.wavelets.shape[1]
    kernels = np.zeros((*lags.shape, n_taps + 2 * reach), np.float32)
    np.put_along_axis(
        kernels,
        reach + lags[..., None] + np.arange(n_taps),
        blocks.wavelets[:, None],
        2,
    )
    whiteners = (noise.whiteners @ blocks.basis).astype(np.float32)
    rows = []
    for tile in tiles(len(samples), EPOCHS_AT_ONCE):
        data = blocks.cut(samples[tile], kernels.shape[2] // 2)[:, None, : blocks.rank]
        rows.append((whiteners @ (data @ kernels.mT)).reshape(len(data), -1))
    return unit_rows(np.concatenate(rows))
