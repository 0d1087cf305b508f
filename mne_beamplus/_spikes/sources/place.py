"""From a dipole and its confidence radius to a region and the probabilities of lobes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._anatomy.atlas import Atlas, is_cortex, lobe_of
from ..._linalg.types import Array
from ..parameters import NOT_CORTEX

# The errors of a position have longer tails than Gaussian ones. They are taken to follow
# Student's distribution in space, whose scale is this share of the radius that holds 90 %.
DEGREES_OF_FREEDOM, SCALE = 6, 1 / 3.14
MIN_LOBE_PROBABILITY = 0.005  # the least probability for which a lobe is listed


@dataclass(frozen=True)
class Place:
    """A position, and what an atlas says of the ball around it."""

    pos: Array  # (3,), head frame
    region: str | None = None
    nearby_regions: tuple[str, ...] = ()
    lobes: dict[str, float] = field(default_factory=dict)  # the likeliest first


def place_of(
    pos: Array,
    radius: float,
    atlas: Atlas | None,
    *,
    movable: bool,
    side: str = "",
    density: Callable[[Array], Array] | None = None,
) -> Place:
    """Name the anatomy around a position, with a prior that strongly favours cortex.

    The region is the nearest one in the most probable lobe. If that region is cortex and a
    ``movable`` position is not, the position is moved to the lobe's nearest point. If the
    ``side`` is known, only that hemisphere counts. ``density`` gives the probability density at
    points (n, 3), in place of the one that the radius implies.
    """
    if atlas is None:
        return Place(pos)
    offsets, distances, index, names = atlas.around(pos, 2 * radius)
    if side and len(index):
        on_side = np.array([name.startswith(side) for name in names])[index]
        offsets = offsets[:, on_side]
        distances = distances[on_side]
        index = index[on_side]
    if not len(index):
        return Place(pos)
    weights = density(pos + offsets.T) if density else np.zeros(0)
    if not weights.any():
        scaled = (distances / (SCALE * radius)).astype(np.float32)
        weights = np.exp(
            -(DEGREES_OF_FREEDOM + 3) / 2 * np.log(1 + scaled**2 / DEGREES_OF_FREEDOM)
        )
    chances = np.bincount(index, weights, len(names)) * np.where(
        [is_cortex(n) for n in names], 1, NOT_CORTEX
    )
    lobes: dict[str, float] = {}
    for name, chance in zip(names, chances / chances.sum(), strict=True):
        lobes[lobe_of(name)] = lobes.get(lobe_of(name), 0.0) + float(chance)
    ranked = sorted(lobes, key=lobes.__getitem__, reverse=True)

    inside = np.array([lobe_of(name) == ranked[0] for name in names])[index]
    region = names[atlas.vote(index[inside], distances[inside])]
    if (
        movable
        and is_cortex(region)
        and not is_cortex(names[index[distances.argmin()]])
    ):
        pos = pos + offsets[:, inside][:, distances[inside].argmin()]
    nearest = np.full(len(names), np.inf)
    np.minimum.at(nearest, index, distances)
    reached = [i for i in np.argsort(nearest) if nearest[i] <= radius]
    return Place(
        pos,
        region,
        tuple(names[i] for i in reached if names[i] != region),
        {lobe: lobes[lobe] for lobe in ranked if lobes[lobe] >= MIN_LOBE_PROBABILITY},
    )
