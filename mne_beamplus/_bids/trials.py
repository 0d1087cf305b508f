"""Covariances and trials, cut from a recording for the batch methods."""

from dataclasses import dataclass

import mne
import numpy as np

from .._inputs.clinical.edf import annotations_of
from .._inputs.clinical.notes import is_gap
from .._inputs.reading.band import BandLike, band_limits
from .._inputs.reading.reader import Reader
from .._inputs.sensor_gate import SensorGate
from .._inputs.stream import Stream
from .._inputs.stretches import refuse_non_finite
from .._linalg.types import Array
from .._utils.checks import check_memory
from .._utils.messages import listing


def as_covariance(
    matrix: Array, names: list[str], info: mne.Info, n_samples: float
) -> mne.Covariance:
    """Wrap a matrix of unprojected channels."""
    return mne.Covariance(
        matrix, names, [], info["projs"], max(round(n_samples) - 1, 2), verbose="error"
    )


def raw_covariance(raw: mne.io.BaseRaw, band: BandLike, n_jobs: int) -> mne.Covariance:
    """Stream the clean data through a band; count the samples that the band leaves."""
    gate = SensorGate.open_sensors(raw, None, None, n_jobs)
    stream = Stream.open(gate, band=band)
    recording, names = stream.recording, list(stream.space.channels.names)
    return as_covariance(
        stream.sensor_cov,
        names,
        raw.info,
        recording.seconds * recording.samples_per_second,
    )


def in_band(raw: mne.io.BaseRaw, band: list[float] | None) -> mne.io.BaseRaw:
    """Return a filtered copy, or without a band the recording itself."""
    if band is None:
        return raw
    band_limits((band[0], band[1]), raw.info)
    check_memory(
        16.0 * raw.info["nchan"] * raw.n_times,
        "The filtered recording",
        "Leave band out, or resample.",
    )
    high = band[1] if band[1] < raw.info["sfreq"] / 2 else None
    gaps = ["bad", "edge", *filter(is_gap, set(raw.annotations.description.tolist()))]
    return raw.copy().load_data().filter(band[0] or None, high, skip_by_annotation=gaps)


@dataclass(frozen=True)
class Trials:
    """One condition's baselines and active spans."""

    info: mne.Info
    baseline: Array  # (n_trials, n_channels, n_times)
    active: Array

    @classmethod
    def cut(
        cls,
        raw: mne.io.BaseRaw,
        condition: str,
        baseline: list[float],
        active: list[float],
    ) -> "Trials":
        """Take the events whose whole span is clean. ``a`` also takes ``a/left``."""
        sfreq, notes = raw.info["sfreq"], annotations_of(raw)
        onsets = notes.onset[
            np.isin(notes.description.tolist(), descriptions_of(raw, condition))
        ]
        samples = np.unique(np.round((onsets - raw.first_time) * sfreq).astype(int))
        spans = np.round(np.array([baseline, active]) * sfreq).astype(int)
        first = samples + spans.min()
        last = samples + spans.max()
        reader = Reader(raw)
        gaps = reader.gaps
        touched = ((gaps[:, :1] < last) & (gaps[:, 1:] > first)).any(axis=0)
        samples = samples[~touched & (first >= 0) & (last < raw.n_times)]
        if not len(samples) or np.diff(spans).min() < 2:
            raise ValueError(
                f"No {condition!r} event has clean data in both the baseline {baseline} and "
                f"the active span {active}, which are in seconds. Shorten them."
            )
        check_memory(
            32.0 * len(samples) * raw.info["nchan"] * np.ptp(spans),
            "The trials",
            "Shorten the spans.",
        )
        picks = mne.pick_types(raw.info, meg=True, eeg=True, ref_meg=False)
        info, first, last = mne.pick_info(reader.info, picks), spans.min(), spans.max()
        data = np.array(
            [reader.read(picks, at + first, at + last + 1) for at in samples]
        )
        refuse_non_finite(data, info.ch_names, first / sfreq, sfreq)
        return cls(info, *(data[:, :, a:b] for a, b in spans - first))

    def epochs(self, data: Array) -> mne.BaseEpochs:
        """Return spans without their own means, so that drift is no contrast."""
        return mne.EpochsArray(
            data - data.mean(axis=2, keepdims=True), self.info, proj=False
        )

    def covariance(self, *parts: Array) -> mne.Covariance:
        """Pool spans, each about its own mean."""
        data = np.hstack(
            [span - span.mean(axis=1, keepdims=True) for part in parts for span in part]
        )
        return as_covariance(
            data @ data.T / data.shape[1], self.info.ch_names, self.info, data.shape[1]
        )

    def evoked(self) -> mne.Evoked:
        """Return the mean active span, less the mean of the baseline."""
        data = self.active.mean(axis=0) - self.baseline.mean(axis=(0, 2))[:, None]
        return mne.EvokedArray(data, self.info, nave=len(self.active))


def descriptions_of(raw: mne.io.BaseRaw, condition: str) -> list[str]:
    """Return the annotations' descriptions that belong to a condition, or raise."""
    held = sorted(set(annotations_of(raw).description.tolist()))
    found = [
        text for text in held if text == condition or text.startswith(f"{condition}/")
    ]
    if not found:
        raise ValueError(
            f"The recording has no event {condition!r}; it has {listing(held) or 'none'}. "
            "Choose among those, or select the task."
        )
    return found
