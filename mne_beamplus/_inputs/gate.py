"""The estimators' checked inputs: those of `SensorGate`, and a forward model."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from .._forward.sources import Labels, Sources, select_label
from .._linalg.types import Array
from .sensor_gate import Data, Moments, SensorGate
from .whitening.sensors import Rank, SensorSpace
from .whitening.source_model import SourceModel


@dataclass(frozen=True)
class Gate(SensorGate):
    """The inputs that all estimators share, checked before any data are read."""

    forward: mne.Forward
    sources: Sources  # all of the forward model's
    keep: Array  # a mask of those in the label
    reduce_rank: bool | str

    @classmethod
    def open(
        cls,
        inst: Data,
        forward: mne.Forward,
        noise_cov: Moments | None = None,
        rank: Rank = None,
        reduce_rank: bool | str = "auto",
        label: Labels = None,
        n_jobs: int | None = None,
        info: mne.Info | None = None,
        data_cov: Moments | None = None,
    ) -> "Gate":
        """Choose the channels and sources; the arguments are the estimators' own."""
        sources = Sources.from_forward(forward)
        keep = select_label(forward, sources, label)
        sensors = cls.open_sensors(
            inst, noise_cov, rank, n_jobs, info=info, forward=forward, data_cov=data_cov
        )
        return cls(
            **vars(sensors),
            forward=forward,
            sources=sources,
            keep=keep,
            reduce_rank=reduce_rank,
        )

    @property
    def n_sources(self) -> int:
        """The number of sources to scan."""
        return int(self.keep.sum())

    @property
    def is_fixed(self) -> bool:
        """Whether each source has one given orientation."""
        return bool(mne.forward.is_fixed_orient(self.forward))

    def everywhere(self) -> "Gate":
        """Ignore the label, for methods in which every filter depends on all sources."""
        return replace(self, keep=np.ones_like(self.keep))

    def model(self, space: SensorSpace, *, keep_radial: bool = False) -> SourceModel:
        """Carry the forward model into a whitened space."""
        return SourceModel.build(
            self.forward,
            self.sources,
            self.keep,
            space,
            self.reduce_rank,
            self.n_threads,
            keep_radial=keep_radial,
        )

    def from_covariance(self, *, inverted: bool) -> tuple[SourceModel, Array | None]:
        """Return what `covariance_space` does, with the source model for the space."""
        space, cov = self.covariance_space(inverted=inverted)
        return self.model(space), cov
