"""Learn a template from events, and average them."""

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events
from ..head import Head
from ..noise import TINY, NoiseModel
from ..parameters import CHANCE_ZSCORE, MOST_AVERAGED, NOISE_MARGIN
from ..records import Cluster, Template

N_REWEIGHTINGS = 4


class TemplateLearner:
    """Averages events robustly, and draws their field toward a dipole's."""

    def __init__(self, head: Head, noise: NoiseModel) -> None:
        self.noise = noise
        self.scanners = [head.scanner(whitener) for whitener in noise.whiteners]

    def learn(self, start: Template, waves: Array) -> Template:
        """Return the template of events (n, n_scales, n_dims) that resemble ``start``."""
        return self._estimate(start, waves)[0]

    def cluster(self, start: Template, events: Events, blocks: Blocks) -> Cluster:
        """Average the events that resemble ``start``."""
        averaged = clear_events(events)
        waves = blocks.waves_at(averaged.samples)
        template, scale, weights, variance = self._estimate(start, waves)
        epochs = blocks.epochs(averaged.samples)[:, : blocks.rank]
        return Cluster(
            events=events,
            template=template,
            averaged=averaged,
            weights=weights,
            mean=np.tensordot(weights, epochs, 1),
            scale=scale,
            topography=weights @ waves[:, scale],
            noise_cov=variance * self.noise.cov[scale],
        )

    def _estimate(
        self, start: Template, waves: Array
    ) -> tuple[Template, int, Array, float]:
        """Return the template, its best scale, the events' weights and the mean's variance."""
        whiteners = self.noise.whiteners
        fields = whiteners @ start.pattern
        white = np.einsum("sij,nsj->nsi", whiteners, waves, optimize=True)
        scale = int(np.median(np.vecdot(white, unit_rows(fields)), axis=0).argmax())
        events = white[:, scale]
        n_dims = events.shape[1]
        common, weights = _common_pattern(events, fields[scale])
        mean = weights @ events
        residuals = events - np.outer(events @ common, common)
        # A lone event shows no scatter, so the background's counts as one more.
        scatter = weights @ np.vecdot(residuals, residuals) / n_dims + weights @ weights
        variance = max(scatter, 0.5) * (weights @ weights)

        # Of what no dipole explains, as much is kept as is not noise.
        dipolar = self.scanners[scale].explained(mean[None])[0]
        beyond = mean - dipolar
        kept = max(
            1 - NOISE_MARGIN * variance * n_dims / max(beyond @ beyond, TINY), 0.0
        )
        pattern = unit_rows(np.linalg.solve(whiteners[scale], dipolar + kept * beyond))
        fields = whiteners @ pattern
        profile = np.vecdot(np.tensordot(weights, white, 1), fields) / np.vecdot(
            fields, fields
        )
        return Template(pattern, profile), scale, weights, float(variance)


def clear_events(events: Events) -> Events:
    """Keep the events to average. The many near the threshold are mostly chance."""
    if events.origin == "detected":
        zscores = np.sort(events.zscores)
        excess = np.cumsum(np.maximum(zscores - CHANCE_ZSCORE, 0.01))
        typical = zscores[np.searchsorted(excess, excess[-1] / 2)]
        events = events[events.zscores >= 0.4 * typical]
    return events.thinned(MOST_AVERAGED)


def _common_pattern(events: Array, start: Array) -> tuple[Array, Array]:
    """Return the unit field that whitened events share, and weights that add up to 1.

    An event weighs in inverse proportion to the power that the pattern leaves
    unexplained, so artefacts and other foci's discharges drop out of the average.
    """
    pattern = unit_rows(start)
    power = np.vecdot(events, events)
    for _ in range(N_REWEIGHTINGS):
        size = events @ pattern
        weights = size.clip(1e-9) / np.maximum(power - size**2, len(pattern))
        pattern = unit_rows(weights @ events)
    return pattern, weights / weights.sum()
