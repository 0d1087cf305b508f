"""The whole brain from four sides, a stack of slices to scroll through, and the head model."""

import base64
import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import imsave
from matplotlib.tri import Triangulation
from mne.transforms import apply_trans
from scipy import ndimage

from .._linalg.types import Array
from .overlays import Colours, Mark
from .slices import VIEWS, BrainSlices, is_face
from .subject import RECORD

# For each view: the axis along which one looks and from which end, then those across and up,
# and the letters at the left and at the right.
SIDES = {
    "From the left": (0, -1, 1, 2, "AP"),
    "From above": (2, 1, 0, 1, "LR"),
    "From behind": (1, -1, 0, 2, "LR"),
    "From the right": (0, 1, 1, 2, "PA"),
}
VOXEL = 2.0  # mm
CORTEX = 0.45  # of the brightest tissue
SLICE_STEP = 5.0  # mm
SURFACES = {"inner_skull": "red", "outer_skull": "yellow", "outer_skin": "cyan"}


def plot_from_all_sides(
    brain: BrainSlices, marks: Sequence[Mark], figure: Figure | SubFigure
) -> Any:
    """Draw the brain's surface with the marks. A side view shows only its hemisphere's."""
    axes = [
        np.arange(low, high, VOXEL)
        for low, high in zip(brain.low, brain.high, strict=True)
    ]
    tissue, box = _tissue(brain, axes), brain.high - brain.low
    panels = figure.subplots(
        1,
        len(SIDES),
        width_ratios=[box[view[2]] / box[view[3]] for view in SIDES.values()],
        gridspec_kw={
            "left": 0.01,
            "bottom": 0.0,
            "right": 0.99,
            "top": 0.9,
            "wspace": 0.02,
        },
    )
    middle = np.median(brain.points[:, 0])
    marks = [
        replace(mark, name="")
        if any(mark.crowds(other) for other in marks[:i])
        else mark
        for i, mark in enumerate(marks)
    ]
    for ax, (title, (normal, end, across, up, letters)) in zip(
        panels, SIDES.items(), strict=True
    ):
        extent = (brain.low[across], brain.high[across], brain.low[up], brain.high[up])
        shades = _shaded(np.flip(tissue, normal) if end > 0 else tissue, normal)
        ax.imshow(
            shades.T,
            "gray",
            vmin=0,
            vmax=1,
            origin="lower",
            extent=extent,
            interpolation="bicubic",
        )
        if brain.lesion and (
            normal or (end * (brain.lesion.points[:, 0] - middle) > 0).any()
        ):
            brain.outline_lesion(ax, [across, up])
        for mark in marks:
            if normal or end * (mark.point[0] - middle) >= 0:
                mark.draw(ax, [across, up], brain.scale)
        ax.set(xlim=extent[1::-1] if letters == "AP" else extent[:2], ylim=extent[2:])
        for letter, x in zip(letters, (0.04, 0.96), strict=True):
            ax.text(x, 0.92, letter, ha="center", transform=ax.transAxes)
        ax.set_title(title, fontsize=10, y=1)
        ax.set_axis_off()
    return figure


def _tissue(brain: BrainSlices, axes: list[Array]) -> Array:
    """Return a mask of the brain. Only what lies among the sources counts, so no face does."""
    if brain.anatomy is not None and brain.sources.subject == "fsaverage":
        grey = brain.grey_at(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
        return np.asarray(grey / CORTEX / 2).clip(0, 1)
    among = np.zeros([len(axis) for axis in axes])
    among[tuple(((brain.points - brain.low) / VOXEL).round().astype(int).T)] = 1
    among = ndimage.gaussian_filter(
        among, max(brain.scale * brain.sources.spacing, 6) / VOXEL / 1.5
    )
    return np.asarray(among / among.max() / 0.35).clip(0, 2) / 2


def _shaded(tissue: Array, axis: int) -> Array:
    """Light the first surface at which the tissue exceeds a half."""
    clear = np.cumprod(1 - (4 * tissue - 1.5).clip(0, 1), axis=axis)
    depth = clear.sum(axis=axis)
    slope = np.hypot(*np.gradient(depth))
    groove = (depth - ndimage.gaussian_filter(depth, 2)).clip(0, 3)
    shade = 0.5 + 0.38 / np.hypot(1, slope / 2) - 0.05 * groove
    behind = clear.take(-1, axis=axis)
    return np.asarray(behind + (1 - behind) * shade)


def slice_scroller(brain: BrainSlices, values: Array, height: float) -> str:
    """Return HTML with a slider through the axial slices, which starts at a height in mm.

    nilearn's viewer asks the network for an icon, and is ten times as large.
    """
    first = height - SLICE_STEP * ((height - brain.points[:, 2].min()) // SLICE_STEP)
    heights = np.arange(first, max(brain.points[:, 2].max(), first) + 1e-6, SLICE_STEP)
    colours, content = Colours.of(values), io.BytesIO()
    strip = np.vstack([brain.pixels(values, colours, 2, z)[::-1] for z in heights])
    imsave(content, strip, format="jpeg", pil_kwargs={"quality": 88})
    wide, high = 2 * strip.shape[1], 2 * len(strip) // len(heights)
    start = round((height - first) / SLICE_STEP)
    move = (
        "this.previousSibling.firstChild.style.marginTop"
        f"=-{high}*this.value+'px';this.nextSibling.textContent"
        f"=' z = '+Math.round({first:.1f}+{SLICE_STEP}*this.value)+' mm'"
    )
    wheel = (
        "event.preventDefault();this.nextSibling.stepUp(Math.sign(-event.deltaY));"
        "this.nextSibling.oninput()"
    )
    return (
        f'<div><div class="slices" style="width:{wide}px;height:{high}px;overflow:hidden" '
        f'onwheel="{wheel}"><img alt="Axial slices, left on the left" width="{wide}" '
        f'style="margin-top:-{high * start}px" src="data:image/jpeg;base64,'
        f'{base64.b64encode(content.getvalue()).decode()}"></div>'
        f'<input type="range" aria-label="Slice" max="{len(heights) - 1}" value="{start}" '
        f'style="width:{wide}px" oninput="{move}"><span> z = {height:.0f} mm</span></div>'
    )


def plot_surfaces(brain: BrainSlices) -> Figure | None:
    """Draw the head model's surfaces on the MRI, if `make_subject` has made them."""
    if brain.folder is None or not (brain.folder / RECORD).is_file():
        return None
    cut = np.median(brain.points, axis=0) + np.array([15, 0, 10])
    figure = brain.plot(np.full(len(brain.points), np.nan), "", cut, [])
    for name, colour in SURFACES.items():
        points, triangles = mne.read_surface(
            brain.folder / f"bem/{name}.surf", verbose="error"
        )
        points = 1e3 * apply_trans(brain.sources.mri_to_world, points / 1e3)
        hidden = is_face(brain.sources.from_world(points))[triangles].any(axis=1)
        for ax, (normal, across, up, _) in zip(figure.axes, VIEWS, strict=True):
            mesh = Triangulation(points[:, across], points[:, up], triangles, hidden)
            ax.tricontour(
                mesh,
                points[:, normal],
                [cut[normal]],
                colors=colour,
                linestyles="solid",
                linewidths=1,
            )
    return figure
