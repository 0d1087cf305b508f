"""Compare the bound maps of sensor arrays."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy.spatial import ConvexHull

from ..._forward.sources import Estimate, Sources
from ..._utils.checks import check_type
from ..._utils.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_bounds(maps: Mapping[str, Estimate], forward: mne.Forward) -> "Figure":
    """Compare sensor arrays: the bound by depth, and the share of sources within it.

    Parameters
    ----------
    maps : dict
        Each array's name, and its map from :func:`crlb_map`.
    forward : mne.Forward
        A forward model with the maps' sources. Depth is counted from their convex hull.

    Returns
    -------
    matplotlib.figure.Figure
        A pyplot figure. Bands hold the middle half of the sources at each depth.
    """
    check_type(maps, Mapping, "maps", "a dict from names to maps")
    sources = Sources.from_forward(forward)
    planes = ConvexHull(sources.positions, qhull_options="QJ").equations
    figure = new_figure(10, 4)
    by_depth, within = figure.subplots(1, 2)
    for name, stc in maps.items():
        positions = sources.positions[sources.rows_of(stc)]
        bound = 1e3 * stc.data[:, 0]
        depth = -1e3 * np.array(
            [(planes[:, :3] @ p + planes[:, 3]).max() for p in positions]
        )
        bins = 5 * np.round(depth / 5)
        levels = np.unique(bins)
        low, middle, high = np.transpose(
            [
                np.quantile(bound[bins == b], [0.25, 0.5, 0.75], method="nearest")
                for b in levels
            ]
        )
        (line,) = by_depth.semilogy(levels, middle, label=plain(name))
        by_depth.fill_between(
            levels, low, high, color=line.get_color(), alpha=0.2, lw=0
        )
        within.semilogx(np.sort(bound), np.linspace(0, 100, len(bound)))
    by_depth.set(
        xlabel="Depth below the outermost sources (mm)", ylabel="RMS bound (mm)"
    )
    within.set(xlabel="RMS bound (mm)", ylabel="Sources within it (%)", ylim=(0, 100))
    for ax in (by_depth, within):
        ax.grid(alpha=0.3, which="both")
    by_depth.legend()
    return figure
