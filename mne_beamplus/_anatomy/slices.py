"""A map and its foci on three slices of the brain."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from .._forward.sources import Sources
from .._linalg.filters import divide
from .._linalg.types import Array
from .._utils.cache import cache_folder, cached
from .._utils.figures import report_figure
from .atlas import MNI305_TO_152
from .lesion import Lesion
from .overlays import Colours, Mark
from .subject import subject_folder

# For each view: the axis that is cut, those across and up, and the sides' letters.
VIEWS = ((0, 1, 2, "PA"), (1, 0, 2, "LR"), (2, 0, 1, "LR"))
HALF_BRAIN = np.array([70.0, 85.0, 65.0])  # mm
MARGIN = 12.0  # mm around the sources
LESION_COLOUR = (70, 130, 255)
AMONG = 0.5  # the sources' weight at a pixel that is wholly among them


class BrainSlices:
    """Draws in the millimetres of the NIfTI files, with the left on the left."""

    def __init__(
        self,
        sources: Sources,
        subjects_dir: str | PathLike[str] | None,
        lesion: Lesion | None = None,
    ) -> None:
        self.sources, self.lesion = sources, lesion
        to_world = sources.mri_to_world @ sources.head_to_mri
        self.scale = 1e3 * np.cbrt(abs(np.linalg.det(to_world)))  # mm drawn for a metre
        self.points = sources.to_world(sources.positions)
        self.folder = subject_folder(sources.subject, subjects_dir)
        self.anatomy, self.description = _find_anatomy(sources, self.folder)
        extent = self.points
        # Show the whole brain, even if a label leaves only a few sources.
        if self.anatomy is not None:
            self._volume = np.asarray(self.anatomy.dataobj)
            self._white = max(np.quantile(self._volume[::4, ::4, ::4], 0.995), 1e-12)
            centre = sources.mri_to_world[:3, 3] * 1e3 + [0, -15, 10]
            extent = np.vstack([extent, centre - HALF_BRAIN, centre + HALF_BRAIN])
        margin = 2 * MARGIN if self.folder else MARGIN  # leave room for the scalp
        self.low, self.high = extent.min(axis=0) - margin, extent.max(axis=0) + margin

    def plot(
        self,
        values: Array,
        title: str,
        cut: Array,
        marks: Sequence[Mark],
        peak: str = "highest",
        figure: Figure | SubFigure | None = None,
        floor: float | None = None,
    ) -> Any:
        """Slice through ``cut``, and show the values near the ``peak`` and the marks."""
        box = self.high - self.low
        figure = figure or report_figure(3.5)
        axes = figure.subplots(
            1,
            3,
            width_ratios=[box[v[1]] / box[v[2]] for v in VIEWS],
            gridspec_kw={
                "left": 0.01,
                "bottom": 0.02,
                "right": 0.9,
                "top": 0.9,
                "wspace": 0.02,
            },
        )
        colours = Colours.of(values, peak, floor)
        for ax, (normal, across, up, sides) in zip(axes, VIEWS, strict=True):
            extent = (self.low[across], self.high[across], self.low[up], self.high[up])
            pixels = self.pixels(values, colours, normal, cut[normal])
            ax.imshow(pixels, origin="lower", extent=extent, interpolation="bilinear")
            self.outline_lesion(ax, [across, up], "dotted")
            for mark in marks:
                mark.draw(ax, [across, up], self.scale)
            ax.set(xlim=extent[:2], ylim=extent[2:])
            for side, x in zip(sides, (0.04, 0.96), strict=True):
                ax.text(
                    x, 0.93, side, color="white", ha="center", transform=ax.transAxes
                )
            ax.set_title(f"{'xyz'[normal]} = {cut[normal]:.0f} mm", fontsize=10, y=1)
            ax.set_axis_off()
        _scale_bar(axes[0], self.low[1] + 5, self.low[2] + 5)
        if title:
            bar = ax.inset_axes((1.04, 0.02, 0.05, 0.96))
            figure.colorbar(colours.scale, cax=bar, label=title, ticks=MaxNLocator(4))
        return figure

    def pixels(self, values: Array, colours: Colours, normal: int, at: float) -> Array:
        """Return a slice (n_up, n_across, 3) of bytes, in mm from the lowest corner."""
        _, across, up, _ = VIEWS[normal]
        u, v = (np.arange(self.low[i], self.high[i]) + 0.5 for i in (across, up))
        sampled, inside = self._sample_map(values, normal, at, u, v)
        plane = np.empty((len(v), len(u), 3))
        plane[..., normal], plane[..., across], plane[..., up] = at, u, v[:, None]
        grey = 0.45 * inside if self.anatomy is None else self.grey_at(plane)
        opacity = colours.opacity(sampled) * (2 * inside - 1).clip(0)
        pixels = np.repeat(255 * grey[..., None], 3, axis=2)
        shown = opacity > 0
        paint = colours.scale.to_rgba(sampled[shown], bytes=True)[:, :3]
        pixels[shown] += opacity[shown, None] * (paint - pixels[shown])
        if self.lesion is not None:
            within = self.lesion.holds(plane)
            pixels[ndimage.binary_dilation(within) & ~within] = LESION_COLOUR
        return pixels.round().astype(np.uint8)

    def outline_lesion(self, ax: Axes, axes: list[int], style: str = "solid") -> None:
        """Draw the lesion's shadow on two axes, as if the brain were glass."""
        if self.lesion is None:
            return
        points = self.lesion.points[:, axes]
        size = max(np.linalg.norm(self.lesion.affine[:3, :3], axis=0).max(), 1.0)
        low = points.min(axis=0) - 4 * size
        index = np.round((points - low) / size).astype(int)
        shadow = np.zeros(index.max(axis=0) + 5, bool)
        shadow[tuple(index.T)] = True
        shadow = ndimage.binary_fill_holes(ndimage.binary_closing(shadow))
        x, y = (
            start + size * np.arange(n)
            for start, n in zip(low, shadow.shape, strict=True)
        )
        colour = [np.divide(LESION_COLOUR, 255)]
        ax.contour(
            x, y, shadow.T, [0.5], colors=colour, linewidths=1.2, linestyles=style
        )

    def grey_at(self, points: Array) -> Array:
        """Return the anatomy at points (..., 3) from 0 to 1, without the face."""
        assert self.anatomy is not None
        rows = points.reshape(-1, 3)
        to_voxels = np.linalg.inv(self.anatomy.affine)
        voxels = to_voxels[:3, :3] @ rows.T + to_voxels[:3, 3:]
        grey = ndimage.map_coordinates(self._volume, voxels, np.float32, order=1)
        if self.sources.subject != "fsaverage":
            grey *= ~is_face(self.sources.from_world(rows))
        return np.asarray(grey / self._white).clip(0, 1).reshape(points.shape[:-1])

    def _sample_map(
        self, values: Array, normal: int, at: float, u: Array, v: Array
    ) -> tuple[Array, Array]:
        """Blend the sources' values on a plane; also say how far each pixel is among sources.

        A Gaussian is a product of one for each axis, so the blend is a matrix product.
        """
        _, across, up, _ = VIEWS[normal]
        spacing = self.scale * max(self.sources.spacing, 0.003)
        known = np.isfinite(values) | ~np.isfinite(values).any()
        near = known & (abs(self.points[:, normal] - at) <= 1.25 * spacing)

        def gaussians(axis: int, pixels: Array) -> Array:
            places, index = np.unique(
                self.points[near, axis].round(1), return_inverse=True
            )
            offsets = ((places[:, None] - pixels) / spacing).astype(np.float32)
            return np.asarray((np.exp(-2 * offsets**2) * (abs(offsets) < 2))[index])

        rows, columns = (
            (gaussians(up, v) * gaussians(normal, np.array([at]))).T,
            gaussians(across, u),
        )
        held = np.nan_to_num(values[near], posinf=0, neginf=0)
        # Scaled, since values in SI units can underflow in float32.
        size = abs(held).max(initial=0) or 1.0
        total = rows @ columns
        summed = rows * (held / size).astype(np.float32) @ columns
        return size * divide(summed, total).astype(float), (total / AMONG).clip(0, 1)


def is_face(points: Array) -> Array:
    """Mark the points (n, 3) of the head frame that lie before and below the brain."""
    _, y, z = points.T
    return np.asarray((y > 0.055) & (z < 0.008 + (y - 0.055) / 3))


def _scale_bar(ax: Axes, x: float, y: float) -> None:
    ax.plot([x, x + 20], [y, y], color="white", solid_capstyle="butt")
    ax.text(x, y + 3, "20 mm", color="white", fontsize=8)


def _find_anatomy(
    sources: Sources, folder: Path | None
) -> tuple[nibabel.Nifti1Image | None, str]:
    """Return an image whose affine leads to the scan's coordinates, and its name."""
    if folder:
        t1 = nibabel.load(folder / "mri" / "T1.mgz")
        scale = np.diag([1e3, 1e3, 1e3, 1.0])
        to_world = scale @ sources.mri_to_world @ np.linalg.inv(scale)
        affine = to_world @ t1.header.get_vox2ras_tkr()
        volume = t1.get_fdata(dtype=np.float32)
        return nibabel.Nifti1Image(volume, affine), f"the MRI of {sources.subject}"
    if sources.subject == "fsaverage":
        return (
            template_image(),
            "a template brain (MNI152 moved to fsaverage), not this person's",
        )
    return None, "the outline of the source space, as no MRI was found"


def template_image() -> nibabel.Nifti1Image:
    """Return the brain of MNI152 in fsaverage's frame, from 0 to 255."""
    return cached(cache_folder(), "mni152", "t1.nii", _write_mni, _read_image)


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
