"""Covariances and trials, cut from a recording for the batch methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from scipy import fft, signal

from .._inputs.channels import Channels
from .._inputs.clinical.edf import annotations_of
from .._inputs.clinical.notes import is_gap
from .._inputs.reading.band import BandFilter, BandLike, band_limits
from .._inputs.reading.reader import Reader
from .._inputs.reading.recording import Recording
from .._inputs.sensor_gate import SensorGate
from .._inputs.stream import Stream
from .._inputs.stretches import refuse_non_finite, subtract
from .._inputs.whitening.sensors import make_projector
from .._linalg.filters import divide
from .._linalg.types import Array
from .._utils.checks import check_memory
from .._utils.messages import listing, warn

# A trial dominates at this many times the power of the median trial.
DOMINANT_POWER = 10.0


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
    recording = stream.recording
    names = list(stream.space.channels.names)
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
    """One span of each of a condition's trials."""

    info: mne.Info
    data: Array  # (n_trials, n_channels, n_times)
    onsets: Array  # (n_trials,): the seconds of their events
    n_events: int  # before any were dropped

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def centred(self) -> Array:
        """The spans minus their own means, so that drift does not appear as a contrast."""
        return np.asarray(self.data - self.data.mean(axis=2, keepdims=True))

    def epochs(self) -> mne.BaseEpochs:
        """Return the centred spans."""
        return mne.EpochsArray(self.centred, self.info, proj=False)

    @cached_property
    def covariance(self) -> mne.Covariance:
        """The covariance of the centred spans."""
        data = np.hstack(list(self.centred))
        matrix = data @ data.T / data.shape[1]
        return as_covariance(matrix, self.info.ch_names, self.info, data.shape[1])

    def covariance_in(self, band: Sequence[float]) -> mne.Covariance:
        """Return the part of that covariance from ``band[0]`` to below ``band[1]`` Hz."""
        n_times = self.data.shape[2]
        hertz = fft.rfftfreq(n_times, 1 / self.info["sfreq"])
        inside = (hertz >= band[0]) & (hertz < band[1])
        if not inside.any():
            raise ValueError(
                f"The active span is too short for {band} Hz. Lengthen it."
            )
        taper = signal.windows.tukey(n_times)
        spectra = np.hstack(list(fft.rfft(self.centred * taper)[..., inside]))
        matrix = (
            2
            * (spectra @ spectra.conj().T).real
            / (len(self) * n_times * taper @ taper)
        )
        return as_covariance(
            matrix, self.info.ch_names, self.info, 2 * spectra.shape[1]
        )

    def evoked(self, baseline: "Trials") -> mne.Evoked:
        """Return the mean span, less the mean of the baseline."""
        data = self.data.mean(axis=0) - baseline.data.mean(axis=(0, 2))[:, None]
        return mne.EvokedArray(data, self.info, nave=len(self))

    def ruling_trial(self, condition: str) -> str:
        """Describe a trial that dominates the covariance; "" if there is none."""
        power = np.vecdot(self.centred, self.centred)
        power[:, np.isin(self.info.ch_names, self.info["bads"])] = 0
        ratios = divide(power, np.median(power, axis=0))
        ratios *= power > power.sum(axis=0) / 2
        trial, channel = np.unravel_index(ratios.argmax(), ratios.shape)
        if ratios.max() < DOMINANT_POWER:
            return ""
        return (
            f"The {condition!r} trial at {self.onsets[trial]:.1f} s rules the covariance: at "
            f"{self.info.ch_names[channel]} it has more power than all others together, and "
            f"{ratios.max():.0f} times the usual. Drop it with reject, or mark it as BAD."
        )


def pooled(covs: list[mne.Covariance]) -> mne.Covariance:
    """Join covariances of the same channels, each weighed by its number of samples."""
    counts = np.array([cov.nfree + 1 for cov in covs])
    matrix = np.average([cov.data for cov in covs], axis=0, weights=counts)
    names, projs = covs[0].ch_names, covs[0]["projs"]
    return mne.Covariance(
        matrix, names, [], projs, int(counts.sum()) - 1, verbose="error"
    )


def cut_trials(
    raw: mne.io.BaseRaw,
    condition: str,
    band: tuple[float, float] | None,
    baseline: list[float] | None,
    active: list[float],
    reject: dict[str, float] | None,
) -> dict[str, Trials]:
    """Read and filter the clean trials, and only those. ``a`` also takes ``a/left``.

    "active" and "baseline" hold the trials whose whole length is clean, and "alone" the
    active spans that are clean by themselves. A span reaches up to before its end.
    """
    reader, notes = Reader(raw), annotations_of(raw)
    is_own = np.isin(notes.description.tolist(), descriptions_of(raw, condition))
    sfreq = reader.sfreq
    events = np.unique(
        np.round((notes.onset[is_own] - raw.first_time) * sfreq).astype(int)
    )
    spans = np.round(np.array([active, baseline or active]) * sfreq).astype(int)
    whole = np.array([spans.min(), spans.max()])

    picks = mne.pick_types(raw.info, meg=True, eeg=True, ref_meg=False)
    info = mne.pick_info(reader.info, picks)
    others = mne.pick_types(
        raw.info, **{k: k in (reject or {}) for k in ("eog", "ecg")}
    )
    limits = band_limits(band, raw.info)
    recording = Recording(
        reader,
        np.r_[picks, others],
        subtract(reader.span(), reader.gaps),
        BandFilter.design(limits, (), sfreq, decimate=False)
        if limits
        else BandFilter(),
        1,
    )
    check_memory(
        32.0 * len(events) * len(picks) * np.ptp(whole),
        "The trials",
        "Shorten the spans.",
    )
    is_small = _rejection(info, raw.get_channel_types(recording.picks), reject)

    def is_clean(span: Array) -> bool:
        starts, stops = recording.stretches.T
        return bool(((starts <= span[0]) & (span[1] <= stops)).any())

    kept: dict[str, dict[int, Array]] = {"alone": {}, "active": {}, "baseline": {}}
    n_rejected = 0
    for event in events.tolist():
        is_whole = is_clean(event + whole)
        if np.diff(spans).min() < 2 or not is_clean(event + spans[0]):
            continue
        first, last = whole if is_whole else spans[0]
        data = recording.read(event + first, event + last)
        names = [reader.info.ch_names[i] for i in recording.picks]
        refuse_non_finite(data, names, (event + first) / sfreq, sfreq)
        during, before = (data[:, a:b] for a, b in spans - first)
        if not is_small(during):
            n_rejected += 1
            continue
        kept["alone"][event] = during[: len(picks)]
        if is_whole and is_small(before):
            kept["active"][event] = during[: len(picks)]
            kept["baseline"][event] = before[: len(picks)]
    if not kept["active"]:
        within = f"both the baseline {baseline} and " if baseline else ""
        remedy = "Raise the limits of reject." if n_rejected else "Shorten them."
        raise ValueError(
            f"No {condition!r} event has clean data in {within}the active span {active}, "
            f"which are in seconds. {remedy}"
        )
    return {
        name: Trials(
            info, np.array([*one.values()]), np.array([*one]) / sfreq, len(events)
        )
        for name, one in kept.items()
    }


def _rejection(
    info: mne.Info, types: list[str], reject: dict[str, float] | None
) -> Callable[[Array], bool]:
    """Return a test of a span's peak-to-peak sizes. As in MNE, the projectors apply first."""
    if not reject:
        return lambda data: True
    if absent := set(reject) - set(types):
        warn(f"reject names {min(absent)}, of which the analysis has no good channel.")
    limits = np.array([reject.get(kind, np.inf) for kind in types])
    projector, n = np.eye(len(types)), info["nchan"]
    channels = Channels(tuple(info.ch_names), np.array(types[:n]), {})
    projector[:n, :n] = make_projector(channels, info["projs"])
    return lambda data: bool((np.ptp(projector @ data, axis=1) <= limits).all())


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
