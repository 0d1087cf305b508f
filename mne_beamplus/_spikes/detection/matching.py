"""Mark the instants at which templates match, against the background around them."""

from dataclasses import dataclass

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.threads import spread_out
from ..._linalg.types import Array
from ..blocks import CONTEXT, EDGE, SCALES, Blocks, View, whitener_of
from .seeds import LOCAL, NORMAL_MEDIAN, REFRACTORY, Template

# The scales' outputs overlap, so their correlation matrix needs a little loading.
SCALE_LOADING = 0.05
# An event must have this share of its excess power along the template. Anything large
# leaks into every filter, but mostly lies elsewhere.
LEAST_LIKENESS = 0.25
# Of a block's background: the least that counts as the background of an event in it.
LOWEST_LEVEL = 0.7
# A peak just before or after one that is this many times as high is a part of that one.
WAKE = 3.0
MOST_EVENTS = 60  # that a template is learned from, and that are averaged


@dataclass(frozen=True)
class Marks:
    """The events of one template, in order of time."""

    samples: Array
    heights: Array  # in standard deviations of the background

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: Array) -> "Marks":
        return Marks(self.samples[index], self.heights[index])

    def thinned(self, most: int = MOST_EVENTS) -> "Marks":
        """Keep at most this many, from all over the recording."""
        return self[spread_out(np.arange(len(self)), most)]

    def nearest(self, samples: Array) -> Array:
        """Index the mark that is nearest to each sample."""
        return np.searchsorted((self.samples[1:] + self.samples[:-1]) / 2, samples)

    def height_at(self, samples: Array, within: int) -> Array:
        """Return the height of the mark near each sample, and 0 where there is none."""
        if not len(self):
            return np.zeros(len(samples))
        nearest = self.nearest(samples)
        return self.heights[nearest] * (abs(self.samples[nearest] - samples) <= within)


def matched_outputs(view: View, templates: list[Template]) -> tuple[Array, Array]:
    """Return each template's best estimate of its size over time, (n_templates, n).

    Each scale has its own spatial filter, and their outputs are weighed by the template's
    profile against their correlation. The second result is each output's robust spread.
    """
    patterns, waves = np.array([t.pattern for t in templates]), view.waves
    filters = np.linalg.solve(view.cov, patterns.T[None]).mT  # (n_scales, n, n_dims)
    strength = np.sqrt(np.vecdot(filters, patterns))
    filters = (filters / strength[:, :, None]).astype(np.float32)
    columns = np.flatnonzero(view.block.valid)
    probe = waves[:, :, columns[:: -(-len(columns) // 2000)]]
    outputs = np.moveaxis(filters @ probe, 0, 1)  # (n, n_scales, n_probes)
    spread = np.median(abs(outputs), axis=2) / NORMAL_MEDIAN + 1e-20
    outputs /= spread[:, :, None]
    outputs *= abs(outputs).max(axis=1, keepdims=True) < 3
    correlation = unit_rows(outputs) @ unit_rows(outputs).mT + SCALE_LOADING * np.eye(
        len(SCALES)
    )
    profiles = np.array([t.profile for t in templates])
    weights = np.linalg.solve(
        correlation, (profiles * strength.T / spread)[:, :, None]
    )[:, :, 0]
    single = (profiles > 0).sum(axis=1) == 1  # a seed knows only its best scale
    weights[single] = profiles[single]
    joint = np.hstack(
        list(filters * (unit_rows(weights) / spread).T[:, :, None])
    ).astype(np.float32)
    overall = np.median(abs(joint @ probe.reshape(joint.shape[1], -1)), axis=1)
    return joint @ waves.reshape(joint.shape[1], -1), overall / NORMAL_MEDIAN + 1e-20


def find_marks(
    blocks: Blocks, templates: list[Template], threshold: float
) -> list[Marks]:
    """Mark each template's peaks that are ``threshold`` times their background."""
    if not templates:
        return []

    def search(view: View) -> tuple[Array, Array, Array]:
        outputs, overall = matched_outputs(view, templates)
        rows, columns = _peaks(
            outputs,
            LOWEST_LEVEL * threshold * overall,
            view.block.valid,
            blocks.samples_in(REFRACTORY),
        )
        heights = heights_of(blocks, outputs, overall, rows, columns)
        # The slow wave of a large discharge can stand out too.
        lags = np.arange(-blocks.samples_in(CONTEXT), blocks.samples_in(EDGE))
        larger = outputs[rows[:, None], columns[:, None] + lags].max(axis=1)
        kept = (heights > threshold) & (larger < WAKE * outputs[rows, columns])
        rows, columns, heights = rows[kept], columns[kept], heights[kept]
        kept = _likeness(view, templates, rows, columns) > LEAST_LIKENESS
        return rows[kept], view.block.samples[columns[kept]], heights[kept]

    rows, samples, heights = map(
        np.concatenate, zip(*blocks.map(search, "Marking"), strict=True)
    )
    return [
        Marks(samples[rows == i], heights[rows == i]) for i in range(len(templates))
    ]


def _peaks(
    outputs: Array, least: Array, valid: Array, reach: int
) -> tuple[Array, Array]:
    """Return the rows and columns of the peaks that no larger lobe of either sign is near."""
    rows, columns = np.divmod(
        np.flatnonzero(outputs > least[:, None].astype(np.float32)), outputs.shape[1]
    )
    rows, columns = rows[valid[columns]], columns[valid[columns]]
    tops = outputs[rows, columns]
    local = (tops > outputs[rows, columns - 1]) & (tops >= outputs[rows, columns + 1])
    rows, columns, tops = rows[local], columns[local], tops[local]
    around = outputs[rows[:, None], columns[:, None] + np.arange(-reach, reach + 1)]
    kept = (around.argmax(axis=1) == reach) & (tops > -0.7 * around.min(axis=1))
    return rows[kept], columns[kept]


def heights_of(
    blocks: Blocks, outputs: Array, overall: Array, rows: Array, columns: Array
) -> Array:
    """Return the outputs at some instants over the spread of the seconds around them."""
    side = np.linspace(REFRACTORY, LOCAL, 100) * blocks.sfreq
    around = (columns[:, None] + np.r_[-side, side].astype(int)).clip(
        0, outputs.shape[1] - 1
    )
    local = np.median(abs(outputs[rows[:, None], around]), axis=1) / NORMAL_MEDIAN
    # A few seconds can look quiet, or a little loud, by chance.
    level = np.maximum(local / 1.15, np.sqrt(local * overall[rows]))
    return (
        outputs[rows, columns] / np.maximum(level, LOWEST_LEVEL * overall[rows])
    ).astype(float)


def _likeness(
    view: View, templates: list[Template], rows: Array, columns: Array
) -> Array:
    """Return the share of each event's power above the background that is its template's."""
    whiteners, shares = whitener_of(view.cov), np.zeros(len(rows))
    for i in np.unique(rows):
        fields = whiteners @ templates[i].pattern
        scale = (np.linalg.norm(fields, axis=1) * templates[i].profile).argmax()
        events = whiteners[scale] @ view.waves[scale][:, columns[rows == i]]
        along = (unit_rows(fields[scale]) @ events) ** 2
        rest = np.einsum("dt,dt->t", events, events) - along - 1.5 * len(events)
        shares[rows == i] = along / (along + np.maximum(rest, 0) + 1e-20)
    return shares
