"""Recognise foci that look like the heart, the eyes or one bad sensor."""

import mne
import numpy as np
from mne.transforms import apply_trans

from .._inputs.channels import sensor_positions
from .._linalg.filters import divide
from .._linalg.types import Array
from .marks import Marks
from .search import Candidate
from .wide_band import WideBand

HEART_PERIOD = (0.33, 1.5)  # seconds: 180 to 40 beats a minute
FEWEST_BEATS = 10
# Metres behind the foremost sensor, and the foremost source.
FRONT_SENSORS, FRONT_SOURCES = 0.025, 0.030
# Seconds at half height. A spike lasts 70 ms at most, at its base.
SLOW = 0.06
LARGE_EOG = 50e-6  # V


def find_flags(
    candidate: Candidate, average: mne.Evoked, wide: WideBand
) -> tuple[str, ...]:
    """Name the artefacts that a candidate resembles."""
    refinement = candidate.refinement
    single = refinement.channel_share > max(refinement.fit.share, 0.5)
    flags = {
        "cardiac": _is_cardiac(candidate.marks, wide),
        "ocular": not single and _is_ocular(candidate, average, wide),
        "single-channel": single,
    }
    return tuple(name for name, raised in flags.items() if raised)


def _locked(kind: str, marks: Marks, wide: WideBand) -> tuple[float, float] | None:
    """Return the share of power and the peak that survive averaging, in ECG or EOG."""
    channels = wide.recording.auxiliary(kind)
    if channels is None:
        return None
    mean, power = np.nan_to_num(wide.means(marks, channels))
    if power.max() < 1e-18:  # not connected
        return None
    share = divide((mean**2).sum(axis=1), power.sum(axis=1))
    return float(share.max()), float(abs(mean[share.argmax()]).max())


def _is_cardiac(marks: Marks, wide: WideBand) -> bool:
    """Ask the ECG; without one, look for a steady pulse, of which beats may be missed."""
    ecg = _locked("ecg", marks, wide)
    if ecg is not None:
        return len(marks) >= 5 and ecg[0] > 0.4 + 1 / len(marks)
    if len(marks) < FEWEST_BEATS:
        return False
    intervals = np.diff(marks.samples) / wide.stream.recording.sfreq
    shortest = np.quantile(intervals, 0.15)
    period = np.median(intervals[intervals < 1.4 * shortest])
    beats = intervals / period
    on_time = abs(beats - np.clip(beats.round(), 1, 3)) < 0.15
    return bool(HEART_PERIOD[0] < period < HEART_PERIOD[1] and on_time.mean() > 0.7)


def _is_ocular(candidate: Candidate, average: mne.Evoked, wide: WideBand) -> bool:
    """Look for an EOG larger than the EEG, or a slow deflection at the very front."""
    types = np.array(average.get_channel_types())
    eog = _locked("eog", candidate.marks, wide)
    largest_eeg = abs(average.data[types == "eeg"]).max(initial=0.0)
    if eog is not None and eog[0] > 0.5 and eog[1] > max(1.5 * largest_eeg, LARGE_EOG):
        return True

    kind = next(kind for kind in ("eeg", "mag", "grad") if kind in types)
    data = average.data[types == kind]
    sensors = sensor_positions(average.info)[types == kind]
    if kind != "eeg":
        sensors = apply_trans(average.info["dev_head_t"], sensors)
    near = abs(average.times) <= 0.1
    row, sample = np.unravel_index((abs(data) * near).argmax(), data.shape)
    sources = wide.stream.model.sources.positions
    in_front = (
        sensors[row, 1] > sensors[:, 1].max() - FRONT_SENSORS
        or candidate.refinement.fit.pos[1] > sources[:, 1].max() - FRONT_SOURCES
    )
    return bool(
        in_front and _width(data[row], int(sample)) / average.info["sfreq"] > SLOW
    )


def _width(trace: Array, sample: int) -> int:
    """Count the samples around a peak that stay above half of its height."""
    low = np.flatnonzero(np.r_[True, trace / trace[sample] < 0.5, True]) - 1
    return int(low[low > sample][0] - low[low < sample][-1] - 1)
