"""From seeds to clusters: match templates, assign the events, and update the templates."""

from dataclasses import replace

import numpy as np

from ..._linalg.threads import spread_out
from ..blocks import Blocks
from ..events import Events
from ..noise import median
from ..parameters import (
    CHANCE_ZSCORE,
    CLEAR_HEIGHT,
    CLEAR_ZSCORE,
    FAINT_PER_MARK,
    LEARNING_FRACTION,
    LEARNING_ROUNDS,
    LEAST_RELATIVE_HEIGHT,
    MOST_LEARNED,
    PEAK_REACH,
    REFRACTORY,
)
from ..records import Cluster, Run, Template, rhythmicity_at
from ..templates import TemplateLearner
from .matching import match
from .ownership import share_out

N_ALIGNED = 50  # the events that show which phase of a complex is the main one


def cluster_detected(
    seeds: list[Template],
    runs: list[Run],
    blocks: Blocks,
    learner: TemplateLearner,
    threshold: float,
) -> list[Cluster]:
    """Return the clusters with a mark outside the runs. Each event belongs to one."""
    lowest, templates = LEARNING_FRACTION * threshold, seeds
    for round_ in range(LEARNING_ROUNDS + 1):
        if not templates:
            return []
        peaks = [
            events[rhythmicity_at(events.samples, runs) == 0]
            for events in match(blocks, templates, lowest)
        ]
        scales = [template.scale for template in templates]
        owned = share_out(peaks, scales, lowest, 60 * blocks.minutes)
        if round_ < LEARNING_ROUNDS:
            templates = [
                _learned(
                    templates[i], _without_chance(events, threshold), blocks, learner
                )
                for i, events in owned.items()
            ]
    clusters = []
    for i, events in owned.items():
        least = max(threshold, _without_chance(events, threshold).zscores.min())
        if (is_mark := events.zscores >= least).any():
            clusters.append(Cluster(events[is_mark], events[~is_mark], templates[i]))
    return clusters


def _without_chance(events: Events, threshold: float) -> Events:
    """Drop the events that are much weaker than the clear ones, as likely false positives.

    The background's z-scores have a heavy tail. Many events below the threshold imply that some
    above it are false positives too, and those could outnumber a few rare discharges.
    """
    zscores = np.sort(events.zscores)
    excess = np.cumsum(np.maximum(zscores - CHANCE_ZSCORE, 0.01) ** 2)
    # The typical z-score is never the largest one, which may be an outlier.
    typical = zscores[min(np.searchsorted(excess, excess[-1] / 2), len(zscores) - 2)]
    least = LEAST_RELATIVE_HEIGHT * typical
    if np.sum(zscores < threshold) > FAINT_PER_MARK * np.sum(zscores >= threshold):
        least = max(least, min(CLEAR_HEIGHT * typical, CLEAR_ZSCORE))
    return events[events.zscores >= least]


def _learned(
    template: Template, events: Events, blocks: Blocks, learner: TemplateLearner
) -> Template:
    """Align events on the largest phase of their complex, and learn its template there.

    A spike's brief first phase can have as high a z-score as its main phase, so the template
    may have locked onto the wrong one.
    """
    samples = events.thinned(MOST_LEARNED).samples
    half, reach = blocks.samples_in(REFRACTORY), blocks.samples_in(PEAK_REACH)
    epochs = blocks.cut(spread_out(samples, N_ALIGNED), half)[:, : blocks.rank]
    traces = template.pattern @ blocks.basis @ epochs
    typical = np.median(traces - median(traces)[:, None], axis=0)
    near = typical[half - reach : half + reach + 1]
    if near.max() < -near.min():
        template = replace(template, pattern=-template.pattern)
        samples = samples + near.argmin() - reach
    return learner.learn(template, blocks.waves_at(samples))
