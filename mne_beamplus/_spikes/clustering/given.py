"""Align the user's own marks with their discharges, and sort them into foci."""

import numpy as np

from ..._linalg.correlate import correlate
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..._utils.messages import listing, warn
from ..blocks import SCALES, Blocks
from ..detection.matching import Marks
from ..detection.seeds import Template
from ..files.marks import GivenMarks
from .templates import BY_CHANCE, SLIGHT, Candidate, Search

# Seconds. A mark set by hand is usually within the first of its peak, and surely within
# the second.
USUAL_OFFSET, LARGEST_OFFSET = 0.02, 0.06
MOST_LEARNED = 200  # marks that the foci are learned from; the rest are only sorted
N_SORTINGS = 4
# A further focus must add this much squared height, and this much for each of its marks:
# less is what the choice of a field and of a lag gains from noise alone.
GAIN_PER_FOCUS, GAIN_PER_MARK = 60.0, 5.0
# And the foci so far must leave this share of its marks unexplained. Real discharges of
# one focus differ by less.
UNEXPLAINED = 0.3


def usable_marks(
    given: GivenMarks, blocks: Blocks, span: Array
) -> tuple[Array, Array, list[list]]:
    """Return the index and the sample of the marks to use, and why each other one is not."""
    times = given.onsets + given.durations / 2
    samples = np.round(
        np.nan_to_num(times, posinf=-1, neginf=-1).clip(-1, 1e9) * blocks.sfreq
    ).astype(int)
    pieces, reader = np.concatenate(blocks.pieces), blocks.recording.reader
    owners = np.searchsorted(pieces[:, 1], samples, "right").clip(max=len(pieces) - 1)
    repeated = np.ones(len(samples), dtype=bool)
    live = np.flatnonzero(given.states != "rejected")
    repeated[live[np.unique(samples[live], return_index=True)[1]]] = False
    reasons = np.select(
        [
            ~np.isfinite(times),
            (times < 0) | (times * reader.sfreq >= reader.n_times),
            (times * reader.sfreq < span[0]) | (times * reader.sfreq >= span[1]),
            (samples < pieces[owners, 0]) | (samples >= pieces[owners, 1]),
            repeated,
        ],
        [
            "it has no time",
            "it lies outside the recording; times are in seconds",
            "it lies outside tmin and tmax",
            "it lies in or beside data that were left out, or at an end of the recording",
            "it repeats another mark",
        ],
        "",
    )
    unused = [
        [float(t) if np.isfinite(t) else None, str(why)]
        for t, why in zip(given.onsets[live], reasons[live], strict=True)
        if why
    ]
    index = live[reasons[live] == ""]
    if unused:
        text = listing(
            [f"{'?' if t is None else f'{t:g}'} s ({why})" for t, why in unused], 4
        )
        if not len(index):
            raise ValueError(f"No mark can be used: {text}.")
        warn(f"{len(unused)} mark(s) cannot be used: {text}.")
    index = index[np.argsort(samples[index])]
    return index, samples[index], unused


class Sorter:
    """Finds for each mark the focus and the lag that explain it best."""

    def __init__(self, search: Search, samples: Array, durations: Array) -> None:
        self.search, self.samples, blocks = search, samples, search.blocks
        # A mark with a duration covers its discharge, whose peak may be anywhere in it.
        self.usual = np.hypot(USUAL_OFFSET, durations.clip(max=0.6) / 4)
        reach = blocks.samples_in(LARGEST_OFFSET + min(durations.max(), 0.6) / 2)
        self.lags = np.arange(-reach, reach + 1)
        self.learned = np.unique(
            np.linspace(0, len(samples) - 1, MOST_LEARNED).astype(int)
        )
        self.waves = self._waves(self.learned)

    def candidates(self, labels: Array, most: int) -> list[Candidate]:
        """Add foci while they explain more than noise, and give every mark to one."""
        everyone = np.ones(len(self.learned), dtype=bool)
        templates, heights, _ = self._settle([self._seed(everyone)])
        while len(templates) < most:
            trials = [
                self._settle([*templates, seed])
                for seed in self._proposals(labels[self.learned], heights)
            ]
            gains = [
                self._gain(heights, trial) if len(trial[0]) > len(templates) else 0
                for trial in trials
            ]
            if max(gains, default=0) <= 0:
                break
            templates, heights, _ = trials[int(np.argmax(gains))]
        parts = [
            self._match(templates, self._waves(index), index)
            for index in np.array_split(
                np.arange(len(self.samples)), -(-len(self.samples) // MOST_LEARNED)
            )
        ]
        owners, lags, heights = map(np.concatenate, zip(*parts, strict=True))
        pieces = np.concatenate(self.search.blocks.pieces)
        own = pieces[np.searchsorted(pieces[:, 1], self.samples, "right")]
        samples = (self.samples + self.lags[lags]).clip(own[:, 0], own[:, 1] - 1)
        order = np.argsort(samples, kind="stable")
        marks, owners = Marks(samples, heights.clip(0.01))[order], owners[order]
        return [
            Candidate(t, marks[owners == i])
            for i, t in enumerate(templates)
            if i in owners
        ]

    def _waves(self, index: Array) -> Array:
        """Return the wavelets' outputs around marks, (n, n_scales, n_dims, n_lags)."""
        blocks = self.search.blocks
        pieces = blocks.cut(
            self.samples[index], blocks.kernels.shape[1] // 2 + self.lags[-1]
        )
        data = blocks.basis @ pieces[:, : blocks.rank]
        waves = correlate(data.reshape(-1, data.shape[2]), blocks.kernels)
        return waves.reshape(len(SCALES), *data.shape[:2], -1).swapaxes(0, 1)

    def _seed(self, members: Array) -> Template:
        """Return the dipole's field that stands out most in the mean of some marks."""
        search, waves = self.search, self.waves[members]
        # One huge artefact among them must not be their mean.
        size = np.linalg.norm(waves.reshape(len(waves), -1), axis=1)
        white = search.whiteners @ np.tensordot(
            1 / np.maximum(size, np.median(size)), waves, 1
        )
        fields = np.array(
            [
                scanner.best(rows.T)[1]
                for scanner, rows in zip(search.scanners, white, strict=True)
            ]
        )
        near = np.exp(
            -0.25 * (self.lags / search.blocks.sfreq / (2 * self.usual.max())) ** 2
        )
        scale, lag = np.unravel_index(
            (np.linalg.norm(fields, axis=2) * near).argmax(), fields.shape[:2]
        )
        pattern = np.linalg.solve(search.whiteners[scale], fields[scale, lag])
        return Template(unit_rows(pattern), np.eye(len(SCALES))[scale])

    def _match(
        self, templates: list[Template], waves: Array, index: Array
    ) -> tuple[Array, Array, Array]:
        """Return each mark's best template, the index of its lag, and its height there."""
        outputs = []
        for template in templates:
            fields = self.search.whiteners @ template.pattern
            scale = (np.linalg.norm(fields, axis=1) * template.profile).argmax()
            outputs.append(
                unit_rows(fields[scale])
                @ self.search.whiteners[scale]
                @ waves[:, scale]
            )
        heights = np.stack(outputs, axis=1)  # (n, n_templates, n_lags)
        offsets = self.lags / self.search.blocks.sfreq / self.usual[index, None, None]
        best = (
            (heights * abs(heights) - offsets**2).reshape(len(waves), -1).argmax(axis=1)
        )
        owners, lags = np.unravel_index(best, heights.shape[1:])
        return owners, lags, heights[np.arange(len(waves)), owners, lags]

    def _settle(self, templates: list[Template]) -> tuple[list[Template], Array, Array]:
        """Sort, align and learn in turn; return the templates, heights and owners."""
        for _ in range(N_SORTINGS):
            owners, lags, _ = self._match(templates, self.waves, self.learned)
            aligned = self.waves[np.arange(len(lags)), :, :, lags]
            templates = [
                self.search.learn(t, aligned[owners == i]).template
                for i, t in enumerate(templates)
                if i in owners
            ]
        owners, _, heights = self._match(templates, self.waves, self.learned)
        return templates, heights.clip(0), owners

    def _proposals(self, labels: Array, heights: Array) -> list[Template]:
        """Start a further focus from each label, and from the marks explained worst."""
        groups = [labels == label for label in np.unique(labels)[:10]]
        groups = groups if len(groups) > 1 else []
        groups += [heights <= np.quantile(heights, share) for share in (0.15, 0.5)]
        left = (
            np.einsum(
                "sij,nsjl->nsil",
                self.search.whiteners,
                self.waves[..., ::2],
                optimize=True,
            )
            ** 2
        ).sum(axis=2)
        lonely = np.argsort(heights**2 - left.max(axis=(1, 2)))[:3]
        return [
            self._seed(members)
            for members in groups + [np.arange(len(heights)) == i for i in lonely]
        ]

    def _gain(self, before: Array, trial: tuple[list[Template], Array, Array]) -> float:
        """Return by how much a trial with one more focus beats chance; 0 if it does not."""
        templates, after, owners = trial
        gained = after**2 - before**2
        # The new focus may have changed places with an old one.
        moved = max(
            (owners == i for i in range(len(templates))),
            key=lambda own: gained[own].sum(),
        )
        if gained[moved].sum() < UNEXPLAINED * (after[moved] ** 2).sum():
            return 0.0
        # A blink or a pop beside a discharge does not make a focus of its mark.
        if moved.sum() < 3 and before[moved].min() > max(
            BY_CHANCE, SLIGHT * np.median(before)
        ):
            return 0.0
        smallest = np.bincount(owners, minlength=len(templates)).min()
        return float(
            gained.sum() - GAIN_PER_FOCUS - GAIN_PER_MARK * max(smallest, moved.sum())
        )
