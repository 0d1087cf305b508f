"""Where the search starts: groups of instants at which one source stands out."""

import math

import numpy as np
from scipy import ndimage

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..blocks import Block, Blocks
from ..head import Head
from ..noise import TINY, NoiseModel, median, robust_std
from ..parameters import (
    GROUPS_PER_BLOCK,
    HIGHEST_SEEDS,
    LOCAL_SPAN,
    LOWEST_LEVEL,
    MOST_SEEDS,
    REFRACTORY,
    SCALES,
    SEED_COSINE,
    SEED_ZSCORE,
    TRIED_PER_SECOND,
)
from ..records import Run, Template
from ..sensors import SensorArray
from ..strip import Strip, StripMaker
from .runs import find_runs

MOST_KEPT = 1000  # groups, so that a day takes no more memory than an hour
N_AROUND = 61  # samples that stand for an instant's surroundings
COMPARED = 1  # the scale in whose whitened space fields are compared

# A group's weight, its highest z-score, and its template.
Group = tuple[float, float, Template]


def survey(
    blocks: Blocks, head: Head | None, array: SensorArray
) -> tuple[list[Template], list[Run], NoiseModel, Strip]:
    """Return seeds, the most promising first, the runs, the mean noise, and the spectra.

    Without a ``head`` no seeds are sought.
    """
    views = blocks.colorer[array.spread].astype(np.float32)
    across = array.positions[array.spread, 0]
    maker = StripMaker(blocks.pieces[-1, 1], blocks.sfreq, across)

    def look(block: Block) -> tuple[list[Group], list[Run], Array, tuple[Array, Array]]:
        found = [] if head is None else _groups_of(block, blocks, head)
        data = np.hstack([views @ part for part in block.parts])
        runs = find_runs(data, block.samples, block.valid, blocks.sfreq)
        return (
            found,
            runs,
            block.noise.cov,
            maker.spectra(data, block.samples, block.valid),
        )

    groups: list[Group] = []
    runs: list[Run] = []
    cov = np.zeros(())
    for found, block_runs, block_cov, spectra in blocks.map(look, "Searching"):
        maker.add(*spectra)
        cov = cov + block_cov / len(blocks)
        groups += found
        runs += block_runs
        if len(groups) > 2 * MOST_KEPT:
            best = np.argsort([(-weight, -top) for weight, top, _ in groups], axis=0)
            groups = [groups[i] for i in np.unique(best[: MOST_KEPT // 2])]
    noise = NoiseModel(cov)
    if not groups:
        return [], runs, noise, maker.strip()
    weights, tops = np.array([group[:2] for group in groups]).T
    fields = (
        np.array([group[2].pattern for group in groups]) @ noise.whiteners[COMPARED].T
    )
    # The squares let one block with a rare discharge compete with many of plain background.
    leaders = [
        members[weights[members].argmax()]
        for members in _heaviest_groups(fields, weights**2, MOST_SEEDS)
    ]
    chosen = dict.fromkeys([*leaders, *np.argsort(-tops)[:HIGHEST_SEEDS]])
    return [groups[i][2] for i in chosen], runs, noise, maker.strip()


def _groups_of(block: Block, blocks: Blocks, head: Head) -> list[Group]:
    """Group a block's outstanding instants by their field."""
    parts = [_instants(block, blocks, head, scale) for scale in range(len(SCALES))]
    columns, zscores, fields = map(np.concatenate, zip(*parts, strict=True))
    scales = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    track = np.zeros(len(block.samples))
    np.maximum.at(track, columns, zscores)
    highest = ndimage.maximum_filter1d(track, 2 * blocks.samples_in(REFRACTORY) + 1)
    kept = (zscores > SEED_ZSCORE) & (zscores == highest[columns])
    zscores, fields, scales = zscores[kept], unit_rows(fields[kept]), scales[kept]

    weights = np.log(zscores / SEED_ZSCORE) ** 2
    whitened = fields @ block.noise.whiteners[COMPARED].T
    groups = []
    for members in _heaviest_groups(whitened, weights, GROUPS_PER_BLOCK):
        scale = np.bincount(scales[members], weights[members], len(SCALES)).argmax()
        pattern = unit_rows(weights[members] @ fields[members])
        template = Template(pattern, np.eye(len(SCALES))[scale], int(scale))
        groups.append((weights[members].sum(), zscores[members].max(), template))
    return groups


def _instants(
    block: Block, blocks: Blocks, head: Head, scale: int
) -> tuple[Array, Array, Array]:
    """Return the loudest instants of one scale, their z-scores and their dipoles' fields."""
    step = blocks.samples_in(SCALES[scale] / 2)
    valid = block.valid[::step]
    whitener = block.noise.whiteners[scale]
    white = whitener.astype(np.float32) @ block.waves[scale, :, ::step]
    power = np.einsum("dt,dt->t", white, white) * valid
    usual = median(power[valid]) + TINY
    reach = max(blocks.samples_in(2 * SCALES[scale]) // step, 1)
    peaks = np.flatnonzero(
        (power == ndimage.maximum_filter1d(power, 2 * reach + 1)) & (power > 0)
    )
    # Each counts against its surroundings, or a burst of muscle would take all the places.
    lags = np.linspace(-1, 1, N_AROUND) * LOCAL_SPAN * blocks.sfreq / step
    around = (peaks[:, None] + lags.astype(int)).clip(0, len(power) - 1)
    rise = power[peaks] / np.maximum(median(power[around]), usual)
    best = np.argsort(-rise)[
        : math.ceil(TRIED_PER_SECOND * block.valid.sum() / blocks.sfreq)
    ]
    peaks, around = peaks[best], around[best]

    explained = head.scanner(whitener).explained(white[:, peaks].T)
    outputs = (white.T[around] @ unit_rows(explained)[:, :, None])[:, :, 0]
    size = np.linalg.norm(explained, axis=1)
    zscores = size / np.maximum(robust_std(outputs), LOWEST_LEVEL)
    # What the dipole leaves unexplained lowers an instant's rank.
    zscores /= np.maximum((power[peaks] - size**2) / usual, 1) ** 0.25
    return peaks * step, zscores, np.linalg.solve(whitener, explained.T).T


def _heaviest_groups(fields: Array, weights: Array, most: int) -> list[Array]:
    """Take the heaviest neighbourhood of fields away, again and again; index each."""
    unit = unit_rows(fields).astype(np.float32)
    near = (unit @ unit.T > SEED_COSINE).astype(np.float32)
    left = weights.astype(np.float32)
    groups: list[Array] = []
    while len(groups) < most and left.any():
        totals = near @ left * (left > 0)
        groups.append(np.flatnonzero(near[totals.argmax()] * left))
        left[groups[-1]] = 0.0
    return groups
