import mne
import numpy as np
import pytest
from scenes import assert_same
from scipy.linalg import inv

import mne_beamplus as bp
from mne_beamplus._beamformer import gram_update


def twins(scene, seed, n_times=12):
    """Two fully correlated sources at a peak SNR of 20 over the sensors."""
    rng, grid = np.random.default_rng(seed), scene.forward["source_rr"]
    upper = grid[:, 2] > 0.065
    sources = [
        rng.choice(np.flatnonzero(upper & (side * grid[:, 0] > 0.02)))
        for side in (-1, 1)
    ]
    level = np.sqrt(
        np.diag(mne.pick_channels_cov(scene.noise_cov, scene.raw.ch_names).data)
    )
    gain = mne.pick_channels_forward(scene.forward, scene.raw.ch_names)["sol"]["data"]
    fields = [gain[:, 3 * i : 3 * i + 3] @ rng.normal(size=3) for i in sources]
    field = sum(f / np.sqrt(np.mean((f / level) ** 2)) for f in fields)
    data = 14 * np.outer(field, np.sin(np.linspace(0.5, 2.6, n_times)))
    data += level[:, None] * rng.normal(size=data.shape)
    return mne.EvokedArray(data, scene.raw.info), grid[sources]


@pytest.mark.parametrize("window", [None, 0.02])
def test_equals_a_literal_loop(both, window):
    evoked = twins(both, 0, n_times=7)[0].set_eeg_reference(projection=True)
    whitener = mne.cov.compute_whitener(both.noise_cov, evoked.info, pca=True)[0]
    leads = np.split(
        whitener @ both.forward["sol"]["data"], both.forward["nsource"], axis=1
    )
    data = whitener @ evoked.data
    gamma = 10 / np.linalg.eigvalsh(data @ data.T / 7)[-1]
    expected = []
    for b in np.split(data, [5] if window else 7, axis=1):
        powers = [np.eye(3)] * len(leads)
        for _ in range(4):
            g = sum(lead @ p @ lead.T for lead, p in zip(leads, powers, strict=True))
            m = inv(g + gamma * np.linalg.eigvalsh(g)[-1] * np.eye(len(g)))
            units = [lead / np.linalg.norm(lead) for lead in leads]
            outputs = [inv(u.T @ m @ u) @ u.T @ m @ b for u in units]
            powers = [np.diag((s**2).mean(axis=1)) for s in outputs]
        expected.append(outputs)
    ours = bp.agmn_rug(
        evoked, both.forward, both.noise_cov, n_iter=4, window=window, pick_ori="vector"
    )
    assert_same(ours, np.concatenate(expected, axis=2), 1e-6)


@pytest.mark.parametrize("picks", ["meg", "eeg", "all"])
@pytest.mark.parametrize("known_noise", [True, False])
def test_finds_correlated_twins_more_focally_than_sloreta(both, picks, known_noise):
    scene, grid = both.pick(picks), both.forward["source_rr"]
    noise = scene.noise_cov if known_noise or picks == "all" else None
    for seed in range(4):
        evoked, places = twins(scene, seed)
        power = (bp.agmn_rug(evoked, scene.forward, noise).data ** 2).mean(axis=1)
        for side, place in zip((-1, 1), places, strict=True):
            peak = grid[(power * (side * grid[:, 0] > 0)).argmax()]
            assert abs(peak - place).max() <= 0.0151
        filters = bp.make_beamformer(
            evoked.info, scene.forward, None, noise, method="sloreta", pick_ori=None
        )
        smooth = (bp.apply_beamformer(evoked, filters).data ** 2).mean(axis=1)
        assert 3 * (power > power.max() / 4).sum() < (smooth > smooth.max() / 4).sum()


def test_covariance_gives_the_pooled_power(meg):
    evoked, _ = twins(meg, 0)
    cov = mne.Covariance(evoked.data @ evoked.data.T / 12, evoked.ch_names, [], [], 11)
    pooled = bp.agmn_rug(evoked, meg.forward, meg.noise_cov, window=1.0).data
    power = bp.agmn_rug(cov, meg.forward, meg.noise_cov, info=evoked.info)
    assert_same(power.data[:, 0], (pooled**2).mean(axis=1))


def test_nave_scales_the_noise_and_silence_is_zero(meg):
    evoked, _ = twins(meg, 0)
    evoked.data[:, 3] = 0
    expected = bp.agmn_rug(evoked, meg.forward, meg.noise_cov)
    assert not expected.data[:, 3].any()
    evoked.data, evoked.nave = evoked.data / 10, 100
    assert_same(10 * bp.agmn_rug(evoked, meg.forward, meg.noise_cov).data, expected)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reg": "best"}, "'auto'"),
        ({"pick_ori": "normal"}, "'vector', None"),
        ({"n_iter": 10**9}, "window="),
    ],
)
def test_bad_arguments(meg, keywords, message):
    with pytest.raises(ValueError, match=message):
        bp.agmn_rug(twins(meg, 0)[0], meg.forward, **keywords)


@pytest.mark.parametrize("reg", ["auto", 1e-5])
def test_patches_leave_a_whole_brain_as_it_is(both, reg, monkeypatch):
    """Many sources and channels take shortcuts, which the literal loop above does not reach."""
    evoked = twins(both, 0, n_times=2)[0].pick("meg")
    sphere = mne.make_sphere_model((0, 0.015, 0.05), None)
    src = mne.setup_volume_source_space(pos=9, sphere=(0, 0.015, 0.05, 0.075))
    forward = mne.make_forward_solution(evoked.info, None, src, sphere)
    assert forward["nsource"] > 2 * gram_update.SOURCES_PER_PATCH
    monkeypatch.setattr(gram_update, "FEW_DIMS", 50)
    quick = bp.agmn_rug(evoked, forward, both.noise_cov, reg=reg)
    monkeypatch.setattr(gram_update, "FEW_DIMS", np.inf)
    exact = bp.agmn_rug(evoked, forward, both.noise_cov, reg=reg)
    assert_same(quick, exact, 1e-3)
    assert quick.data.argmax(axis=0).tolist() == exact.data.argmax(axis=0).tolist()
