"""Learn a template from events, and average them."""

import numpy as np
from scipy.special import softmax

from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .blocks import Blocks
from .events import Events
from .head import ReducedHead
from .noise import TINY, NoiseModel
from .parameters import MOST_AVERAGED, NOISE_MARGIN, REWEIGHTINGS, SCALE_TIE
from .records import MeanEvent, Template

NEGLIGIBLE = 0.02  # a scale's share of a mean


class TemplateLearner:
    """Averages events robustly, and shrinks their topography toward the best dipole's."""

    def __init__(self, head: ReducedHead, noise: NoiseModel) -> None:
        self.head = head
        self.noise = noise
        self.scanners = [head.scanner(whitener) for whitener in noise.whiteners]

    def learn(self, start: Template, waves: Array) -> Template:
        """Return the template of events (n, n_scales, n_dims) that resemble ``start``."""
        return self._estimate(start, waves)[0]

    def average(self, start: Template, marks: Events, blocks: Blocks) -> MeanEvent:
        """Average marks, with little weight for those that do not resemble the others."""
        averaged = marks.thinned(MOST_AVERAGED)
        waves = blocks.waves_at(averaged.samples)
        template, shares, weights, variances = self._estimate(start, waves)
        means = np.tensordot(weights, waves, 1)
        # The scales are added at equal sizes, and their errors are taken to be correlated.
        scale, sizes = template.scale, np.linalg.norm(means, axis=1) + TINY
        gains = sizes[scale] / sizes
        return MeanEvent(
            averaged=averaged,
            weights=weights,
            data=blocks.mean_epoch(averaged.samples, weights),
            pattern=template.pattern,
            scale=scale,
            topography=(shares * gains) @ means,
            noise_cov=np.tensordot(shares * gains**2 * variances, self.noise.cov, 1),
        )

    def _estimate(
        self, start: Template, waves: Array
    ) -> tuple[Template, Array, Array, Array]:
        """Return the template, the scales' shares in it, the events' weights and variances.

        The last are those of each scale's mean, as multiples of the background's. Scales at
        which the events stand out about equally share the template, so that a slight change
        of the data cannot make it jump.
        """
        whiteners = self.noise.whiteners
        fields = unit_rows(whiteners @ start.pattern)
        white = np.einsum("sij,nsj->nsi", whiteners, waves, optimize=True)
        zscores = np.median(np.vecdot(white, fields), axis=0)
        shares = softmax(zscores / (abs(zscores).max() + TINY) / SCALE_TIE)
        shares = (shares - NEGLIGIBLE).clip(0)
        shares /= shares.sum()

        pattern, weights = np.zeros(waves.shape[2]), np.zeros(len(waves))
        variances = np.zeros(len(shares))
        for scale in np.flatnonzero(shares).tolist():
            field, own_weights, variances[scale] = self._mean_field(
                white[:, scale], fields[scale], scale
            )
            pattern += shares[scale] * field
            weights += shares[scale] * own_weights
        pattern = unit_rows(pattern)
        fields = whiteners @ pattern
        profile = np.vecdot(np.tensordot(weights, white, 1), fields) / np.vecdot(
            fields, fields
        )
        return (
            Template(pattern, profile, int(shares.argmax())),
            shares,
            weights,
            variances,
        )

    def _mean_field(
        self, events: Array, start: Array, scale: int
    ) -> tuple[Array, Array, float]:
        """Return the unit field of one scale's whitened events, their weights and variance."""
        n_dims = events.shape[1]
        common, weights = _common_pattern(events, start)
        mean = weights @ events
        residuals = events - np.outer(events @ common, common)
        # One event has no residual variance, so the background counts as one more event.
        scatter = weights @ np.vecdot(residuals, residuals) / n_dims + weights @ weights
        variance = max(scatter, 0.5) * (weights @ weights)
        # The non-dipolar part is shrunk by the fraction of its power that noise explains.
        dipolar = self.scanners[scale].explained(mean[None])[0]
        beyond = mean - dipolar
        kept = max(
            1 - NOISE_MARGIN * variance * n_dims / max(beyond @ beyond, TINY), 0.0
        )
        field = np.linalg.solve(self.noise.whiteners[scale], dipolar + kept * beyond)
        return unit_rows(field), weights, float(variance)


def _common_pattern(events: Array, start: Array) -> tuple[Array, Array]:
    """Return the unit field that whitened events share, and weights that add up to 1.

    An event's weight is its amplitude along the pattern over its residual power, so that
    artefacts and other foci's discharges hardly enter the average.
    """
    pattern = unit_rows(start)
    power = np.vecdot(events, events)
    for _ in range(REWEIGHTINGS):
        size = events @ pattern
        weights = size.clip(1e-9) / np.maximum(power - size**2, len(pattern))
        pattern = unit_rows(weights @ events)
    return pattern, weights / weights.sum()
