"""Any source map on slices of the brain."""

from os import PathLike
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._forward.sources import Estimate, Sources
from .._linalg.types import Array
from .._utils.checks import check_choice, check_type
from .._utils.figures import new_figure
from .._utils.messages import warn
from .subject import in_subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = (mne.SourceEstimate, mne.VolSourceEstimate, mne.MixedSourceEstimate)
VECTORS = (
    mne.VectorSourceEstimate,
    mne.VolVectorSourceEstimate,
    mne.MixedVectorSourceEstimate,
)
SIGNS = {"positive": (1,), "negative": (-1,), "both": (1, -1)}


def warn_if_none(data: Array, sign: str) -> None:
    """Warn of a search for decreases in a map that cannot have any."""
    if sign == "negative" and not (data < 0).any():
        warn(
            "The map has no negative value. If it is a ratio, subtract 1 from it to see "
            "the decreases."
        )


def plot_map(
    stc: Estimate,
    forward: mne.Forward,
    *,
    subjects_dir: str | PathLike[str] | None = None,
    threshold: float | None = None,
    sign: str = "both",
) -> "Figure":
    """Draw a source estimate on three slices through its peak, without any download.

    Parameters
    ----------
    stc : source estimate
        An estimate on the forward model's sources, or on some of them. Vectors give their
        magnitude, and of several time points the one with the largest value is drawn.
    forward : mne.Forward
        The forward model that it was made with.
    subjects_dir : path-like | None
        Where the subject's ``mri/T1.mgz`` is; None is MNE's ``SUBJECTS_DIR``. The template
        needs none.
    threshold : float | None
        The size below which nothing is coloured, such as :func:`music_level` gives. It stands
        in the title. None colours the highest values.
    sign : "both" | "positive" | "negative"
        Which values to draw. Use ``"negative"`` for the decreases in a map of changes.

    Returns
    -------
    matplotlib.figure.Figure
        The slices, in the millimetres of :func:`to_nifti`, with the left on the left.
    """
    from .map_report import peak_of
    from .slices import BrainSlices

    check_type(stc, (*KINDS, *VECTORS), "stc", "a source estimate")
    check_choice(sign, tuple(SIGNS), "sign")
    sources = in_subject(Sources.from_forward(forward), subjects_dir)
    data = stc.magnitude().data if isinstance(stc, VECTORS) else stc.data
    if sign != "both":
        data = np.where(SIGNS[sign][0] * data < 0, 0, data)
        warn_if_none(data, sign)
    column = peak_of(data.ravel(), "largest") % data.shape[1]
    values = np.full(len(sources), np.nan)
    values[sources.rows_of(stc)] = data[:, column]
    kind = "largest" if np.nanmin(values) < -np.nanmax(values) / 4 else "highest"
    brain = BrainSlices(sources, subjects_dir)
    figure = new_figure(10, 3.5)
    figure.set_layout_engine("none")
    title = f"At {stc.times[column]:.3f} s" if data.shape[1] > 1 else " "
    brain.plot(
        values, title, brain.points[peak_of(values, kind)], [], kind, figure, threshold
    )
    if threshold is not None:
        figure.axes[1].set_title(
            f"{figure.axes[1].get_title()}; coloured above {threshold:.3g}",
            fontsize=10,
            y=1,
        )
    return figure
