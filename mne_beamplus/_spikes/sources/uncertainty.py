"""How sure a focus's position is, and where its discharges begin."""

import numpy as np
from scipy import ndimage

from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.types import Array
from ..clustering.templates import Search
from ..grading.features import Evidence
from ..results.focus import Focus
from .dipole import Fit

# Metres: the part of the radius that no data can lessen. It holds the patch's extent, the
# skull, the sensors' places and, for the template, the person's own shape. The values, for
# a template and for an own head, were set on simulated patches in other heads.
FLOORS = {"eeg": (0.0125, 0.008), "meg": (0.009, 0.006)}
# The error of a model's fields, as a share of their RMS, likewise. It moves a deep source,
# or one that few sensors see, the farthest.
FIELD_ERRORS = (0.14, 0.1)
# Nine errors in ten are below this many times their RMS.
NINE_IN_TEN = 1.55
# In standard deviations: the least field at half the rise that a dipole is fitted to.
FAINTEST_ONSET = 8.0
BASELINE = 0.03  # seconds before a discharge starts


def position_cov(fit: Fit, noise: Array) -> Array:
    """Return the covariance that noise gives a position; inf if it is tied to the grid."""
    return (
        fit.sensitivity @ noise @ fit.sensitivity.T
        if fit.refined
        else np.full((3, 3), np.inf)
    )


def radius(seen: Evidence, model: SourceModel) -> float:
    """Return the metres around a focus that hold its source nine times in ten."""
    own = model.sources.subject not in (None, "fsaverage")
    floor = FLOORS["eeg" if set(model.channels.types) == {"eeg"} else "meg"][own]
    fit, topography = seen.fit, seen.lesson.topography
    wrong = FIELD_ERRORS[own] ** 2 * (topography @ topography) / len(topography)
    if not fit.refined:  # the grid's step, and the usual share of the fields' error
        return float(np.hypot(1.4 * floor, model.sources.spacing))
    cov = position_cov(fit, seen.lesson.noise + wrong * np.eye(len(topography)))
    return float(np.hypot(floor, NINE_IN_TEN * np.sqrt(cov.trace())))


def onset(seen: Evidence, search: Search) -> tuple[Array | None, float]:
    """Return the dipole at half the rise and its RMS error, unless it is too faint to fit."""
    shape, mean = seen.shape, search.blocks.basis @ seen.mean
    half_way = shape.peak - shape.rise * seen.sfreq
    quiet = round(shape.peak - 2.5 * shape.rise * seen.sfreq)
    length = search.blocks.samples_in(BASELINE)
    distance = round(half_way) - quiet + length // 2
    if quiet - length <= distance + length:
        return None, np.inf
    at = int(half_way)
    field = mean[:, at] + (half_way - at) * (mean[:, at + 1] - mean[:, at])
    field -= mean[:, quiet - length : quiet].mean(axis=1)
    # Before the discharge, the same difference shows the size of the noise.
    steps = (
        mean[:, distance:quiet]
        - ndimage.uniform_filter1d(mean, length)[:, : quiet - distance]
    )
    colour = search.cov[: seen.lesson.scale + 1].sum(axis=0)
    noise = colour * (steps**2).sum(axis=0).mean() / colour.trace()
    if field @ np.linalg.solve(noise, field) - len(field) < FAINTEST_ONSET**2:
        return None, np.inf
    fit = search.locator.fit(field, noise)
    return fit.pos, float(np.sqrt(position_cov(fit, noise).trace()))


def has_spread(focus: Focus) -> bool:
    """Tell whether the onset lies farther from the peak than noise explains."""
    if focus.onset_pos is None:
        return False
    # Twice the RMS error is exceeded about one time in a hundred.
    return bool(
        np.linalg.norm(focus.onset_pos - focus.pos)
        > 2 * np.hypot(focus.error, focus.onset_error)
    )
