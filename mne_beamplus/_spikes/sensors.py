"""The fields of the eyes and the heart, and the two sides of the array."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._anatomy.template_bem import standard_to_template
from .._forward.sources import Sources
from .._linalg.filters import divide, unit_rows
from .._linalg.threads import spread_out
from .._linalg.types import Array
from .records import Sides

# Metres, in the frame of the standard head.
EYES = np.array([[-0.032, 0.085, -0.005], [0.032, 0.085, -0.005]])
FRONT = 0.1  # the y coordinate of the standard head's most anterior source
CENTRE = np.array([0.0, 0.012, 0.045])
HEART = np.array([[-0.03, 0.03, -0.30]])
PLANAR_BASELINE = 0.0168  # metres
MOST_SPREAD = 32


@dataclass(frozen=True)
class SensorArray:
    """The sensors in use, turned and scaled onto the standard head."""

    layout: mne.Info  # a header that holds only these sensors
    types: Array
    positions: Array  # (n, 3)
    axes: Array  # (n, 3, 3): a coil's own x, y and normal as rows

    @classmethod
    def of(cls, layout: mne.Info, sources: Sources) -> "SensorArray":
        """Read a header that holds only these sensors."""
        types = np.array(layout.get_channel_types())
        loc = np.nan_to_num([ch["loc"] for ch in layout["chs"]])
        positions, axes = loc[:, :3], loc[:, 3:].reshape(-1, 3, 3)
        if (meg := types != "eeg").any() and layout["dev_head_t"] is not None:
            positions[meg] = apply_trans(layout["dev_head_t"], positions[meg])
            axes[meg] = axes[meg] @ layout["dev_head_t"]["trans"][:3, :3].T
        # If the head frame is rotated far from the MRI's, only the MRI tells where the front
        # is.
        is_turned = sources.head_to_mri[:3, :3].diagonal().min() < 0.5
        if sources.subject == "fsaverage" or is_turned:
            matrix = np.linalg.inv(standard_to_template()) @ sources.head_to_mri
        else:  # Scale the head so that its most anterior source lies at `FRONT`.
            size = np.clip(sources.positions[:, 1].max() / FRONT, 0.7, 1.1)
            matrix = np.diag([1 / size] * 3 + [1])
        return cls(
            layout,
            types,
            apply_trans(matrix, positions),
            unit_rows(axes @ matrix[:3, :3].T),
        )

    def fields_of(self, points: Array) -> Array:
        """Return the EEG's, then the MEG's fields (6, n) of equal dipoles at the points.

        They are computed for an infinite homogeneous medium, since the eyes and the heart lie
        outside the head model.
        """

        def falloff(sensors: Array) -> Array:
            away = sensors[:, None] - points
            return (away / np.linalg.norm(away, axis=2, keepdims=True) ** 3).sum(axis=1)

        step, at = PLANAR_BASELINE / 2 * self.axes[:, 0], self.positions
        slope = (falloff(at + step) - falloff(at - step)) / PLANAR_BASELINE
        magnetic = np.where((self.types == "grad")[:, None], slope, falloff(at))
        eeg = (self.types == "eeg")[:, None]
        return np.hstack(
            [falloff(at) * eeg, np.cross(magnetic, self.axes[:, 2]) * ~eeg]
        ).T

    @cached_property
    def main(self) -> Array:
        """A mask of the sensors of the type whose field is easiest to read."""
        kind = next(kind for kind in ("eeg", "mag", "grad") if kind in self.types)
        return np.asarray(self.types == kind)

    @cached_property
    def spread(self) -> Array:
        """Index a few sensors of the main type, from all over the head."""
        return spread_out(np.flatnonzero(self.main), MOST_SPREAD)

    def largest(self, field: Array) -> int:
        """Index the sensor of the main type at which a field is largest."""
        return int(np.flatnonzero(self.main)[abs(field[self.main]).argmax()])

    def sides(self, data: Array) -> Sides:
        """Compare the two sides of the array in data (n_sensors, n_times)."""
        data, positions = data[self.main], self.positions[self.main]
        power = np.vecdot(data, data)
        if "eeg" not in self.types:  # a coil's sign depends on how it is turned
            near = KDTree(positions).query(positions, min(8, len(positions)))[1]
            data = np.sqrt(power[near].mean(axis=1, keepdims=True))
            data = data - data.min()
        mirror = KDTree(positions).query(positions * [-1, 1, 1])[1]
        paired = mirror != np.arange(len(mirror))
        alike = divide(np.sum((data * data[mirror])[paired]), np.sum(data[paired] ** 2))
        sides = sorted(
            power[paired & (side * positions[:, 0] > 0)].sum() for side in (1, -1)
        )
        return Sides(
            float(alike),
            float(divide(*sides)),
            float(divide(power.sum() ** 2, power @ power) / len(power)),
        )
