"""Sort runs of spike-and-wave by their field, and align the spikes of each kind."""

import operator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..._linalg.filters import unit_rows
from ..blocks import Blocks
from ..parameters import RUN_COSINE
from ..records import Cluster, Run
from ..templates import TemplateLearner
from .given import cluster_given


def cluster_runs(
    runs: list[Run], blocks: Blocks, learner: TemplateLearner
) -> list[Cluster]:
    """Return one cluster for each set of runs with a similar RMS topography."""
    left = sorted(runs, key=lambda run: -len(run.spikes))
    clusters = []
    while left:
        sizes = unit_rows(np.array([run.sizes for run in left]))
        alike = (sizes @ sizes[0] > RUN_COSINE) | (np.arange(len(left)) == 0)
        spikes = reduce(operator.add, [left[i].spikes for i in np.flatnonzero(alike)])
        left = [left[i] for i in np.flatnonzero(~alike)]
        (cluster,) = cluster_given(spikes, np.zeros(len(spikes)), blocks, learner, 1)
        clusters.append(replace(cluster, is_given=False))
    return clusters
