"""Detect events with matched filters, as z-scores against the local background."""

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..blocks import Block, Blocks
from ..events import Events
from ..noise import TINY, robust_std
from ..parameters import (
    LEAST_MATCH,
    LEVEL_BY_CHANCE,
    LOCAL_SPAN,
    LOWEST_LEVEL,
    NOISE_MARGIN,
    OUTLIER_ZSCORE,
    PEAK_OVER_TROUGH,
    REFRACTORY,
    SCALE_LOADING,
    SCALES,
)
from ..records import Template

N_BESIDE = 100  # the samples on each side of an event that estimate its background


def match(blocks: Blocks, templates: list[Template], threshold: float) -> list[Events]:
    """Return each template's peaks whose z-score is above ``threshold``."""

    def search(block: Block) -> tuple[Array, Array, Array]:
        outputs = matched_outputs(block, templates)
        rows, columns = _peaks(
            outputs,
            LOWEST_LEVEL * threshold,
            block.valid,
            blocks.samples_in(REFRACTORY),
        )
        zscores = _zscores(outputs, rows, columns, blocks.sfreq)
        kept = zscores > threshold
        kept[kept] = (
            _explained_fraction(block, templates, rows[kept], columns[kept])
            > LEAST_MATCH
        )
        return rows[kept], block.samples[columns[kept]], zscores[kept]

    found = zip(*blocks.map(search, "Marking"), strict=True)
    rows, samples, zscores = map(np.concatenate, found)
    return [
        Events.of_peaks(samples[rows == i], zscores[rows == i], blocks.sfreq)
        for i in range(len(templates))
    ]


def matched_outputs(block: Block, templates: list[Template]) -> Array:
    """Return the output of each template's matched filter, (n_templates, n).

    Each scale has its own spatial filter. The scales are combined by generalised least squares,
    from the template's profile and the correlation of their outputs. Each result is divided by
    its robust standard deviation.
    """
    patterns = np.array([template.pattern for template in templates])
    profiles = np.array([template.profile for template in templates])
    filters = np.linalg.solve(
        block.noise.cov, patterns.T[None]
    ).mT  # (n_scales, n, n_dims)
    strength = np.sqrt(np.vecdot(filters, patterns))
    filters = (filters / strength[:, :, None]).astype(np.float32)

    outputs = np.moveaxis(filters @ block.probes, 0, 1)  # (n, n_scales, n_probes)
    spread = robust_std(outputs)
    outputs /= spread[:, :, None]
    outputs *= abs(outputs).max(axis=1, keepdims=True) < OUTLIER_ZSCORE
    outputs = unit_rows(outputs)
    correlation = outputs @ outputs.mT
    correlation += SCALE_LOADING * np.eye(len(SCALES))

    expected = profiles * strength.T / spread
    weights = np.linalg.solve(correlation, expected[:, :, None])[:, :, 0]
    # A seed's profile has only one scale, which is used alone.
    is_seed = (profiles > 0).sum(axis=1) == 1
    weights[is_seed] = profiles[is_seed]
    weighted = filters * (unit_rows(weights) / spread).T[:, :, None]
    joint = np.hstack(list(weighted)).astype(np.float32)  # (n, n_scales * n_dims)
    n_rows = joint.shape[1]
    joint /= robust_std(joint @ block.probes.reshape(n_rows, -1))[:, None]
    return np.asarray(joint @ block.waves.reshape(n_rows, -1))


def _take(outputs: Array, rows: Array, columns: Array) -> Array:
    """Return several columns (n, k) of each of n rows. One flat index is the quickest."""
    return outputs.take(columns + outputs.shape[1] * rows[:, None])


def _peaks(
    outputs: Array, least: float, valid: Array, reach: int
) -> tuple[Array, Array]:
    """Index the maxima within ``reach`` that have no much deeper trough beside them."""
    high = np.flatnonzero(outputs > least)
    rows, columns = np.divmod(high, outputs.shape[1])
    rows, columns = rows[valid[columns]], columns[valid[columns]]
    tops = outputs[rows, columns]
    local = (tops > outputs[rows, columns - 1]) & (tops >= outputs[rows, columns + 1])
    rows, columns, tops = rows[local], columns[local], tops[local]
    around = _take(outputs, rows, columns[:, None] + np.arange(-reach, reach + 1))
    kept = (around.argmax(axis=1) == reach) & (
        tops > -PEAK_OVER_TROUGH * around.min(axis=1)
    )
    return rows[kept], columns[kept]


def _zscores(outputs: Array, rows: Array, columns: Array, sfreq: float) -> Array:
    """Return the outputs at some samples as z-scores against the surrounding seconds."""
    side = np.linspace(REFRACTORY, LOCAL_SPAN, N_BESIDE) * sfreq
    around = (columns[:, None] + np.r_[-side, side].astype(int)).clip(
        0, outputs.shape[1] - 1
    )
    local = robust_std(_take(outputs, rows, around))
    # A standard deviation from a few seconds is noisy, so it is shrunk toward the block's
    # (which is 1) and has a lower limit.
    level = np.maximum(local / LEVEL_BY_CHANCE, np.sqrt(local))
    level = np.maximum(level, LOWEST_LEVEL)
    return np.asarray(outputs[rows, columns] / level, dtype=float)


def _explained_fraction(
    block: Block, templates: list[Template], rows: Array, columns: Array
) -> Array:
    """Return the fraction of each event's excess power that its template explains."""
    whiteners = block.noise.whiteners
    shares = np.zeros(len(rows))
    for i in np.unique(rows):
        scale = templates[i].scale
        events = whiteners[scale] @ block.waves[scale][:, columns[rows == i]]
        along = (unit_rows(whiteners[scale] @ templates[i].pattern) @ events) ** 2
        rest = (
            np.einsum("dt,dt->t", events, events) - along - NOISE_MARGIN * len(events)
        )
        shares[rows == i] = along / (along + np.maximum(rest, 0) + TINY)
    return shares
