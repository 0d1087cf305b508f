"""How closely events follow the ECG, the EOG and the flashes of photic stimulation."""

import numpy as np

from ..._linalg.filters import divide
from ..._linalg.threads import spread_out
from ..._linalg.types import Array
from ..parameters import (
    FLASH_JITTER,
    FLASH_LATENCY,
    HEART_CREST,
    HEART_OVER_BRAIN,
    PRIOR_EVENTS,
    REFRACTORY,
    USUAL_DISCHARGE,
)

N_DELAYS = 50  # that are tried


def ecg_locking(epochs: Array, near: Array, eeg_peak: float) -> tuple[float, float]:
    """Return the evidence that a lead shows a heart, and how much of it is locked to marks.

    ``epochs`` (n, n_leads, n_lags) are about one beat long, and ``near`` masks the lags of the
    event itself. A loose ECG lead picks up the reference electrode, and with it the discharges.
    A real ECG is told from that by its much larger amplitude and its brief QRS complexes.
    """
    if not epochs.shape[1]:
        return 0.0, 0.0
    slopes = np.diff(epochs.astype(float), prepend=epochs[..., :1])  # without drift
    steepest = abs(slopes).max(axis=2)
    usual = np.median(abs(slopes), axis=2)
    crest = np.median(divide(steepest, np.maximum(usual, 1e-3 * steepest)), axis=0)
    size = np.median(np.ptp(epochs, axis=2), axis=0) / max(eeg_peak, USUAL_DISCHARGE)
    evidence = np.interp(size, HEART_OVER_BRAIN, [0, 1])
    evidence *= np.interp(crest, HEART_CREST, [0, 1])
    locking = _locked_share(slopes[..., near])
    lead = np.lexsort((evidence, evidence * locking))[-1]
    return float(evidence[lead]), float(locking[lead])


def eog_ratio(epochs: Array, eeg_peak: float) -> float:
    """Return the peak of the locked EOG (n, n_leads, n_lags), over a discharge's own.

    An electrode beside the eye shows a discharge too, but no larger than the EEG does.
    """
    peaks = abs(epochs.mean(axis=0)).max(axis=1, initial=0)
    locked = peaks * _locked_share(epochs.astype(float))
    return float(locked.max(initial=0) / max(eeg_peak, USUAL_DISCHARGE))


def flash_locking(times: Array, trains: list[Array]) -> float:
    """Return the share of events that come at one delay after the flashes of slow trains."""
    locked, n_delays = np.zeros(len(times), dtype=bool), 0
    for flashes in trains:
        last = np.searchsorted(flashes, times) - 1
        periods = np.diff(flashes, append=np.inf)[last]
        delays = times - flashes[last]
        # In a fast train every event closely follows some flash, so those are left out.
        inside = (last >= 0) & (periods > REFRACTORY)
        inside &= delays < np.minimum(periods, FLASH_LATENCY)
        if inside.any():
            tried = spread_out(delays[inside], N_DELAYS)
            near = inside & (abs(delays - tried[:, None]) < FLASH_JITTER)
            locked |= near[near.sum(axis=1).argmax()]
            n_delays += 1
    return float(max(locked.sum() - n_delays, 0) / (len(times) + PRIOR_EVENTS))


def _locked_share(epochs: Array) -> Array:
    """Return for each lead the share of its power that survives averaging, beyond chance."""
    n, power = len(epochs), (epochs**2).mean(axis=0).sum(axis=1)
    share = divide((epochs.mean(axis=0) ** 2).sum(axis=1), power)
    return np.asarray((n * share - 1).clip(0) / (n + PRIOR_EVENTS))
