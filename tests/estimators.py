"""The estimators that the contract test runs. A new estimator adds an entry here.

Each is a function ``(scene, **keywords) -> map`` whose peak is the scene's source.
"""

import mne
import numpy as np

import mne_beamplus as bp
from mne_beamplus._forward.sources import Sources, select_label


def sam_kurtosis(scene, **keywords):
    return bp.sam_kurtosis(scene.raw, scene.forward, scene.noise_cov, **keywords)


def sam_sum(scene, **keywords):
    return sam_kurtosis(scene, metric="sum", **keywords)


def scan_spikes(scene, **keywords):
    return bp.scan_spikes(scene.raw, scene.forward, scene.noise_cov, **keywords).maps[
        "g2"
    ]


def at_the_spikes(stc, scene):
    """How far time courses stand out at the spikes: a map, whatever their units."""
    samples = np.round(scene.times * scene.raw.info["sfreq"]).astype(int)
    data = stc.data - np.median(stc.data, axis=1, keepdims=True)
    peaks = data[:, np.r_[0, samples[samples < data.shape[1]]]]
    spread = np.quantile(abs(data), 0.75, axis=1)
    out = stc.copy().crop(0, 0)
    out.data = (abs(peaks).mean(axis=1) / np.where(spread, spread, np.inf))[:, None]
    return out


def covariance(raw):
    """As MNE computes it: without projectors, and of bad channels too."""
    data = raw.get_data()
    return mne.Covariance(
        np.cov(data), raw.ch_names, [], raw.info["projs"], data.shape[1] - 1
    )


def beamformer(scene, **keywords):
    cov = covariance(scene.raw)
    filters = bp.make_beamformer(
        scene.raw.info, scene.forward, cov, scene.noise_cov, method="wnmv", **keywords
    )
    return bp.apply_beamformer(cov, filters)


def beamformer_on_raw(scene, **keywords):
    raw = scene.raw
    filters = bp.make_beamformer(
        raw.info, scene.forward, covariance(raw), scene.noise_cov, **keywords
    )
    return at_the_spikes(bp.apply_beamformer(raw, filters), scene)


def average(scene):
    """Two seconds around the spikes, averaged."""
    lags = np.arange(-250, 250)
    samples = (
        np.round(scene.times * scene.raw.info["sfreq"]).astype(int)[:, None] + lags
    )
    data = scene.raw.get_data().take(samples, axis=1, mode="wrap").mean(axis=1)
    data -= data.mean(axis=1, keepdims=True)
    return mne.EvokedArray(data, scene.raw.info, -1.0, nave=len(samples))


def agmn_rug(scene, **keywords):
    stc = bp.agmn_rug(
        average(scene), scene.forward, scene.noise_cov, window=2.0, reg=0.01, **keywords
    )
    return abs(stc.crop(0, 0))


def gsc(scene, **keywords):
    return at_the_spikes(
        bp.gsc(scene.raw, scene.forward, scene.noise_cov, adapt="rls", **keywords),
        scene,
    )


def music(scene, **keywords):
    return bp.music(
        average(scene), scene.forward, scene.noise_cov, n_signal=1, **keywords
    )


def scan_dipole(scene, **keywords):
    return bp.scan_dipole(average(scene), scene.forward, scene.noise_cov, **keywords)


def pd_beamformer(scene, **keywords):
    return bp.pd_beamformer(
        scene.raw, scene.forward, scene.noise_cov, max_centres=500, **keywords
    )


def md_beamformer(scene, **keywords):
    null = None
    if isinstance(scene.forward, mne.Forward):  # else it is for the estimator to refuse
        far = scene.forward["source_rr"][
            np.linalg.norm(scene.forward["source_rr"] - scene.pos, axis=1).argmax()
        ]
        null = mne.Dipole([0], [far], [1], [[0, 1, 0]], [1])
    return bp.md_beamformer(
        scene.raw,
        scene.forward,
        scene.noise_cov,
        nulls=null,
        max_centres=500,
        **keywords,
    )


def stft_mvdr(scene, **keywords):
    options = {
        "window": 0.512,
        "overlap": 0.5,
        "memory": 3,
        "fmin": 12,
        "fmax": 30,
        "reg": 1.0,
    }
    stc = bp.stft_mvdr(
        scene.raw,
        scene.forward,
        scene.noise_cov,
        pick_ori="max-power",
        **options,
        **keywords,
    )
    return at_the_spikes(stc, scene)


def around(pos, scene, label):
    """A map that falls with the distance from a position."""
    sources = Sources.from_forward(scene.forward)
    sources = sources.subset(select_label(scene.forward, sources, label))
    return sources.estimate(1 / (1 + np.linalg.norm(sources.positions - pos, axis=1)))


def fit_dipoles(scene, **keywords):
    (found,) = bp.fit_dipoles(
        average(scene), scene.forward, scene.noise_cov, n_dipoles=1, **keywords
    )
    return around(found.pos[0], scene, keywords.get("label"))


def crlb_map(scene, **keywords):
    """A second dipole is hardest to locate beside the first."""
    other = mne.Dipole([0], [scene.pos], [1e-8], [[0, 1, 0]], [1])
    cov = (
        mne.make_ad_hoc_cov(scene.raw.info)
        if scene.noise_cov is None
        else scene.noise_cov
    )
    stc = bp.crlb_map(scene.forward, cov, info=scene.raw.info, others=other, **keywords)
    stc.data = np.arctan(10 * stc.data)
    return stc


def time_eigenspectrum(scene, **keywords):
    found = bp.time_eigenspectrum(
        average(scene), scene.noise_cov, max_width=0.02, **keywords
    )
    return np.nan_to_num(found.fractions)


# Those that filter and stream a continuous recording.
STREAMING = [sam_kurtosis, sam_sum, scan_spikes]
# Those that return a time course for every sample of a Raw, as functions of a scene.
# The last takes nothing but a Raw.
COURSES = [
    lambda s: bp.agmn_rug(s.raw, s.forward, s.noise_cov, window=5.0),
    lambda s: bp.gsc(s.raw, s.forward, s.noise_cov),
    lambda s: bp.gsc(s.raw, s.forward, s.noise_cov, adapt="rls"),
    lambda s: bp.pd_beamformer(
        s.raw, s.forward, s.noise_cov, output="time-series", max_centres=200
    ),
    lambda s: bp.stft_mvdr(
        s.raw, s.forward, s.noise_cov, fmin=8, fmax=12, pick_ori=None
    ),
]
# Those that invert no data covariance, and so do with few samples.
FEW_SAMPLES = [agmn_rug, music, scan_dipole, fit_dipoles, stft_mvdr]
# Those that make a map from data.
MAPS = [
    *STREAMING,
    beamformer,
    beamformer_on_raw,
    gsc,
    pd_beamformer,
    md_beamformer,
    *FEW_SAMPLES,
]
# Those that need gains between the sources. Their own tests cover surfaces with a bem.
OFF_GRID = [fit_dipoles, crlb_map]
# Those that need no data, and those that need no forward model and return an array.
NO_DATA, NO_FORWARD = [crlb_map], [time_eigenspectrum]


def run_all(scene, large):
    """Return every estimator's values by name, and the kurtosis maps of a large scene."""
    results = {run.__name__: run(scene) for run in MAPS + NO_DATA + NO_FORWARD}
    short = scene.but(raw=scene.raw.copy().crop(0, 6))
    results |= {f"course {i}": run(short) for i, run in enumerate(COURSES)}
    results["quiescent"] = bp.stft_mvdr(
        short.raw, scene.forward, scene.noise_cov, fmax=12, weights="quiescent"
    )
    # Only windows of more than ten samples are widened from a core.
    wide = bp.time_eigenspectrum(average(scene), scene.noise_cov, max_width=0.1)
    results["wide windows"] = np.nan_to_num(wide.fractions)
    results |= {"large g2": sam_kurtosis(large), "large sum": sam_sum(large)}
    return {
        name: result if isinstance(result, np.ndarray) else result.data
        for name, result in results.items()
    }
