"""From seeds to distinct candidates: mark, learn from the marks, and mark again."""

from dataclasses import dataclass, replace

import numpy as np

from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array
from ..blocks import Blocks, whitener_of
from ..detection.matching import Marks, find_marks
from ..detection.seeds import REFRACTORY, Template
from ..sources.dipole import Locator, Scanner

# Marks that steer the learning are taken at this share of the threshold.
TENTATIVE = 0.7
N_ROUNDS = 2
SENSOR_LOADING = 0.05  # of a virtual sensor, as ``reg``
BY_CHANCE = 4.5  # standard deviations that real background reaches every minute or so
# A weaker candidate takes an event from a better one if it sees it this much higher,
# both as a ratio and in standard deviations.
CLAIM_RATIO, CLAIM_MARGIN = 1.2, 1.5
# A candidate with a smaller share of events of its own only echoes the others.
LEAST_OWN = 0.3
LEAK = 1.6  # an event that another sees this many times as high is plainly the other's
# A mark below this share of a typical one is more likely background than a small discharge.
SLIGHT = 0.3


@dataclass(frozen=True)
class Lesson:
    """What some events have in common."""

    template: Template
    scale: int  # that at which they stand out most
    topography: Array  # (n_dims,): their weighted mean at that scale
    noise: Array  # (n_dims, n_dims): the covariance of that mean's error
    trust: Array  # (n_events,): each one's weight in it


@dataclass(frozen=True)
class Candidate:
    """A template and its events, of which some may be below the threshold."""

    template: Template
    marks: Marks


class Search:
    """A recording's blocks with their mean background, and a head."""

    def __init__(self, blocks: Blocks, locator: Locator, cov: Array) -> None:
        self.blocks, self.locator, self.cov = blocks, locator, cov
        self.whiteners = whitener_of(cov)
        self.scanners = [Scanner.of(locator.coarse_fields, w) for w in self.whiteners]

    def candidates(
        self, templates: list[Template], threshold: float
    ) -> list[Candidate]:
        """Return those with a mark above the threshold; each event belongs to one."""
        for _ in range(N_ROUNDS):
            templates = [
                self.learn(
                    one.template, self.waves_at(self.steering(one.marks).samples)
                ).template
                for one in self._marked(templates, TENTATIVE * threshold)
            ]
        found = self._marked(templates, TENTATIVE * threshold)
        return [
            replace(
                one,
                marks=one.marks[
                    one.marks.heights
                    > SLIGHT * np.median(self.steering(one.marks).heights)
                ],
            )
            for one in found
            if one.marks.heights.max() > threshold
        ]

    def steering(self, marks: Marks) -> Marks:
        """Keep the marks to learn from: the many near the threshold are mostly chance."""
        heights = np.sort(marks.heights)
        excess = np.cumsum(np.maximum(heights - BY_CHANCE, 0.01))
        typical = heights[np.searchsorted(excess, excess[-1] / 2)]
        return marks[marks.heights >= 0.4 * typical].thinned()

    def filters_for(self, fields: list[Array]) -> Array:
        """Return unit-gain filters (n, rank) against the background of all scales."""
        cov = self.cov.sum(axis=0)
        gains = np.reshape(fields, (-1, len(cov)))
        weights = gains @ loaded_inverse(cov, SENSOR_LOADING, len(cov))
        return divide(weights, np.vecdot(weights, gains)[:, None]) @ self.blocks.basis

    def waves_at(self, samples: Array) -> Array:
        """Return the wavelets' outputs at some samples, (n, n_scales, n_dims)."""
        blocks = self.blocks
        pieces = blocks.cut(samples, blocks.kernels.shape[1] // 2)[:, : blocks.rank]
        return (pieces @ blocks.kernels.T).mT @ blocks.basis.T

    def learn(self, template: Template, waves: Array) -> Lesson:
        """Average events, and keep as much of what no dipole explains as is not noise."""
        fields = self.whiteners @ template.pattern
        white = np.einsum("sij,nsj->nsi", self.whiteners, waves, optimize=True)
        scale = int(np.median(np.vecdot(white, unit_rows(fields)), axis=0).argmax())
        events, n_dims = white[:, scale], waves.shape[2]
        pattern, trust = _common_pattern(events, fields[scale])
        mean = trust @ events
        left = events - np.outer(events @ pattern, pattern)
        # A lone event shows no scatter, so the background's counts as one more.
        spread = max(
            (trust @ np.vecdot(left, left) + trust @ trust * n_dims) / n_dims, 0.5
        )
        variance = spread * (trust @ trust)
        dipolar = self.scanners[scale].best(mean[None])[1][0]
        beyond = mean - dipolar
        real = max(1 - 1.5 * variance * n_dims / max(beyond @ beyond, 1e-20), 0.0)
        colour = np.linalg.inv(self.whiteners[scale])
        learned = unit_rows(colour @ (dipolar + real * beyond))
        fields = self.whiteners @ learned
        profile = np.vecdot(np.tensordot(trust, white, 1), fields) / np.vecdot(
            fields, fields
        )
        return Lesson(
            Template(learned, profile),
            scale,
            colour @ mean,
            variance * self.cov[scale],
            trust,
        )

    def _marked(self, templates: list[Template], lowest: float) -> list[Candidate]:
        """Mark, and give each event to one candidate; drop those left with few."""
        marks = find_marks(self.blocks, templates, lowest)
        found = [
            Candidate(*pair)
            for pair in zip(templates, marks, strict=True)
            if len(pair[1])
        ]
        kept: list[Candidate] = []
        for new in sorted(
            found, key=lambda one: -((one.marks.heights - lowest) ** 2).sum()
        ):
            heights = new.marks.heights
            other = np.max(
                [self._seen_by(old, new) for old in kept], axis=0, initial=0.0
            )
            own = heights > np.maximum(CLAIM_RATIO * other, other + CLAIM_MARGIN)
            # A template that was learned from a few events flatters just those.
            own &= heights > (CLAIM_RATIO + 1.5 / max(own.sum(), 1)) * other
            # What leaks in from a far larger source says nothing of this one.
            weights = (heights - lowest) ** 2 * (other < LEAK * heights)
            if not own.any() or weights @ own < LEAST_OWN * weights.sum():
                continue
            new = replace(new, marks=new.marks[own])
            kept = [
                replace(old, marks=old.marks[self._seen_by(new, old) == 0])
                for old in kept
            ]
            kept = [old for old in kept if len(old.marks)] + [new]
        return kept

    def _seen_by(self, rival: Candidate, one: Candidate) -> Array:
        """Return a rival's height at each of a candidate's marks, and 0 where it has none."""
        first, second = unit_rows(
            np.array([c.template.pattern for c in (rival, one)]) @ self.whiteners[1].T
        )
        # Unlike foci may fire in quick succession.
        within = REFRACTORY if abs(first @ second) > 0.5 else REFRACTORY / 2
        return rival.marks.height_at(one.marks.samples, self.blocks.samples_in(within))


def _common_pattern(events: Array, start: Array) -> tuple[Array, Array]:
    """Return the unit field that whitened events share, and weights that add up to 1.

    An event is trusted in inverse proportion to the power that the pattern leaves
    unexplained, so artefacts and other foci's discharges drop out of the average.
    """
    pattern, power = unit_rows(start), np.vecdot(events, events)
    for _ in range(4):
        size = events @ pattern
        trust = size.clip(1e-9) / np.maximum(power - size**2, len(pattern))
        pattern = unit_rows(trust @ events)
    return pattern, trust / trust.sum()
