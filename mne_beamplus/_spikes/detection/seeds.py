"""Initial templates (seeds), from groups of peaks with a similar dipolar topography."""

import math

import numpy as np
from scipy import ndimage

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..blocks import Block, Blocks
from ..head import ReducedHead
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
N_AROUND = 61  # the samples around a peak that estimate its background
REFERENCE_SCALE = 1  # the scale in whose whitened space fields are compared

# A group's weight, its highest z-score, and its template.
Group = tuple[float, float, Template]


def survey(
    blocks: Blocks, head: ReducedHead | None, array: SensorArray
) -> tuple[list[Template], list[Run], NoiseModel, Strip]:
    """Return seeds, the most promising first, the runs, the mean noise, and the spectra.

    Without a ``head`` no seeds are sought.
    """
    to_sensors = blocks.colorer[array.spread].astype(np.float32)
    across = array.positions[array.spread, 0]
    maker = StripMaker(blocks.pieces[-1, 1], blocks.sfreq, across)

    def survey_block(
        block: Block,
    ) -> tuple[list[Group], list[Run], Array, tuple[Array, Array]]:
        found = [] if head is None else _groups_of(block, blocks, head)
        data = np.hstack([to_sensors @ part for part in block.parts])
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
    for found, block_runs, block_cov, spectra in blocks.map(survey_block, "Searching"):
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
        np.array([group[2].pattern for group in groups])
        @ noise.whiteners[REFERENCE_SCALE].T
    )
    # Squaring the weights lets a rare discharge in one block outweigh background groups that
    # recur in many blocks.
    leaders = [
        members[weights[members].argmax()]
        for members in _heaviest_groups(fields, weights**2, MOST_SEEDS)
    ]
    chosen = dict.fromkeys([*leaders, *np.argsort(-tops)[:HIGHEST_SEEDS]])
    return [groups[i][2] for i in chosen], runs, noise, maker.strip()


def _groups_of(block: Block, blocks: Blocks, head: ReducedHead) -> list[Group]:
    """Group a block's peaks of high z-score by their topography."""
    parts = [
        _strongest_peaks(block, blocks, head, scale) for scale in range(len(SCALES))
    ]
    columns, zscores, fields = map(np.concatenate, zip(*parts, strict=True))
    scales = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    track = np.zeros(len(block.samples))
    np.maximum.at(track, columns, zscores)
    highest = ndimage.maximum_filter1d(track, 2 * blocks.samples_in(REFRACTORY) + 1)
    kept = (zscores > SEED_ZSCORE) & (zscores == highest[columns])
    zscores = zscores[kept]
    fields = unit_rows(fields[kept])
    scales = scales[kept]

    weights = np.log(zscores / SEED_ZSCORE) ** 2
    whitened = fields @ block.noise.whiteners[REFERENCE_SCALE].T
    groups = []
    for members in _heaviest_groups(whitened, weights, GROUPS_PER_BLOCK):
        scale = np.bincount(scales[members], weights[members], len(SCALES)).argmax()
        pattern = unit_rows(weights[members] @ fields[members])
        template = Template(pattern, np.eye(len(SCALES))[scale], int(scale))
        groups.append((weights[members].sum(), zscores[members].max(), template))
    return groups


def _strongest_peaks(
    block: Block, blocks: Blocks, head: ReducedHead, scale: int
) -> tuple[Array, Array, Array]:
    """Return one scale's strongest peaks: samples, z-scores and fitted dipole fields."""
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
    # Peaks are ranked against their local background. Otherwise one burst of muscle activity
    # would supply all of them.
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
    # A peak's z-score is reduced if the dipole leaves much residual power.
    zscores /= np.maximum((power[peaks] - size**2) / usual, 1) ** 0.25
    return peaks * step, zscores, np.linalg.solve(whitener, explained.T).T


def _heaviest_groups(fields: Array, weights: Array, most: int) -> list[Array]:
    """Group similar topographies greedily, largest total weight first; return indices."""
    unit = unit_rows(fields).astype(np.float32)
    near = (unit @ unit.T > SEED_COSINE).astype(np.float32)
    left = weights.astype(np.float32)
    groups: list[Array] = []
    while len(groups) < most and left.any():
        totals = near @ left * (left > 0)
        groups.append(np.flatnonzero(near[totals.argmax()] * left))
        left[groups[-1]] = 0.0
    return groups
