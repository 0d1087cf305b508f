"""Figures that pyplot knows of."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of this size in inches."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or hiding it."""
    return " " * str(text).startswith("_") + str(text).replace("$", r"\$")
