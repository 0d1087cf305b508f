"""The maps that each method makes of a recording, continuous or by condition."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._anatomy.subject import in_subject
from .._beamformer.agmn import agmn_rug
from .._beamformer.apply import apply_beamformer
from .._beamformer.make import make_beamformer
from .._beamformer.methods import METHODS as LINEAR
from .._beamformer.nongaussian.beamformers import md_beamformer
from .._dipoles.bounds.maps import crlb_map
from .._dipoles.music import music
from .._forward.sources import Estimate, Sources
from .._inputs.reading.band import BandLike
from .._linalg.filters import divide
from .._rhythms.bank import BANDS
from .._rhythms.change import band_power_change
from .._rhythms.offline import Replay
from .._spikes.results.spike_scan import SpikeScan
from .._spikes.scan import scan_spikes
from .options import Options
from .trials import Trials, descriptions_of, in_band, raw_covariance

CHANGE = "change from baseline"
# Two densities can be compared only if they are blurred alike.
CONTRAST_BANDWIDTH = 3.0


@dataclass(frozen=True)
class Map:
    """One map, with what it shows."""

    name: str
    stc: Estimate
    quantity: str
    peak: str = "highest"  # or "lowest", or "largest" of either sign


@dataclass(frozen=True)
class Result:
    """What a method gives."""

    maps: list[Map]
    noise_cov: mne.Covariance | None
    scan: SpikeScan | None = None


@dataclass(frozen=True)
class Analysis:
    """A recording with its head and noise, ready for any method."""

    raw: mne.io.BaseRaw
    forward: mne.Forward
    empty_room: mne.io.BaseRaw | None
    options: Options
    n_jobs: int
    subjects_dir: Path | None
    _noise_covs: dict = field(default_factory=dict)

    def run(self, method: str) -> Result:
        """Compute a method's maps."""
        keywords = {"n_jobs": self.n_jobs, **self.options.keywords.get(method, {})}
        if method == "kurtosis":
            band = keywords.setdefault("band", self._band or "auto")
            noise_cov = self._noise_cov(method, band)
            scan = scan_spikes(
                self.raw,
                self.forward,
                noise_cov,
                subjects_dir=self.subjects_dir,
                **keywords,
            )
            maps = [Map(name, stc, name) for name, stc in scan.maps.items()]
            return Result(maps, noise_cov, scan)
        noise_cov = self._noise_cov(method, self._band)
        if method == "crlb" and noise_cov is None:
            noise_cov = mne.make_ad_hoc_cov(self.raw.info)
        if self.options.nulls and method in (*LINEAR, "md"):
            keywords["nulls"] = self._sources.from_world(np.array(self.options.nulls))
        compute: Callable[..., Iterator[Map]] = {
            "agmn-rug": self._agmn_rug,
            "pd": self._density,
            "md": self._density,
            "music": self._music,
            "band-power": self._band_power,
            "crlb": self._crlb,
        }.get(method, self._linear)
        keywords |= {"method": method} if method in LINEAR else {}
        return Result(list(compute(noise_cov, keywords)), noise_cov)

    @property
    def _band(self) -> tuple[float, float] | None:
        return (
            (self.options.band[0], self.options.band[1]) if self.options.band else None
        )

    @cached_property
    def _sources(self) -> Sources:
        return in_subject(Sources.from_forward(self.forward), self.subjects_dir)

    @cached_property
    def _filtered(self) -> mne.io.BaseRaw:
        return in_band(self.raw, self.options.band)

    @cached_property
    def _covariance(self) -> mne.Covariance:
        return raw_covariance(self.raw, self._band, self.n_jobs)

    @cached_property
    def _trials(self) -> dict[str, Trials]:
        spans = self.options.baseline, self.options.active
        return {
            name: Trials.cut(self._filtered, name, *spans)
            for name in self.options.conditions or []
        }

    def _noise_cov(self, method: str, band: BandLike) -> mne.Covariance | None:
        if self.options.uses_baseline(method):
            trials = list(self._trials.values())
            return trials[0].covariance(*(one.baseline for one in trials))
        if self.empty_room is not None and str(band) not in self._noise_covs:
            self._noise_covs[str(band)] = raw_covariance(
                self.empty_room, band, self.n_jobs
            )
        return self._noise_covs.get(str(band))

    def _change(self, name: str, active: Estimate, baseline: Estimate) -> Map:
        values = divide(active.data - baseline.data, baseline.data)
        return Map(name, self._sources.estimate(values), CHANGE, "largest")

    def _linear(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        if not self._trials:
            filters = make_beamformer(
                self.raw.info, self.forward, self._covariance, noise_cov, **keywords
            )
            yield Map("power", apply_beamformer(self._covariance, filters), "power")
        for name, trials in self._trials.items():
            both = trials.active, trials.baseline
            filters = make_beamformer(
                self.raw.info,
                self.forward,
                trials.covariance(*both),
                noise_cov,
                **keywords,
            )
            yield self._change(
                name, *(apply_beamformer(trials.covariance(p), filters) for p in both)
            )

    def _density(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        keywords = {"nulls": None, "output": "power"} | keywords
        output = keywords["output"]
        if not self._trials:
            yield Map(
                output,
                md_beamformer(self._filtered, self.forward, noise_cov, **keywords),
                output,
            )
        keywords = {"bandwidth": CONTRAST_BANDWIDTH} | keywords
        for name, trials in self._trials.items():
            pair: list[Estimate] = [
                md_beamformer(trials.epochs(part), self.forward, noise_cov, **keywords)
                for part in (trials.active, trials.baseline)
            ]
            active, baseline = pair
            difference = Map(
                name, active - baseline, "kurtosis less the baseline's", "largest"
            )
            yield (
                self._change(name, active, baseline)
                if output == "power"
                else difference
            )

    def _music(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        inputs = {name: trials.evoked() for name, trials in self._trials.items()}
        for name, inst in (inputs or {"correlation": self._covariance}).items():
            stc = music(inst, self.forward, noise_cov, info=self.raw.info, **keywords)
            yield Map(name, stc, "subspace correlation")

    def _agmn_rug(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        if not self._trials:
            stc = agmn_rug(
                self._covariance,
                self.forward,
                noise_cov,
                info=self.raw.info,
                **keywords,
            )
            yield Map("power", stc, "power")
        keywords = {"window": float(np.ptp(self.options.active)) + 1} | keywords
        for name, trials in self._trials.items():
            courses: Estimate = agmn_rug(
                trials.evoked(), self.forward, noise_cov, **keywords
            )
            squares = courses.data.reshape(len(courses.data), -1) ** 2
            yield Map(
                name,
                self._sources.estimate(squares.sum(axis=1) / len(courses.times)),
                "evoked power",
            )

    def _crlb(
        self, noise_cov: mne.Covariance, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        counts = {name: len(trials.active) for name, trials in self._trials.items()}
        for name, nave in (counts or {"bound": 1}).items():
            given: dict[str, Any] = {"nave": nave} | keywords
            stc = crlb_map(self.forward, noise_cov, info=self.raw.info, **given)
            yield Map(name, stc, "RMS position bound (m)", "lowest")

    def _band_power(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        bands, options = keywords.pop("bands", BANDS), self.options
        keywords = {"pick_ori": None} | keywords
        inputs = self.raw, self.forward, noise_cov
        if not options.conditions:
            replay = Replay.open(
                *inputs, kept=False, output="power", bands=bands, **keywords
            )
            total = reduce(add, (piece.sum(axis=-1) for piece in replay.pieces()))
            total = total.reshape(len(total), -1, len(bands)).sum(axis=1)
            for name, share in zip(
                bands, divide(total.T, total.sum(axis=1)), strict=True
            ):
                yield Map(
                    name, self._sources.estimate(share), "share of the bands' power"
                )
        spans = np.array([options.baseline, options.active])
        for condition in options.conditions or []:
            for name, band in bands.items():
                stc = band_power_change(
                    *inputs,
                    events=descriptions_of(self.raw, condition),
                    band=band,
                    tmin=spans.min(),
                    tmax=spans.max(),
                    baseline=tuple(spans[0]),
                    **keywords,
                )
                inside = (spans[1, 0] - stc.tstep / 2 <= stc.times) & (
                    stc.times <= spans[1, 1] + stc.tstep / 2
                )
                mean = stc.data[..., inside].reshape(len(stc.data), -1).mean(axis=1)
                yield Map(
                    f"{condition} {name}",
                    self._sources.estimate(mean),
                    CHANGE,
                    "largest",
                )
