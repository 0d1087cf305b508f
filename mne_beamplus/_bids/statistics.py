"""Test a map of ratios across participants, with MNE's cluster permutation test."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._anatomy.atlas import Atlas
from .._forward.sources import COLUMNS as PLACE
from .._linalg.types import Array
from .group_maps import Stack
from .records import label_of

ALPHA, N_PERMUTATIONS, SEED = 0.05, 1024, 0
FEWEST_TESTED = 3  # participants
COLUMNS = (
    "model",
    "desc",
    "n",
    "sign",
    "p",
    "n_sources",
    *PLACE,
    "region",
    "task",
    "datatype",
)


@dataclass(frozen=True)
class ClusterTest:
    """A two-sided test of the log ratios against 0."""

    stack: Stack
    effects: Array  # (n_participants, n_sources): the log ratios
    t: Array  # (n_sources,); NaN where a participant has no value
    clusters: list[Array]  # each one's sources, the lowest p first
    p: Array

    @classmethod
    def of(cls, stack: Stack) -> "ClusterTest":
        """Test the sources that all participants have."""
        effects = stack.values(log=True)
        t = np.full(effects.shape[1], np.nan)
        tested = np.flatnonzero(np.ptp(effects, axis=0) > 0)
        if len(effects) < FEWEST_TESTED or not len(tested):
            return cls(stack, effects, t, [], np.zeros(0))
        with mne.use_log_level("error"):
            adjacency = mne.spatial_src_adjacency(stack.space.src).tocsr()
            t[tested], clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
                effects[:, tested],
                n_permutations=N_PERMUTATIONS,
                adjacency=adjacency[tested][:, tested].tocoo(),
                rng=SEED,
            )
        members = [tested[cluster[0]] for cluster in clusters]
        order = np.lexsort(([-abs(t[one].sum()) for one in members], p))
        return cls(stack, effects, t, [members[i] for i in order], np.asarray(p)[order])

    @property
    def is_done(self) -> bool:
        """Whether there was anything to test."""
        return bool(np.isfinite(self.t).any())

    @property
    def caution(self) -> str:
        """Say if the participants are too few for any cluster to be significant."""
        n = len(self.effects)
        if (least := 2.0 ** (1 - n)) < ALPHA:
            return ""
        return (
            f"{n} participant(s) are too few for any p under {ALPHA}: the least that a "
            f"permutation test can give is {least:.2g}. It needs at least 6."
        )

    @property
    def significant(self) -> list[Array]:
        """The clusters with a p under `ALPHA`."""
        return self.clusters[: int(np.sum(self.p < ALPHA))]

    @property
    def mask(self) -> Array:
        """The sources of those clusters."""
        return np.isin(np.arange(len(self.t)), np.concatenate([[], *self.significant]))

    def peak_of(self, cluster: Array) -> int:
        """Index the source with a cluster's largest mean effect."""
        return int(cluster[abs(self.effects[:, cluster].mean(axis=0)).argmax()])

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        """One row of `COLUMNS` for each cluster."""
        stack = self.stack
        peaks = [self.peak_of(one) for one in self.clusters]
        positions = stack.space.sources.positions[peaks]
        regions = Atlas.of_template(np.eye(4)).names_at(positions)
        return [
            (
                label_of(stack.about["Method"]),
                stack.about["Label"],
                len(self.effects),
                "positive" if self.t[peaks[i]] > 0 else "negative",
                float(self.p[i]),
                len(cluster),
                *((1e3 * positions[i]).round(1) + 0.0),
                regions[i],
                stack.task,
                stack.datatype,
            )
            for i, cluster in enumerate(self.clusters)
        ]
