import mne
import numpy as np
import pytest
from scenes import assert_same, sphere_forward
from scipy import stats
from scipy.special import logsumexp

import mne_beamplus as bp

ORI = [0.0, 1.0, 0.0]


def on_grid(forward, index):
    return forward["sol"]["data"][:, 3 * index : 3 * index + 3] @ ORI


def as_dipole(forward, index):
    return mne.Dipole([0], [forward["source_rr"][index]], [1], [ORI], [1])


@pytest.fixture(scope="module")
def small(meg):
    """Six channels, three sources and 40 heavy-tailed samples."""
    info, rng = (
        mne.pick_info(meg.pick("mag").raw.info, range(0, 18, 3)),
        np.random.default_rng(0),
    )
    forward = sphere_forward(info, meg.forward["source_rr"][[60, 200, 300]])
    fields = np.array([on_grid(forward, i) for i in range(3)])
    data = 1e-8 * fields.T @ rng.standard_t(3, (3, 40))
    data += 0.3 * data.std() * rng.standard_t(4, data.shape)
    return mne.EvokedArray(data, info), forward, fields


def kernel_of(data, kind):
    values, vectors = np.linalg.eigh(data @ data.T / data.shape[1])
    values += 0.05 * values.mean()
    for part in {
        "covariance": [],
        "identity": [slice(6)],
        "subspace": [slice(4), slice(4, 6)],
    }[kind]:
        values[part] = values[part].mean()
    return (vectors * values) @ vectors.T


def integrate(data, kernel, fields, sample=None):
    """Algorithms 1 and 2: the joint density on a grid of amplitudes, one axis a field."""
    white = np.linalg.inv(np.linalg.cholesky(kernel))
    centres, lines = (white @ data).T, fields @ white.T
    start = np.zeros(len(data))
    if sample is not None:
        start, centres, lines = (
            centres[sample],
            np.delete(centres, sample, axis=0),
            -lines,
        )
    estimates = (centres - start) @ np.linalg.pinv(lines)
    widths = np.sqrt(np.diag(np.linalg.inv(lines @ lines.T)))
    steps = 0.7 / np.linalg.norm(lines, axis=1)
    axes = [
        np.arange(e.min() - 8 * w, e.max() + 8 * w, d)
        for e, w, d in zip(estimates.T, widths, steps, strict=True)
    ]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(lines))
    squares = (((start + grid @ lines)[:, None] - centres) ** 2).sum(axis=2)
    logs = logsumexp(-squares / 2, axis=1)
    return grid, np.exp(logs - logsumexp(logs))


@pytest.mark.filterwarnings("ignore:Bandwidth")
@pytest.mark.parametrize("response", [None, 0.0, -0.4], ids=["pd", "md", "general"])
@pytest.mark.parametrize(
    ("kind", "h"),
    [("covariance", 0.5), ("covariance", 4.0), ("identity", 1.0), ("subspace", 1.5)],
)
@pytest.mark.filterwarnings("ignore:Only 6 channels")
def test_equals_numerical_integration(small, response, kind, h):
    evoked, forward, fields = small
    options = {"bandwidth": h, "kernel": kind, "pick_ori": ORI}
    options |= {"n_signal": 2} if kind == "subspace" else {}
    method, used, mix = bp.pd_beamformer, fields[:1], [1.0]
    if response is not None:
        method, used, mix = bp.md_beamformer, fields[:2], [1.0, response]
        options |= {"nulls": as_dipole(forward, 1)}
    if response:
        options |= {"nulls": None, "constraints": (as_dipole(forward, 1), response)}
    kernel = h**2 * kernel_of(evoked.data, kind)

    def ours(output):
        return method(evoked, forward, output=output, **options).data[0]

    grid, density = integrate(evoked.data, kernel, used)
    adapted = np.linalg.solve(kernel, used.T)
    s, noise = grid @ mix, np.sum((adapted @ np.linalg.solve(used @ adapted, mix)) ** 2)
    np.testing.assert_allclose(ours("power"), density @ s**2 / noise, rtol=1e-6)
    s = s - density @ s
    np.testing.assert_allclose(
        ours("kurtosis"), density @ s**4 / (density @ s**2) ** 2 - 3, atol=1e-6
    )
    posteriors = [integrate(evoked.data, kernel, used, t) for t in range(40)]
    assert_same(
        ours("time-series"), np.array([p @ g @ mix for g, p in posteriors]), 1e-6
    )


@pytest.mark.filterwarnings("ignore:Only 6 channels")
def test_density_is_the_kernel_estimate_along_the_line(small):
    evoked, forward, fields = small
    options = {"pos": forward["source_rr"][0], "bandwidth": 2.0, "pick_ori": ORI}
    amplitudes, density = bp.source_density(evoked, forward, **options)
    kernel = stats.multivariate_normal(cov=4e26 * kernel_of(evoked.data, "covariance"))
    expected = kernel.pdf(
        1e13 * (np.outer(amplitudes, fields[0])[:, None] - evoked.data.T)
    ).sum(axis=1)
    assert_same(density, expected / np.trapezoid(expected, amplitudes), 1e-6)
    assert len(bp.plot_source_density(evoked, forward, **options).axes[0].lines) == 3


def simulate(scene, draw, n_times, twin=False, seed=0):
    """A source among 15 others, at 8 dB over the sensor noise."""
    rng, forward = (
        np.random.default_rng(seed),
        mne.pick_channels_forward(scene.forward, scene.raw.ch_names),
    )
    index = np.linalg.norm(forward["source_rr"] - scene.pos, axis=1).argmin()
    others = rng.choice(forward["nsource"], 15)
    others[0] = np.linalg.norm(
        forward["source_rr"] - scene.pos * [-1, 1, 1], axis=1
    ).argmin()
    courses = 1e-8 * draw(rng, (16, n_times)) * np.r_[4, np.ones(15)][:, None]
    courses[1] = courses[0] if twin else courses[1]
    data = np.transpose([on_grid(forward, i) for i in (index, *others)]) @ courses
    data += 0.4 * data.std() * draw(rng, data.shape)
    return mne.io.RawArray(data, scene.raw.info), index, others[0], courses[0]


def gaussian(rng, shape):
    return rng.standard_normal(shape)


def heavy(rng, shape):
    return rng.standard_t(3, shape) / 3**0.5


def linear(raw, forward, **options):
    cov = mne.Covariance(np.cov(raw.get_data()), raw.ch_names, [], [], raw.n_times - 1)
    filters = bp.make_beamformer(raw.info, forward, cov, **options)
    return bp.apply_beamformer(raw, filters).data


@pytest.mark.parametrize("nulled", [False, True])
def test_a_wide_kernel_gives_the_linear_filter(meg, nulled):
    raw, _, other, _ = simulate(meg.pick("grad"), heavy, 400)
    nulls = meg.forward["source_rr"][other] if nulled else None
    expected = linear(raw, meg.forward, nulls=nulls)
    expected -= expected.mean(axis=1, keepdims=True)
    found = bp.md_beamformer(
        raw, meg.forward, nulls=nulls, output="time-series", bandwidth=1e4
    )
    assert_same(found.data * 399 / 400, expected, 1e-6)


@pytest.mark.parametrize("picks", ["grad", "eeg"])
@pytest.mark.parametrize("n_times", [400, 3000])
@pytest.mark.parametrize("draw", [gaussian, heavy])
def test_defaults_match_lcmv(both, picks, draw, n_times):
    raw, index, _, truth = simulate(both.pick(picks), draw, n_times)
    assert both.error(bp.pd_beamformer(raw, both.forward)) <= 15.001
    label = mne.Label([index], hemi="lh")
    ours = bp.pd_beamformer(raw, both.forward, output="time-series", label=label).data[
        0
    ]
    theirs = linear(raw, both.forward, label=label)[0]
    assert (
        abs(np.corrcoef(ours, truth)[0, 1])
        > abs(np.corrcoef(theirs, truth)[0, 1]) - 0.02
    )
    if picks == "eeg":  # MEG lacks the radial part of the moment
        assert 0.7 < abs(np.polyfit(truth, ours, 1)[0]) < 1.2


def test_md_recovers_a_source_whose_twin_it_nulls(eeg):
    raw, index, twin, truth = simulate(eeg, heavy, 1000, twin=True)
    options = {
        "output": "time-series",
        "label": mne.Label([index], hemi="lh"),
        "pick_ori": ORI,
    }
    plain = bp.pd_beamformer(raw, eeg.forward, **options).data[0]
    nulled = bp.md_beamformer(
        raw, eeg.forward, nulls=eeg.forward["source_rr"][twin], **options
    ).data[0]
    assert np.polyfit(truth, plain, 1)[0] < 0.3
    assert np.polyfit(truth, nulled, 1)[0] == pytest.approx(1, abs=0.15)
    assert (
        eeg.error(
            bp.md_beamformer(raw, eeg.forward, nulls=eeg.forward["source_rr"][twin])
        )
        == 0
    )


def test_a_subset_of_centres_adds_the_stated_noise(eeg):
    raw, index, _, _ = simulate(eeg, heavy, 8000)
    options = {
        "output": "time-series",
        "label": mne.Label([index], hemi="lh"),
        "bandwidth": 2.5,
    }
    exact = bp.pd_beamformer(raw, eeg.forward, **options).data
    with mne.utils.catch_logging("info") as log:
        rough = bp.pd_beamformer(raw, eeg.forward, max_centres=1000, **options).data
        effective = float(log.getvalue().split("about ")[1].split()[0])
    assert 0 < np.std(rough - exact) / np.std(exact) < 1.5 / np.sqrt(effective)


@pytest.mark.filterwarnings("ignore:Bandwidth")
@pytest.mark.parametrize("output", ["power", "kurtosis", "time-series"])
@pytest.mark.parametrize("bandwidth", [1e-4, "auto", 1e6])
def test_extreme_bandwidths_and_outliers_stay_finite(eeg, output, bandwidth):
    raw = simulate(eeg, gaussian, 300)[0]
    raw[3, 100] = 1.0
    assert np.isfinite(
        bp.pd_beamformer(raw, eeg.forward, output=output, bandwidth=bandwidth).data
    ).all()


def test_clear_messages(eeg):
    with pytest.warns(RuntimeWarning, match="mostly noise"):
        bp.pd_beamformer(eeg.raw, eeg.forward, bandwidth=0.1)
    for keywords, message in [
        ({"bandwidth": 1e-300}, "from 1e-4 to 1e6"),
        ({"kernel": "box"}, "'covariance', 'subspace', 'identity'"),
        ({"output": "z"}, "'power', 'kurtosis', 'time-series'"),
        ({"pick_ori": "vector"}, "'max-power', 'normal'"),
    ]:
        with pytest.raises(ValueError, match=message):
            bp.pd_beamformer(eeg.raw, eeg.forward, **keywords)
    long = mne.concatenate_raws([eeg.raw.copy() for _ in range(45)])
    with pytest.raises(ValueError, match=r"hours.*max_centres"):
        bp.pd_beamformer(long, eeg.forward, output="time-series", max_centres=10**6)


def test_maps_ignore_bad_spans_and_each_stretch_s_offset(eeg):
    notes = mne.Annotations([10, 30], [2, 0], ["BAD", "EDGE boundary"])
    raw = eeg.raw.copy().set_annotations(notes)
    expected = bp.pd_beamformer(raw, eeg.forward, output="kurtosis")
    raw[:, 2500:3000] = np.nan
    raw[:, 7500:] = raw.get_data(start=7500) + np.linspace(-1e-4, 1e-4, 32)[:, None]
    assert_same(bp.pd_beamformer(raw, eeg.forward, output="kurtosis"), expected)


def test_gaussianity_equals_scipy(both):
    table = bp.check_gaussianity(both.raw)
    data = both.raw.copy().set_eeg_reference().get_data()
    assert table.channel.tolist() == both.raw.ch_names
    np.testing.assert_allclose(
        table["kurtosis"], stats.kurtosis(data, axis=1), atol=1e-8
    )
    theirs = stats.jarque_bera(data, axis=1)
    np.testing.assert_allclose(table.jarque_bera, theirs.statistic, rtol=1e-6)
    np.testing.assert_allclose(table.p_value, theirs.pvalue, atol=1e-8)
