"""Take the marks that are something else out of a cluster of discharges.

A matched filter also answers to a K-complex or a twitch with a like field. Beside discharges
that are much alike, such an event stands out by its waveform or by the rest of its field.
"""

from dataclasses import replace

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.threads import tiles
from ..._linalg.types import Array
from ..blocks import EPOCHS_AT_ONCE, Blocks
from ..noise import NoiseModel
from ..parameters import FREQUENT, HALF_DISCHARGE, LEAK, REFRACTORY, STRAY, STRAY_SPREAD
from ..records import Cluster


def without_strays(
    cluster: Cluster, all_clusters: list[Cluster], blocks: Blocks, noise: NoiseModel
) -> Cluster:
    """Drop the detected events that resemble the others far less than the clearest ones do.

    So a focus whose discharges vary loses none. Among frequent ones, strays do not matter.
    An event that meets a far larger one, such as a heartbeat, has a reason to differ.
    """
    events = cluster.events
    if (
        events.origin != "detected"
        or events.cover(REFRACTORY / 2, blocks.minutes) > FREQUENT
    ):
        return cluster
    weights = noise.unit_gain_filter(cluster.template.pattern) @ blocks.basis
    reach = blocks.samples_in(HALF_DISCHARGE)

    def views(samples: Array) -> list[Array]:
        """Return each event's whitened field at all scales, and its waveform."""
        fields = noise.whiteners @ blocks.waves_at(samples)[..., None]
        traces = weights @ blocks.epochs(samples)[:, : blocks.rank]
        core = traces[:, traces.shape[1] // 2 + np.arange(-reach, reach + 1)]
        core -= core.mean(axis=1, keepdims=True)
        return [unit_rows(fields.reshape(len(samples), -1)), unit_rows(core)]

    typical = [
        unit_rows(np.median(rows, axis=0)) for rows in views(cluster.averaged.samples)
    ]
    likeness = np.ones(len(events))
    for tile in tiles(len(events), EPOCHS_AT_ONCE):
        for rows, usual in zip(views(events.samples[tile]), typical, strict=True):
            likeness[tile] *= (rows @ usual).clip(0)
    kept = 1 - likeness < STRAY + STRAY_SPREAD * (1 - np.quantile(likeness, 0.75))
    for other in all_clusters:
        beside = other.events.zscores_at(events.samples, HALF_DISCHARGE)
        kept |= beside > LEAK * events.zscores
    return replace(cluster, events=events[kept])
