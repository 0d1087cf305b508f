"""Empty figures, for pyplot and for reports."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of this size in inches."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def report_figure(height: float) -> "Figure":
    """Return an empty figure as wide as a report, and this many inches high.

    The margins are fixed, because an automatic layout takes twice as long as the drawing.
    """
    from matplotlib.figure import Figure

    width = 10
    figure = Figure(figsize=(width, height))
    figure.set_layout_engine("none")
    figure.subplots_adjust(
        0.85 / width, 0.5 / height, 1 - 0.2 / width, 1 - 0.3 / height
    )
    return figure


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or hiding it."""
    prefix = " " if str(text).startswith("_") else ""
    return prefix + str(text).replace("$", r"\$")
