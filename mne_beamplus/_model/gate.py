"""The way in: MNE objects are checked, aligned and whitened here, and only here."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from .._linalg.covariance import covariance_error
from .._linalg.threads import count_threads, serial_blas
from .._linalg.types import Array
from .band import BandFilter, BandLike, band_limits, find_hum
from .channels import Channels, choose_channels, drop_flat
from .feedback import check_type, logger, warn
from .recording import Recording
from .source_model import SourceModel
from .sources import Labels, Sources, select_label
from .stretches import annotated_gaps, subtract, survey, time_span
from .whitening import Rank, make_whitening

# The covariance error that five samples for each dimension leave.
LARGEST_ERROR = 5**-0.5


@dataclass(frozen=True)
class Stream:
    """A recording with its source model."""

    recording: Recording
    model: SourceModel
    mean: Array  # (n_channels,)
    cov: Array  # (rank, rank), whitened
    span: Array  # (start, stop): the samples of the Raw that were asked for

    def read(self, start: int, stop: int, filters: Array | None = None) -> Array:
        """Return centred, whitened samples, or the outputs of ``filters`` on them."""
        whitener = self.model.whitening.matrix
        mixing = whitener if filters is None else filters @ whitener
        data = self.recording.read(start, stop, mixing=mixing)
        data -= (mixing @ self.mean)[:, None]
        return data

    @property
    def covariance_error(self) -> float:
        """The bound on the relative error of ``cov``."""
        recording = self.recording
        n_samples = recording.seconds * recording.samples_per_second
        return covariance_error(self.model.rank, n_samples)


@dataclass(frozen=True)
class Gate:
    """The inputs that all estimators share, checked before any data are read."""

    info: mne.Info
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    channels: Channels
    sources: Sources  # all of the forward model's
    keep: Array  # a mask of those in the label
    rank: Rank
    reduce_rank: bool | str
    n_threads: int

    @classmethod
    def open(
        cls,
        info: mne.Info,
        forward: mne.Forward,
        noise_cov: mne.Covariance | None,
        *,
        rank: Rank,
        reduce_rank: bool | str,
        label: Labels,
        n_jobs: int | None,
    ) -> "Gate":
        """Choose the channels and sources."""
        sources = Sources.from_forward(forward)
        keep = select_label(forward, sources, label)
        check_type(noise_cov, mne.Covariance | None, "noise_cov", "an mne.Covariance")
        covs = {} if noise_cov is None else {"noise covariance": noise_cov}
        channels = choose_channels(info, forward, covs)
        for title, cov in covs.items():
            channels = _check_covariance(channels, info, cov, title)
        return cls(
            info,
            forward,
            noise_cov,
            channels,
            sources,
            keep,
            rank,
            reduce_rank,
            count_threads(n_jobs),
        )

    @property
    def n_sources(self) -> int:
        """The number of sources to scan."""
        return int(self.keep.sum())

    def model(self, channels: Channels, data: Array, n_samples: float) -> SourceModel:
        """Build the source model for data with the covariance ``data``."""
        projs = [*self.info["projs"], *(self.noise_cov or {}).get("projs", [])]
        shows_rank = n_samples > len(channels)
        with serial_blas:  # small matrices: threads only get in the way
            whitening = make_whitening(
                self.info,
                channels,
                data if shows_rank else None,
                self.noise_cov,
                self.rank,
                projs,
            )
        return SourceModel.build(
            self.forward,
            self.sources,
            self.keep,
            channels,
            whitening,
            self.reduce_rank,
            self.n_threads,
        )

    def stream(
        self,
        raw: mne.io.BaseRaw,
        *,
        band: BandLike,
        shortest: float,
        tmin: float | None = None,
        tmax: float | None = None,
    ) -> Stream:
        """Find the clean data (at least ``shortest`` seconds) and their covariance."""
        span = time_span(raw, tmin, tmax)
        recording, constant = self._clean_recording(raw, span, band, shortest)
        scatter = recording.scatter()
        cov = scatter.covariance * np.outer(~constant, ~constant)
        channels = drop_flat(self.channels, self.info, cov, "flat")
        kept = channels.index_in(self.channels.names)
        cov = cov[np.ix_(kept, kept)]
        recording = replace(recording, picks=recording.picks[kept])

        rate = recording.samples_per_second
        model = self.model(channels, cov, recording.seconds * rate)
        stream = Stream(
            recording, model, scatter.mean[kept], model.whiten_covariance(cov), span[0]
        )
        if stream.covariance_error > LARGEST_ERROR:
            needed = round((model.rank + 1) / LARGEST_ERROR**2)
            warn(
                f"The recording is too short: {recording.seconds * rate:.0f} "
                f"independent samples leave a covariance error of up to "
                f"{stream.covariance_error:.0%}. Rank {model.rank} needs {needed} "
                f"samples ({needed / rate:.1f} s of clean data). Use more data, a wider "
                "band or a lower rank."
            )
        return stream

    def _clean_recording(
        self,
        raw: mne.io.BaseRaw,
        span: Array,
        band: BandLike,
        shortest: float,
    ) -> tuple[Recording, Array]:
        """Return the filtered recording and a mask of its constant channels."""
        sfreq, limits = raw.info["sfreq"], band_limits(band, raw.info)
        length = np.diff(span).sum() / sfreq
        picks = self.channels.index_in(raw.ch_names)
        stretches = subtract(span, annotated_gaps(raw))
        recording = Recording(raw, picks, stretches, BandFilter(), self.n_threads)
        _check_length(recording, shortest, length)

        read = recording.read_unfiltered
        seen = survey(read, stretches, self.channels, sfreq, self.n_threads)
        recording = replace(recording, stretches=seen.stretches)
        if limits is not None:
            hum = find_hum(read, seen.stretches, self.channels.types, sfreq, limits)
            recording = recording.through(
                BandFilter.design(limits, hum, sfreq, decimate=True)
            )
        _check_length(recording, shortest, length)
        recording.band.log(sfreq)
        logger.info(f"Using {recording.seconds:.1f} s of {length:.1f} s")
        return recording, seen.constant


def check_raw(raw: mne.io.BaseRaw) -> None:
    """Raise ``TypeError`` unless this is a continuous recording."""
    check_type(raw, mne.io.BaseRaw, "raw", "a continuous recording (mne.io.Raw)")


def _check_length(recording: Recording, shortest: float, length: float) -> None:
    if recording.n_samples < max(round(shortest * recording.sfreq), 2):
        raise ValueError(
            f"The recording is too short: {recording.seconds:.2f} s of {length:.2f} s "
            f"is left without BAD spans, flat spans and the filter's edges, less than "
            f"one window of {shortest:g} s. Use more data or a shorter window."
        )


def _check_covariance(
    channels: Channels, info: mne.Info, cov: mne.Covariance, title: str
) -> Channels:
    matrix = channels.matrix(cov)
    if not np.isfinite(matrix).all():
        worst = channels.names[np.argmax((~np.isfinite(matrix)).sum(axis=1))]
        raise ValueError(
            f"The {title} is NaN or infinite at channel {worst}. Compute it from "
            "clean data, or mark the channel bad."
        )
    return drop_flat(channels, info, matrix, f"flat in the {title}")
