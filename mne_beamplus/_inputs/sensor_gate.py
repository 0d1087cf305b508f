"""The one place where sensor data are checked, aligned by channel and whitened."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.time_frequency import BaseTFR, CrossSpectralDensity

from .._linalg.covariance import covariance_error
from .._linalg.threads import count_threads, serial_blas
from .._linalg.types import Array
from .._utils.checks import check_type, warn_unused
from .._utils.messages import warn
from .channels import Channels, choose_channels, drop_flat
from .clinical.edf import scanned_info
from .reading.band import oversampling
from .reading.reader import Reader
from .whitening.sensors import Rank, SensorSpace, make_whitening

Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
Moments: TypeAlias = mne.Covariance | CrossSpectralDensity
Data: TypeAlias = Instance | Moments | None

# The covariance error that five samples for each dimension leave.
LARGEST_ERROR = 5**-0.5


@dataclass(frozen=True)
class SensorGate:
    """The header and covariances, checked before any data are read."""

    inst: Data
    info: mne.Info
    noise_cov: mne.Covariance | None
    data_cov: mne.Covariance | None
    channels: Channels
    rank: Rank
    n_threads: int

    @staticmethod
    def open_sensors(
        inst: Data,
        noise_cov: Moments | None,
        rank: Rank,
        n_jobs: int | None,
        *,
        info: mne.Info | None = None,
        forward: mne.Forward | None = None,
        data_cov: Moments | None = None,
    ) -> "SensorGate":
        """Choose the channels. ``info`` is the header of a Covariance, or of no data."""
        inst, noise_cov, data_cov = map(as_covariance, (inst, noise_cov, data_cov))
        if inst is not None or info is None:
            _check_kind(inst)
        if isinstance(inst, Instance):
            warn_unused("with data that have their own header", info=(info, None))
        header = inst.info if isinstance(inst, Instance) else info
        if isinstance(inst, mne.io.BaseRaw):
            header = scanned_info(inst)
        remedy = "an mne.Info, such as raw.info (a Covariance has no header of its own)"
        check_type(header, mne.Info, "info", remedy)
        assert header is not None
        data_cov = inst if isinstance(inst, mne.Covariance) else data_cov
        given = {"noise covariance": noise_cov, "data covariance": data_cov}
        covs = {title: cov for title, cov in given.items() if cov is not None}
        for title, cov in covs.items():
            check_type(cov, mne.Covariance, f"The {title}", "an mne.Covariance")
        channels = choose_channels(header, forward, covs)
        for title, cov in covs.items():
            channels = _check_covariance(channels, header, cov, title)
        return SensorGate(
            inst, header, noise_cov, data_cov, channels, rank, count_threads(n_jobs)
        )

    @cached_property
    def reader(self) -> Reader:
        """The way to a recording's samples."""
        return Reader(self.inst)

    @property
    def n_covariance_samples(self) -> float:
        """The number of samples behind the data covariance; inf if ``nfree`` is 0 or 1."""
        nfree = 0 if self.data_cov is None else self.data_cov.nfree
        return nfree + 1 if nfree > 1 else np.inf

    def count_independent(self, n_samples: float) -> float:
        """Return how many of so many samples are independent, by the header's band."""
        return max(n_samples / oversampling(self.info), 1.0)

    @property
    def noise_variance(self) -> float | None:
        """The variance of whitened noise, or None without a noise covariance."""
        return None if self.noise_cov is None else 1 / getattr(self.inst, "nave", 1)

    def covariance_space(self, *, inverted: bool) -> tuple[SensorSpace, Array | None]:
        """Return the whitened space and, if there is one, the data covariance in it.

        A covariance that will be ``inverted`` needs enough samples.
        """
        if self.data_cov is None:
            return self.space(self.channels, None, 0), None
        cov = self.channels.matrix(self.data_cov)
        space = self.space(self.channels, cov, self.n_covariance_samples)
        if inverted:
            warn_if_few(space.rank, self.n_covariance_samples)
        return space, space.whiten_covariance(cov)

    def space(
        self, channels: Channels, data: Array | None, n_samples: float
    ) -> SensorSpace:
        """Whiten for data with the covariance ``data``."""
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
        return SensorSpace(channels, whitening)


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


def check_instance(inst: Instance) -> None:
    """Raise ``TypeError`` unless this holds samples."""
    if not isinstance(inst, BaseTFR):
        check_type(inst, Instance, "inst", "a Raw, Epochs or Evoked")
    _check_kind(inst)


def as_covariance(given: Any) -> Any:
    """Turn a CSD into the covariance of its real part, as a mean over its frequencies."""
    if not isinstance(given, CrossSpectralDensity):
        return given
    matrix = np.mean([given.get_data(index=i).real for i in range(len(given))], axis=0)
    projs = [mne.Projection(**proj) for proj in given.projs]  # a file gives plain dicts
    return mne.Covariance(matrix, list(given.ch_names), [], projs, 0, verbose="error")


def is_analytic(inst: Data) -> bool:
    """Tell whether samples are complex. Only loaded ones can be."""
    if isinstance(inst, mne.Evoked):
        return bool(np.iscomplexobj(inst.data))
    if isinstance(inst, mne.io.BaseRaw) and inst.preload:
        return bool(np.iscomplexobj(inst.get_data([0], stop=1)))
    if isinstance(inst, mne.BaseEpochs) and inst.preload and len(inst):
        return bool(np.iscomplexobj(inst.get_data(copy=False)))
    return False


def _check_kind(inst: Data) -> None:
    if isinstance(inst, BaseTFR) or is_analytic(inst):
        raise TypeError(
            "This function takes real samples, and neither analytic signals nor "
            "time-frequency data. Make filters from a covariance or a CSD with "
            "make_beamformer, and pass such data to apply_beamformer."
        )
    kinds = Instance | mne.Covariance
    check_type(inst, kinds, "The data", "a Raw, Epochs, Evoked, Covariance or CSD")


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
