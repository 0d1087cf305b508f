import mne
import numpy as np
import pytest
from estimators import covariance
from scenes import CENTRE, ball_grid, sphere_forward
from scipy.linalg import inv

import mne_beamplus as bp
from mne_beamplus._simulation.background import SENSOR_NOISE

Y = np.array([0.0, 1.0, 0.0])
TWIN = CENTRE + np.array([-0.041, 0.003, 0.024])  # between grid points


def dipole(pos, ori=Y):
    return mne.Dipole([0.0], np.array([pos]), [1.0], np.array([ori]), [100.0])


def field_of(info, pos, ori=Y):
    return sphere_forward(info, np.array([pos]))["sol"]["data"] @ ori


def noise_for(info, n_times, rng):
    level = np.array([[SENSOR_NOISE[kind]] for kind in info.get_channel_types()])
    return level * rng.normal(size=(len(level), n_times))


def output(scene, data, **keywords):
    raw = scene.with_data(data).raw
    filters = bp.make_beamformer(
        raw.info, scene.forward, covariance(raw), scene.noise_cov, **keywords
    )
    source = np.linalg.norm(scene.forward["source_rr"] - scene.pos, axis=1).argmin()
    whole = bp.apply_beamformer(raw, filters).data
    assert np.isfinite(whole).all()
    return whole[source], filters


@pytest.mark.parametrize("picks", ["eeg", "meg"])
@pytest.mark.parametrize("kind", ["point", "dipole", "region"])
def test_a_null_frees_a_source_from_its_twin(both, picks, kind):
    scene = both.pick(picks)
    info, rng = scene.raw.info, np.random.default_rng(0)
    forward = sphere_forward(info, np.vstack([scene.pos, ball_grid(0.009)]))
    scene, course = scene.but(forward=forward), 1e-7 * rng.normal(size=3000)
    data = np.outer(
        field_of(info, scene.pos) + field_of(info, TWIN), course
    ) + noise_for(info, 3000, rng)
    near = np.flatnonzero(np.linalg.norm(forward["source_rr"] - TWIN, axis=1) < 0.012)
    nulls = {
        "point": TWIN,
        "dipole": [dipole(TWIN)],
        "region": mne.Label(near, hemi="lh"),
    }[kind]
    plain, freed = (output(scene, data, pick_ori=Y, nulls=n)[0] for n in (None, nulls))
    assert plain @ course / (course @ course) < 0.3
    assert freed @ course / (course @ course) == pytest.approx(1, abs=0.07)
    assert np.corrcoef(freed, course)[0, 1] > 0.95


@pytest.mark.parametrize("response", [0.0, -0.5])
def test_constraints_equal_equation_38(both, response):
    info, cov, other = (
        both.raw.info,
        covariance(both.raw),
        both.forward["source_rr"][40],
    )
    fields = np.c_[field_of(info, both.pos), field_of(info, other)]
    info = both.raw.copy().set_eeg_reference(projection=True).info
    whitener = mne.cov.compute_whitener(both.noise_cov, info, pca=True)[0]
    white, f = whitener @ cov.data @ whitener.T, whitener @ fields
    m = inv(white + 0.05 * np.trace(white) / 110 * np.eye(109))
    expected = m @ f @ inv(f.T @ m @ f) @ [1, response] @ whitener @ both.raw.get_data()
    ways = [
        {"constraints": (source, [response])}
        for source in (dipole(other), fields[:, 1])
    ]
    for way in ways + ([] if response else [{"nulls": dipole(other)}]):
        ours = output(both, both.raw.get_data(), pick_ori=Y, **way)[0]
        np.testing.assert_allclose(ours, expected, atol=1e-6 * abs(expected).max())


@pytest.mark.parametrize(
    "method", ["mv", "wnmv", "smv", "esmv", "hoc", "quiescent", "sloreta"]
)
@pytest.mark.parametrize("pick_ori", ["max-power", "vector", "three-scalar"])
def test_every_filter_nulls_and_is_zero_at_the_null(meg, method, pick_ori):
    ours, filters = output(
        meg,
        meg.raw.get_data(stop=2000),
        method=method,
        pick_ori=pick_ori,
        nulls=[meg.pos],
    )
    assert not ours.any()
    weights, field = (
        filters["weights"],
        filters["whitener"] @ field_of(meg.raw.info, meg.pos),
    )
    leak = abs(weights @ field) / np.linalg.norm(field)
    assert (leak <= 1e-8 * np.linalg.norm(weights, axis=1)).all()
    assert weights.any(axis=1).mean() > 0.9


def test_a_null_next_to_a_source_amplifies_noise_at_most_thirtyfold(eeg):
    def norms(nulls):
        filters = bp.make_beamformer(
            eeg.raw.info, eeg.forward, method="quiescent", pick_ori=Y, nulls=nulls
        )
        return np.linalg.norm(filters["weights"], axis=1)

    for offset in (1e-6, 1e-4, 1e-3, 3e-3):
        assert (norms(eeg.pos + offset) <= 32 * norms(None)).all()


@pytest.mark.parametrize("background", ["white", "brain"])
@pytest.mark.parametrize("offset", [0.0, 0.002], ids=["exact", "2 mm off"])
def test_automatic_esmv(both, background, offset):
    rng, info = np.random.default_rng(0), both.raw.info
    noise = noise_for(info, 2500, rng)
    if background == "brain":
        noise += (
            4e-9
            * both.forward["sol"]["data"][:, ::7]
            @ rng.normal(size=(len(range(0, 3 * both.forward["nsource"], 7)), 2500))
        )
    course, field = np.sin(np.arange(2500) / 4), field_of(info, both.pos + offset)

    def snr(moment, method):
        out = output(
            both, noise + np.outer(moment * field, course), method=method, pick_ori=Y
        )[0]
        share = np.corrcoef(out, course)[0, 1] ** 2
        return share / (1 - share)

    assert snr(3e-7, "esmv") > 1.1 * snr(3e-7, "mv")
    for weak in (1e-8, 3e-8):  # MV's output SNR is 0.3 to 11
        assert snr(weak, "esmv") > 0.8 * snr(weak, "mv")
