"""What the weights of a ``Beamformer`` make of arrays, one frequency at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mne.beamformer import Beamformer

from .._linalg.types import Array
from .._utils.messages import listing

SAME_FREQUENCY = 0.1  # the share by which the data's may differ from a filter's


@dataclass(frozen=True)
class SpatialFilter:
    """The filters of all sources at one frequency, or at all."""

    weights: Array  # (n_sources, 1 or 3, rank); three are along head x, y and z
    whitener: Array  # (rank, n_channels)
    is_vector: bool  # whether three outputs stay apart; else they give their magnitude

    @classmethod
    def all_of(cls, filters: Beamformer) -> list["SpatialFilter"]:
        """Return one for each frequency; LCMV filters have one for all."""
        n_sources, whitener = filters["n_sources"], filters["whitener"]
        rank = filters["weights"].shape[-1]
        n_orient = 3 if filters["is_free_ori"] else 1
        weights = filters["weights"].reshape(-1, n_sources, n_orient, rank)
        is_vector = n_orient == 3 and filters["pick_ori"] == "vector"
        if is_vector and "beamplus_format" not in filters:
            # MNE's own may be in each source's surface frame.
            weights = filters["source_nn"].reshape(n_sources, 3, 3).mT @ weights
        return [cls(one, whitener, is_vector) for one in weights]

    @classmethod
    def only(cls, filters: Beamformer) -> "SpatialFilter":
        """Return the filters for data that have no frequency."""
        first, *others = cls.all_of(filters)
        if others:
            raise ValueError(
                f"These filters are for {1 + len(others)} frequencies, and the data have none. "
                "Make them from csd.mean(), or pass a CSD or complex EpochsTFR."
            )
        return first

    @property
    def n_outputs(self) -> int:
        """The number of time courses."""
        return len(self.weights) * (3 if self.is_vector else 1)

    def of_sources(self, rows: Array) -> "SpatialFilter":
        """Keep some sources."""
        return replace(self, weights=self.weights[rows])

    def __call__(self, data: Array) -> Array:
        """Filter (..., n_channels, n) into (..., n_sources, n), or (..., n_sources, 3, n)."""
        n_sources, n_orient, rank = self.weights.shape
        rows = self.weights.reshape(-1, rank)
        if len(rows) < data[..., 0, :].size:
            outputs = rows @ self.whitener @ data
        else:
            outputs = rows @ (self.whitener @ data)
        if n_orient == 1:
            return outputs
        outputs = outputs.reshape(*data.shape[:-2], n_sources, 3, -1)
        return outputs if self.is_vector else np.linalg.norm(outputs, axis=-2)

    def joined(self, chunks: Iterable[Array], n_times: int) -> Array:
        """Filter consecutive chunks into one array."""
        start = 0
        for part in map(self, chunks):
            if not start:
                out = np.empty((*part.shape[:-1], n_times), part.dtype)
            out[..., start : start + part.shape[-1]] = part
            start += part.shape[-1]
        return out

    def power(self, moment: Array) -> Array:
        """Return each source's power, for a covariance or a cross-spectrum of the channels."""
        rows = self.weights.reshape(-1, self.weights.shape[2])
        if np.isrealobj(rows) and np.isrealobj(self.whitener):
            moment = moment.real
        white = self.whitener @ moment @ self.whitener.conj().T
        power = np.vecdot(rows, rows @ white).real
        return np.asarray(power.reshape(len(self.weights), -1).sum(axis=1))


def filters_at(filters: Beamformer, hertz: Sequence[float]) -> list[SpatialFilter]:
    """Return the filters for each frequency of some data. A single one serves them all."""
    each = SpatialFilter.all_of(filters)
    if len(each) == 1:
        return each * len(hertz)
    made_for = np.array([np.mean(one) for one in filters["csd"].frequencies])
    nearest = abs(made_for - np.reshape(hertz, (-1, 1))).argmin(axis=1)
    if not np.allclose(made_for[nearest], hertz, rtol=SAME_FREQUENCY):
        ours, theirs = (listing([f"{f:g}" for f in x]) for x in (made_for, hertz))
        raise ValueError(
            f"The filters are for {ours} Hz, and the data have {theirs} Hz. Make the filters "
            "from a CSD with the data's frequencies."
        )
    return [each[i] for i in nearest]
