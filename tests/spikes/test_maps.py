import tracemalloc

import mne
import numpy as np
import pytest
from scenes import (
    assert_same,
    ball_grid,
    mne_g2,
    mne_outputs,
    sphere_forward,
    sphere_scene,
)
from scipy.stats import kurtosis

import mne_beamplus as bp
from mne_beamplus._inputs.reading import band, recording
from mne_beamplus._spikes.kurtosis import filter_bank as patches


def sam(scene, **keywords):
    return bp.sam_kurtosis(
        scene.raw, scene.forward, scene.noise_cov, **{"band": None} | keywords
    )


@pytest.mark.parametrize("reg", [0.0, 0.05, 1.0])
@pytest.mark.parametrize("picks", ["eeg", "meg", "all"])
def test_g2_equals_mne_and_scipy(both, picks, reg):
    scene = both.pick(picks)
    expected = mne_g2(
        scene.raw, scene.forward, scene.noise_cov, reg=reg, reduce_rank=picks == "meg"
    )
    assert_same(sam(scene, reg=reg), expected, 1e-4)


def test_factored_patches_equal_mne(both, monkeypatch):
    monkeypatch.setattr(patches, "SMALL_JOB", 0)
    fine = both.but(forward=sphere_forward(both.raw.info, ball_grid(0.008)))
    ours, exact = sam(fine), mne_g2(fine.raw, fine.forward, fine.noise_cov)
    assert_same(ours, exact, 1e-3)
    assert abs(ours.data - exact).max() > 1e-6 * exact.max(), "nothing was factored"


@pytest.mark.parametrize("sfreq", [420.0, 500.0, 600.0, 1000.0, 1373.5])
def test_a_rate_between_whole_steps_keeps_the_map(both, monkeypatch, sfreq):
    """Also beside a BAD span, a huge offset and a loud tone above the band."""
    raw = both.raw.copy().resample(sfreq)
    tone = 1e4 + np.sin(2 * np.pi * 0.45 * sfreq * raw.times)
    raw.apply_function(lambda x: x + x.std() * tone)
    raw.annotations.append(raw.first_time + 3.013, 0.5, "BAD_")
    assert (
        band.BandFilter.design((20, 70), (), sfreq, decimate=True)
        .for_moments(sfreq)
        .eighths
        < 8
    )
    exact = sam(both.but(raw=raw), band="auto")
    monkeypatch.setattr(patches, "SMALL_JOB", 0)
    assert_same(sam(both.but(raw=raw), band="auto"), exact.data, 1e-3)


def test_fixed_orientation_equals_mne(spaces):
    scene = spaces["surface"]
    scene = scene.but(
        forward=mne.convert_forward_solution(scene.forward, force_fixed=True)
    )
    assert_same(
        sam(scene), mne_g2(scene.raw, scene.forward, scene.noise_cov, pick_ori=None)
    )


@pytest.mark.parametrize(
    "name", ["epilepsy/michigan_tle_raw.fif", "eegmmidb/S002R03.edf"]
)
def test_g2_equals_mne_on_real_eeg(data, name):
    raw = bp.prepare_raw(mne.io.read_raw(data / name, preload=True)).filter(20, None)
    forward = bp.make_template_forward(raw.info, spacing=15)
    assert_same(bp.sam_kurtosis(raw, forward, band=None), mne_g2(raw, forward), 1e-5)


def test_g2_equals_mne_on_real_meg_with_projectors(data):
    raw = mne.io.read_raw(data / "meg_other/141027_cropped_90Hz_raw.fif", preload=True)
    raw.info["dev_head_t"] = mne.io.read_info(data / "meg_sample/test-ave.fif.gz")[
        "dev_head_t"
    ]
    forward, noise = (
        bp.make_template_forward(raw.info, spacing=20),
        mne.make_ad_hoc_cov(raw.info),
    )
    with pytest.warns(RuntimeWarning, match="too short"):
        ours = bp.sam_kurtosis(raw, forward, noise, band=None)
    assert_same(ours, mne_g2(raw, forward, noise), 1e-3)


def test_maxfiltered_rank_and_map(data):
    raw = mne.io.read_raw(data / "meg_sample/sample_audvis_trunc_raw_sss.fif").pick(
        "meg"
    )
    raw.crop(0, raw.times[299]).load_data()
    forward = bp.make_template_forward(raw.info, spacing=20)
    noise = mne.compute_raw_covariance(raw.copy().crop(0, 0.6), verbose="error")
    with pytest.warns(RuntimeWarning, match="Rank 69 needs"):
        ours = bp.sam_kurtosis(raw, forward, noise, band=None, window=0.5)
    assert_same(ours, mne_g2(raw, forward, noise, rank="info"), 1e-3)


@pytest.mark.parametrize(
    "name", ["test_ctf_comp_raw.fif", "Example_PQA160C_1001-export_anonymyze.con"]
)
def test_reference_sensors_stay_out_of_the_covariance(data, name):
    raw = mne.io.read_raw(data / "meg_other" / name, preload=True)
    forward = bp.make_template_forward(raw.info, spacing=25)
    keywords = {"band": None, "window": 0.2, "verbose": "error"}
    expected = bp.sam_kurtosis(raw, forward, **keywords)
    raw[mne.pick_types(raw.info, ref_meg=True), :] = np.nan
    assert_same(bp.sam_kurtosis(raw, forward, **keywords), expected, 1e-9)
    if raw.compensation_grade:
        with pytest.raises(ValueError, match="grade 1"):
            bp.sam_kurtosis(raw.apply_gradient_compensation(1), forward, **keywords)


def test_pseudo_z_equals_mne_power(both):
    _, filters, cov = mne_outputs(both.raw, both.forward, both.noise_cov)
    assert_same(
        sam(both, metric="pseudo-z"), mne.beamformer.apply_lcmv_cov(cov, filters)
    )


def test_pseudo_z_without_noise_covariance_is_near_one_for_noise(eeg):
    noise = 1e-5 * np.random.default_rng(0).normal(size=eeg.raw.get_data().shape)
    values = sam(eeg.with_data(noise).but(noise_cov=None), metric="pseudo-z").data
    assert 1 <= values.min() <= values.max() < 1.3


@pytest.mark.parametrize(
    ("window", "chunk"), [(2.0, 8192), (0.2, 8192), (1.0, 300), (7.0, 300)]
)
def test_window_metrics_equal_a_literal_loop(eeg, monkeypatch, window, chunk):
    monkeypatch.setattr(recording, "LONGEST_CHUNK", chunk)
    outputs, n = (
        mne_outputs(eeg.raw, eeg.forward, eeg.noise_cov)[0],
        round(250 * window),
    )
    starts = range(0, outputs.shape[1] - n + 1, n // 2)
    loop = np.array([kurtosis(outputs[:, i : i + n], axis=1) for i in starts]).T
    series = sam(eeg, metric="windows", window=window)
    assert_same(series, loop)
    np.testing.assert_allclose(series.times, (np.array(starts) + n / 2) / 250)
    assert_same(sam(eeg, metric="max", window=window), loop.max(axis=1, keepdims=True))
    assert_same(
        sam(eeg, metric="sum", window=window), loop.clip(0).sum(axis=1, keepdims=True)
    )


def test_windows_over_a_join_or_a_bad_span_are_zero(eeg):
    notes = mne.Annotations([10, 20.5], [0, 1], ["EDGE boundary", "BAD"])
    series = sam(eeg.but(raw=eeg.raw.copy().set_annotations(notes)), metric="windows")
    np.testing.assert_allclose(series.times[~series.data.any(axis=0)], [10, 20, 21, 22])


@pytest.mark.parametrize("sfreq", [250, 2000])
def test_band_and_decimation_equal_mne_filtering(sfreq):
    scene = sphere_scene(sfreq, seconds=20).pick("eeg")
    reach = len(mne.filter.create_filter(None, sfreq, 20, 70)) // 2
    inner = scene.raw.copy().filter(20, 70).get_data()[:, reach:-reach]
    assert_same(sam(scene, band="auto"), sam(scene.with_data(inner)), 1e-3)


def test_notches_remove_hum_and_offsets():
    design = band.BandFilter.design((20.0, 70.0), (50.0, 60.0), 500.0, decimate=False)
    t = np.arange(5000) / 500
    waves = np.cos(2 * np.pi * np.array([[0], [49.8], [60], [35]]) * t)
    gain = abs(design.apply(waves)).max(axis=1)
    assert gain[0] < 1e-12
    assert gain[1:3].max() < 0.01
    assert gain[3] == pytest.approx(1, abs=0.01)


def test_memory_does_not_grow_with_the_recording(eeg, tmp_path):
    peaks = []
    for repeats in (4, 40):
        path = tmp_path / f"{repeats}_raw.fif"
        eeg.with_data(np.tile(eeg.raw.get_data(), repeats)).raw.save(path)
        raw = mne.io.read_raw(path)
        tracemalloc.start()
        sam(eeg.but(raw=raw), metric="sum", band="auto", n_jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"metric": "kurtosis"}, "'g2', 'sum', 'max', 'pseudo-z', 'windows'"),
        ({"window": 0}, "more than zero"),
        ({"window": 0.01, "metric": "sum"}, "too short for kurtosis"),
        ({"window": 1e-9, "metric": "windows"}, r"GB of memory.*longer window"),
        ({"reg": -1}, "zero or more"),
        ({"band": (70, 20)}, "low < high"),
        ({"band": "gamma"}, "'auto' or None"),
    ],
)
def test_bad_arguments(eeg, keywords, message):
    with pytest.raises(ValueError, match=message):
        sam(eeg, **keywords)


def test_low_passed_recording(eeg):
    with pytest.raises(ValueError, match="too little of the 20-70 Hz"):
        sam(eeg.but(raw=eeg.raw.copy().filter(None, 15)), band="auto")
