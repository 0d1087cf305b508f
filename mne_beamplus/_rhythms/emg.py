"""The onsets of muscle activity."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy.ndimage import median_filter

from .._inputs.reading.band import BandFilter
from .._inputs.reading.reader import check_raw
from .._inputs.reading.recording import Recording
from .._inputs.stretches import annotate, cut
from .._linalg.types import Array
from .._utils.checks import check_positive
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger

# Seconds: the mean that counts as drift, a block of power, and the median over blocks.
DRIFT, BLOCK, SMOOTHING = 0.05, 0.02, 0.26
REST_QUANTILE = 0.1


@fill_doc
def find_emg_onsets(
    raw: mne.io.BaseRaw,
    picks: str | Sequence[str] | None = None,
    *,
    threshold: float = 3.0,
    min_duration: float = 0.4,
    min_gap: float = 0.5,
    verbose: Verbose = None,
) -> mne.Annotations:
    """Find the bursts of muscle activity in EMG channels.

    Drift is removed, and the running median of the power, which ignores spikes, is
    compared with its level at rest. The muscle must rest a tenth of the time.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is streamed, and not changed. BAD spans are left out, and so is a
        burst that is already under way when clean data begin.
    picks : str | list of str | None
        The channels' names. None takes the good channels of type EMG.
    threshold : float
        The least RMS of a burst, as a multiple of that at rest.
    min_duration : float
        The shortest burst, in seconds.
    min_gap : float
        The shortest rest between two bursts, in seconds. Raise it to join single taps into
        trials.
    %(verbose)s

    Returns
    -------
    mne.Annotations
        One for each burst, described as ``emg/`` and the channel's name, for
        ``raw.set_annotations``.

    References
    ----------
    Stabenau M (2016). Using beamforming techniques for EEG source analysis. Bachelor's
    thesis, Kiel University. Section 7.2.1.
    """
    check_raw(raw)
    check_positive(threshold, "threshold")
    check_positive(min_duration, "min_duration", or_zero=True)
    check_positive(min_gap, "min_gap", or_zero=True)
    names = (
        [raw.ch_names[i] for i in mne.pick_types(raw.info, emg=True)]
        if picks is None
        else picks
    )
    if not len(names):
        raise ValueError(
            "The recording has no good EMG channel. Name the channels in picks."
        )
    sfreq = raw.info["sfreq"]
    # A short filter, as a long one would ring on after a spike and look like a burst.
    n = 2 * max(round(DRIFT * sfreq / 2), 1) + 1
    once = np.eye(n)[n // 2] - 1 / n
    block, notes = max(round(BLOCK * sfreq), 1), []
    with mne.use_log_level(verbose):
        recording = Recording.of_channels(raw, names).through(
            BandFilter(taps=np.convolve(once, once))
        )
        stretches = [
            span for span in recording.usable if span[1] - span[0] >= 2 * block
        ]
        if not stretches:
            raise ValueError("The recording has no clean data. Check its BAD spans.")
        powers = [
            _block_power(recording, start, stop, block) for start, stop in stretches
        ]
        rest = np.quantile(np.hstack(powers), REST_QUANTILE, axis=1)
        for (start, _), power in zip(stretches, powers, strict=True):
            for pick, active in zip(
                recording.picks, power > threshold**2 * rest[:, None], strict=True
            ):
                bursts = _bursts(
                    active, min_duration * sfreq / block, min_gap * sfreq / block
                )
                notes += [
                    (
                        (start + a * block) / sfreq,
                        (b - a) * block / sfreq,
                        f"emg/{raw.ch_names[pick]}",
                    )
                    for a, b in bursts
                ]
        logger.info(f"Found {len(notes)} burst(s)")
    return annotate(raw.info["meas_date"], raw.first_time, notes)


def _block_power(recording: Recording, start: int, stop: int, block: int) -> Array:
    """Return the running median of the blocks' mean squares, (n_channels, n_blocks)."""
    spans = cut(np.array([[0, (stop - start) // block * block]]), 4096 * block)
    parts = (recording.read(start + a, start + b) ** 2 for a, b in spans)
    power = np.hstack(
        [part.reshape(len(part), -1, block).mean(axis=2) for part in parts]
    )
    return median_filter(power, round(SMOOTHING * recording.sfreq / block) | 1, axes=1)


def _bursts(active: Array, shortest: float, least_gap: float) -> list[tuple[int, int]]:
    """Join runs across short gaps; keep those that have an onset and enough activity."""
    runs = np.flatnonzero(np.diff(np.r_[False, active, False])).reshape(-1, 2)
    groups = np.split(runs, np.flatnonzero(runs[1:, 0] - runs[:-1, 1] >= least_gap) + 1)
    return [
        (int(group[0, 0]), int(group[-1, 1]))
        for group in groups
        if len(group) and group[0, 0] > 0 and np.diff(group).sum() >= shortest
    ]
