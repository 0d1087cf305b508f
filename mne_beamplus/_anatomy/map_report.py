"""Any map in a report, sliced through its peak."""

from collections.abc import Mapping

import mne
import numpy as np

from .._linalg.types import Array
from .slices import BrainSlices


def peak_of(values: Array, kind: str) -> int:
    """Index the "highest", "lowest" or, of either sign, "largest" finite value."""
    size = {"highest": values, "lowest": -values, "largest": abs(values)}[kind]
    return int(np.where(np.isfinite(size), size, -np.inf).argmax())


def add_map(
    report: mne.Report,
    brain: BrainSlices,
    values: Array,
    about: Mapping[str, str],
    section: str,
) -> None:
    """Add a map that is described by its Name, Label, Quantity and Peak."""
    kind = about["Peak"]
    figure = brain.plot(
        values, about["Quantity"], brain.points[peak_of(values, kind)], [], kind
    )
    caption = (
        f"{about['Name']}: sliced through the {kind} value, on {brain.description}."
    )
    with mne.use_log_level("error"):
        report.add_figure(
            figure, about["Label"], caption=caption, section=section, tags="figure"
        )
