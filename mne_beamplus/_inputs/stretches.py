"""Find the stretches of a recording that hold continuous, usable data.

A stretch is a row ``(start, stop)`` of sample numbers, counted like ``raw.times``.
"""

from collections.abc import Callable, Sequence
from datetime import datetime

import mne
import numpy as np

from .._linalg.types import Array

ReadSamples = Callable[[int, int], Array]

VALUES_PER_READ = 2**20


def subtract(stretches: Array, gaps: Array) -> Array:
    """Remove ``gaps`` from ``stretches``; a gap of no length is a cut."""
    gaps = gaps[np.argsort(gaps[:, 0], kind="stable")]
    kept = []
    for start, stop in stretches:
        for gap_start, gap_stop in gaps[(gaps[:, 1] > start) & (gaps[:, 0] < stop)]:
            if gap_start > start:
                kept.append((start, gap_start))
            start = max(start, gap_stop)
        if stop > start:
            kept.append((start, stop))
    return np.array(kept, dtype=np.int64).reshape(-1, 2)


def within(spans: Array, stretches: Array) -> Array:
    """Return the parts of ``spans`` that lie in the stretches."""
    edges = np.r_[np.iinfo(np.int64).min, stretches.ravel(), np.iinfo(np.int64).max]
    between = edges.reshape(-1, 2)
    return subtract(spans, between[between[:, 1] > between[:, 0]])


def runs_of(mask: Array) -> Array:
    """Return ``(start, stop)`` of each run of True."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)


def merged(spans: Array) -> Array:
    """Merge the spans that touch or overlap."""
    if not len(spans):
        return spans.reshape(0, 2)
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    ends = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] > ends[:-1]
    return np.column_stack([spans[np.r_[True, apart], 0], ends[np.r_[apart, True]]])


def cut(stretches: Array, size: int) -> list[tuple[int, int]]:
    """Cut stretches at every multiple of ``size``."""
    return [
        (int(max(first, start)), int(min(first + size, stop)))
        for start, stop in stretches
        for first in range(start // size * size, stop, size)
    ]


def annotate(
    date: datetime | None, first_time: float, notes: Sequence[tuple[float, float, str]]
) -> mne.Annotations:
    """Turn ``(onset, duration, text)``, timed like ``raw.times``, into annotations."""
    # With a date, MNE counts from it, and they can be added to the recording's own.
    # Without one, set_annotations counts from the first sample.
    onsets, durations, texts = zip(*notes, strict=True) if notes else ((), (), ())
    shifted = np.add(onsets, first_time if date else 0.0)
    return mne.Annotations(shifted, durations, list(texts), orig_time=date)


def refuse_non_finite(
    data: Array,
    names: Sequence[str],
    tmin: float,
    sfreq: float,
    remedy: str = "Cover the span with a BAD annotation, or add the channel to info['bads'].",
) -> None:
    """Raise, naming channel and time, if any of (..., n_channels, n_times) is not finite."""
    if not np.isfinite(data).all():
        *epoch, sample, row = np.argwhere(~np.isfinite(data.mT))[0]
        where = f" of epoch {epoch[0]}" if epoch and len(data) > 1 else ""
        raise ValueError(
            f"Channel {names[row]} is NaN or infinite at {tmin + sample / sfreq:.3f} s{where}. "
            f"{remedy}"
        )
