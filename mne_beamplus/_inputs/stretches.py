"""Find the stretches of a recording that hold continuous, usable data.

A stretch is a row ``(start, stop)`` of sample numbers, counted like ``raw.times``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import mne
import numpy as np

from .._linalg.threads import thread_map
from .._linalg.types import Array
from .._utils.messages import logger, progress
from .channels import Channels

ReadSamples = Callable[[int, int], Array]

# Seconds. No live amplifier holds every channel still for this long.
SHORTEST_FLAT = 0.05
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


@dataclass(frozen=True)
class Survey:
    """What one look at the unfiltered samples shows."""

    stretches: Array  # without the spans in which nothing moves
    constant: Array  # a mask of the channels that never change


def survey(
    read: ReadSamples,
    stretches: Array,
    channels: Channels,
    sfreq: float,
    n_threads: int,
) -> Survey:
    """Refuse samples that are not finite, and find padding and dead channels."""
    first_of_stretch = set(stretches[:, 0].tolist())

    def look(span: tuple[int, int]) -> tuple[Array, Array]:
        start = span[0] - (span[0] not in first_of_stretch)
        data = read(start, span[1])
        low, high = data.min(axis=1), data.max(axis=1)
        if not (np.isfinite(low) & np.isfinite(high)).all():
            refuse_non_finite(data, channels.names, start / sfreq, sfreq)
        liveliest = data[np.argmax(high - low)]
        still = np.flatnonzero(liveliest[1:] == liveliest[:-1])
        still = still[(data[:, still] == data[:, still + 1]).all(axis=0)]
        return low < high, _join(start + still[:, None] + [0, 1])

    spans = cut(stretches, max(VALUES_PER_READ // len(channels), 256))
    moving, steps = np.zeros(len(channels), dtype=bool), []
    for moves, still in progress(
        thread_map(look, spans, n_threads), len(spans), "Checking"
    ):
        moving |= moves
        steps.append(still)
    flat = _join(np.concatenate(steps)) + np.array([0, 1])
    flat = flat[flat[:, 1] - flat[:, 0] >= max(SHORTEST_FLAT * sfreq, 4)]
    if len(flat):
        seconds = np.diff(flat).sum() / sfreq
        logger.info(f"Left out {seconds:.1f} s in which every channel is flat")
    return Survey(subtract(stretches, flat), ~moving)


def _join(spans: Array) -> Array:
    """Merge ordered spans where one starts at the end of the last."""
    if not len(spans):
        return spans
    apart = spans[1:, 0] != spans[:-1, 1]
    return np.column_stack([spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]])
