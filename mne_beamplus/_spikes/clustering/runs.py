"""Sort runs of spike-and-wave by their field, and average the spikes of each kind."""

import operator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..._linalg.filters import unit_rows
from ..blocks import Blocks
from ..parameters import SEED_COSINE
from ..records import Cluster, Run
from .given import cluster_given
from .templates import TemplateLearner


def cluster_runs(
    runs: list[Run], blocks: Blocks, learner: TemplateLearner
) -> list[Cluster]:
    """Return one cluster for each set of runs that are large at the same sensors."""
    left = sorted(runs, key=lambda run: -len(run.spikes))
    clusters = []
    while left:
        sizes = unit_rows(np.array([run.sizes for run in left]))
        alike = (sizes @ sizes[0] > SEED_COSINE) | (np.arange(len(left)) == 0)
        spikes = reduce(operator.add, [left[i].spikes for i in np.flatnonzero(alike)])
        left = [left[i] for i in np.flatnonzero(~alike)]
        (cluster,) = cluster_given(spikes, np.zeros(len(spikes)), blocks, learner, 1)
        clusters.append(replace(cluster, events=replace(cluster.events, origin="run")))
    return clusters
