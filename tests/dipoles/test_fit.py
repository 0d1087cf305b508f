import mne
import numpy as np
import pytest
from rings import NOISE, dipole, rings
from scenes import distance
from simulated.discharges import SphereHead

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead

T = np.linspace(0, 1, 60)
A, B, C = np.array(
    [[0.028, -0.017, 0.068], [-0.029, -0.016, 0.067], [0.001, 0.033, 0.072]]
)


def along(pos, direction, course):
    """A tangential source."""
    ori = np.cross(pos, np.cross(direction, pos))
    return pos, 2e-8 * np.outer(ori / np.linalg.norm(ori), course)


ROTATING = (
    A,
    along(A, [0, 1, 0], np.sin(9 * T))[1] + along(A, [1, 0, 0], np.cos(9 * T))[1],
)
SOURCES = [ROTATING, along(B, [0, 1, 0], np.sin(3 * T)), along(C, [1, 0, 0], T)]


def nearest(dipoles, pos):
    return min(dipoles, key=lambda d: distance(d.pos[0], pos))


def moment(d):
    return d.ori.T * d.amplitude


@pytest.mark.parametrize(("known", "exact"), [(True, True), (False, False)])
def test_number_kind_and_time_courses(known, exact):
    r = rings()
    evoked = r.evoked(SOURCES, np.random.default_rng(0), NOISE / 3, nave=9)
    found, residual = bp.fit_dipoles(
        evoked,
        r.forward,
        r.cov if known else None,
        bem=r.sphere if exact else None,
        return_residual=True,
    )
    assert len(found) == 3
    for (pos, truth), name in zip(SOURCES, ["rotating", "fixed", "fixed"], strict=True):
        d = nearest(found, pos)
        assert d.name == name
        assert distance(d.pos[0], pos) < 0.5
        assert np.linalg.norm(moment(d) - truth) < 0.05 * np.linalg.norm(truth)
    explained = sum(r.field(d.pos[0], moment(d)) for d in found)
    np.testing.assert_allclose(
        residual.data, evoked.data - explained, atol=0.15 * NOISE
    )
    assert found[0].khi2.mean() == pytest.approx(37 - 4, rel=0.1)
    gof = 100 * (1 - (residual.data**2).sum(axis=0) / (evoked.data**2).sum(axis=0))
    np.testing.assert_allclose(found[0].gof, gof)


def test_noise_free_data_are_fitted_exactly():
    r = rings()
    evoked = r.evoked(SOURCES, np.random.default_rng(0), noise=0)
    found = bp.fit_dipoles(evoked, r.forward, r.cov, bem=r.sphere)
    assert len(found) == 3
    assert all(distance(nearest(found, pos).pos[0], pos) < 0.03 for pos in (A, B, C))


def test_fully_correlated_dipoles_and_the_baseline_that_fails():
    r, rng = rings(), np.random.default_rng(1)
    evoked = r.evoked([along(A, [0, 1, 0], T), along(B, [0, 1, 0], T)], rng, NOISE / 3)
    found = bp.fit_dipoles(evoked, r.forward)
    assert len(found) == 2
    assert all(distance(nearest(found, pos).pos[0], pos) < 1 for pos in (A, B))

    evoked = r.evoked(SOURCES[1:], rng, NOISE / 3)
    errors = {
        model: max(distance(nearest(found, pos).pos[0], pos) for pos in (B, C))
        for model in ("fixed", "pca")
        if len(found := bp.fit_dipoles(evoked, r.forward, model=model)) == 2
    }
    assert errors["fixed"] < 1 < 5 < errors["pca"]


@pytest.mark.parametrize("n", [1, 2])
def test_monte_carlo_errors_meet_the_bound(n):
    r, rng = rings(spacing=7.0), np.random.default_rng(n)
    sources = [along(A, [0, 1, 0], [1, 0.2, 0.5]), along(C, [1, 0, 0], [0.3, 1, -0.6])][
        :n
    ]
    bound = bp.crlb([dipole(*s) for s in sources], r.forward, r.cov, bem=r.sphere).rms
    errors, limits = [], []
    for _ in range(80):
        found = bp.fit_dipoles(
            r.evoked(sources, rng), r.forward, r.cov, n_dipoles=n, model="rotating"
        )
        errors.append([distance(nearest(found, pos).pos[0], pos) for pos, _ in sources])
        conf = nearest(found, A).conf
        limits.append(
            np.linalg.norm([conf[key][0] for key in ("long", "trans", "depth")])
        )
    np.testing.assert_allclose(
        np.sqrt(np.mean(np.square(errors), axis=0)), 1e3 * bound, rtol=0.2
    )
    assert np.median(limits) == pytest.approx(1.96 * bound[0], rel=0.05)


def test_moving_dipoles_keep_their_tracks():
    r, steps = rings(), np.linspace(0, 0.01, 6)[:, None]
    tracks = np.array([A + steps * [0, 1, 0], B - steps * [-1, 0, 1]])
    sizes = np.array([np.linspace(1, 3, 6), np.linspace(3, 1, 6)])
    data = [
        sum(
            r.field(track[t], [0, 1e-8 * size[t], 0])
            for track, size in zip(tracks, sizes, strict=True)
        )
        for t in range(6)
    ]
    evoked = mne.EvokedArray(np.transpose(data), r.info)
    found = bp.fit_dipoles(
        evoked, r.forward, r.cov, n_dipoles=2, model="moving", bem=r.sphere
    )
    np.testing.assert_allclose([d.pos for d in found], tracks[::-1], atol=1e-4)
    assert found[0].conf["depth"].shape == (6,)


def test_a_surface_needs_its_bem(spaces, tmp_path):
    scene = spaces["surface"]
    head = TemplateHead.fit(scene.raw.info)
    pos = scene.pos + 0.003
    evoked = mne.EvokedArray(
        head.gain_at(pos[None])[1][0].T @ [[0], [1e-7], [1e-7]], head.info
    )
    with pytest.raises(ValueError, match="as bem"):
        bp.fit_dipoles(evoked, scene.forward)
    fixed = mne.convert_forward_solution(scene.forward, force_fixed=True)
    (found,) = bp.fit_dipoles(evoked, fixed, scene.noise_cov, bem=head.bem)
    assert distance(found.pos[0], pos) < 0.05
    found.save(tmp_path / "fit.bdip")
    np.testing.assert_allclose(
        mne.read_dipole(tmp_path / "fit.bdip").pos, found.pos, atol=1e-6
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_dipoles": 8}, "at most 7"),
        ({"n_dipoles": 0}, "positive integer"),
        ({"model": "free"}, "'rotating', 'moving'"),
        ({"segments": mne.Annotations(5, 1, "late")}, "needs a sample"),
    ],
)
def test_bad_arguments(keywords, message):
    evoked = rings().evoked(SOURCES, np.random.default_rng(0))
    with pytest.raises(ValueError, match=message):
        bp.fit_dipoles(evoked, rings().forward, **keywords)


def test_real_ctf_average(data):
    raw = mne.io.read_raw(data / "meg_other/somatosensory_avg_raw.fif")
    tmin, sphere = -62 / raw.info["sfreq"], mne.make_sphere_model((0, 0, 0.04), None)
    evoked = mne.EvokedArray(raw.get_data(stop=313), raw.info, tmin, baseline=(None, 0))
    evoked.crop(0.044, 0.044).pick(["mag", "ref_meg"])
    src = mne.setup_volume_source_space(pos=10.0, sphere=(0, 0, 0.04, 0.09))
    forward = mne.make_forward_solution(evoked.info, None, src, sphere)
    theirs = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), sphere)[0]
    for bem in (None, sphere):
        (ours,) = bp.fit_dipoles(evoked, forward, n_dipoles=1, bem=bem)
        assert distance(ours.pos, theirs.pos) < (0.5 if bem else 5)
        assert ours.gof == pytest.approx(theirs.gof, abs=1)


@pytest.mark.parametrize("n_sources", [1, 2])
def test_the_count_holds_with_an_inexact_head(n_sources):
    """The fields are a sphere's, with misplaced electrodes, and the fit has the template."""
    info, counts = bp.make_sensors("eeg"), []
    forward = bp.make_template_forward(info, spacing=12)
    noise_cov = mne.make_ad_hoc_cov(info, {"eeg": 1.0e-6})
    times = np.arange(60) / 250
    for seed in range(6):
        rng = np.random.default_rng(seed)
        head, data = SphereHead(info, rng), 1e-6 * rng.standard_normal((64, 60))
        for side, latency in [(-1, 0.08), (1, 0.14)][:n_sources]:
            field = head.patches(rng, np.array([side, 0, 0.7]))[1][0]
            course = np.exp(-(((times - latency) / 0.03) ** 2))
            data += 2e-5 * np.outer(field / abs(field).max(), course)
        counts.append(
            len(bp.fit_dipoles(mne.EvokedArray(data, info), forward, noise_cov))
        )
    assert counts.count(n_sources) >= 5
