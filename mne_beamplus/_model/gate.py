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
    data_cov: mne.Covariance | None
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
        data_cov: mne.Covariance | None = None,
    ) -> "Gate":
        """Choose the channels and sources."""
        check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
        sources = Sources.from_forward(forward)
        keep = select_label(forward, sources, label)
        given = {"noise covariance": noise_cov, "data covariance": data_cov}
        covs = {title: cov for title, cov in given.items() if cov is not None}
        for title, cov in covs.items():
            check_type(cov, mne.Covariance, f"The {title}", "an mne.Covariance")
        channels = choose_channels(info, forward, covs)
        for title, cov in covs.items():
            channels = _check_covariance(channels, info, cov, title)
        return cls(
            info,
            forward,
            noise_cov,
            data_cov,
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

    def everywhere(self) -> "Gate":
        """Lift the label, for methods in which all sources shape each filter."""
        return replace(self, keep=np.ones_like(self.keep))

    def from_covariance(self, *, inverted: bool) -> tuple[SourceModel, Array | None]:
        """Return the source model and, if there is one, the whitened data covariance.

        A covariance that will be ``inverted`` needs enough samples.
        """
        if self.data_cov is None:
            return self.model(self.channels, None, 0), None
        cov = self.channels.matrix(self.data_cov)
        # Covariances that were not estimated from samples say 0 or 1.
        n_samples = self.data_cov.nfree + 1 if self.data_cov.nfree > 1 else np.inf
        model = self.model(self.channels, cov, n_samples)
        if inverted:
            warn_if_few(model.rank, n_samples)
        return model, model.whiten_covariance(cov)

    def model(
        self, channels: Channels, data: Array | None, n_samples: float
    ) -> SourceModel:
        """Build the source model for data with the covariance ``data``."""
        covs = [cov for cov in (self.noise_cov, self.data_cov) if cov is not None]
        projs = [*self.info["projs"], *(proj for cov in covs for proj in cov["projs"])]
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
        inverted: bool = True,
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
        if inverted:
            warn_if_few(model.rank, recording.seconds * rate, rate)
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


def warn_if_few(rank: int, n_samples: float, per_second: float | None = None) -> None:
    """Warn if so few independent samples give a poor covariance of this rank."""
    error = covariance_error(rank, n_samples)
    if error > LARGEST_ERROR:
        needed = round((rank + 1) / LARGEST_ERROR**2)
        seconds = f" ({needed / per_second:.1f} s of clean data)" if per_second else ""
        warn(
            f"The data are too short: {n_samples:.0f} independent samples leave a covariance "
            f"error of up to {error:.0%}. Rank {rank} needs {needed} samples{seconds}. Use "
            "more data, a wider band or a lower rank."
        )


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
