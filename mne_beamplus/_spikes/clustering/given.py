"""Align the user's own marks with their discharges, and sort them into clusters."""

from dataclasses import replace

import numpy as np
from scipy.stats import chi2

from ..._linalg.correlate import correlate
from ..._linalg.filters import unit_rows
from ..._linalg.threads import spread_out, tiles
from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events, is_focus_name
from ..parameters import (
    BY_CHANCE,
    CHANCE_ZSCORE,
    FEWEST_SORTED,
    HALF_EPOCH,
    LARGEST_OFFSET,
    LEAST_EXPLAINED,
    MOST_SORTED,
    SCALES,
    SORTING_ROUNDS,
    UNEXPLAINED,
    USUAL_OFFSET,
)
from ..records import Cluster, Template
from ..templates import TemplateLearner

# Templates, and for each mark its z-score and the index of its template.
Sorting = tuple[list[Template], Array, Array]


def cluster_given(
    marks: Events, labels: Array, blocks: Blocks, learner: TemplateLearner, most: int
) -> list[Cluster]:
    """Assign every mark to a cluster. Marks with the same focus label stay together."""
    groups = np.unique(labels[is_focus_name(labels)])
    kept = [
        replace(one, is_named=True)
        for name in groups
        for one in _sorted(
            marks[labels == name], labels[labels == name], blocks, learner, 1
        )
    ]
    unnamed = ~is_focus_name(labels)
    return kept + _sorted(marks[unnamed], labels[unnamed], blocks, learner, most)


def _sorted(
    marks: Events, labels: Array, blocks: Blocks, learner: TemplateLearner, most: int
) -> list[Cluster]:
    """Add clusters for as long as a new one improves the fit by more than chance."""
    if not len(marks):
        return []
    sorter = _Sorter(marks, blocks, learner)
    templates = sorter.learn(labels, most)
    events, owners = sorter.assign(templates)
    return [
        Cluster(events[owners == i], events[:0], template, is_given=True)
        for i, template in enumerate(templates)
        if i in owners
    ]


class _Sorter:
    """Finds for each mark the template and the lag that explain it best."""

    def __init__(self, marks: Events, blocks: Blocks, learner: TemplateLearner) -> None:
        self.blocks = blocks
        self.learner = learner
        self.whiteners = learner.noise.whiteners
        # A mark with a duration covers its discharge, whose peak may be anywhere in it.
        self.centres = marks.samples + marks.durations // 2
        durations = (marks.durations / marks.sfreq).clip(max=HALF_EPOCH)
        self.usual_offsets = np.hypot(USUAL_OFFSET, durations / 4)
        reach = blocks.samples_in(LARGEST_OFFSET + durations.max() / 2)
        self.lags = np.arange(-reach, reach + 1)
        self.learned = spread_out(np.arange(len(marks)), MOST_SORTED)
        self.waves = self._waves(self.learned)

    def learn(self, labels: Array, most: int) -> list[Template]:
        """Return at most ``most`` templates."""
        all_marks = np.ones(len(self.learned), dtype=bool)
        templates, zscores, _ = self._refine([self._seed(all_marks)])
        while len(templates) < most:
            trials = [
                self._refine([*templates, seed])
                for seed in self._proposals(labels[self.learned], zscores, most)
            ]
            trials = [trial for trial in trials if len(trial[0]) > len(templates)]
            gains = [_gain(zscores, trial) for trial in trials]
            if max(gains, default=0) <= 0:
                break
            templates, zscores, _ = trials[int(np.argmax(gains))]
        return templates

    def assign(self, templates: list[Template]) -> tuple[Events, Array]:
        """Return all marks, moved onto their peaks, and the index of each one's template."""
        all_marks = np.arange(len(self.centres))
        parts = [
            self._match(templates, self._waves(all_marks[tile]), all_marks[tile])
            for tile in tiles(len(all_marks), MOST_SORTED)
        ]
        owners, lags, zscores = map(np.concatenate, zip(*parts, strict=True))
        pieces = self.blocks.pieces
        starts, stops = pieces[np.searchsorted(pieces[:, 1], self.centres, "right")].T
        samples = (self.centres + self.lags[lags]).clip(starts, stops - 1)
        events = Events.of_peaks(samples, zscores.clip(0.01), self.blocks.sfreq)
        return events, owners[np.argsort(samples, kind="stable")]

    def _waves(self, index: Array) -> Array:
        """Return the wavelets' outputs around marks, (n, n_scales, n_dims, n_lags)."""
        blocks = self.blocks
        half = blocks.wavelets.shape[1] // 2 + self.lags[-1]
        data = blocks.basis @ blocks.cut(self.centres[index], half)[:, : blocks.rank]
        waves = correlate(data.reshape(-1, data.shape[2]), blocks.wavelets)
        return waves.reshape(len(SCALES), *data.shape[:2], -1).swapaxes(0, 1)

    def _seed(self, members: Array) -> Template:
        """Return a first template: the strongest dipolar topography in the marks' mean."""
        waves = self.waves[members]
        # Large epochs are scaled down, so that one artefact cannot dominate the mean.
        size = np.linalg.norm(waves.reshape(len(waves), -1), axis=1)
        white = self.whiteners @ np.tensordot(
            1 / np.maximum(size, np.median(size)), waves, 1
        )
        fields = np.array(
            [
                scanner.explained(rows.T)
                for scanner, rows in zip(self.learner.scanners, white, strict=True)
            ]
        )
        near = np.exp(-((self.lags / self.lags[-1]) ** 2) / 2)
        sizes = np.linalg.norm(fields, axis=2) * near
        scale, lag = np.unravel_index(sizes.argmax(), sizes.shape)
        pattern = np.linalg.solve(self.whiteners[scale], fields[scale, lag])
        return Template(unit_rows(pattern), np.eye(len(SCALES))[scale], int(scale))

    def _match(
        self, templates: list[Template], waves: Array, index: Array
    ) -> tuple[Array, Array, Array]:
        """Return each mark's best template, the index of its lag, and its z-score there."""
        outputs = []
        for template in templates:
            whitener = self.whiteners[template.scale]
            weights = unit_rows(whitener @ template.pattern) @ whitener
            outputs.append(weights @ waves[:, template.scale])
        zscores = np.stack(outputs, axis=1)  # (n, n_templates, n_lags)
        offsets = self.lags / self.blocks.sfreq / self.usual_offsets[index, None, None]
        log_odds = zscores * abs(zscores) - offsets**2
        best = log_odds.reshape(len(waves), -1).argmax(axis=1)
        owners, lags = np.unravel_index(best, zscores.shape[1:])
        return owners, lags, zscores[np.arange(len(waves)), owners, lags]

    def _refine(self, templates: list[Template]) -> Sorting:
        """Alternate between assigning and aligning the marks, and updating the templates."""
        for _ in range(SORTING_ROUNDS):
            owners, lags, _ = self._match(templates, self.waves, self.learned)
            aligned = self.waves[np.arange(len(lags)), :, :, lags]
            templates = [
                self.learner.learn(template, aligned[owners == i])
                for i, template in enumerate(templates)
                if i in owners
            ]
        owners, _, zscores = self._match(templates, self.waves, self.learned)
        return templates, zscores.clip(0), owners

    def _proposals(self, labels: Array, zscores: Array, most: int) -> list[Template]:
        """Return seeds for one more cluster, from the labels and the worst-fitted marks."""
        groups = []
        if len(names := np.unique(labels)) > 1:
            groups += [labels == name for name in names[:most]]
        groups.append(zscores <= np.median(zscores))
        power = (
            ((self.whiteners @ self.waves[..., ::2]) ** 2).sum(axis=2).max(axis=(1, 2))
        )
        worst = np.argsort(zscores**2 - power)[:FEWEST_SORTED]
        groups += [np.arange(len(zscores)) == i for i in worst]
        return [self._seed(members) for members in groups]


def _gain(before: Array, trial: Sorting) -> float:
    """Return one more cluster's gain in fit beyond chance; it is kept only if positive."""
    templates, after, owners = trial
    gained = after**2 - before**2
    # The new cluster may have changed places with an old one.
    moved = max(
        (owners == i for i in range(len(templates))), key=lambda own: gained[own].sum()
    )
    if gained[moved].sum() < UNEXPLAINED * (after[moved] ** 2).sum():
        return 0.0
    # A few marks that are already explained form no new cluster. They may differ only by a
    # blink or an electrode pop that coincides with the discharge.
    explained = before[moved].min() > max(
        CHANCE_ZSCORE, LEAST_EXPLAINED * np.median(before)
    )
    if explained and moved.sum() < FEWEST_SORTED:
        return 0.0
    # Fitting a topography, and a lag for each mark, gains this much even in pure noise.
    of_field = chi2.isf(BY_CHANCE, len(templates[0].pattern))
    of_lags = 2 * np.log(2 * LARGEST_OFFSET / SCALES[0]) * moved.sum()
    return float(gained.sum() - of_field - of_lags)
