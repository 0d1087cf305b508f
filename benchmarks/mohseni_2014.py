"""Reproduce the simulations of Mohseni et al. (2014), and search for where PD wins.

Usage: python benchmarks/mohseni_2014.py [DATA]    (DATA adds the real auditory MEG)
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.stats import norm

import mne_beamplus as bp
from mne_beamplus._forward.sources import Sources, local_maxima
from mne_beamplus._linalg.types import Array

N_SAMPLES, N_TRIALS, MOMENT = 400, 30, 1e-8
# The paper loads with 1 % of the trace, which is reg = 1.02 at 102 channels.
LOADINGS = {"LCMV, paper": 1.02, "LCMV, 0.05": 0.05}
ORI = np.array([0.0, 1.0, 0.0])


def mixture_scales(kurtosis: float) -> tuple[Array, Array]:
    """Return the weights and SDs of two Gaussians with unit variance and this kurtosis."""
    weights, step = np.array([0.8, 0.2]), np.sqrt(kurtosis / 12)
    return weights, np.sqrt([1 - step, 1 + 4 * step])


def draw(rng: np.random.Generator, shape: tuple[int, int], kurtosis: float) -> Array:
    """Draw vectors from the mixture: all rows of a sample share its part, as in the paper."""
    weights, scales = mixture_scales(kurtosis)
    return rng.standard_normal(shape) * rng.choice(scales, shape[1], p=weights)


@dataclass(frozen=True)
class Head:
    """Sensors with a grid."""

    info: mne.Info
    forward: mne.Forward

    def fields(self, index: Array) -> Array:
        """Return the fields (n_channels, n) of sources along ORI."""
        return (
            self.forward["sol"]["data"].reshape(self.info["nchan"], -1, 3)[:, index]
            @ ORI
        )

    def pick(self, rng: np.random.Generator, n: int) -> Array:
        """Choose sources among the better heard half."""
        size = np.linalg.norm(self.fields(np.arange(self.forward["nsource"])), axis=0)
        return rng.choice(np.flatnonzero(size > np.median(size)), n, replace=False)

    def record(
        self, index: Array, courses: Array, noise: Array, db: float
    ) -> mne.io.RawArray:
        """Add noise of unit variance to the sources' fields, at this SNR."""
        data = MOMENT * self.fields(index) @ courses
        return mne.io.RawArray(data + data.std() * 10 ** (-db / 20) * noise, self.info)

    def lcmv(
        self, raw: mne.io.BaseRaw, reg: float, **options: object
    ) -> tuple[Array, Array]:
        """Return LCMV's time series and power."""
        cov = mne.Covariance(
            np.cov(raw.get_data()), raw.ch_names, [], [], raw.n_times - 1
        )
        filters = bp.make_beamformer(self.info, self.forward, cov, reg=reg, **options)
        return bp.apply_beamformer(raw, filters).data, bp.apply_beamformer(
            cov, filters
        ).data[:, 0]


def kernels(raw: mne.io.BaseRaw) -> dict[str, dict]:
    """Return PD's settings. The paper's white kernel has the data's peak as its SD."""
    data = raw.get_data()
    paper = {"kernel": "identity", "bandwidth": abs(data).max() / data.std()}
    return {
        "PD, paper": paper | {"reg": 0},
        "PD, subspace": {"kernel": "subspace"},
        "PD": {},
    }


def density_errors(
    head: Head,
    seed: int,
    source: float = 0,
    noise: float = 0,
    alpha: float = 0,
    nulled: bool = False,
) -> dict[str, float]:
    """Return the squared error of the first source's density, relative to the truth's norm."""
    rng = np.random.default_rng(seed)
    index, courses = head.pick(rng, 16), rng.standard_normal((16, N_SAMPLES))
    courses[0] = draw(rng, (1, N_SAMPLES), source)
    courses[1] = (1 - alpha) * courses[1] + alpha * courses[0]
    raw = head.record(index, courses, draw(rng, (102, N_SAMPLES), noise), -5)
    x, places = MOMENT * np.linspace(-10, 10, 201), head.forward["source_rr"][index]
    weights, scales = mixture_scales(source)
    truth = norm.pdf(x[:, None], scale=MOMENT * scales) @ weights
    common = {
        "pick_ori": ORI,
        "nulls": mne.Dipole([0], places[1:2], [1], [ORI], [1]) if nulled else None,
    }
    label = mne.Label(head.forward["src"][0]["vertno"][index[:1]], hemi="lh")
    found = {
        name: norm.pdf(x, scale=np.sqrt(head.lcmv(raw, reg, label=label, **common)[1]))
        for name, reg in LOADINGS.items()
    }
    for name, options in kernels(raw).items():
        found[name] = bp.source_density(
            raw, head.forward, pos=places[0], amplitudes=x, **common, **options
        )[1]
    return {
        name: np.sum((density - truth) ** 2) / np.sum(truth**2)
        for name, density in found.items()
    }


def six_dipoles(head: Head, seed: int, twins: bool) -> dict[str, float]:
    """Count the sources that have one of the map's ten highest peaks within a grid step."""
    rng, sources = np.random.default_rng(seed), Sources.from_forward(head.forward)
    index, courses = head.pick(rng, 6), rng.standard_normal((6, N_SAMPLES))
    courses[5] = courses[0] if twins else courses[5]
    raw = head.record(index, courses, draw(rng, (102, N_SAMPLES), 3), 0)
    nulls, truth = (
        sources.positions[index[5]] if twins else None,
        sources.positions[index[: 6 - twins]],
    )
    maps = {
        name: head.lcmv(raw, reg, method="wnmv", nulls=nulls)[1]
        for name, reg in LOADINGS.items()
    }
    for name, options in kernels(raw).items():
        maps[name] = bp.md_beamformer(raw, head.forward, nulls=nulls, **options).data[
            :, 0
        ]
    peaks = {
        name: sources.positions[local_maxima(values, sources, sources.spacing)[:10]]
        for name, values in maps.items()
    }
    return {
        name: (
            np.linalg.norm(found[:, None] - truth, axis=2).min(axis=0)
            < 1.01 * sources.spacing
        ).sum()
        for name, found in peaks.items()
    }


def correlations(
    head: Head, raw: mne.io.BaseRaw, source: int, truth: Array, settings: dict
) -> dict[str, float]:
    """Correlate each method's time series with the truth."""
    common = {
        "pick_ori": ORI,
        "label": mne.Label(head.forward["src"][0]["vertno"][[source]], hemi="lh"),
    }
    found = {
        name: head.lcmv(raw, reg, **common)[0][0] for name, reg in LOADINGS.items()
    }
    for name, options in settings.items():
        found[name] = bp.pd_beamformer(
            raw, head.forward, output="time-series", **common, **options
        ).data[0]
    return {name: np.corrcoef(course, truth)[0, 1] for name, course in found.items()}


def time_series(head: Head, seed: int) -> dict[str, float]:
    """Recover two cycles of a sine among five other sources and heavy-tailed noise."""
    rng, t = np.random.default_rng(seed), np.arange(N_SAMPLES)
    index, courses = head.pick(rng, 6), rng.standard_normal((6, N_SAMPLES))
    courses[0] = 2 * np.sin(2 * np.pi * t / 50) * (abs(t - 200) < 50)
    raw = head.record(index, courses, draw(rng, (102, N_SAMPLES), 3), 0)
    return correlations(head, raw, index[0], courses[0], kernels(raw))


def crowded(head: Head, seed: int, active: float) -> dict[str, float]:
    """Recover a source among 60 others, of which each is on for this share of the time."""
    rng, n = np.random.default_rng(seed), 6000
    index, courses = head.pick(rng, 61), rng.standard_normal((61, n))
    courses[1:] *= (rng.random((60, n)) < active) / np.sqrt(active)
    courses[0] *= 2
    raw = head.record(index, courses, rng.standard_normal((head.info["nchan"], n)), 30)
    settings = {f"PD, h={h}": {"bandwidth": h, "reg": 0.001} for h in (0.3, 0.6, 1.0)}
    found = correlations(head, raw, index[0], courses[0], settings | {"PD": {}})
    label = mne.Label(head.forward["src"][0]["vertno"][index[:1]], hemi="lh")
    best = max(
        np.corrcoef(head.lcmv(raw, reg, label=label, pick_ori=ORI)[0][0], courses[0])[
            0, 1
        ]
        for reg in (0, 0.001, 0.01, 0.05)
    )
    return {"LCMV, best": best} | {
        name: found[name] for name in found if name.startswith("PD")
    }


def tabulate(
    title: str, cases: dict[str, Callable[[int], dict]], n_trials: int
) -> None:
    """Print the mean over seeded trials."""
    rows = {
        name: pd.DataFrame(map(case, range(n_trials))).mean()
        for name, case in cases.items()
    }
    print(
        f"\n{title}, mean of {n_trials} trials\n{pd.DataFrame(rows).T.round(3).to_string()}",
        flush=True,
    )


def auditory(folder: Path) -> None:
    """Print each map's distance from the two auditory sources that rap_music finds."""
    evoked = mne.read_evokeds(folder / "left_auditory_mag-ave.fif")[0].crop(0, 0.3)
    bem, cov = (
        mne.read_bem_solution(folder / "sample-1280-bem-sol.fif"),
        mne.read_cov(folder / "sample_audvis-cov.fif"),
    )
    src = mne.setup_volume_source_space(pos=5.0, bem=bem)
    forward = mne.make_forward_solution(
        evoked.info, folder / "sample_audvis_trunc-trans.fif", src, bem
    )
    places = forward["source_rr"]
    known = mne.beamformer.rap_music(evoked.copy().crop(0.05, 0.15), forward, cov, 2)
    known = sorted((dipole.pos[0] for dipole in known), key=lambda pos: pos[0])
    second = evoked.data @ evoked.data.T / len(evoked.times)
    moment = mne.Covariance(second, evoked.ch_names, [], evoked.info["projs"], 0)
    rows: dict[str, dict] = {}
    for side, pos, other in zip(("left", "right"), known, known[::-1], strict=True):
        for name, nulls in {"": None, ", other side nulled": other}.items():
            filters = bp.make_beamformer(
                evoked.info, forward, moment, cov, method="wnmv", nulls=nulls
            )
            maps = {
                "LCMV": bp.apply_beamformer(moment, filters),
                "PD": bp.md_beamformer(evoked, forward, cov, nulls=nulls),
            }
            for method, stc in maps.items():
                peak = places[(stc.data[:, 0] * (places[:, 0] * pos[0] > 0)).argmax()]
                rows.setdefault(method + name, {})[side] = 1e3 * np.linalg.norm(
                    peak - pos
                )
    print("\nAuditory MEG, 0-300 ms: each side's peak from rap_music's, in mm")
    print(pd.DataFrame(rows).T.round(1))


def main() -> None:
    """Run all experiments."""
    mne.set_log_level("error")
    helmet = bp.make_sensors("neuromag")
    info = mne.pick_info(helmet, mne.pick_types(helmet, meg="mag"))
    head = Head(info, bp.make_template_forward(info, spacing=10))
    cases = {f"source kurtosis {k}": {"source": k} for k in (0, 2, 4)}
    cases |= {f"noise kurtosis {k}": {"noise": k} for k in (2, 4)}
    cases |= {f"correlation {a}": {"alpha": a} for a in (0.5, 0.9)}
    cases |= {
        f"twin nulled, {key} kurtosis 4": {key: 4, "alpha": 1, "nulled": True}
        for key in ("source", "noise")
    }
    tabulate(
        "Density error",
        {
            name: lambda s, c=case: density_errors(head, s, **c)
            for name, case in cases.items()
        },
        N_TRIALS,
    )
    tabulate(
        "Dipoles found",
        {
            "of six": lambda s: six_dipoles(head, s, False),
            "of five, twin nulled": lambda s: six_dipoles(head, s, True),
        },
        N_TRIALS,
    )
    tabulate(
        "Time series, correlation",
        {"two cycles": lambda s: time_series(head, s)},
        N_TRIALS,
    )
    search = {}
    for n_channels in (8, 19, 64):
        cap = mne.pick_info(
            bp.make_sensors("eeg"), np.linspace(0, 63, n_channels).astype(int)
        )
        eeg = Head(cap, bp.make_template_forward(cap, spacing=15))
        for active in (1.0, 0.1, 0.01):
            search[f"{n_channels} electrodes, on {active:.0%}"] = (
                lambda s, h=eeg, a=active: crowded(h, s, a)
            )
    tabulate("Among 60 interferers, correlation", search, 4)
    if len(sys.argv) > 1:
        auditory(Path(sys.argv[1], "meg_sample"))


if __name__ == "__main__":
    main()
