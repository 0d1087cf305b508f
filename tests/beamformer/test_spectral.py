"""Filters of a cross-spectral density, complex data, and the signal subspace."""

import mne
import numpy as np
import pytest
from mne.beamformer import apply_dics_csd, apply_dics_tfr_epochs, make_dics
from mne.time_frequency import csd_fourier, csd_multitaper
from scenes import assert_same

import mne_beamplus as bp
from mne_beamplus._beamformer.methods import METHODS


@pytest.fixture(scope="module")
def trials(eeg):
    raw = eeg.raw.copy().set_eeg_reference(projection=True)
    epochs = mne.make_fixed_length_epochs(raw, 0.5, preload=True).apply_baseline(
        (None, None)
    )
    return epochs, csd_fourier(epochs, 9, 15)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"pick_ori": None}, {}),
        (
            {"method": "wnmv"},
            {"pick_ori": "max-power", "weight_norm": "unit-noise-gain"},
        ),
    ],
)
def test_spectral_filters_equal_make_dics(trials, eeg, ours, theirs):
    epochs, csd = trials
    filters = bp.make_beamformer(epochs.info, eeg.forward, csd, **ours)
    dics = make_dics(epochs.info, eeg.forward, csd, depth=None, **theirs)
    power = bp.apply_beamformer(csd, filters)
    assert power.shape == (eeg.forward["nsource"], 3)
    assert_same(power, apply_dics_csd(csd, dics)[0], 1e-4)
    assert_same(power, apply_dics_csd(csd, filters)[0])
    assert_same(power, bp.apply_beamformer(csd, dics), 1e-4)


@pytest.mark.filterwarnings("ignore:The power of SMV")
@pytest.mark.parametrize("method", METHODS)
def test_each_frequency_gets_the_filter_of_its_real_part(trials, eeg, method, tmp_path):
    epochs, csd = trials
    filters = bp.make_beamformer(epochs.info, eeg.forward, csd, method=method)
    filters.save(tmp_path / "a-dics.h5")
    filters = mne.beamformer.read_beamformer(tmp_path / "a-dics.h5")
    cov = mne.Covariance(csd.get_data(index=1).real, csd.ch_names, [], csd.projs, 0)
    single = bp.make_beamformer(epochs.info, eeg.forward, cov, method=method)
    assert_same(
        bp.apply_beamformer(csd, filters).data[:, 1:2], bp.apply_beamformer(cov, single)
    )


def test_time_frequency_data_keep_their_phase(trials, eeg):
    epochs, csd = trials
    filters = bp.make_beamformer(epochs.info, eeg.forward, csd)
    tfr = epochs[:2].compute_tfr(
        "morlet", csd.frequencies, n_cycles=2, output="complex"
    )
    ours, theirs = (
        bp.apply_beamformer(tfr, filters),
        apply_dics_tfr_epochs(tfr, filters),
    )
    assert np.iscomplexobj(ours[1][2].data)
    assert_same(ours[1][2], theirs[1][2])
    with pytest.raises(ValueError, match="output='complex'"):
        bp.apply_beamformer(epochs.compute_tfr("morlet", [10], n_cycles=2), filters)
    with pytest.raises(ValueError, match=r"csd\.mean"):
        bp.apply_beamformer(epochs, filters)
    with pytest.raises(ValueError, match="the data have 30"):
        bp.apply_beamformer(csd_fourier(epochs, 29, 31), filters)


@pytest.mark.parametrize("pick_ori", ["max-power", "vector", None])
def test_analytic_signals_equal_mnes(trials, eeg, pick_ori):
    epochs = trials[0]
    cov = mne.compute_covariance(epochs)
    filters = bp.make_beamformer(epochs.info, eeg.forward, cov, pick_ori=pick_ori)
    analytic = epochs[:2].apply_hilbert()
    theirs = mne.beamformer.apply_lcmv_epochs(analytic, filters)[1]
    assert_same(bp.apply_beamformer(analytic, filters)[1], theirs)
    raw = mne.io.RawArray(analytic.get_data()[1], epochs.info)
    assert_same(bp.apply_beamformer(raw, filters), theirs)


@pytest.mark.parametrize("run", [bp.music, bp.pd_beamformer, bp.gsc, bp.sam_kurtosis])
def test_other_estimators_refuse_analytic_signals(trials, eeg, run):
    with pytest.raises(TypeError, match="apply_beamformer"):
        run(trials[0].copy().apply_hilbert(), eeg.forward)


def test_music_takes_a_cross_spectrum(trials, eeg):
    epochs = trials[0]
    csd = csd_fourier(epochs, 20, 40)
    assert eeg.error(bp.music(csd, eeg.forward, info=epochs.info, n_signal=3)) < 1


@pytest.mark.parametrize("method", ["mv", "array-gain", "wnmv", "nai", "smv", "hoc"])
def test_eigenspace_projects_before_it_normalises(trials, eeg, method):
    info, cov = trials[0].info, mne.compute_covariance(trials[0])
    plain, cut = (
        bp.make_beamformer(info, eeg.forward, cov, method=method, **more)
        for more in ({}, {"eigenspace": True, "n_signal": 5})
    )
    white = plain["whitener"] @ plain["data_cov"].data @ plain["whitener"].T
    top = np.linalg.eigh(white)[1][:, -5:]
    expected = plain["weights"] @ top @ top.T
    loaded = white + 0.05 * white.trace() / len(cov.data) * np.eye(len(white))
    metric = {"wnmv": np.eye(len(white)), "nai": np.eye(len(white)), "smv": loaded}
    if method in metric:
        before, after = (
            np.vecdot(w @ metric[method], w) for w in (plain["weights"], expected)
        )
        expected *= np.sqrt(before / after)[:, None]
    assert_same(cut["weights"], expected)


def test_esmv_is_mv_in_the_eigenspace(trials, eeg):
    given = trials[0].info, eeg.forward, mne.compute_covariance(trials[0])
    assert_same(
        bp.make_beamformer(*given, eigenspace=True)["weights"],
        bp.make_beamformer(*given, method="esmv")["weights"],
    )
    with pytest.raises(ValueError, match="adaptive"):
        bp.make_beamformer(*given, method="sloreta", eigenspace=True)


@pytest.mark.parametrize(("signal", "reg"), [(0.1, 1), (4, 0.25), (1000, 0.05)])
def test_the_loading_of_sloreta_follows_the_noise(trials, eeg, signal, reg):
    noise = eeg.noise_cov
    cov = mne.Covariance((1 + signal) * noise.data, noise.ch_names, [], [], 10_000)
    given = trials[0].info, eeg.forward, cov, noise
    ours, theirs = (
        bp.make_beamformer(*given, method="sloreta", pick_ori=None, **more)["weights"]
        for more in ({}, {"reg": reg})
    )
    assert_same(ours, theirs)


def test_pd_with_a_common_covariance_is_a_common_filter(trials, eeg):
    """With a wide kernel, its power is LCMV's plus a part that both conditions share."""
    epochs = trials[0]
    cov, halves = mne.compute_covariance(epochs), (epochs[::2], epochs[1::2])
    filters = bp.make_beamformer(epochs.info, eeg.forward, cov, method="wnmv")
    ours, theirs = zip(
        *(
            (
                bp.pd_beamformer(half, eeg.forward, data_cov=cov, bandwidth=300).data,
                np.mean(
                    [s.data**2 for s in bp.apply_beamformer(half, filters)], (0, 2)
                ),
            )
            for half in halves
        ),
        strict=True,
    )
    assert_same(np.subtract(*ours)[:, 0], np.subtract(*theirs), 1e-3)
    with pytest.warns(RuntimeWarning, match="one bandwidth"):
        bp.pd_beamformer(epochs, eeg.forward, data_cov=cov)


@pytest.mark.parametrize("route", ["csd", "pd"])
def test_the_left_fist_quietens_the_right_motor_cortex(data, route):
    raw = bp.prepare_raw(mne.io.read_raw(data / "eegmmidb/S002R03.edf", preload=True))
    epochs = mne.Epochs(
        raw.filter(8, 30), tmin=0.5, tmax=3.5, baseline=None, preload=True
    )
    forward, both = bp.make_template_forward(raw.info, spacing=10), epochs[["T0", "T1"]]
    if route == "csd":
        filters = bp.make_beamformer(
            raw.info, forward, csd_multitaper(both, 8, 30).mean()
        )
        left, rest = (
            bp.apply_beamformer(csd_multitaper(epochs[name], 8, 30).mean(), filters)
            for name in ("T1", "T0")
        )
    else:
        cov = mne.compute_covariance(both)
        left, rest = (
            bp.pd_beamformer(epochs[name], forward, data_cov=cov, bandwidth=3)
            for name in ("T1", "T0")
        )
    lowest = bp.find_peaks(left / rest - 1, forward, sign="negative").iloc[0]
    assert np.linalg.norm(lowest.iloc[:3].to_numpy(float) - [42, -28, 63]) < 20
    assert lowest.region.startswith("right")
    assert "central gyrus" in lowest.region
