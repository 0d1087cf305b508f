"""Follow the power of a seizure's rhythms against the time before: its onset and its end."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._linalg.filters import gram, stacked_matmul, unit_rows
from ..._linalg.types import Array
from ..head import Head
from ..noise import TINY, whitener_of
from ..sensors import EYES
from .excerpt import Excerpt, covariances
from .parameters import (
    BRIEF,
    BRIEF_RISE,
    CENTRES,
    EARLIEST,
    LASTING,
    LEAST_RISE,
    LEAST_RISE_OVER_MODEL,
    MARK_ERROR,
    MUSCLE,
    ONSET_RISE,
    RATE,
    SEARCH_LOADING,
    SEARCHED,
    SHORTEST_BASELINE,
)

N_SEARCHED = 300  # sources, from all over the brain


@dataclass(frozen=True)
class Baseline:
    """What a rhythm is measured against: the time before it, or else a model of that."""

    covs: Array  # (n_bands, n_dims, n_dims)
    steps: Array | None  # a mask of that time

    @classmethod
    def of(cls, excerpt: Excerpt, mark: float) -> "Baseline":
        """Take the time before a mark, if there is enough."""
        steps = excerpt.steps(0, mark - EARLIEST)
        if steps.sum() >= SHORTEST_BASELINE * RATE:
            return cls(covariances(excerpt.levelled(steps)), steps)
        # All of the brain is alike active, as much as in the seizure's weaker dimensions.
        head = excerpt.head
        brain = even_brain(head)
        white = whitener_of(brain)
        during = covariances(
            excerpt.levelled(excerpt.steps(mark, mark + SEARCHED[1][1]))
        )
        levels = np.linalg.eigvalsh(white @ during @ white.T)[:, len(brain) // 3 :]
        eyes = unit_rows(
            excerpt.array.fields_of(EYES) @ (head.basis @ head.model.whitening.matrix).T
        )
        blinks = 3 * (CENTRES < 5)[:, None, None] * (eyes.T @ eyes)
        return cls(
            np.median(levels, axis=1).clip(TINY)[:, None, None] * (brain + blinks), None
        )


@dataclass(frozen=True)
class Course:
    """A seizure over time."""

    rises: Array  # (n_bands,): the log of the power that each keeps up, over the baseline's
    has_rhythm: bool  # whether one rises more than plain EEG does
    onset: float
    end: float  # that of the data, if the rhythm does not stop


def loaded(cov: Array, share: float) -> Array:
    """Add a share of the mean variance to the diagonal."""
    return np.asarray(cov + (share * cov.trace() / len(cov) + TINY) * np.eye(len(cov)))


def even_brain(head: Head) -> Array:
    """Return the covariance of a brain that is alike active everywhere, with some noise."""
    fields = head.coarse_fields.reshape(-1, len(head.basis))
    return loaded(fields.T @ fields / len(fields), 0.1)


def power_ratios(
    fields: Array,
    before: Array,
    during: Array,
    loading: float,
    usual: Array | None = None,
) -> tuple[Array, Array]:
    """Return each source's largest ratio of power, and its filter (n, n_dims).

    One minimum-variance filter serves both times, so it also suppresses the artefacts that
    come with a seizure. ``fields`` (n, n_orient, n_dims) are orthonormal. The filters have
    unit power in ``usual``, which is ``before`` unless it is given.
    """
    share = min(
        1, 4 * before.trace() / (during.trace() + TINY)
    )  # or the rhythm sets the loading
    filters = stacked_matmul(
        fields, np.linalg.inv(loaded(before + share * during, loading))
    )
    top, bottom = (
        gram(stacked_matmul(filters, cov), filters)
        for cov in (during, loaded(before if usual is None else usual, 0.02))
    )
    size = bottom.trace(axis1=1, axis2=2)[:, None, None]
    white = whitener_of(
        bottom + np.where(size > 0, 1e-6 * size, 1.0) * np.eye(fields.shape[1])
    )
    ratios, axes = np.linalg.eigh(white @ top @ white.mT)
    return ratios[:, -1], (axes[:, :, -1:].mT @ white @ filters)[:, 0]


def searched_fields(excerpt: Excerpt) -> Array:
    """Return the fields of a few sources from all over the brain."""
    fields = excerpt.head.coarse_fields
    return fields[:: max(len(fields) // N_SEARCHED, 1)]


def follow(excerpt: Excerpt, baseline: Baseline, mark: float) -> Course:
    """Find the rhythms after a mark, and follow them to their onset and to their end."""
    times, clean = excerpt.times, excerpt.steps(0, np.inf)
    logs = _log_powers(excerpt, baseline, mark) * clean  # (n_spans, n_bands, n_steps)
    logs -= (CENTRES > MUSCLE)[:, None] * logs[:, -1].max(axis=0).clip(0) / 2
    near = (times > mark - LASTING) & (times < mark + 3 * LASTING)
    kept_up = np.maximum(
        _kept_up(logs[..., near], LASTING),
        _kept_up(logs[..., near], BRIEF + 1, 25) - np.log(BRIEF_RISE),
    ) * ((times[near] >= mark) & (times[near] < mark + 1.5 * LASTING))
    rises = kept_up.max(axis=2)
    chosen = rises >= min(0.8 * np.log(LEAST_RISE), rises.max())
    power = np.log(np.exp(logs[chosen]).mean(axis=0))

    # The first moment at which the seizure is plainly under way.
    plain = min(rises.max(), max(np.log(LEAST_RISE), 0.7 * rises.max()))
    under_way = np.flatnonzero(near)[np.argmax(kept_up[chosen].max(axis=0) >= plain)]
    onset = mark
    if baseline.steps is not None:
        power -= np.median(power[baseline.steps])
        earlier = slice(under_way + 2 * RATE)
        evidence = ((power - np.log(ONSET_RISE)).clip(-1, 1) * clean)[earlier]
        from_here = np.cumsum(evidence[::-1])[::-1] / RATE
        onset = times[earlier][
            np.argmax(from_here - ((times[earlier] - mark) / MARK_ERROR) ** 2 / 2)
        ]
    # The slowing and the muscle after a seizure stay far below its height.
    height = _kept_up(power, BRIEF)[
        (times >= onset) & (times < onset + 3 * LASTING)
    ].max(initial=0)
    evidence = np.where(clean, (power - height / 2).clip(-1, 1), -0.1)[under_way:]
    end = times[under_way + np.cumsum(evidence).argmax()]
    least = LEAST_RISE_OVER_MODEL if baseline.steps is None else LEAST_RISE
    return Course(
        rises.max(axis=0),
        bool(rises.max() > np.log(least)),
        float(onset),
        float(max(end, onset + BRIEF)),
    )


def _log_powers(excerpt: Excerpt, baseline: Baseline, mark: float) -> Array:
    """Follow the source that rises most in each band and each searched span."""
    fields, logs = searched_fields(excerpt), []
    spans = ((0.0, SEARCHED[1][1]),) if baseline.steps is None else SEARCHED
    for start, stop in spans:
        if not (steps := excerpt.steps(mark + start, mark + stop)).any():
            continue
        found = [
            power_ratios(fields, before, during, SEARCH_LOADING)
            for before, during in zip(
                baseline.covs, covariances(excerpt.levelled(steps)), strict=True
            )
        ]
        best = np.array(
            [filters[ratios.argmax()] for ratios, filters in found], np.float32
        )
        power = ndimage.uniform_filter1d(
            abs(best[:, None] @ excerpt.bands)[:, 0] ** 2, RATE // 2
        )
        if baseline.steps is not None:
            power /= np.median(power[:, baseline.steps], axis=1, keepdims=True) + TINY
        logs.append(np.log(power.clip(1e-9)))
    return np.array(logs, dtype=float)


def _kept_up(values: Array, seconds: float, percentile: float = 50) -> Array:
    """Return a running percentile along the last axis."""
    rows = [
        ndimage.percentile_filter(
            row, percentile, round(seconds * RATE), mode="constant"
        )
        for row in values.reshape(-1, values.shape[-1])
    ]
    return np.reshape(rows, values.shape)
