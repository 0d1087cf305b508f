import mne
import numpy as np
import pytest
from estimators import covariance
from mne import beamformer as mb
from scenes import CENTRE, assert_same
from scipy.linalg import eigh, fractional_matrix_power, inv

import mne_beamplus as bp
from mne_beamplus._simulation.signals import in_ball

METHODS = [
    "mv",
    "array-gain",
    "wnmv",
    "smv",
    "nai",
    "esmv",
    "hoc",
    "quiescent",
    "sloreta",
]


def referenced(scene):
    raw = scene.raw.copy()
    if "eeg" in raw:
        raw.set_eeg_reference(projection=True)
    return raw, covariance(raw), mne.EvokedArray(raw.get_data(stop=40), raw.info, -0.1)


def make(scene, **keywords):
    raw, cov, _ = referenced(scene)
    return bp.make_beamformer(raw.info, scene.forward, cov, scene.noise_cov, **keywords)


@pytest.mark.parametrize("picks", ["eeg", "meg", "all"])
@pytest.mark.parametrize(
    ("method", "weight_norm", "pick_ori"),
    [
        ("mv", None, "vector"),
        ("mv", None, None),
        ("wnmv", "unit-noise-gain", "max-power"),
        ("wnmv", "unit-noise-gain", "vector"),
        ("nai", "nai", "max-power"),
        ("nai", "nai", None),
    ],
)
def test_equals_make_lcmv(both, picks, method, weight_norm, pick_ori):
    scene = both.pick(picks)
    raw, cov, evoked = referenced(scene)
    options = {"pick_ori": pick_ori, "reduce_rank": picks == "meg"}
    theirs = mb.make_lcmv(
        raw.info,
        scene.forward,
        cov,
        noise_cov=scene.noise_cov,
        weight_norm=weight_norm,
        verbose="error",
        **options,
    )
    ours = make(scene, method=method, **options)
    assert set(theirs) <= set(ours)
    assert_same(bp.apply_beamformer(evoked, ours), mb.apply_lcmv(evoked, theirs), 1e-6)
    assert_same(bp.apply_beamformer(cov, ours), mb.apply_lcmv_cov(cov, theirs), 1e-6)
    assert_same(
        bp.apply_beamformer(evoked, theirs), mb.apply_lcmv(evoked, theirs), 1e-10
    )


@pytest.mark.parametrize("pick_ori", ["normal", "vector"])
@pytest.mark.parametrize("reduce_rank", [False, True])
def test_surface_filters_equal_make_lcmv(spaces, pick_ori, reduce_rank):
    scene = spaces["surface"]
    raw, cov, evoked = referenced(scene)
    turned = mne.convert_forward_solution(scene.forward, surf_ori=True)
    options = {"pick_ori": pick_ori, "reduce_rank": reduce_rank}
    theirs = mb.make_lcmv(
        raw.info, turned, cov, noise_cov=scene.noise_cov, weight_norm=None, **options
    )
    for filters in (
        make(scene, **options),
        make(scene.but(forward=turned), **options),
        theirs,
    ):
        assert_same(
            bp.apply_beamformer(evoked, filters), mb.apply_lcmv(evoked, theirs), 1e-6
        )


def test_sloreta_equals_mne_minimum_norm(spaces):
    scene = spaces["surface"]
    scene = scene.but(
        forward=mne.convert_forward_solution(scene.forward, force_fixed=True)
    )
    raw, _, evoked = referenced(scene)
    inverse = mne.minimum_norm.make_inverse_operator(
        raw.info, scene.forward, scene.noise_cov, fixed=True, depth=None
    )
    theirs = mne.minimum_norm.apply_inverse(
        evoked, inverse, 0.05 * 31 / 32, "sLORETA"
    ).data
    ours = bp.apply_beamformer(evoked, make(scene, method="sloreta", reg=0.05)).data
    assert_same(ours / ours.std(), theirs / theirs.std(), 1e-6)


def literal(method, lead, cov, gram, reg, n_channels):
    """The paper's formula for one source; ``lead`` has one column or three."""

    def loaded(matrix):
        return matrix + reg * np.trace(matrix) / n_channels * np.eye(len(matrix))

    m = inv(loaded(gram if method == "sloreta" else cov))
    m = {"hoc": m @ m @ m, "quiescent": np.eye(len(cov))}.get(method, m)
    if method == "array-gain":
        lead = lead / np.linalg.norm(lead, axis=0)
    power = -0.5 if method in ("smv", "sloreta") else -1
    w = m @ lead @ fractional_matrix_power(lead.T @ m @ lead, power).real
    if method in ("wnmv", "nai"):
        w = w / np.linalg.norm(w, axis=0)
    if method == "nai":
        w = w / np.sqrt(max(eigh(cov)[0][0], reg * np.trace(cov) / n_channels))
    if method == "esmv":
        signal = eigh(cov)[1][:, -5:]
        w = signal @ signal.T @ w
    return w.T


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["vector", "three-scalar", "given", "max-power"])
def test_equals_a_literal_loop(both, method, form):
    raw, cov, evoked = referenced(both)
    ori = np.random.default_rng(0).normal(size=(both.forward["nsource"], 3))
    options = {"esmv": {"n_signal": 5}, "sloreta": {"reg": 0.05}}.get(method, {})
    filters = make(
        both, method=method, pick_ori=ori if form == "given" else form, **options
    )
    whitener = mne.cov.compute_whitener(both.noise_cov, raw.info, pca=True)[0]
    gain, white = (
        whitener @ both.forward["sol"]["data"],
        whitener @ cov.data @ whitener.T,
    )
    ours = bp.apply_beamformer(evoked, filters).data
    for i in range(0, both.forward["nsource"], 23):
        lead = gain[:, 3 * i : 3 * i + 3]
        if form == "max-power":
            e = filters["max_power_ori"][i]
            if method not in ("quiescent", "sloreta"):
                m = inv(white + 0.05 * np.trace(white) / 110 * np.eye(len(white)))
                best = eigh(lead.T @ m @ lead, lead.T @ m @ m @ lead)[1][:, -1]
                assert abs(e @ best) == pytest.approx(np.linalg.norm(best))
            assert e[2] >= 0
        else:
            e = ori[i] / np.linalg.norm(ori[i])
        leads = {"vector": [lead], "three-scalar": np.split(lead, 3, axis=1)}.get(
            form, [lead @ e[:, None]]
        )
        w = np.vstack(
            [literal(method, part, white, gain @ gain.T, 0.05, 110) for part in leads]
        )
        assert_same(ours[i], np.squeeze(w @ whitener @ evoked.data), 1e-6)


@pytest.mark.parametrize("method", ["quiescent", "sloreta"])
def test_max_power_without_adaptation_finds_the_orientation(eeg, method):
    source = np.linalg.norm(eeg.forward["source_rr"] - eeg.pos, axis=1).argmin()
    field = eeg.forward["sol"]["data"][-32:, 3 * source : 3 * source + 3] @ [
        0.6,
        0,
        0.8,
    ]
    cov = mne.Covariance(np.outer(field, field), eeg.raw.ch_names, [], [], 0)
    filters = bp.make_beamformer(eeg.raw.info, eeg.forward, cov, method=method)
    np.testing.assert_allclose(
        filters["max_power_ori"][source], [0.6, 0, 0.8], atol=1e-6
    )
    assert method == "quiescent" or eeg.error(bp.apply_beamformer(cov, filters)) == 0


@pytest.mark.parametrize("kind", ["surface", "volume", "mixed"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pick_ori": "three-scalar", "method": "esmv"},
        {"pick_ori": None},
        {"pick_ori": [0, 0, 1]},
    ],
)
def test_mne_takes_our_filters(spaces, tmp_path, kind, options):
    scene = spaces[kind]
    raw, cov, evoked = referenced(scene)
    raw = raw.crop(0, 2)
    epochs, ours = mne.make_fixed_length_epochs(raw, 1.0), make(scene, **options)
    ours.save(tmp_path / "a-lcmv.h5")
    stored = mb.read_beamformer(tmp_path / "a-lcmv.h5")
    assert "LCMV" in repr(stored)
    for inst, apply in [
        (evoked, mb.apply_lcmv),
        (raw, mb.apply_lcmv_raw),
        (cov, mb.apply_lcmv_cov),
    ]:
        mine, theirs = bp.apply_beamformer(inst, stored), apply(inst, ours)
        assert (type(mine), mine.subject, mine.tmin) == (
            type(theirs),
            "fsaverage",
            theirs.tmin,
        )
        assert_same(mine, theirs, 1e-10)
    assert_same(
        bp.apply_beamformer(epochs, ours)[1],
        mb.apply_lcmv_epochs(epochs, stored)[1],
        1e-10,
    )


def test_resolution_matrix_has_unit_gain(spaces):
    scene = spaces["surface"]
    scene = scene.but(
        forward=mne.convert_forward_solution(scene.forward, force_fixed=True)
    )
    info = referenced(scene)[0].info
    matrix = mb.make_lcmv_resolution_matrix(make(scene), scene.forward, info)
    np.testing.assert_allclose(np.diag(matrix), 1, atol=1e-5)


def test_apply_aligns_channels_and_handles_spans(both):
    raw, cov, _ = referenced(both)
    filters = make(both, label=mne.Label([1, 2, 3], hemi="lh"))
    expected, names = bp.apply_beamformer(raw, filters), raw.ch_names[::-1]
    assert_same(
        bp.apply_beamformer(both.raw.copy().reorder_channels(names), filters), expected
    )
    turned = mne.pick_channels_cov(cov, names, ordered=True)
    assert_same(bp.apply_beamformer(turned, filters), bp.apply_beamformer(cov, filters))
    part = bp.apply_beamformer(raw, filters, tmin=10, tmax=11)
    assert_same(part, expected.copy().crop(10, 11))
    assert part.tmin == 10
    raw[5, 2600] = np.nan
    with pytest.raises(ValueError, match=r"NaN or infinite at 10\.400 s"):
        bp.apply_beamformer(raw, filters)
    raw.set_annotations(mne.Annotations(10, 1, "BAD"))
    assert not bp.apply_beamformer(raw, filters).data[:, 2600].any()


def test_apply_refuses_changed_data(both):
    raw, filters = both.raw.copy().crop(0, 4), make(both)
    bad, graded = raw.copy(), raw.copy()
    bad.info["bads"] = ["Cz"]
    for ch in graded.info["chs"][:78]:
        ch["coil_type"] = int(ch["coil_type"]) | 3 << 16
    for inst, message in [
        (raw.copy().drop_channels("Cz"), "missing from the data: Cz"),
        (bad, "marked bad in the data: Cz"),
        (raw.copy().add_proj(mne.compute_proj_raw(raw, verbose="error")), "projectors"),
        (graded, "grade 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            bp.apply_beamformer(inst, filters)


def test_smv_power_on_its_own_covariance_is_flat(eeg):
    with pytest.warns(RuntimeWarning, match="flat by construction"):
        power = bp.apply_beamformer(referenced(eeg)[1], make(eeg, method="smv", reg=0))
    np.testing.assert_allclose(power.data, 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "dics"}, "'mv', 'array-gain', 'wnmv'"),
        ({"pick_ori": "best"}, "'max-power', 'normal', 'vector', 'three-scalar', None"),
        ({"pick_ori": np.ones((2, 3))}, r"of shape \(3,\) or"),
        ({"n_signal": 99}, "'auto' or from 1 to the rank, 31"),
        ({"order": 0}, "1, 2, 3 or 4"),
        ({"nulls": [40, 10, 70]}, "in metres"),
        ({"nulls": [[0.0, 0.05]]}, r"shape \(n, 3\)"),
        (
            {"nulls": CENTRE + in_ball(12, 0.05, np.random.default_rng(0))},
            "fewer nulls",
        ),
        ({"constraints": (np.ones((1, 32)), [1]), "method": "wnmv"}, "unit gain"),
        ({"constraints": (np.ones((1, 5)), [1])}, r"shape \(n, 32\)"),
    ],
)
def test_bad_arguments(eeg, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(eeg, **keywords)


@pytest.mark.parametrize("method", ["mv", "sloreta"])
def test_missing_data_covariance(eeg, method):
    with pytest.raises(ValueError, match="needs data_cov"):
        bp.make_beamformer(eeg.raw.info, eeg.forward, method=method)


def band_power_ratio(pairs, forward, info):
    """The first covariance's power over the second's, through a common filter."""
    filters = bp.make_beamformer(info, forward, pairs[0] + pairs[1])
    top, bottom = (bp.apply_beamformer(cov, filters).data[:, 0] for cov in pairs)
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    return top / bottom, mne.transforms.apply_trans(to_mri, forward["source_rr"])


@pytest.fixture(scope="module")
def eegmmidb(data):
    def read(name, band):
        raw = mne.io.read_raw(data / f"eegmmidb/{name}.edf", preload=True)
        return bp.prepare_raw(raw).filter(*band)

    return read, bp.make_template_forward(read("S001R01", (1, 40)).info, spacing=7)


@pytest.mark.parametrize("person", ["S001", "S002", "S003"])
def test_eyes_closed_alpha_is_occipital(eegmmidb, person):
    read, forward = eegmmidb
    raws = [read(person + run, (8, 13)) for run in ("R02", "R01")]
    ratio, places = band_power_ratio(
        [covariance(raw) for raw in raws], forward, raws[0].info
    )
    assert places[ratio.argmax(), 1] < -0.070
    assert 4 < ratio.max() < 20


@pytest.mark.parametrize(
    ("fist", "expected", "limit"),
    [("T1", (42, -28, 63), 15), ("T2", (-42, -21, 63), 30)],
)
def test_fists_lower_power_on_the_opposite_side(eegmmidb, fist, expected, limit):
    read, forward = eegmmidb
    raw = read("S002R03", (8, 30))
    epochs = mne.Epochs(raw, tmin=0.5, tmax=3.5, baseline=None, preload=True)
    covs = [
        mne.compute_covariance(epochs[name], verbose="error") for name in (fist, "T0")
    ]
    ratio, places = band_power_ratio(covs, forward, raw.info)
    lcmv = mne.beamformer.make_lcmv(
        raw.info, forward, covs[0] + covs[1], pick_ori="max-power", verbose="error"
    )
    moving, rest = (mne.beamformer.apply_lcmv_cov(cov, lcmv).data[:, 0] for cov in covs)
    np.testing.assert_allclose(ratio, moving / rest, rtol=1e-6)
    # With a skull of 0.006 S/m, both minima lie within one grid step of the expected places.
    # For the right fist (T2), the template's 0.01 S/m tips a near tie toward a point 26 mm
    # away: its ratio is 0.242, against 0.246 within 15 mm. So that limit is wider, but the
    # 15 mm must still hold a value that is all but the lowest.
    away = 1e3 * np.linalg.norm(places - np.array(expected) / 1e3, axis=1)
    assert ratio[away < 15].min() < ratio.min() + 0.01
    assert away[ratio.argmin()] < limit
    assert ratio.min() < 0.8
