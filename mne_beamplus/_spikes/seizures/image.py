"""The source image of a seizure's first seconds, and the place and side that it shows."""

import math
from dataclasses import dataclass

import numpy as np
from mne.transforms import apply_trans
from scipy import signal

from ..._linalg.filters import by_tiles
from ..._linalg.types import Array
from ..sources.dipole import fit_dipole
from ..sources.uncertainty import radius
from .excerpt import Excerpt, covariances
from .parameters import (
    BAND,
    BETWEEN,
    BILATERAL,
    BRIEF,
    CENTRES,
    CLEAR_RISE,
    FIRST_SECONDS,
    IMAGE_LOADING,
    MIDLINE,
    MUSCLE,
    OTHER_SIDE,
    RATE,
    SEARCH_LOADING,
)
from .rhythm import Baseline, Course, even_brain, loaded, power_ratios, searched_fields

PEAK, PEAK_REACH = (
    0.8,
    0.035,
)  # the share of its height, and the metres, that make up a peak
SAMPLES_PER_SECOND = 4  # that are independent in a narrow band


@dataclass(frozen=True)
class OnsetImage:
    """What the first seconds show."""

    ratios: Array  # (n_sources, n_seconds): the power over the usual one
    filter: Array  # (n_dims,): that of the peak
    frequency: float  # Hz
    pos: Array  # (3,), head frame
    radius: float
    side: str | None  # "left", "right", "both", or None if that cannot be told
    widespread: (
        bool  # whether the field covers both sides, so that ``pos`` means little
    )
    other_side: (
        float  # the highest ratio in the other hemisphere, as a share of the peak
    )


def image_onset(
    excerpt: Excerpt, baseline: Baseline, course: Course, *, is_run: bool
) -> OnsetImage:
    """Image the bands that rise, each by how much it does, over as few seconds as suffice."""
    head, sources = excerpt.head, excerpt.head.model.sources
    bands, rises = _first_seconds(excerpt, baseline, course)
    weights = rises * course.rises.clip(0.1) ** 2
    # Without a baseline the largest rhythm counts most, as it does for a reader.
    if baseline.steps is not None:
        weights /= baseline.covs.trace(axis1=1, axis2=2)
    before, during = (
        np.tensordot(weights, covs, 1) for covs in (baseline.covs, covariances(bands))
    )
    # Where the baseline is very quiet, as after removing blinks, any leak would be the peak.
    usual = before
    if baseline.steps is not None:
        brain = even_brain(head)
        usual = (before + brain * before.trace() / brain.trace()) / 2
    filters = by_tiles(
        lambda tile: power_ratios(
            head.fields_of(np.arange(len(sources))[tile]),
            before,
            during,
            IMAGE_LOADING,
            usual,
        )[1],
        len(sources),
        1,
    )
    seconds = np.array_split(
        bands, math.ceil(bands.shape[2] / RATE - 0.25) or 1, axis=2
    )
    ratios = np.column_stack(
        [
            np.vecdot(filters @ np.tensordot(weights, covariances(part), 1), filters)
            for part in seconds
        ]
    )
    mean = ratios.mean(axis=1)
    peak = int(mean.argmax())

    # The image's peak and a dipole err in different ways, so the place lies between them.
    excess = during - before * (baseline.steps is not None)
    topography = excess @ filters[peak] / np.sqrt(mean[peak])
    noise_cov = loaded(before, 0.05) / (SAMPLES_PER_SECOND * len(seconds))
    dipole = fit_dipole(head, topography, noise_cov)
    near = (
        np.linalg.norm(sources.positions - sources.positions[peak], axis=1) < PEAK_REACH
    )
    top = np.average(
        sources.positions, axis=0, weights=near * (mean / mean[peak] - PEAK).clip(0)
    )
    pos = (top + dipole.pos) / 2 if dipole.refined else dipole.pos
    reach = np.hypot(
        BETWEEN * radius(dipole, topography, noise_cov, head.model),
        np.linalg.norm(top - dipole.pos) / 2,
    )

    powers, axes = np.linalg.eigh(excess)
    sides = excerpt.array.sides(
        excerpt.colorer @ (axes * np.sqrt(powers.clip(0)))[:, -3:]
    )
    widespread = bool(np.greater(list(vars(sides).values()), BILATERAL[is_run]).all())
    # The template's midline is exact. Another head's is that of its fiducials.
    to_midline = sources.head_to_mri if sources.subject == "fsaverage" else np.eye(4)
    across, x = (
        apply_trans(to_midline, sources.positions)[:, 0],
        apply_trans(to_midline, pos)[0],
    )
    other_side = float(
        mean[np.sign(x) * across < -1.5 * MIDLINE].max(initial=0) / mean[peak]
    )
    side: str | None = "left" if x < 0 else "right"
    if widespread or abs(x) < MIDLINE:
        side = "both"
    elif other_side > OTHER_SIDE[baseline.steps is None]:
        side = None if baseline.steps is None else "both"
    elif (
        len(seconds) < BRIEF
    ):  # so short a burst of generalised discharges may be lopsided
        side = None
    trace = filters[peak] @ excerpt.data
    frequency = _frequency(trace, excerpt, baseline, course.onset, len(seconds))
    return OnsetImage(
        ratios,
        filters[peak],
        frequency,
        pos,
        float(reach),
        side,
        widespread,
        other_side,
    )


def _first_seconds(
    excerpt: Excerpt, baseline: Baseline, course: Course
) -> tuple[Array, Array]:
    """Return the bands over the first seconds, and how far each one's power rises there."""
    fields = searched_fields(excerpt)
    for seconds in FIRST_SECONDS[-1:] if baseline.steps is None else FIRST_SECONDS:
        steps = excerpt.steps(course.onset, np.inf)
        steps &= np.cumsum(steps) <= RATE * min(seconds, course.end - course.onset)
        bands = excerpt.levelled(steps)
        rises = np.array(
            [
                power_ratios(fields, before, during, SEARCH_LOADING)[0].max()
                for before, during in zip(
                    baseline.covs, covariances(bands), strict=True
                )
            ]
        )
        rises /= np.where(CENTRES > MUSCLE, np.sqrt(max(rises[-1], 1)), 1)
        if rises.max() > CLEAR_RISE:
            break
    return bands, rises


def _frequency(
    trace: Array, excerpt: Excerpt, baseline: Baseline, onset: float, seconds: float
) -> float:
    """Return the Hz at which a virtual sensor gains most power."""
    length = round(2 * excerpt.sfreq)

    def spectrum(start: float, stop: float) -> Array:
        part = trace[excerpt.columns(start, stop)]
        return np.asarray(
            signal.welch(
                part, nperseg=min(length, len(part)), nfft=5 * length, average="median"
            )[1]
        )

    gained = spectrum(onset, onset + seconds)
    if baseline.steps is not None:
        gained = gained - spectrum(*excerpt.times[baseline.steps][[0, -1]])
    hertz = np.fft.rfftfreq(5 * length, 1 / excerpt.sfreq)
    return float(
        hertz[np.where((hertz > BAND[0]) & (hertz < BAND[1]), gained, -np.inf).argmax()]
    )
