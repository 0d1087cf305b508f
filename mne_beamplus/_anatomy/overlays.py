"""What is drawn over the anatomy: marks, and the colours of a map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from .._linalg.types import Array

OUTLINE = [withStroke(linewidth=2.5, foreground="black")]
OPACITY = 0.6
CROWDED = 25.0  # mm


@dataclass(frozen=True)
class Mark:
    """A named place to draw. Its points are in the millimetres of the NIfTI files."""

    name: str
    point: Array
    radius: float = np.nan  # metres
    direction: Array | None = None  # of a dipole's current
    scatter: Array | None = None  # (n, 3): the dipoles of single events
    start: Array | None = None  # where the discharge begins
    is_seizure: bool = False

    def crowds(self, other: "Mark") -> bool:
        """Tell whether two seizures lie too close for each to bear its name."""
        is_near = np.linalg.norm(self.point - other.point) < CROWDED
        return bool(self.is_seizure and other.is_seizure and is_near)

    def draw(self, ax: Axes, axes: list[int], scale: float) -> None:
        """Project it onto two axes. ``scale`` is the millimetres of one metre."""
        at = self.point[axes]
        style: dict[str, Any] = {
            "color": "#ff70ff" if self.is_seizure else "cyan",
            "path_effects": OUTLINE,
        }
        if self.scatter is not None:
            ax.plot(
                *self.scatter[:, axes].T, "o", ms=3, mfc="white", mec="black", mew=0.5
            )
        if self.start is not None:
            ax.plot(
                *np.c_[self.start[axes], at], "-s", color="lime", ms=4, markevery=[0]
            )
        if self.direction is not None:
            ax.plot(*np.c_[at, at + 15 * self.direction[axes]], lw=1.5, **style)
        if np.isfinite(self.radius):
            ax.add_patch(Circle(tuple(at), scale * self.radius, fill=False, **style))
        ax.plot(*at, "o", ms=6, **style)
        ax.annotate(
            self.name,
            tuple(at),
            (7, -15 if self.is_seizure else 6),
            textcoords="offset points",
            size=12,
            weight="bold",
            **style,
        )


@dataclass(frozen=True)
class Colours:
    """How a map is coloured. Low values fade out, so that the anatomy shows."""

    scale: ScalarMappable
    opacity: Callable[[Array], Array]

    @classmethod
    def of(
        cls, values: Array, peak: str = "highest", floor: float | None = None
    ) -> "Colours":
        """Choose them for a map whose "highest", "lowest" or "largest" values matter."""
        values = values[np.isfinite(values)]
        if not len(values):
            return cls(ScalarMappable(Normalize(0, 1)), np.zeros_like)
        if peak == "lowest":
            scale = ScalarMappable(Normalize(0, np.quantile(values, 0.95)), "viridis_r")
            return cls(scale, lambda x: np.full(x.shape, OPACITY))
        size = abs(values) if peak == "largest" else values
        top = size.max() if size.max() > 0 else 1.0
        if floor is None:
            floor = float(np.clip(np.quantile(size, 0.92), 0.1 * top, 0.9 * top))
        top = max(top, 1.01 * floor)

        def opacity(x: Array) -> Array:
            above = (abs(x) if peak == "largest" else x) - floor
            return np.asarray(OPACITY * (3 * above / (top - floor)).clip(0, 1))

        if peak == "largest":
            return cls(ScalarMappable(Normalize(-top, top), "RdBu_r"), opacity)
        return cls(ScalarMappable(Normalize(floor, top), "autumn"), opacity)
