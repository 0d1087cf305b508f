"""Every estimator, through every kind of input that users bring.

Channel order, units, chunks and threads are in test_properties.py.
"""

from contextlib import nullcontext
from types import SimpleNamespace

import estimators
import mne
import numpy as np
import psutil
import pytest
from scenes import (
    CENTRE,
    assert_same,
    ball_grid,
    positions,
    sphere_forward,
    sphere_scene,
)


def over(group):
    return pytest.fixture(params=group, ids=lambda run: run.__name__)(
        lambda request: request.param
    )


run = over(estimators.MAPS)
stream = over(estimators.STREAMING)
on_grid = over([f for f in estimators.MAPS if f not in estimators.OFF_GRID])
with_forward = over(estimators.MAPS + estimators.NO_DATA)
with_data = over(estimators.MAPS + estimators.NO_FORWARD)
every = over(estimators.MAPS + estimators.NO_DATA + estimators.NO_FORWARD)


def log_of(run, scene, **keywords):
    with mne.utils.catch_logging("info") as log:
        result = run(scene, **keywords)
        return result, log.getvalue()


def transformed(cov, matrix, names):
    block = mne.pick_channels_cov(cov, names, exclude=[], ordered=True).data
    return mne.Covariance(matrix @ block @ matrix.T, names, [], [], cov.nfree)


def removing(vectors):
    basis = np.linalg.qr(vectors)[0]
    return np.eye(len(basis)) - basis @ basis.T


class TestChannels:
    @pytest.mark.parametrize("picks", ["eeg", "mag", "grad", "meg", "all"])
    def test_finds_the_source(self, with_forward, both, picks):
        assert both.error(with_forward(both.pick(picks))) == 0

    def test_bads_differ(self, with_forward, both):
        raw, forward, cov = both.raw.copy(), both.forward.copy(), both.noise_cov.copy()
        names = [raw.ch_names[0], "Cz", "Pz"]
        raw.info["bads"], forward["info"]["bads"], cov["bads"] = (
            [name] for name in names
        )
        raw[0, :] = np.nan
        result, log = log_of(
            with_forward, both.but(raw=raw, forward=forward, noise_cov=cov)
        )
        assert all(name in log for name in names)
        assert_same(result, with_forward(both.without(*names)))

    def test_a_whole_type_goes(self, every, both, meg):
        cov = mne.pick_channels_cov(both.noise_cov, meg.raw.ch_names)
        with pytest.warns(RuntimeWarning, match="No eeg channel is used"):
            assert_same(every(both.but(noise_cov=cov)), every(meg))

    def test_no_channel_in_common(self, with_forward, eeg):
        raw = eeg.raw.copy().rename_channels(lambda name: f"EEG {name}-REF")
        with pytest.raises(ValueError, match="prepare_raw"):
            with_forward(eeg.but(raw=raw, noise_cov=None))

    def test_ad_hoc_noise_for_several_types(self, run, meg):
        result, log = log_of(run, meg.but(noise_cov=None))
        assert "ad hoc" in log
        assert_same(result, run(meg.but(noise_cov=mne.make_ad_hoc_cov(meg.raw.info))))

    @pytest.mark.parametrize(
        "reference",
        [
            {},
            {"projection": True},
            {"ref_channels": ["T7", "T8"]},
            {"ref_channels": ["Cz"]},
        ],
    )
    def test_any_eeg_reference(self, every, eeg, reference):
        raw = eeg.raw.copy().set_eeg_reference(**reference)
        assert_same(every(eeg.but(raw=raw)), every(eeg))

    def test_inactive_projectors_are_applied(self, every, meg):
        raw = meg.raw.copy()
        raw.add_proj(mne.compute_proj_raw(raw, n_grad=1, n_mag=1, stop=4))
        expected = every(meg.but(raw=raw.copy().apply_proj()))
        vector = raw.info["projs"][0]["data"]
        picks = [raw.ch_names.index(name) for name in vector["col_names"]]
        artefact = np.random.default_rng(0).standard_t(2, (1, raw.n_times))
        raw[picks, :] = raw.get_data(picks) + 1e-10 * vector["data"].T * artefact
        assert_same(every(meg.but(raw=raw)), expected, 1e-4)

    def test_another_head_position(self, with_forward, meg):
        raw = meg.raw.copy()
        raw.info["dev_head_t"]["trans"][2, 3] += 0.012
        with pytest.warns(RuntimeWarning, match=r"another head position, 12\.0 mm"):
            with_forward(meg.but(raw=raw))

    def test_another_ctf_grade(self, with_forward, meg):
        forward = meg.forward.copy()
        for ch in forward["info"]["chs"]:
            ch["coil_type"] = int(ch["coil_type"]) | 3 << 16
        with pytest.raises(ValueError, match=r"grade 0 .* grade 3"):
            with_forward(meg.but(forward=forward))

    @pytest.mark.parametrize("nothing", [0.0, np.nan])
    def test_sensor_without_position(self, with_forward, eeg, nothing):
        raw = eeg.raw.copy()
        raw.info["chs"][raw.ch_names.index("C3")]["loc"][:] = nothing
        with pytest.warns(RuntimeWarning, match="without a position: C3"):
            assert_same(with_forward(eeg.but(raw=raw)), with_forward(eeg.without("C3")))

    @pytest.mark.parametrize("level", [0.0, 0.02])
    def test_flat_channel(self, with_data, both, level):
        raw = both.raw.copy().set_eeg_reference()
        expected = with_data(both.but(raw=raw).without("C3"))
        raw["C3", :] = level
        with pytest.warns(RuntimeWarning, match="flat.*: C3"):
            assert_same(with_data(both.but(raw=raw)), expected)

    @pytest.mark.parametrize(("factor", "unit"), [(1e3, "mm"), (1e2, "cm")])
    def test_positions_not_in_metres(self, every, eeg, factor, unit):
        raw = eeg.raw.copy()
        for ch in raw.info["chs"]:
            ch["loc"][:3] *= factor
        with pytest.raises(ValueError, match=f"in {unit} and were read as metres"):
            every(eeg.but(raw=raw))


class TestRank:
    def test_low_rank_saved_as_float32(self, run, meg, tmp_path):
        gain = mne.pick_channels_forward(meg.forward, meg.raw.ch_names)["sol"]["data"]
        basis = np.linalg.svd(gain, full_matrices=False)[0][:, :40]
        data = meg.raw.get_data() + 1e-10
        exact = meg.with_data(basis @ basis.T @ data)
        exact.raw.save(tmp_path / "sss_raw.fif")
        result, log = log_of(
            run, exact.but(raw=mne.io.read_raw(tmp_path / "sss_raw.fif"))
        )
        assert "{'meg': 40}" in log
        assert meg.error(result) == 0
        assert_same(result, run(exact), 1e-3)

    def test_components_removed(self, run, eeg):
        cleaner = removing(
            np.c_[np.ones(32), np.random.default_rng(0).normal(size=(32, 3))]
        )
        result, log = log_of(run, eeg.with_data(cleaner @ eeg.raw.get_data()))
        assert "{'eeg': 28}" in log
        assert eeg.error(result) == 0

    def test_interpolated_channels(self, run, eeg):
        raw = eeg.raw.copy()
        raw.info["bads"] = ["P3", "Fz"]
        result, log = log_of(run, eeg.but(raw=raw.interpolate_bads(origin=CENTRE)))
        assert "{'eeg': 29}" in log
        assert eeg.error(result) == 0

    def test_noise_of_lower_rank(self, run, eeg):
        cleaner = removing(
            np.c_[np.ones(32), np.random.default_rng(0).normal(size=(32, 2))]
        )
        scene = eeg.but(noise_cov=transformed(eeg.noise_cov, cleaner, eeg.raw.ch_names))
        result, log = log_of(run, scene)
        assert "{'eeg': 29}" in log
        assert_same(result, run(scene.with_data(cleaner @ eeg.raw.get_data())))

    def test_given_rank(self, with_forward, eeg):
        assert "{'eeg': 25}" in log_of(with_forward, eeg, rank={"eeg": 25})[1]
        assert_same(with_forward(eeg, rank="info"), with_forward(eeg))
        with pytest.raises(ValueError, match="hold only 31"):
            with_forward(eeg, rank={"eeg": 32})

    def test_too_few_samples(self, run, both):
        short = both.but(raw=both.raw.copy().crop(0, 2.0, include_tmax=False))
        keywords = {"band": None} if run in estimators.STREAMING else {}
        told = pytest.warns(RuntimeWarning, match="Rank 109 needs 550 samples")
        with nullcontext() if run in estimators.FEW_SAMPLES else told:
            assert np.isfinite(run(short, **keywords).data).all()

    @pytest.mark.parametrize("picks", ["meg", "eeg"])
    def test_source_at_the_centre_of_a_sphere(self, on_grid, both, picks):
        with np.errstate(all="ignore"):
            forward = sphere_forward(
                both.raw.info, np.vstack([CENTRE, ball_grid(0.015)])
            )
        scene = both.pick(picks).but(forward=forward)
        result = on_grid(scene)
        assert scene.error(result) < 1e-6
        assert result.data[0, 0] == 0 or picks == "eeg"

    def test_reduce_rank(self, with_forward, meg):
        assert_same(with_forward(meg, reduce_rank=True), with_forward(meg))
        with pytest.raises(ValueError, match="silent direction"):
            with_forward(meg, reduce_rank=False)


class TestTime:
    def test_bad_spans_do_not_count(self, stream, eeg):
        raw = eeg.raw.copy().set_annotations(
            mne.Annotations([10, 30], [2, 1], ["BAD_a", "bad"])
        )
        expected = stream(eeg.but(raw=raw))
        raw[:, 2500:3000] = 1.0
        raw[3, 7500:7750] = np.nan
        result, log = log_of(stream, eeg.but(raw=raw))
        assert_same(result, expected, 1e-9)
        assert "Using 35.0 s of 40.0 s" in log  # less 0.33 s at each of six edges

    @pytest.mark.parametrize("value", [np.nan, np.inf])
    def test_samples_that_are_not_finite(self, stream, eeg, value):
        raw = eeg.raw.copy()
        raw["C4", 3125] = value
        with pytest.raises(ValueError, match=r"C4 is NaN or infinite at 12\.500 s"):
            stream(eeg.but(raw=raw))

    @pytest.mark.parametrize(
        "name", ["EDGE boundary", "BAD boundary", "boundary", "New Segment/"]
    )
    def test_nothing_crosses_a_join(self, stream, eeg, name):
        raw = eeg.raw.copy().set_annotations(mne.Annotations(20.5, 0, name))
        expected = stream(eeg.but(raw=raw))
        raw[:, 5125:] = raw.get_data(start=5125) + np.linspace(-0.1, 0.1, 32)[:, None]
        assert_same(stream(eeg.but(raw=raw)), expected)

    def test_offset_and_flat_padding(self, stream, eeg):
        data = eeg.raw.get_data() + np.linspace(-1, 1, 32)[:, None]
        assert_same(
            stream(eeg.with_data(np.pad(data, ((0, 0), (0, 400))))), stream(eeg)
        )

    @pytest.mark.parametrize("mains", [50.1, 59.95])
    def test_mains_hum(self, stream, eeg, mains):
        rng = np.random.default_rng(0)
        size, phase = 2e-4 * rng.normal(size=(32, 1)), rng.normal(size=(32, 1))
        hum = size * np.sin(2 * np.pi * mains * eeg.raw.times + phase)
        result, log = log_of(stream, eeg.with_data(eeg.raw.get_data() + hum))
        assert f"without hum at {mains:.0f} Hz" in log
        assert eeg.error(result) == 0
        assert_same(result, stream(eeg), 0.15)

    def test_first_sample_above_zero(self, stream, eeg):
        notes = mne.Annotations(12, 3, "BAD")
        late = mne.io.RawArray(eeg.raw.get_data(), eeg.raw.info, first_samp=7777)
        expected = stream(eeg.but(raw=eeg.raw.copy().set_annotations(notes)))
        assert_same(stream(eeg.but(raw=late.set_annotations(notes))), expected, 1e-9)

    @pytest.mark.parametrize(
        ("sfreq", "told"), [(100, "20-50 Hz, at 100 Hz"), (5000, "20-70 Hz, at 357")]
    )
    def test_sampling_rates(self, stream, sfreq, told):
        scene = sphere_scene(sfreq, seconds=20).pick("eeg")
        result, log = log_of(stream, scene)
        assert told in log
        assert scene.error(result) == 0
        with pytest.raises(ValueError, match="Nyquist"):
            stream(scene, band=(20, 0.6 * sfreq))

    def test_streamed_from_disk(self, stream, eeg, tmp_path):
        eeg.raw.save(tmp_path / "long_raw.fif", fmt="double")
        raw = mne.io.read_raw(tmp_path / "long_raw.fif")
        assert_same(stream(eeg.but(raw=raw)), stream(eeg))
        assert not raw.preload

    def test_shorter_than_a_window(self, stream, eeg):
        with pytest.raises(ValueError, match="less than one window"):
            stream(eeg.but(raw=eeg.raw.copy().crop(0, 1.5)))

    def test_all_bad(self, stream, eeg):
        raw = eeg.raw.copy().set_annotations(mne.Annotations(0, 40, "BAD"))
        with pytest.raises(ValueError, match="BAD spans"):
            stream(eeg.but(raw=raw))


@pytest.mark.parametrize(
    "courses", estimators.COURSES, ids=["agmn", "nlms", "rls", "pd", "stft"]
)
class TestTimeCourses:
    def test_bad_spans_offsets_and_padding(self, courses, eeg):
        notes = mne.Annotations([10, 30], [2, 0], ["BAD", "EDGE boundary"])
        expected = courses(eeg.but(raw=eeg.raw.copy().set_annotations(notes)))
        assert not expected.data[:, 2500:3000].any()
        assert expected.data[:, [2499, 3000]].all()
        data = eeg.raw.get_data() + np.linspace(-1e-4, 1e-4, 32)[:, None]
        data[:, 2500:3000] = np.nan
        messy = eeg.with_data(np.pad(data, ((0, 0), (0, 100))))
        messy.raw.set_annotations(notes)
        assert_same(courses(messy).data[:, :-100], expected)

    def test_samples_that_are_not_finite(self, courses, eeg):
        raw = eeg.raw.copy()
        raw["C4", 3125] = np.nan
        insts = [raw, mne.EvokedArray(raw.get_data(), raw.info)]
        for inst in insts[:1] if courses is estimators.COURSES[-1] else insts:
            with pytest.raises(ValueError, match=r"C4 is NaN or infinite at 12\.500 s"):
                courses(eeg.but(raw=inst))

    def test_epochs_give_a_list(self, courses, eeg):
        if courses is estimators.COURSES[-1]:
            with pytest.raises(TypeError, match="continuous"):
                courses(eeg.but(raw=mne.make_fixed_length_epochs(eeg.raw, 4.0)))
            return
        epochs = mne.make_fixed_length_epochs(eeg.raw, 4.0)
        found = courses(eeg.but(raw=epochs))
        assert [stc.shape for stc in found] == [(eeg.forward["nsource"], 1000)] * 10
        np.testing.assert_allclose(found[3].times, epochs.times)

    def test_output_too_large(self, courses, eeg, monkeypatch):
        monkeypatch.setattr(
            psutil, "virtual_memory", lambda: SimpleNamespace(available=1e6)
        )
        with pytest.raises(ValueError, match=r"GB of memory.*coarser grid"):
            courses(eeg)


class TestForward:
    @pytest.mark.parametrize(
        ("kind", "cls"),
        [
            ("surface", mne.SourceEstimate),
            ("volume", mne.VolSourceEstimate),
            ("discrete", mne.VolSourceEstimate),
            ("mixed", mne.MixedSourceEstimate),
        ],
    )
    def test_source_spaces_and_labels(self, on_grid, spaces, kind, cls):
        scene = spaces[kind]
        whole = on_grid(scene)
        assert type(whole) is cls
        assert (whole.subject, whole.data.shape) == (
            "fsaverage",
            (scene.forward["nsource"], 1),
        )
        assert scene.error(whole) < (
            5 if kind == "mixed" else 1e-6
        )  # its parts overlap

        vertices = whole.vertices[0][::2]
        part = on_grid(scene, label=mne.Label(vertices, hemi="lh"))
        assert type(part) is cls
        np.testing.assert_array_equal(np.concatenate(part.vertices), vertices)
        assert_same(part, whole.data[: len(whole.vertices[0]) : 2])

    def test_cortical_label_in_a_volume(self, run, spaces):
        scene, centre = spaces["volume"], np.array([[-0.04, -0.02, 0.04]])
        part = run(scene, label=mne.Label([5], centre, hemi="lh"))
        found = mne.transforms.apply_trans(
            np.linalg.inv(scene.forward["mri_head_t"]["trans"]),
            positions(part, scene.forward),
        )
        np.testing.assert_allclose(found, centre, atol=1e-6)

    @pytest.mark.parametrize("kind", ["surface", "discrete"])
    def test_orientations(self, on_grid, spaces, kind):
        scene = spaces[kind]
        turned = mne.convert_forward_solution(scene.forward, surf_ori=True)
        assert_same(on_grid(scene.but(forward=turned)), on_grid(scene))
        fixed = mne.convert_forward_solution(scene.forward, force_fixed=True)
        assert scene.error(on_grid(scene.but(forward=fixed))) < 1e-6


class TestArguments:
    @pytest.mark.parametrize(
        ("keywords", "message"),
        [
            ({"reduce_rank": "yes"}, "'auto', True, False"),
            ({"rank": "most"}, "'info', 'full'"),
            ({"rank": {"ecog": 3}}, "'meg', 'mag'"),
            ({"n_jobs": 0}, "non-zero integer"),
            ({"label": "Left-Amygdala"}, "no volume named"),
            ({"label": mne.Label([10**6], hemi="lh")}, "holds no source"),
        ],
    )
    def test_bad_values(self, with_forward, eeg, keywords, message):
        with pytest.raises(ValueError, match=message):
            with_forward(eeg, **keywords)

    def test_bad_types(self, with_forward, eeg):
        with pytest.raises(TypeError, match=r"mne\.Forward"):
            with_forward(eeg.but(forward="sample-fwd.fif"))
        with pytest.raises(TypeError, match=r"mne\.Covariance"):
            with_forward(eeg.but(noise_cov=np.eye(32)))
