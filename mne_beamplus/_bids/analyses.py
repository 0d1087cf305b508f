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
from .._linalg.types import Array
from .._rhythms.bank import BANDS
from .._rhythms.change import band_power_change
from .._rhythms.offline import Replay
from .._spikes.results.spike_scan import SpikeScan
from .._spikes.scan import scan_spikes
from .._utils.messages import warn
from .options import CONTRAST_BANDWIDTH, Options
from .trials import Trials, cut_trials, in_band, pooled, raw_covariance

CHANGE, CONTRAST = "change from baseline", "power ratio minus 1"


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
    trials: dict[str, str]  # how many of each condition were kept, in words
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
    _cut: dict = field(default_factory=dict)

    def run(self, method: str) -> Result:
        """Compute a method's maps."""
        keywords = {"n_jobs": self.n_jobs, **self.options.keywords.get(method, {})}
        counts = self._count_trials(method)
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
            return Result(maps, noise_cov, counts, scan)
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
        return Result(list(compute(noise_cov, keywords)), noise_cov, counts)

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

    def _trials_of(self, condition: str, *, filtered: bool = True) -> dict[str, Trials]:
        """Cut a condition's trials, once for all methods."""
        band, options = self._band if filtered else None, self.options
        if (condition, band) not in self._cut:
            baseline = (
                options.baseline if condition in (options.conditions or []) else None
            )
            self._cut[condition, band] = cut_trials(
                self.raw, condition, band, baseline, options.active, options.reject
            )
        return dict(self._cut[condition, band])

    def _count_trials(self, method: str) -> dict[str, str]:
        """Count the trials that a method gets, and warn if one dominates the covariance."""
        counts = {}
        for name in self.options.conditions_of(method):
            parts = self._trials_of(name, filtered=method != "band-power")
            active, alone = parts["active"], parts["alone"]
            counts[name] = f"{len(active)} of {active.n_events} kept"
            if len(alone) != len(active):
                counts[name] += f" ({len(alone)} where no baseline is needed)"
            for text in dict.fromkeys(
                part.ruling_trial(name) for part in parts.values()
            ):
                if text:
                    warn(text)
        if self.options.reject and not any(
            map(self.options.conditions_of, self.options.method)
        ):
            warn("reject has no effect without trials. Give conditions or a contrast.")
        return counts

    @cached_property
    def _trials(self) -> dict[str, tuple[Trials, Trials]]:
        """Each condition's active spans and baselines."""
        parts = {name: self._trials_of(name) for name in self.options.conditions or []}
        return {name: (one["active"], one["baseline"]) for name, one in parts.items()}

    def _contrasts(self, *, filtered: bool = True) -> dict[str, tuple[Trials, Trials]]:
        """Return the active spans of both conditions, by the contrast's name."""
        found = {}
        for a, b in self.options.contrasts or []:
            first, second = (
                self._trials_of(x, filtered=filtered)["alone"] for x in (a, b)
            )
            if np.isin(first.onsets, second.onsets).any():
                raise ValueError(
                    f"{a!r} and {b!r} share trials. Contrast conditions that do not."
                )
            found[f"{a}vs{b}"] = first, second
        return found

    @property
    def _is_continuous(self) -> bool:
        return not (self.options.conditions or self.options.contrasts)

    def _noise_cov(self, method: str, band: BandLike) -> mne.Covariance | None:
        if self.options.uses_baseline(method):
            return pooled(
                [baseline.covariance for _, baseline in self._trials.values()]
            )
        if self.empty_room is not None and str(band) not in self._noise_covs:
            self._noise_covs[str(band)] = raw_covariance(
                self.empty_room, band, self.n_jobs
            )
        return self._noise_covs.get(str(band))

    def _ratio(self, name: str, top: Estimate, bottom: Estimate, quantity: str) -> Map:
        values = divide(top.data - bottom.data, bottom.data)
        return Map(name, self._sources.estimate(values), quantity, "largest")

    def _through_one_filter(
        self,
        covs: list[mne.Covariance],
        noise_cov: mne.Covariance | None,
        keywords: dict[str, Any],
    ) -> list[Estimate]:
        """Return the power of each covariance.

        An adaptive filter partly cancels the samples from which its covariance was estimated.
        The covariances are pooled by their numbers of samples, so that the condition with fewer
        trials is not attenuated more.
        """
        info = self.raw.info
        filters = make_beamformer(
            info, self.forward, pooled(covs), noise_cov, **keywords
        )
        return [apply_beamformer(cov, filters) for cov in covs]

    def _linear(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        if self._is_continuous:
            (power,) = self._through_one_filter([self._covariance], noise_cov, keywords)
            yield Map("power", power, "power")
        for quantity, pairs in {
            CHANGE: self._trials,
            CONTRAST: self._contrasts(),
        }.items():
            for name, pair in pairs.items():
                covs = [one.covariance for one in pair]
                top, bottom = self._through_one_filter(covs, noise_cov, keywords)
                yield self._ratio(name, top, bottom, quantity)

    def _density(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        keywords = {"nulls": None, "output": "power"} | keywords
        output, inputs = keywords["output"], (self.forward, noise_cov)
        if self._is_continuous:
            yield Map(
                output, md_beamformer(self._filtered, *inputs, **keywords), output
            )
        keywords = {"bandwidth": CONTRAST_BANDWIDTH} | keywords
        for quantity, pairs in {
            CHANGE: self._trials,
            CONTRAST: self._contrasts(),
        }.items():
            for name, pair in pairs.items():
                # Both share one kernel. Otherwise their maps would differ because of the
                # kernels alone.
                cov = pooled([one.covariance for one in pair])
                maps: list[Estimate] = [
                    md_beamformer(one.epochs(), *inputs, data_cov=cov, **keywords)
                    for one in pair
                ]
                if output == "power":
                    yield self._ratio(name, maps[0], maps[1], quantity)
                else:
                    other = "the baseline's" if quantity == CHANGE else "the second's"
                    yield Map(
                        name, maps[0] - maps[1], f"kurtosis less {other}", "largest"
                    )

    def _music(
        self, noise_cov: mne.Covariance | None, keywords: dict[str, Any]
    ) -> Iterator[Map]:
        inputs = {name: a.evoked(b) for name, (a, b) in self._trials.items()}
        if not inputs:
            inputs, keywords["info"] = {"correlation": self._covariance}, self.raw.info
        for name, inst in inputs.items():
            stc = music(inst, self.forward, noise_cov, **keywords)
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
        for name, (active, baseline) in self._trials.items():
            courses: Estimate = agmn_rug(
                active.evoked(baseline), self.forward, noise_cov, **keywords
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
        counts = {name: len(active) for name, (active, _) in self._trials.items()}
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
        if self._is_continuous:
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
                    events=self._events_of(condition),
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
        shared: dict[str, Any] = {
            key: keywords[key]
            for key in ("pick_ori", "rank", "reduce_rank", "n_jobs")
            if key in keywords
        }
        for contrast, pair in self._contrasts(filtered=False).items():
            for name, band in bands.items():
                covs = [one.covariance_in(band) for one in pair]
                top, bottom = self._through_one_filter(covs, noise_cov, shared)
                yield self._ratio(f"{contrast} {name}", top, bottom, CONTRAST)

    def _events_of(self, condition: str) -> Array:
        """Return MNE's events (n, 3) for the trials that are kept."""
        onsets = self._trials_of(condition, filtered=False)["active"].onsets
        samples = (
            np.round(onsets * self.raw.info["sfreq"]).astype(int) + self.raw.first_samp
        )
        return np.column_stack([samples, 0 * samples, 0 * samples + 1])
