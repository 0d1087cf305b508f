"""The source of a rhythm's field: its side, its place and its image.

The best-fitting dipole lies too deep for the extended sources of a seizure. So each source gets
a posterior probability of having produced the field, and the position is the posterior mean.
"""

from dataclasses import dataclass

import numpy as np
from mne.transforms import apply_trans
from scipy.special import softmax

from ..._linalg.filters import gram, stacked_matmul
from ..._linalg.types import Array
from ..head import ReducedHead, Scanner
from ..noise import TINY, whitener_of
from ..sources.uncertainty import radius_floor
from .field import RhythmField
from .parameters import (
    FIELD_ERROR,
    LATERAL_ASYMMETRY,
    LATERAL_DISTANCE,
    TIME_STEP,
    WINDOW,
)

COVERAGE = 0.9  # the probability that the source lies within the radius


@dataclass(frozen=True)
class RhythmSource:
    """Where a rhythm comes from."""

    side: str | None  # "left", "right", "both", or None where the evidence conflicts
    pos: Array  # (3,), head frame
    radius: float
    chances: Array  # (n_sources,): the posterior probabilities
    fit: float  # the share of the largest field that one dipole explains
    offset: float  # metres to the right of the midline, before the side was chosen
    image: Array  # (n_sources, n_seconds): the rhythm's power over that of its flanks


def locate_field(field: RhythmField, head: ReducedHead, midline: Array) -> RhythmSource:
    """Scan the sources. ``midline`` is the transform of `midline_frame`."""
    sources, n_dims = head.model.sources, len(field.flanks)
    n_independent = max(len(field.line.times) * TIME_STEP / (WINDOW / 2), 1)
    model_error = FIELD_ERROR**2 * np.sum(field.fields**2) * np.eye(n_dims)
    white = whitener_of(field.flanks / n_independent + model_error)
    gain = stacked_matmul(head.model.gain, (white @ head.basis).T)
    log_chances, filters = source_evidence(gain, white @ field.fields)
    filters = stacked_matmul(filters, white)

    across = apply_trans(midline, sources.positions)[:, 0]
    offset = float(softmax(log_chances) @ across)
    side = side_of(field.asymmetry, offset)
    if side in ("left", "right"):
        on_side = across < 0 if side == "left" else across > 0
        if on_side.any():
            log_chances = np.where(on_side, log_chances, -np.inf)
        else:  # a label has left out that hemisphere
            side = None
    chances = softmax(log_chances)
    pos = chances @ sources.positions
    if head.gain_field is None:  # a surface, or sources that fill no volume
        pos = sources.positions[sources.tree.query(pos)[1]]
    distances = np.linalg.norm(sources.positions - pos, axis=1)
    spread = np.quantile(distances, COVERAGE, weights=chances, method="inverted_cdf")

    largest = field.fields[:, -1]
    explained = Scanner.of(head.coarse_fields, np.eye(n_dims)).powers(
        largest[None] / np.linalg.norm(largest)
    )
    return RhythmSource(
        side,
        pos,
        float(np.hypot(radius_floor(head.model), spread)),
        chances,
        float(explained.max()),
        offset,
        _power_ratios(field, filters, field.flanks + model_error),
    )


def source_evidence(gain: Array, fields: Array) -> tuple[Array, Array]:
    """Return each source's log marginal likelihood, and its filters (n, n_orient, n_dims).

    ``gain`` (n, n_orient, n_dims) and ``fields`` (n_dims, k) are whitened. Each source's moment
    has a Gaussian prior whose variance is scaled to the power of the fields, which avoids a
    depth bias.
    """
    grams = gram(gain, gain)
    variances = np.sum(fields**2) / grams.trace(axis1=1, axis2=2).clip(TINY)
    scaled = gain * np.sqrt(variances)[:, None, None]
    white = whitener_of(grams * variances[:, None, None] + np.eye(gain.shape[1]))
    filters = white @ scaled
    explained = np.sum(stacked_matmul(filters, fields) ** 2, axis=(1, 2))
    return explained / 2 + np.log(white.diagonal(0, 1, 2)).sum(axis=1), filters


def side_of(asymmetry: float, offset: float) -> str | None:
    """Weigh the sensors' asymmetry and the source's metres from the midline together."""
    by_sensors, by_source = asymmetry / LATERAL_ASYMMETRY, offset / LATERAL_DISTANCE
    if by_sensors * by_source < 0 and min(abs(by_sensors), abs(by_source)) > 0.5:
        return None
    # One source, fitted to a field from both hemispheres, can land in either.
    if abs(by_sensors + by_source) < 1 or abs(by_sensors) < 0.5:
        return "both"
    return "right" if by_sensors + by_source > 0 else "left"


def _power_ratios(field: RhythmField, filters: Array, noise_cov: Array) -> Array:
    """Return the line's power over the noise's, for each source and each second.

    The filters are whitened, so one noise level serves all sources. Dividing by each source's
    own would favour the outermost ones, whose weak orientations pass little noise.
    """
    seconds = np.floor(field.line.times - field.line.times[0]).astype(int)
    outputs = stacked_matmul(filters, field.amplitudes.real) ** 2
    outputs += stacked_matmul(filters, field.amplitudes.imag) ** 2
    members = seconds[:, None] == np.arange(seconds[-1] + 1)
    means = len(seconds) * members / members.sum(axis=0).clip(1)
    noise = np.vecdot(stacked_matmul(filters, noise_cov), filters).sum(axis=1)
    return np.asarray(outputs.sum(axis=1) @ means / max(noise.mean(), TINY))
