import mne
import numpy as np
import pytest
from rings import NOISE, dipole, rings
from scenes import CENTRE, ball_grid, sphere_forward, sphere_model
from scipy.linalg import lstsq, null_space

import mne_beamplus as bp
from mne_beamplus._simulation.signals import on_sphere

Y, X = np.array([0, 10e-9, 0]), np.array([10e-9, 0, 0])
TOP, SIDE = np.array([0, 0, 0.075]), np.array([0.03, 0, 0.06])
KNOWN = {
    (3, 12): [1.959, 6.107, 3.933],
    (6, 15): [2.113, 4.740, 3.395],
    (6, 6): [1.030, 3.362, 2.197],
}


def at(stc, forward, pos):
    return stc.data[np.linalg.norm(forward["source_rr"] - pos, axis=1).argmin(), 0]


@pytest.mark.parametrize("array", KNOWN)
def test_known_values(array):
    r, places = rings(*array), [TOP, [0, 0, 0.06], SIDE]
    stc = bp.crlb_map(r.forward, r.cov, orientation=[0, 1, 0])
    for pos, known in zip(places, KNOWN[array], strict=True):
        exact = bp.crlb(dipole(pos, Y), r.forward, r.cov, bem=r.sphere).rms[0]
        assert 1e3 * exact == pytest.approx(known, rel=1e-3)
        assert 1e3 * at(stc, r.forward, pos) == pytest.approx(known, rel=0.01)


def test_equals_the_inverse_of_the_whole_fisher_matrix():
    """Two dipoles, three samples and coloured noise, by numerical derivatives."""
    r, rng = rings(), np.random.default_rng(0)
    places = np.array([TOP, SIDE])
    planes = [null_space(pos[None]) for pos in places]
    series = 1e-8 * rng.normal(size=(2, 2, 3))
    colour = NOISE * (np.eye(37) + 0.1 * rng.normal(size=(37, 37)))

    def data(x):
        pos, q = x[:6].reshape(2, 3), x[6:].reshape(2, 2, 3)
        total = sum(r.field(pos[i], planes[i] @ q[i]) for i in range(2))
        return np.linalg.solve(colour, total).ravel()

    x, steps = np.r_[places.ravel(), series.ravel()], np.diag([1e-6] * 6 + [1e-10] * 12)
    jacobian = np.array([(data(x + h) - data(x - h)) / 2 for h in steps])
    expected = steps @ np.linalg.inv(4 * jacobian @ jacobian.T) @ steps

    cov = mne.Covariance(colour @ colour.T, r.info.ch_names, [], [], 1000)
    dipoles = [dipole(places[i], planes[i] @ series[i]) for i in range(2)]
    found = bp.crlb(dipoles, r.forward, cov, bem=r.sphere, nave=4)
    np.testing.assert_allclose(
        found.joint_cov, expected[:6, :6], atol=1e-3 * expected.max()
    )
    # The silent direction turns with the position, which this model leaves out.
    last = expected[np.ix_([14, 17], [14, 17])]
    np.testing.assert_allclose(
        planes[1].T @ found.moment_cov[1, 2] @ planes[1], last, rtol=5e-3
    )
    rebuilt = found.axes.mT * found.semi_axes[:, None] ** 2 @ found.axes
    np.testing.assert_allclose(rebuilt, found.position_cov, atol=1e-15)
    assert (np.diff(found.semi_axes) < 0).all()


@pytest.mark.parametrize("picks", ["meg", "all"])
def test_equals_the_confidence_of_fit_dipole(both, picks):
    scene = both.pick(picks)
    raw = (
        scene.raw.copy().set_eeg_reference(projection=True)
        if "eeg" in scene.raw
        else scene.raw
    )
    sample = round(scene.times[0] * raw.info["sfreq"])
    evoked = mne.EvokedArray(raw.get_data()[:, [sample]], raw.info)
    theirs = mne.fit_dipole(evoked, scene.noise_cov, sphere_model())[0]
    options = {"info": raw.info, "bem": sphere_model()}
    ours = bp.crlb(theirs, scene.forward, scene.noise_cov, **options)
    total = np.linalg.norm([theirs.conf[key] for key in ("long", "trans", "depth")])
    assert 1.96 * ours.rms[0] == pytest.approx(total, rel=0.01)
    (fitted,) = bp.fit_dipoles(
        evoked, scene.forward, scene.noise_cov, n_dipoles=1, bem=sphere_model()
    )
    assert np.linalg.norm(fitted.pos - theirs.pos) < 5e-4
    for key, value in theirs.conf.items():
        np.testing.assert_allclose(fitted.conf[key], value, rtol=0.03, err_msg=key)


@pytest.mark.parametrize("picks", ["meg", "eeg"])
def test_a_5_mm_grid_is_within_3_percent_of_exact_gains(both, picks):
    info, grid = both.pick(picks).raw.info, ball_grid(0.005, 0.07)
    grid = grid[(grid - CENTRE).min(axis=1) > -0.015]
    forward, away = sphere_forward(info, grid), grid - CENTRE
    inner = (np.linalg.norm(away, axis=1) < 0.06) & (away.min(axis=1) > 0)
    label = mne.Label(np.flatnonzero(inner)[::8], hemi="lh")
    maps = [
        bp.crlb_map(forward, both.noise_cov, label=label, bem=bem).data
        for bem in (None, sphere_model())
    ]
    np.testing.assert_allclose(*maps, rtol=0.03)


@pytest.mark.parametrize("picks", ["meg", "eeg"])
def test_orientations_and_others_against_single_bounds(both, picks):
    info, forward, index = both.pick(picks).raw.info, both.forward, 200
    pos, other = forward["source_rr"][index], dipole(both.pos, Y)
    common = {"info": info, "others": other, "label": mne.Label([index], hemi="lh")}

    def bound(orientation):
        return bp.crlb_map(
            forward, both.noise_cov, orientation=orientation, **common
        ).data[0, 0]

    tried = on_sphere(1500, np.random.default_rng(0))
    if picks == "meg":
        tried = np.cross(tried, pos - CENTRE)
        tried /= np.linalg.norm(tried, axis=1, keepdims=True)
    pair = bp.crlb(
        [dipole(pos, 1e-8 * tried[0]), other], forward, both.noise_cov, info=info
    )
    assert bound(tried[0]) == pytest.approx(pair.rms[0], rel=1e-6)

    copies = sphere_forward(info, np.tile(pos, (len(tried), 1)))
    every = bp.crlb_map(
        copies, both.noise_cov, orientation=tried, others=other, bem=sphere_model()
    ).data
    for name, value in {
        "best": every.min(),
        "mean": every.mean(),
        "worst": every.max(),
    }.items():
        assert bound(name) == pytest.approx(value, rel=0.04)


def test_fusion_adds_information(both):
    def information(picks):
        info = both.pick(picks).raw.info
        found = bp.crlb(dipole(both.pos, Y), both.forward, both.noise_cov, info=info)
        return np.linalg.inv(found.position_cov[0])

    gained = information("all") - information("meg") - information("eeg")
    assert np.linalg.eigvalsh(gained)[0] > -1e-3 * abs(gained).max()


@pytest.mark.parametrize("exact", [False, True])
def test_what_cannot_be_located_is_infinite(exact):
    r = rings()
    bem = r.sphere if exact else None

    def rms(*dipoles):
        return bp.crlb(list(dipoles), r.forward, r.cov, bem=bem).rms

    twins = rms(
        dipole(TOP, np.c_[Y, X]), dipole(TOP, np.c_[X, -Y]), dipole(SIDE, np.c_[Y, Y])
    )
    assert np.isinf(twins).tolist() == [True, True, False]
    assert np.isinf(rms(dipole(TOP, [0, 0, 1e-8]), dipole(SIDE, 0 * Y))).all()
    assert np.isinf(rms(dipole(SIDE, 2e-7 * SIDE))).all()
    crowd = r.forward["source_rr"][::150][:12]
    assert np.isinf(rms(*[dipole(pos, Y) for pos in crowd])).all()
    stc = bp.crlb_map(r.forward, r.cov, others=dipole(TOP, Y))
    assert np.isinf(stc.data).sum() == 1
    assert np.isinf(at(stc, r.forward, TOP))
    radial = bp.crlb_map(r.forward, r.cov, orientation=r.forward["source_rr"])
    assert np.isinf(radial.data).all()


def test_the_centre_of_a_sphere_is_silent(meg):
    forward = sphere_forward(meg.raw.info, np.vstack([CENTRE, ball_grid(0.01)]))
    assert np.isinf(bp.crlb_map(forward, meg.noise_cov).data[:, 0]).nonzero()[
        0
    ].tolist() == [0]


def test_a_moving_dipole_does_not_hinder_itself():
    r = rings()
    moving = mne.Dipole([0, 1], [TOP, SIDE], [1e-8] * 2, [[0, 1, 0]] * 2, [1, 1])
    found = bp.crlb(moving, r.forward, r.cov)
    np.testing.assert_allclose(1e3 * found.rms, KNOWN[3, 12][::2], rtol=0.01)
    assert np.isnan(found.moment_cov[0, 1]).all()


def test_clear_errors(spaces):
    r, surface = rings(), spaces["surface"]
    for scene in (surface, spaces["mixed"]):
        with pytest.raises(ValueError, match="as bem"):
            bp.crlb_map(scene.forward, scene.noise_cov)
    with pytest.raises(ValueError, match="as bem"):
        bp.crlb(dipole(surface.pos, Y), surface.forward, surface.noise_cov)
    for bem in (None, r.sphere):
        with pytest.raises(ValueError, match=r"outside.*metres"):
            bp.crlb(dipole([0, 0, 75], Y), r.forward, r.cov, bem=bem)
    with pytest.raises(TypeError, match="noise_cov must be"):
        bp.crlb_map(r.forward, None)
    with pytest.raises(ValueError, match="'best', 'mean', 'worst'"):
        bp.crlb_map(r.forward, r.cov, orientation="typical")
    with pytest.warns(RuntimeWarning, match="differ from the forward"):
        bp.crlb(
            dipole(TOP, Y),
            r.forward,
            r.cov,
            bem=mne.make_sphere_model((0, 0.03, 0), None),
        )


def test_plot_keeps_names_as_text():
    r = rings()
    stc = bp.crlb_map(r.forward, r.cov, others=dipole(TOP, Y))
    figure = bp.plot_bounds({r"$\bad$": stc, "_hidden": stc}, r.forward)
    figure.canvas.draw()
    assert len(figure.axes[0].get_legend().get_texts()) == 2


def test_a_fixed_orientation_against_monte_carlo():
    """Two near dipoles with their own time courses, in linearised least-squares fits."""
    r, rng = rings(), np.random.default_rng(0)
    places, courses = (
        np.array([TOP, [0.012, 0, 0.07]]),
        np.array([[1, 0.5, -1], [0.3, 1, 0.6]]),
    )
    planes = [null_space(pos[None]) for pos in places]

    def data(x):
        total = 0
        for pos, plane, (angle, *course) in zip(
            x[:6].reshape(2, 3), planes, x[6:].reshape(2, 4), strict=True
        ):
            moments = np.outer(plane @ [np.cos(angle), np.sin(angle)], course)
            total = total + r.field(1e-3 * pos, 1e-7 * moments)
        return total.ravel() / NOISE

    true = np.r_[1e3 * places.ravel(), 0.3, courses[0], 1.4, courses[1]]
    jacobian = np.array(
        [(data(true + h) - data(true - h)) / 2e-3 for h in 1e-3 * np.eye(14)]
    ).T
    errors = lstsq(jacobian, rng.standard_normal((len(jacobian), 2000)))[0][:6]
    dipoles = [
        dipole(
            places[i],
            1e-7 * np.outer(planes[i] @ [np.cos(angle), np.sin(angle)], courses[i]),
        )
        for i, angle in enumerate((0.3, 1.4))
    ]
    fixed, free = (
        bp.crlb(dipoles, r.forward, r.cov, bem=r.sphere, model=m).rms
        for m in ("fixed", "rotating")
    )
    np.testing.assert_allclose(
        1e3 * fixed,
        np.sqrt((errors**2).mean(axis=1).reshape(2, 3).sum(axis=1)),
        rtol=0.05,
    )
    assert (fixed < 0.9 * free).all()
    with pytest.raises(ValueError, match="turns"):
        bp.crlb(dipole(TOP, np.c_[X, Y]), r.forward, r.cov, model="fixed")


def test_a_pair_over_its_orientations_equals_a_loop():
    r, places = rings(6, 15), np.array([TOP, SIDE])
    angles = np.radians(np.arange(0, 180, 20))
    turned = [
        1e-8 * (null_space(pos[None]) @ [np.cos(angles), np.sin(angles)]).T
        for pos in places
    ]
    each = np.array(
        [
            bp.crlb([dipole(TOP, a), dipole(SIDE, b)], r.forward, r.cov).rms
            for a in turned[0]
            for b in turned[1]
        ]
    )
    found = bp.crlb_pair(places, r.forward, r.cov)
    for name, expected in {
        "best": each.min(0),
        "mean": each.mean(0),
        "worst": each.max(0),
    }.items():
        np.testing.assert_allclose(found[name], expected, rtol=0.1)
