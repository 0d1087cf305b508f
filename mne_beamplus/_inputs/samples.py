"""Read all clean, whitened samples at once. `Stream` reads them in chunks instead."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._forward.sources import Estimate, Sources
from .._linalg.filters import divide
from .._linalg.threads import tiles
from .._linalg.types import Array
from .._utils.checks import check_memory
from .._utils.messages import warn
from .channels import drop_flat
from .reading.band import oversampling
from .sensor_gate import Instance, SensorGate, warn_if_few
from .stream import Stream
from .stretches import refuse_non_finite
from .whitening.sensors import SensorSpace

SAMPLES_PER_CHUNK = 4096
LARGEST_OFFSET, FEWEST_FOR_OFFSET = 2.0, 50  # standard deviations, and samples


def count_samples(inst: Instance) -> int:
    """Return the number of time points, over all epochs."""
    if isinstance(inst, mne.io.BaseRaw):
        return int(inst.n_times)
    return len(inst.times) * (
        len(inst.events) if isinstance(inst, mne.BaseEpochs) else 1
    )


def check_output_size(n_rows: int, n_times: int) -> None:
    """Refuse time courses that the memory cannot hold."""
    check_memory(
        8.0 * n_rows * n_times,
        f"{n_rows:,} time courses of {n_times:,} samples",
        "Crop or resample the data, or use a label or a coarser grid.",
    )


def read_trials(inst: mne.BaseEpochs | mne.Evoked, names: tuple[str, ...]) -> Array:
    """Return finite data of these channels, as (n_trials, n_channels, n_times)."""
    picks = [inst.ch_names.index(name) for name in names]
    if isinstance(inst, mne.Evoked):
        data = inst.data[None, picks]
    else:  # reading lazy epochs drops the bad ones, which must not change the input
        data = (inst if inst.preload else inst.copy()).get_data(
            picks, verbose="warning"
        )
    if not len(data):
        raise ValueError("No epoch is left. Loosen the rejection limits.")
    refuse_non_finite(data, names, inst.times[0], inst.info["sfreq"])
    return data


@dataclass(frozen=True)
class Samples:
    """The clean samples of any instance, whitened and laid end to end."""

    space: SensorSpace
    data: Array  # (rank, n)
    pieces: Array  # (n_pieces, 2): the continuous spans of ``data``
    places: Array  # (n_pieces,): where each starts among all the instance's samples
    shape: tuple[int, int]  # trials and their length; one trial unless it is Epochs
    tmin: float
    sfreq: float
    nave: int
    is_epochs: bool

    @classmethod
    def read(cls, gate: SensorGate, *, inverted: bool) -> "Samples":
        """Read an instance. Each clean stretch of a Raw loses its mean.

        A covariance that will be ``inverted`` needs enough samples.
        """
        inst, sfreq = gate.inst, gate.info["sfreq"]
        assert inst is not None
        if isinstance(inst, mne.io.BaseRaw):
            stream = Stream.open(gate, inverted=inverted)
            space, spans = stream.space, stream.recording.usable
            parts = [stream.read(*span) for span in spans]
            parts = [part - part.mean(axis=1, keepdims=True) for part in parts]
            places = spans[:, 0]
            shape = (1, int(inst.n_times))
            tmin = 0.0
        else:
            trials = read_trials(inst, gate.channels.names)
            if isinstance(inst, mne.BaseEpochs):
                _warn_of_offsets(trials)
            n_samples = trials[:, 0].size / oversampling(inst.info)
            space, kept = _space_for(gate, np.hstack(list(trials)), n_samples)
            if inverted:
                warn_if_few(space.rank, n_samples)
            parts = list(space.whitening.matrix @ trials[:, kept])
            shape = (len(trials), trials.shape[2])
            tmin = float(inst.times[0])
            places = shape[1] * np.arange(shape[0])
        ends = np.cumsum([part.shape[1] for part in parts])
        pieces = np.column_stack([np.r_[0, ends[:-1]], ends])
        nave = getattr(inst, "nave", 1)
        is_epochs = isinstance(inst, mne.BaseEpochs)
        return cls(
            space, np.hstack(parts), pieces, places, shape, tmin, sfreq, nave, is_epochs
        )

    def chunks(self) -> Iterator[Array]:
        """Yield the samples as (rank, n), as `Stream.chunks` does."""
        return (self.data[:, part] for part in tiles(self.count, SAMPLES_PER_CHUNK))

    @property
    def count(self) -> int:
        """The number of clean samples."""
        return int(self.data.shape[1])

    @cached_property
    def moment(self) -> Array:
        """The mean of ``b b'`` over the samples."""
        return self.data @ self.data.T / self.data.shape[1]

    def estimates(
        self, outputs: Array, sources: Sources, *, vector: bool
    ) -> Estimate | list[Estimate]:
        """Wrap (n_sources, 1 or 3, n); samples that were left out are 0."""
        n_trials, length = self.shape
        if outputs.shape[2] < n_trials * length:
            whole = np.zeros((*outputs.shape[:2], n_trials * length))
            for (start, stop), place in zip(self.pieces, self.places, strict=True):
                whole[:, :, place : place + stop - start] = outputs[:, :, start:stop]
            outputs = whole
        found = [
            sources.estimate_of(trial, self.tmin, 1 / self.sfreq, vector=vector)
            for trial in np.split(outputs, n_trials, axis=2)
        ]
        return found if self.is_epochs else found[0]


def _warn_of_offsets(trials: Array) -> None:
    """Warn if trials keep the channels' offsets, which would pass for the strongest source."""
    offsets = trials.mean(axis=(0, 2))
    ratios = divide(offsets**2, trials.var(axis=(0, 2)))
    if (
        trials[:, 0].size > FEWEST_FOR_OFFSET
        and np.quantile(ratios, 0.75) > LARGEST_OFFSET**2
    ):
        warn(
            "The epochs keep offsets that are larger than their signal, and count as a source. "
            "Apply a baseline, or a high-pass filter."
        )


def _space_for(
    gate: SensorGate, data: Array, n_samples: float
) -> tuple[SensorSpace, Array]:
    """Whiten for samples in memory, and index the channels that are kept."""
    moment = data @ data.T / data.shape[1]
    moving = np.ptp(data, axis=1) > 0
    # If no channel varies, the variance cannot show which are flat, so the second moment is
    # used.
    spread = np.cov(data) * np.outer(moving, moving) if moving.any() else moment
    channels = drop_flat(gate.channels, gate.info, np.atleast_2d(spread), "flat")
    kept = channels.index_in(gate.channels.names)
    return gate.space(channels, moment[np.ix_(kept, kept)], n_samples), kept


def read_for_map(gate: SensorGate, *, inverted: bool = False) -> Stream | Samples:
    """Stream a Raw and load other data, for maps, which do not depend on the samples' order."""
    is_raw = isinstance(gate.inst, mne.io.BaseRaw)
    data = (
        Stream.open(gate, inverted=False)
        if is_raw
        else Samples.read(gate, inverted=False)
    )
    if not data.moment.any():
        raise ValueError("The data are zero. Check the channels and projectors.")
    if inverted:
        warn_if_few(data.space.rank, gate.count_independent(data.count))
    return data
