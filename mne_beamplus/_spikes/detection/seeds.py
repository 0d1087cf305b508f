"""Where the search starts: groups of instants at which one source stands out."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..blocks import SCALES, Blocks, View, whitener_of
from ..sources.dipole import Locator, Scanner

# Seconds. Peaks closer than this are lobes of one discharge.
REFRACTORY = 0.15
# Instants a second and scale that are compared with every source.
TRIED_PER_SECOND = 1.5
# In standard deviations. Gaussian noise gives the best of all sources about this much.
CHANCE = 3.5
# The cosine above which two whitened fields start as one.
ALIKE = 0.8
MOST_PER_BLOCK, MOST_SEEDS = 18, 22
MOST_KEPT = 1000
N_HIGHEST = 6  # groups that are tried for their highest instant alone
# Seconds on either side of an instant that show its own background.
LOCAL = 1.5
NORMAL_MEDIAN = 0.6745  # of the absolute value, in standard deviations


@dataclass(frozen=True)
class Template:
    """What a kind of event looks like: its field, and its size at each scale."""

    pattern: Array  # (n_dims,), of unit length
    profile: Array  # (n_scales,)


def find_seeds(blocks: Blocks, locator: Locator) -> tuple[list[Template], Array]:
    """Return templates, the most promising first, and the mean background."""
    found: list[tuple[tuple[float, float], Template]] = []
    cov = np.zeros(())
    for own, seeds in blocks.map(
        lambda view: (view.cov, _seeds_of(view, blocks, locator)), "Searching"
    ):
        cov, found = cov + own / len(blocks.pieces), found + seeds
        if (
            len(found) > 2 * MOST_KEPT
        ):  # so that a day takes no more memory than an hour
            best = np.argsort([np.negative(scores) for scores, _ in found], axis=0)
            found = [found[i] for i in np.unique(best[: MOST_KEPT // 2])]
    if not found:
        return [], cov
    weights, tops = np.array([scores for scores, _ in found]).T
    fields = np.array([seed.pattern for _, seed in found]) @ whitener_of(cov[1]).T
    # The squares let one block with a rare discharge compete with many of plain background.
    leaders = [
        group[weights[group].argmax()]
        for group, _ in _groups(fields, weights**2, MOST_SEEDS)
    ]
    chosen = dict.fromkeys([*leaders, *np.argsort(-tops)[:N_HIGHEST]])
    return [found[i][1] for i in chosen], cov


def _seeds_of(
    view: View, blocks: Blocks, locator: Locator
) -> list[tuple[tuple[float, float], Template]]:
    """Group a block's outstanding instants by field, with weight and top height."""
    whiteners, reach = whitener_of(view.cov), blocks.samples_in(REFRACTORY)
    parts = [
        _instants(view, blocks, locator, i, whitener)
        for i, whitener in enumerate(whiteners)
    ]
    columns, heights, fields = map(np.concatenate, zip(*parts, strict=True))
    scales = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    track = np.zeros(view.waves.shape[2])
    np.maximum.at(track, columns, heights)
    kept = (heights > CHANCE) & (
        heights == ndimage.maximum_filter1d(track, 2 * reach + 1)[columns]
    )
    columns, heights, fields, scales = (
        columns[kept],
        heights[kept],
        unit_rows(fields[kept]),
        scales[kept],
    )
    weights, seeds = np.log(heights / CHANCE), []
    for group, weight in _groups(fields @ whiteners[1].T, weights**2, MOST_PER_BLOCK):
        scale = np.bincount(scales[group], weights[group] ** 2, len(SCALES)).argmax()
        pattern = unit_rows(weights[group] ** 2 @ fields[group])
        seeds.append(
            (
                (weight, heights[group].max()),
                Template(pattern, np.eye(len(SCALES))[scale]),
            )
        )
    return seeds


def _instants(
    view: View, blocks: Blocks, locator: Locator, scale: int, whitener: Array
) -> tuple[Array, Array, Array]:
    """Return the loudest instants of one scale, their heights and their dipoles' fields."""
    step, valid = blocks.samples_in(SCALES[scale] / 2), view.block.valid
    white = whitener.astype(np.float32) @ view.waves[scale, :, ::step]
    power = np.einsum("dt,dt->t", white, white) * valid[::step]
    reach = max(blocks.samples_in(2 * SCALES[scale]) // step, 1)
    peaks = np.flatnonzero(
        (power == ndimage.maximum_filter1d(power, 2 * reach + 1)) & (power > 0)
    )
    # Against its surroundings, or a burst of muscle would take all the places.
    around = np.linspace(-1, 1, 61) * LOCAL * blocks.sfreq / step
    around = (peaks[:, None] + around.astype(int)).clip(0, len(power) - 1)
    rise = power[peaks] / np.maximum(
        np.median(power[around], axis=1), np.median(power[valid[::step]]) + 1e-30
    )
    best = np.argsort(-rise)[: round(TRIED_PER_SECOND * valid.sum() / blocks.sfreq) + 5]
    peaks, around = peaks[best], around[best]

    explained = Scanner.of(locator.coarse_fields, whitener).best(white[:, peaks].T)[1]
    outputs = (white.T[around] @ unit_rows(explained)[:, :, None])[:, :, 0]
    level = np.maximum(np.median(abs(outputs), axis=1) / NORMAL_MEDIAN, 0.8)
    size = np.linalg.norm(explained, axis=1)
    left = (power[peaks] - size**2) / np.median(power[valid[::step]])
    return (
        peaks * step,
        size / level / np.maximum(left, 1) ** 0.25,
        np.linalg.solve(whitener, explained.T).T,
    )


def _groups(fields: Array, weights: Array, most: int) -> list[tuple[Array, float]]:
    """Take the heaviest neighbourhood of fields away, again and again."""
    unit = unit_rows(fields).astype(np.float32)
    near, left = (unit @ unit.T > ALIKE).astype(np.float32), weights.astype(np.float32)
    groups: list[tuple[Array, float]] = []
    while len(groups) < most and left.any():
        totals = near @ left * (left > 0)
        members = np.flatnonzero(near[totals.argmax()] * left)
        groups.append((members, float(totals.max())))
        left[members] = 0.0
    return groups
