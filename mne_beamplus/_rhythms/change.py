"""The change of band power around events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._forward.sources import Estimate
from .._inputs.clinical.edf import annotations_of
from .._inputs.reading.reader import check_raw
from .._linalg.filters import divide
from .._linalg.types import Array
from .._utils.checks import check_memory
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, listing, logger
from .offline import Replay

SHARP_LOADING = 0.01


@fill_doc
def band_power_change(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    events: str | Sequence[str] | ArrayLike,
    band: tuple[float, float] = (8.0, 30.0),
    tmin: float = -2.0,
    tmax: float = 4.0,
    baseline: tuple[float | None, float | None] | str = (None, -0.5),
    verbose: Verbose = None,
    **options: Any,
) -> Estimate:
    """Average the sources' band power around events, relative to a baseline.

    Parameters
    ----------
    %(raw_mvdr, forward, noise_cov)s
        Memory does not grow with the length.
    events : str | list of str | array-like, shape (n_events, 3)
        Descriptions among the recording's annotations, or MNE's events. Those whose span
        is not wholly inside clean data are left out.
    band : tuple of float
        ``(low, high)`` in Hz.
    tmin, tmax : float
        The span around each event, in seconds.
    baseline : tuple | str
        The part of it to compare with; None is an end of the span. A frame reaches half a
        window past its time, so the default stops short of the event. Or the
        description of annotations, such as rests, whose whole durations to compare with.
    %(verbose, options_mvdr)s
        Here ``reg`` is 0.01 by default: that separates sources better, and the gain that
        it costs cancels in a ratio.

    Returns
    -------
    source estimate
        Power over baseline power, less 1: -0.3 is a drop by 30 %. Each event is rounded
        to the nearest frame.

    References
    ----------
    Stabenau M (2016). Using beamforming techniques for EEG source analysis. Bachelor's
    thesis, Kiel University. Section 7.2.2.
    """
    check_raw(raw)
    onsets = _onsets(raw, events)
    if not -raw.times[-1] <= tmin < tmax <= raw.times[-1]:
        raise ValueError(
            f"tmin must be below tmax, in seconds; got {tmin!r} and {tmax!r}."
        )
    options = (
        {"pick_ori": None} | options | {"output": "power", "bands": {"band": band}}
    )
    with mne.use_log_level(verbose):
        options = {"reg": SHARP_LOADING} | options
        replay = Replay.open(raw, forward, noise_cov, kept=False, **options)
        bank = replay.engine.bank
        step = bank.hop / bank.sfreq
        lags = np.arange(round(tmin / step), round(tmax / step) + 1)
        frames = _clean(replay, np.round(onsets / step).astype(int)[:, None] + lags)
        logger.info(f"Averaging {len(frames)} of {len(onsets)} events")
        resting = _baseline(raw, replay, baseline, frames, step * lags)
        n_sources = len(replay.engine.blank(0))
        check_memory(48.0 * n_sources * len(lags), "The average", "Shorten the span.")

        total, first = replay.engine.blank(len(lags))[..., 0, :], 0
        level = np.zeros_like(total[..., :1])
        for piece in replay.pieces():
            power, last = piece[..., 0, :], first + piece.shape[-1]
            inside = (first <= frames) & (frames < last)
            for event in np.flatnonzero(inside.any(axis=1)):
                total[..., inside[event]] += power[
                    ..., frames[event, inside[event]] - first
                ]
            level += power @ resting[first:last, None]
            first = last
        return replay.wrap(divide(total / len(frames) - level, level), step * lags[0])


def _baseline(
    raw: mne.io.BaseRaw,
    replay: Replay,
    baseline: tuple | str,
    frames: Array,
    times: Array,
) -> Array:
    """Return each frame's weight in the baseline power."""
    bank = replay.engine.bank
    every = np.arange(bank.n_centres(int(raw.n_times)))
    if isinstance(baseline, str):
        onsets = _onsets(raw, baseline)
        notes = annotations_of(raw)
        durations = notes.duration[notes.description == baseline]
        spans = np.round(np.c_[onsets, onsets + durations] * bank.sfreq)
        clean = replay.stream.recording.stretches
        chosen = every[
            bank.within(spans, every, every) & bank.within(clean, every, every)
        ]
    else:
        low, high = baseline
        chosen = frames[
            :,
            (times >= (times[0] if low is None else low))
            & (times <= (times[-1] if high is None else high)),
        ]
    if not chosen.size:
        raise ValueError(
            f"The baseline {baseline!r} holds no frame of {bank.length / bank.sfreq:g} s. "
            "Widen it."
        )
    return np.bincount(chosen.ravel(), minlength=len(every)) / chosen.size


def _onsets(raw: mne.io.BaseRaw, events: Any) -> Array:
    """Return the events' times, counted like ``raw.times``."""
    given = np.atleast_1d(events)
    if given.dtype.kind in "iu" and given.shape[1:] == (3,):
        return (given[:, 0] - raw.first_samp) / raw.info["sfreq"]
    notes = annotations_of(raw)
    texts = np.array(notes.description.tolist(), dtype=str)
    if given.dtype.kind not in "UT" or not set(given.tolist()) <= set(texts):
        raise ValueError(
            "Events must be integers of shape (n, 3), or descriptions among the recording's "
            f"annotations ({listing(sorted(set(texts))) or 'none'}; see raw.set_annotations)."
        )
    return notes.onset[np.isin(texts, given.tolist())] - raw.first_time


def _clean(replay: Replay, frames: Array) -> Array:
    """Keep the events (n_events, n_lags) whose frames all lie in one clean stretch."""
    stretches = replay.stream.recording.stretches
    frames = frames[replay.engine.bank.within(stretches, frames[:, 0], frames[:, -1])]
    if not len(frames):
        raise ValueError(
            "No event has clean data from tmin to tmax, with half a window on either side. "
            "Shorten the span, or check the events."
        )
    return frames
