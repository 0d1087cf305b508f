import mne
import numpy as np
import pytest
from rings import NOISE, rings
from scenes import assert_same, distance
from scipy.linalg import orth, subspace_angles

import mne_beamplus as bp
from mne_beamplus._forward.sources import Sources, local_maxima

PLACES = np.array([[0.03, -0.015, 0.07], [-0.03, -0.015, 0.07], [0, 0.035, 0.07]])


def three_dipoles(rng, n_times=100):
    """The first rotates; the others are fixed, and correlated with each other."""
    t = np.linspace(0, 1, n_times)
    turning = np.outer([0, 1, 0], np.sin(9 * t)) + np.outer([1, 0, 0], np.cos(9 * t))
    moments = [turning, np.outer([0, 1, 0], np.sin(3 * t)), np.outer([1, 0, 0], t)]
    return rings().evoked(zip(PLACES, 2e-8 * np.array(moments), strict=True), rng)


def peaks(stc, forward, n):
    sources = Sources.from_forward(forward)
    return sources.positions[local_maxima(stc.data[:, 0], sources, sources.spacing)[:n]]


def test_maps_equal_principal_angles_and_least_squares():
    r, evoked = rings(), three_dipoles(np.random.default_rng(0))
    signal = np.linalg.svd(evoked.data)[0][:, :4]
    gains = [
        orth(r.field(pos, np.eye(3)), 1e-6) for pos in r.forward["source_rr"][::20]
    ]
    cosines = np.cos([subspace_angles(gain, signal) for gain in gains])
    for model, expected in {
        "fixed": cosines.max(axis=1),
        "rotating": cosines.min(axis=1),
    }.items():
        assert_same(bp.music(evoked, r.forward, model=model).data[::20, 0], expected)
    shares = [
        np.sum((gain.T @ evoked.data) ** 2) / np.sum(evoked.data**2) for gain in gains
    ]
    assert_same(bp.scan_dipole(evoked, r.forward).data[::20, 0], np.array(shares))


def test_finds_all_dipoles_and_the_one_that_rotates():
    r, evoked = rings(), three_dipoles(np.random.default_rng(1))
    found = peaks(bp.music(evoked, r.forward, r.cov), r.forward, 3)
    assert all(min(distance(pos, p) for p in found) < 1 for pos in PLACES)
    rotating = bp.music(evoked, r.forward, r.cov, model="rotating")
    assert distance(peaks(rotating, r.forward, 1), PLACES[0]) < 1


def test_all_kinds_of_input_agree():
    r, evoked = rings(), three_dipoles(np.random.default_rng(2))
    evoked.data -= evoked.data.mean(axis=1, keepdims=True)
    cov = mne.Covariance(np.cov(evoked.data), r.info.ch_names, [], [], 99)
    expected = bp.music(evoked, r.forward, n_signal=4)
    epochs = mne.EpochsArray(np.array(np.split(evoked.data, 4, axis=1)), r.info)
    for inst in (mne.io.RawArray(evoked.data, r.info), epochs, cov):
        header = {"info": r.info} if inst is cov else {}
        assert_same(bp.music(inst, r.forward, n_signal=4, **header), expected)
    with pytest.raises(TypeError, match="no header"):
        bp.music(cov, r.forward)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    "kind", ["white", "low-passed", "secretly low-passed", "averaged"]
)
def test_order(kind, known):
    r, rng, titles = rings(), np.random.default_rng(3), []
    for _ in range(5):
        evoked = three_dipoles(rng, 600)
        if "low-passed" in kind:
            evoked.filter(None, 60.0, verbose="error")
        if kind == "secretly low-passed":
            evoked = mne.EvokedArray(evoked.data, r.info)
        if kind == "averaged":
            evoked.data, evoked.nave = evoked.data / 10, 100
        figure = bp.plot_signal_spectrum(evoked, r.cov if known else None)
        titles.append(figure.axes[0].get_title())
    assert set(titles) == {"4 signal component(s) in 37 dimensions"}


def test_noise_alone_is_said_and_bad_sizes_are_refused():
    r, rng = rings(), np.random.default_rng(4)
    evoked = mne.EvokedArray(NOISE * rng.normal(size=(37, 200)), r.info)
    with pytest.warns(RuntimeWarning, match="No component stands out"):
        bp.music(evoked, r.forward, r.cov)
    with pytest.warns(RuntimeWarning, match="fit only noise"):
        bp.fit_dipoles(evoked, r.forward, r.cov)
    for n_signal in (0, 37, 1.5, "all"):
        with pytest.raises(ValueError, match="from 1 to 36"):
            bp.music(evoked, r.forward, n_signal=n_signal)
    with pytest.raises(ValueError, match="from 1 to 2"):
        bp.music(evoked.crop(0, 0.001), r.forward, n_signal=3)


def test_real_auditory_response(auditory):
    evoked, forward, cov = auditory
    theirs = [
        d.pos[0] for d in mne.beamformer.rap_music(evoked, forward, cov, n_dipoles=2)
    ]
    for n_signal in (2, "auto"):
        stc = bp.music(evoked, forward, cov, n_signal=n_signal)
        for pos in theirs:
            side = forward["source_rr"][:, 0] * pos[0] > 0
            assert (
                distance(forward["source_rr"][side][stc.data[side, 0].argmax()], pos)
                < 8
            )
    fitted = bp.fit_dipoles(evoked, forward, cov)
    assert len(fitted) == 2
    assert all(min(distance(d.pos[0], pos) for d in fitted) < 12 for pos in theirs)


def test_the_level_of_chance_against_maps_of_noise(eeg):
    rng, info = np.random.default_rng(0), eeg.raw.info
    noise = [
        mne.EvokedArray(1e-6 * rng.standard_normal((32, 60)), info) for _ in range(300)
    ]
    peaks = [bp.music(one, eeg.forward, n_signal=2).data.max() for one in noise]
    level = bp.music_level(noise[0], eeg.forward, n_signal=2, alpha=0.2)
    assert level == pytest.approx(np.quantile(peaks, 0.8), rel=0.03)
    stc = bp.music(eeg.raw, eeg.forward, n_signal=2)
    assert stc.data.max() > level
    assert (
        f"above {level:.3g}"
        in bp.plot_map(stc, eeg.forward, threshold=level).axes[1].get_title()
    )
