"""Exact gains from a boundary-element model or a sphere."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.bem import ConductorModel
from mne.transforms import Transform, apply_trans, invert_transform

from .._linalg.types import Array

# Metres from the middle of the skull. No point of any head is farther.
LARGEST_HEAD = 0.15


@dataclass(frozen=True)
class Conductor:
    """Sensors around a BEM or a sphere."""

    info: mne.Info  # the sensors that have a position, and MEG references
    trans: Transform  # head to MRI
    bem: ConductorModel

    def forward(self, src: mne.SourceSpaces, mindist: float = 0.0) -> mne.Forward:
        """Compute the gain of a source space in the MRI frame."""
        return mne.make_forward_solution(
            self.info,
            self.trans,
            src,
            self.bem,
            mindist=mindist,
            # References matter only to compensated CTF data; KIT's have no model.
            ignore_ref=not self.info.compensation_grade,
            verbose="error",
        )

    def gain_inside(
        self, positions: Array, names: tuple[str, ...], mindist: float = 0.0
    ) -> Array:
        """Return (n, 3, n_names) at head-frame positions; NaN outside the skull."""
        # MNE refuses a source space that is wholly outside, so one point is inside.
        points = apply_trans(self.trans, np.vstack([positions, self.centre + 0.01]))
        normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        src = mne.setup_volume_source_space(
            pos={"rr": points, "nn": normals}, verbose="error"
        )
        with np.errstate(all="ignore"):  # at the centre of an EEG sphere
            forward = self.forward(src, mindist)
        rows = [forward.ch_names.index(name) for name in names]
        gain = np.full((len(points), 3, len(names)), np.nan)
        inside = forward["src"][0]["vertno"]
        gain[inside] = forward["sol"]["data"][rows].T.reshape(len(inside), 3, -1)
        gain[np.linalg.norm(points - points[-1], axis=1) > LARGEST_HEAD] = np.nan
        if self.bem["is_sphere"] and not self.bem["layers"]:  # it has no skull
            sensors = [ch["loc"][:3] for ch in self.info["chs"]]
            away = apply_trans(self.info["dev_head_t"], sensors) - self.centre
            limit = np.nanmin(np.linalg.norm(away, axis=1)) - 0.002 - mindist / 1e3
            gain[:-1][np.linalg.norm(positions - self.centre, axis=1) > limit] = np.nan
        return gain[:-1]

    @property
    def centre(self) -> Array:
        """The middle of the innermost shell, in the head frame."""
        if self.bem["is_sphere"]:
            return np.asarray(self.bem["r0"], dtype=float)
        middle = self.bem["surfs"][-1]["rr"].mean(axis=0)
        return apply_trans(invert_transform(self.trans), middle)
