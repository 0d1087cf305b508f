"""A map and its foci on three slices of the brain."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from .._forward.sources import VOXEL_REACH, Sources
from .._linalg.types import Array
from .._utils.cache import cache_folder, cached
from .._utils.figures import report_figure
from .atlas import MNI305_TO_152
from .subject import subject_folder

# For each view: the axis that is cut, those across and up, and the sides' letters.
VIEWS = ((0, 1, 2, "PA"), (1, 0, 2, "LR"), (2, 0, 1, "LR"))
OUTLINE = [withStroke(linewidth=2.5, foreground="black")]
HALF_BRAIN = np.array([70.0, 85.0, 65.0])  # mm
MARGIN = 12.0  # mm around the sources


class BrainSlices:
    """Draws in the millimetres of the NIfTI files, with the left on the left."""

    def __init__(
        self, sources: Sources, subjects_dir: str | PathLike[str] | None
    ) -> None:
        self.sources = sources
        to_world = sources.mri_to_world @ sources.head_to_mri
        self._scale = 1e3 * np.cbrt(
            abs(np.linalg.det(to_world))
        )  # mm drawn for a metre
        self.points = sources.to_world(sources.positions)
        self.anatomy, self.description = _find_anatomy(sources, subjects_dir)
        extent = self.points
        if self.anatomy is not None:  # a label's few sources are no frame for a head
            volume = self.anatomy.get_fdata(dtype=np.float32)
            self._white = max(np.quantile(volume[::4, ::4, ::4], 0.995), 1e-12)
            centre = sources.mri_to_world[:3, 3] * 1e3 + [0, -15, 10]
            extent = np.vstack([extent, centre - HALF_BRAIN, centre + HALF_BRAIN])
        self.low, self.high = extent.min(axis=0) - MARGIN, extent.max(axis=0) + MARGIN

    def plot(
        self,
        values: Array,
        title: str,
        cut: Array,
        marks: Sequence[tuple[str, Array, float]],
        peak: str = "highest",
    ) -> Figure:
        """Slice through ``cut`` and show the values near the ``peak``, and the named points.

        Each point comes with the radius of its error in metres, which may be NaN.
        """
        box = self.high - self.low
        figure = report_figure(3.5)
        figure.subplots_adjust(0.01, 0.02, 0.9 if title else 0.99, wspace=0.02)
        axes = figure.subplots(
            1, 3, width_ratios=[box[v[1]] / box[v[2]] for v in VIEWS]
        )
        hidden, colouring = _colouring(values[np.isfinite(values)], peak)
        for ax, (normal, across, up, sides) in zip(axes, VIEWS, strict=True):
            u, v = (np.arange(self.low[i], self.high[i]) for i in (across, up))
            plane = np.empty((len(v), len(u), 3))
            plane[..., normal] = cut[normal]
            plane[..., across] = u
            plane[..., up] = v[:, None]
            style: dict = {
                "origin": "lower",
                "extent": (u[0] - 0.5, u[-1] + 0.5, v[0] - 0.5, v[-1] + 0.5),
            }
            sampled = self._sample_map(values, plane, normal)
            ax.imshow(
                self._sample_anatomy(plane, sampled),
                cmap="gray",
                vmin=0,
                vmax=1,
                **style,
            )
            shown = np.ma.masked_where(hidden(sampled) | ~np.isfinite(sampled), sampled)
            colours = ax.imshow(shown, alpha=0.7, **colouring, **style)
            for name, point, radius in marks:
                _mark(ax, name, point[across], point[up])
                if np.isfinite(radius):
                    size = self._scale * radius
                    ring = {"fill": False, "color": "cyan", "path_effects": OUTLINE}
                    ax.add_patch(Circle((point[across], point[up]), size, **ring))
            ax.set(xlim=style["extent"][:2], ylim=style["extent"][2:])
            for side, x in zip(sides, (0.04, 0.96), strict=True):
                ax.text(
                    x, 0.93, side, color="white", ha="center", transform=ax.transAxes
                )
            ax.set_title(f"{'xyz'[normal]} = {cut[normal]:.0f} mm", fontsize=10, y=1)
            ax.set_axis_off()
        _scale_bar(axes[0], self.low[1] + 5, self.low[2] + 5)
        if title:
            bar = ax.inset_axes((1.04, 0.02, 0.05, 0.96))
            figure.colorbar(colours, cax=bar, label=title, ticks=MaxNLocator(4))
        return figure

    def _sample_map(self, values: Array, plane: Array, normal: int) -> Array:
        """Give each pixel its nearest source's value, and NaN far from any."""
        reach = self._scale * max(VOXEL_REACH * self.sources.spacing, 0.003)
        near = abs(self.points[:, normal] - plane[0, 0, normal]) <= reach
        nearest = KDTree(self.points[near]).query(plane, distance_upper_bound=reach)[1]
        return np.append(values[near], np.nan)[nearest]

    def _sample_anatomy(self, plane: Array, sampled_map: Array) -> Array:
        if self.anatomy is None:
            return 0.45 * np.isfinite(sampled_map)
        volume = self.anatomy.get_fdata(dtype=np.float32)
        voxels = apply_affine(np.linalg.inv(self.anatomy.affine), plane)
        return (
            map_coordinates(volume, np.moveaxis(voxels, -1, 0), order=1) / self._white
        )


def _colouring(values: Array, peak: str) -> tuple[Callable[[Array], Array], dict]:
    """Return which values to hide, and the colours of the rest."""
    values = values if len(values) else np.zeros(1)
    if peak == "lowest":
        top = np.quantile(values, 0.95)
        return np.isnan, {"cmap": "viridis_r", "vmin": 0, "vmax": top}
    size = abs(values) if peak == "largest" else values
    top = size.max() if size.max() > 0 else 1.0
    floor = min(max(np.quantile(size, 0.75), 0.1 * top), 0.9 * top)
    if peak == "largest":
        return lambda x: abs(x) < floor, {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    return lambda x: x < floor, {"cmap": "inferno", "vmin": 0, "vmax": top}


def _scale_bar(ax: Axes, x: float, y: float) -> None:
    ax.plot([x, x + 20], [y, y], color="white", solid_capstyle="butt")
    ax.text(x, y + 3, "20 mm", color="white", fontsize=8)


def _mark(ax: Axes, name: str, x: float, y: float) -> None:
    ax.plot(x, y, "+", ms=14, color="cyan", mew=1.0)
    ax.annotate(
        name,
        (x, y),
        (8, 7),
        textcoords="offset points",
        color="cyan",
        fontsize=12,
        fontweight="bold",
        path_effects=OUTLINE,
    )


def _find_anatomy(
    sources: Sources, subjects_dir: str | PathLike[str] | None
) -> tuple[nibabel.Nifti1Image | None, str]:
    """Return an image whose affine leads to the scan's coordinates, and its name."""
    if folder := subject_folder(sources.subject, subjects_dir):
        t1 = nibabel.load(folder / "mri" / "T1.mgz")
        scale = np.diag([1e3, 1e3, 1e3, 1.0])
        to_world = scale @ sources.mri_to_world @ np.linalg.inv(scale)
        affine = to_world @ t1.header.get_vox2ras_tkr()
        volume = t1.get_fdata(dtype=np.float32)
        return nibabel.Nifti1Image(volume, affine), f"the MRI of {sources.subject}"
    if sources.subject == "fsaverage":
        moved = cached(cache_folder(), "mni152", "t1.nii", _write_mni, _read_image)
        return moved, "a template brain (MNI152 moved to fsaverage), not this person's"
    return None, "the outline of the source space, as no MRI was found"


def _write_mni(path: Path) -> None:
    """Write the MNI152 image in fsaverage's frame. Importing nilearn takes a second."""
    from nilearn import datasets

    mni = datasets.load_mni152_template(resolution=1)
    grey = np.rint(255 * mni.get_fdata()).astype(np.uint8)
    nibabel.Nifti1Image(grey, np.linalg.inv(MNI305_TO_152) @ mni.affine).to_filename(
        path
    )


def _read_image(path: Path, verbose: str) -> nibabel.Nifti1Image:
    return nibabel.Nifti1Image.from_bytes(path.read_bytes())
