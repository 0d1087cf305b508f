"""The participants' maps on the sources of the template."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans

from .._anatomy.cortex import CORTICAL_SPACINGS
from .._anatomy.nifti import make_image
from .._anatomy.template import template_sources
from .._forward.sources import VOXEL_REACH, Sources
from .._linalg.filters import divide
from .._linalg.types import Array
from .analyses import CHANGE, CONTRAST

# Metres. A person's cortex leaves gaps in a grid, which a test needs closed.
CORTEX_REACH = 0.01


@dataclass(frozen=True, eq=False)
class Space:
    """The template's grid or its cortex, in MNI305."""

    src: mne.SourceSpaces
    sources: Sources

    @staticmethod
    @cache
    def of(spacing: float | str) -> "Space":
        """Make the space of a spacing, once."""
        src = template_sources(spacing)
        positions = np.vstack([part["rr"][part["vertno"]] for part in src])
        vertices = [part["vertno"] for part in src]
        frames = np.eye(4), np.eye(4)
        return Space(src, Sources(src.kind, "fsaverage", vertices, positions, *frames))

    @property
    def is_cortex(self) -> bool:
        """Whether the sources lie on the cortex."""
        return self.sources.kind == "surface"

    def save(self, values: Array, stem: Path) -> None:
        """Write a grid as NIfTI, and the cortex as MNE's pair of files. NaN becomes 0."""
        stc = self.sources.estimate(np.nan_to_num(values.astype(float)))
        if self.is_cortex:
            stc.save(stem, verbose="error")
        else:
            make_image(stc, self.sources).to_filename(f"{stem}.nii.gz")


@dataclass(frozen=True)
class OwnMap:
    """One recording's map, on its own sources."""

    participant: str
    sources: Sources
    to_template: Array  # (4, 4), from the head frame
    values: Array

    def in_space(self, space: Space, reach: float = 0.0) -> Array:
        """Give each source of the template the nearest value, and NaN where none is near."""
        wanted = apply_trans(np.linalg.inv(self.to_template), space.sources.positions)
        distance, nearest = self.sources.tree.query(wanted)
        step = max(self.sources.spacing, space.sources.spacing)
        is_near = distance <= max(VOXEL_REACH * step, reach)
        return np.where(is_near, self.values[nearest], np.nan)


@dataclass
class Stack:
    """All maps of one kind: one method, task and description."""

    about: dict[str, str]
    task: str | None
    datatype: str
    maps: list[OwnMap] = field(default_factory=list)
    recipes: set[str] = field(default_factory=set)  # hashes of the maps' options

    @property
    def participants(self) -> list[str]:
        """Their labels, in order."""
        return list(dict.fromkeys(one.participant for one in self.maps))

    @property
    def is_ratio(self) -> bool:
        """Whether the maps are ratios of power, minus 1."""
        return self.about["Quantity"] in (CHANGE, CONTRAST)

    @cached_property
    def space(self) -> Space:
        """The template's sources that are most like those of the coarsest map."""
        coarsest = max(self.maps, key=lambda one: one.sources.spacing)
        kinds = {(one.sources.kind, one.sources.subject) for one in self.maps}
        if kinds == {("surface", "fsaverage")}:
            level = np.log(len(coarsest.sources) / 20) / np.log(4)  # ico n has 20 × 4^n
            return Space.of(CORTICAL_SPACINGS[int(np.clip(round(level) - 3, 0, 2))])
        size = np.cbrt(abs(np.linalg.det(coarsest.to_template)))
        millimetres = round(float(1e3 * size * coarsest.sources.spacing), 2)
        is_template = kinds == {("volume", "fsaverage")}
        return Space.of(
            millimetres if is_template else float(np.clip(round(millimetres), 5, 20))
        )

    def mean_in(self, space: Space) -> Array:
        """Return the participants' mean; NaN where fewer than half of them have a source."""
        each = self._by_participant([one.in_space(space) for one in self.maps])
        is_known = 2 * np.isfinite(each).sum(axis=0) >= len(each)
        return np.where(is_known, _mean_of_known(each), np.nan)

    def values(self, *, log: bool) -> Array:
        """Return (n_participants, n_sources) in `space`; with ``log``, of the log ratios."""
        maps = np.array([one.in_space(self.space, CORTEX_REACH) for one in self.maps])
        if log:
            maps = np.log1p(np.where(maps > -1, maps, np.nan))
        return self._by_participant(list(maps))

    def _by_participant(self, maps: list[Array]) -> Array:
        """Average each participant's runs and sessions."""
        owners = np.array([one.participant for one in self.maps])
        stacked = np.array(maps)
        return np.array(
            [_mean_of_known(stacked[owners == x]) for x in self.participants]
        )


def _mean_of_known(rows: Array) -> Array:
    known = np.isfinite(rows)
    mean = divide(np.where(known, rows, 0).sum(axis=0), known.sum(axis=0))
    return np.where(known.any(axis=0), mean, np.nan)
