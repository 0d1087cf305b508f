"""Where the sources are, and how arrays become source estimates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._linalg.types import Array
from .._utils.checks import check_type

Label: TypeAlias = mne.Label | mne.BiHemiLabel | str
# Labels, or places: positions (n, 3), dipoles, or a table from `find_peaks`.
Labels: TypeAlias = Any
Estimate: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)
_STORED = ("positions", "head_to_mri", "mri_to_world")
TEMPLATES = re.compile(r"fsaverage|MNI|ICBM|ANTS\d|colin27", re.IGNORECASE)
# In grid steps: half the diagonal of a voxel, the farthest a point is from its source.
VOXEL_REACH = 0.87
# A point of a cubic grid has this many within this many steps, itself included.
N_NEIGHBOURS, NEIGHBOURHOOD = 27, 1.8
COLUMNS = ("x_mm", "y_mm", "z_mm")  # of a table, in the coordinates of NIfTI files


@dataclass(frozen=True)
class Sources:
    """A source space, cut down to plain arrays."""

    kind: str  # "surface", "volume", "discrete" or "mixed"
    subject: str | None
    vertices: list[Array]
    positions: Array  # (n_sources, 3), head frame, metres
    head_to_mri: Array  # (4, 4), to FreeSurfer's surface RAS, metres
    mri_to_world: Array  # (4, 4), on to the scanner RAS of NIfTI files, metres
    is_scaled: bool = False  # from another subject, as by `mne coreg`
    # For a bare MRI, the metres by which the sensors may be off, and by which digitised points
    # miss its scalp.
    fit_error: float = 0.0
    scalp_gap: float | None = None

    @classmethod
    def from_forward(cls, forward: mne.Forward) -> "Sources":
        """Describe all sources of a forward model."""
        check_type(
            forward,
            mne.Forward,
            "forward",
            "an mne.Forward (see make_template_forward)",
        )
        if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
            raise ValueError(
                "The forward model is not in the head frame. Make it with "
                "mne.make_forward_solution."
            )
        src = forward["src"]
        scanner = [s["mri_ras_t"]["trans"] for s in src if s.get("mri_ras_t")]
        return cls(
            src.kind,
            src[0].get("subject_his_id"),
            [s["vertno"].copy() for s in src],
            np.array(forward["source_rr"], dtype=float),
            np.linalg.inv(forward["mri_head_t"]["trans"]),
            scanner[0].copy() if scanner else np.eye(4),
        )

    @classmethod
    def from_stored(
        cls, header: Mapping[str, Any], arrays: Mapping[str, Array]
    ) -> "Sources":
        """Undo `stored`."""
        vertices = [arrays[f"vertices_{i}"] for i in range(header["n_parts"])]
        frames = {name: arrays[name] for name in _STORED}
        return cls(header["kind"], header["subject"], vertices, **frames)  # type: ignore[arg-type]

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return what goes into JSON, and the named arrays. Stored formats rely on these."""
        header = {
            "kind": self.kind,
            "subject": self.subject,
            "n_parts": len(self.vertices),
        }
        arrays = {name: getattr(self, name) for name in _STORED}
        return header, arrays | {
            f"vertices_{i}": v for i, v in enumerate(self.vertices)
        }

    def __len__(self) -> int:
        return len(self.positions)

    def subset(self, keep: Array) -> "Sources":
        """Keep the sources where the mask ``keep`` is set."""
        parts = np.split(keep, np.cumsum([len(v) for v in self.vertices])[:-1])
        vertices = [v[part] for v, part in zip(self.vertices, parts, strict=True)]
        return replace(self, vertices=vertices, positions=self.positions[keep])

    @property
    def is_own_head(self) -> bool:
        """Whether the anatomy is the person's, and no template or scaled copy."""
        return bool(
            self.subject and not (self.is_scaled or TEMPLATES.match(self.subject))
        )

    @property
    def in_volume(self) -> Array:
        """A mask of the sources that are not on the cortical surface."""
        n_surfaces = 2 if self.kind in ("surface", "mixed") else 0
        return np.arange(len(self)) >= sum(map(len, self.vertices[:n_surfaces]))

    @cached_property
    def tree(self) -> KDTree:
        """A search tree over the positions."""
        return KDTree(self.positions)

    @cached_property
    def spacing(self) -> float:
        """The typical distance between neighbours, in metres; 0 for one source."""
        if len(self) < 2:
            return 0.0
        return float(np.median(self.tree.query(self.positions, k=2)[0][:, 1]))

    def to_world(self, positions: Array) -> Array:
        """Turn head-frame metres into the millimetres of NIfTI files."""
        return 1e3 * apply_trans(self.mri_to_world @ self.head_to_mri, positions)

    def from_world(self, millimetres: Array) -> Array:
        """Undo `to_world`."""
        return apply_trans(
            np.linalg.inv(self.mri_to_world @ self.head_to_mri), millimetres / 1e3
        )

    def nearest(self, positions: Array) -> Array:
        """Index the source that is nearest to each position (n, 3), if one is near."""
        if not np.isfinite(positions).all():
            raise ValueError("A position is NaN or infinite.")
        distances, nearest = self.tree.query(positions)
        if (far := distances > max(2 * self.spacing, 0.01)).any():
            raise ValueError(
                f"The position {positions[far][0].round(4).tolist()} is "
                f"{1e3 * distances[far][0]:.0f} mm from the nearest source. Positions are in "
                "metres, in the head frame."
            )
        return np.asarray(nearest)

    def rows_of(self, stc: Estimate) -> Array:
        """Return the index among these sources of each row of an estimate."""
        return self.rows_at(stc.vertices)

    def rows_at(self, vertices: list[Array]) -> Array:
        """Return the index among these sources of some vertices of each part."""
        if len(vertices) != len(self.vertices) or not all(
            np.isin(*pair).all() for pair in zip(vertices, self.vertices, strict=True)
        ):
            raise ValueError(
                "The estimate has sources that the forward model lacks. Pass the forward "
                "model that the estimate was made with."
            )
        firsts = np.cumsum([0, *map(len, self.vertices[:-1])])
        parts = zip(firsts, self.vertices, vertices, strict=True)
        return np.concatenate([i + np.searchsorted(held, v) for i, held, v in parts])

    def estimate_of(
        self, outputs: Array, tmin: float, tstep: float, *, vector: bool
    ) -> Estimate:
        """Wrap (n_sources, 1 or 3, n_times); three components give their magnitude."""
        if outputs.shape[1] == 1:
            return self.estimate(outputs[:, 0], tmin, tstep)
        if not vector:
            return self.estimate(
                np.sqrt(np.einsum("iot,iot->it", outputs, outputs)), tmin, tstep
            )
        return make_estimate(
            self.kind, outputs, self.vertices, tmin, tstep, self.subject
        )

    def estimate(self, data: Array, tmin: float = 0.0, tstep: float = 1.0) -> Estimate:
        """Wrap (n_sources,) or (n_sources, n_times) in MNE's class for this kind."""
        data = data.reshape(len(self), -1)
        return make_estimate(self.kind, data, self.vertices, tmin, tstep, self.subject)


def make_estimate(
    kind: str,
    data: Array,
    vertices: list[Array],
    tmin: float,
    tstep: float,
    subject: str | None,
) -> Estimate:
    """Choose MNE's class by the kind of source space; 3-D data are vectors."""
    classes = {
        "surface": (mne.SourceEstimate, mne.VectorSourceEstimate),
        "mixed": (mne.MixedSourceEstimate, mne.MixedVectorSourceEstimate),
    }.get(kind, (mne.VolSourceEstimate, mne.VolVectorSourceEstimate))
    return classes[data.ndim == 3](
        data, [v.copy() for v in vertices], tmin, tstep, subject
    )


def local_maxima(values: Array, sources: Sources, spacing: float) -> Array:
    """Index the positive sources that no neighbour exceeds, the highest first."""
    tried = np.flatnonzero(values > 0)
    for count in (4, N_NEIGHBOURS):  # the nearest few already rule most out
        ranks = list(range(1, min(count, len(sources)) + 1))
        distance, near = sources.tree.query(sources.positions[tried], k=ranks)
        is_near = distance <= NEIGHBOURHOOD * spacing
        tried = tried[values[tried] >= np.where(is_near, values[near], 0).max(axis=1)]
    return np.asarray(tried[np.argsort(-values[tried], kind="stable")])


def is_table(places: Any) -> bool:
    """Tell whether places are a table such as `find_peaks` returns."""
    return set(COLUMNS) <= set(getattr(places, "columns", ()))


def positions_of(places: Any, sources: Sources) -> Array:
    """Return the head-frame metres (n, 3) of positions, a dipole or a table."""
    if is_table(places):
        return sources.from_world(places[list(COLUMNS)].to_numpy(float))
    positions = np.atleast_2d(places.pos if isinstance(places, mne.Dipole) else places)
    if positions.dtype.kind not in "fiu" or positions.shape[1:] != (3,):
        raise TypeError(
            "A place must be an mne.Label, a volume's name, positions of shape (n, 3), an "
            f"mne.Dipole or a table from find_peaks; got {type(places).__name__}."
        )
    return positions.astype(float)


def each_place(places: Any) -> list[Any]:
    """Return a list of labels and places, of which one may have been given alone."""
    is_list = isinstance(places, list | tuple)
    return (
        list(places)
        if is_list and not any(isinstance(x, Real) for x in places)
        else [places]
    )


def select_label(forward: mne.Forward, sources: Sources, label: Labels) -> Array:
    """Return a mask of the sources in some labels, or nearest to some places."""
    if label is None:
        return np.ones(len(sources), dtype=bool)
    keep = np.zeros(len(sources), dtype=bool)
    for one in each_place(label):
        if not isinstance(one, Label):
            keep[sources.nearest(positions_of(one, sources))] = True
            continue
        for part in (one.lh, one.rh) if isinstance(one, mne.BiHemiLabel) else (one,):
            keep |= _select_one(forward["src"], sources, part)
    if not keep.any():
        raise ValueError(
            "The label holds no source of the forward model. Use a larger label or a "
            "finer source space."
        )
    return keep


def _select_one(src: mne.SourceSpaces, sources: Sources, label: Label) -> Array:
    if isinstance(label, str):
        names = [s["seg_name"] for s in src if s.get("seg_name")]
        if label not in names:
            raise ValueError(
                f"The source space has no volume named {label!r}. It has "
                f"{', '.join(names) or 'no named volume; pass an mne.Label'}."
            )
        return np.concatenate(
            [np.full(s["nuse"], s.get("seg_name") == label) for s in src]
        )
    if label.subject and sources.subject and label.subject != sources.subject:
        raise ValueError(
            f"The label is of subject {label.subject!r} and the forward model of "
            f"{sources.subject!r}. Morph the label first."
        )
    inside = [np.isin(vertices, label.vertices) for vertices in sources.vertices]
    if sources.kind in ("surface", "mixed"):
        side = ("lh", "rh").index(label.hemi)
        return np.concatenate([mask & (i == side) for i, mask in enumerate(inside)])
    if not label.pos.any():  # only vertex numbers: those of the volume
        return np.concatenate(inside)
    # A cortical label's vertex numbers mean nothing in a volume; its positions do.
    in_mri = apply_trans(sources.head_to_mri, sources.positions)
    reach = max(VOXEL_REACH * sources.spacing, 1e-4)
    return np.asarray(KDTree(label.pos).query(in_mri)[0] <= reach)
