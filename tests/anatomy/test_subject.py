"""The sample subject's own head."""

import shutil

import mne
import numpy as np
import pytest
from mne.transforms import invert_transform
from scenes import assert_same, distance, make_scene

import mne_beamplus as bp
from mne_beamplus._anatomy.subject import head_to_mri
from mne_beamplus._cli.main import main
from mne_beamplus._inputs.channels import sensors_header
from mne_beamplus._simulation import signals


@pytest.fixture(scope="module")
def own(data, tmp_path_factory):
    sample, root = data / "meg_sample", tmp_path_factory.mktemp("own")
    for name, folder in {
        "T1.mgz": "mri",
        "sample-1280-bem-sol.fif": "bem",
        "sample-320-320-320-bem-sol.fif": "bem",
    }.items():
        (root / "sample" / folder).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(sample / name, root / "sample" / folder / name)
    info = mne.io.read_info(sample / "test-ave.fif.gz")
    return info, mne.read_trans(sample / "sample_audvis_trunc-trans.fif"), root


def picked(info, **kinds):
    return mne.pick_info(info, mne.pick_types(info, **kinds))


def test_equals_mnes_steps(own):
    info, trans, root = picked(own[0], meg="mag"), *own[1:]
    ours = bp.make_subject_forward(
        info, "sample", trans=invert_transform(trans), subjects_dir=root, spacing=25
    )
    bem = root / "sample/bem/sample-1280-bem-sol.fif"
    theirs = mne.make_forward_solution(
        info, trans, mne.setup_volume_source_space(pos=25.0, bem=bem), bem
    )
    assert_same(ours["sol"]["data"], theirs["sol"]["data"])


@pytest.mark.parametrize(
    ("kind", "shift", "message"),
    [
        ("meg", [0.05, 0, 0], "inside the head"),
        ("meg", [0, 0, 0.1], "from the brain"),
        ("eeg", [0, 0, 0.04], "from the scalp"),
        ("eeg", [0, 0, -0.04], "inside the head"),
    ],
)
def test_a_wrong_transform_is_refused(own, kind, shift, message):
    info, trans, root = picked(own[0], **{kind: True}), own[1].copy(), own[2]
    trans["trans"][:3, 3] += shift
    with pytest.raises(ValueError, match=message):
        bp.make_subject_forward(info, "sample", trans=trans, subjects_dir=root)


def test_a_missing_subject_is_named(own):
    with pytest.raises(FileNotFoundError, match="nobody/mri/T1"):
        bp.make_subject_forward(own[0], "nobody", trans=own[1], subjects_dir=own[2])


def test_spikes_from_the_command_line(own, data, tmp_path):
    info, trans, root = picked(own[0], meg="mag"), *own[1:]
    forward = bp.make_subject_forward(
        info, "sample", trans=trans, subjects_dir=root, spacing=20
    )
    source = np.linalg.norm(forward["source_rr"] - [0.045, 0.01, 0.07], axis=1).argmin()
    rng, n_times = np.random.default_rng(0), round(30 * info["sfreq"])
    course = signals.train(
        signals.spike_and_wave,
        signals.random_times(10, 30, rng),
        n_times,
        info["sfreq"],
    )
    samples = 1e-13 * rng.normal(size=(info["nchan"], n_times)) + 1e-7 * np.outer(
        forward["sol"]["data"][:, 3 * source + 1], course
    )
    mne.io.RawArray(samples, info).save(tmp_path / "a_raw.fif")
    words = [
        "spikes",
        tmp_path / "a_raw.fif",
        "--out",
        tmp_path / "out",
        "--spacing",
        10,
        "--subject",
        "sample",
        "--subjects-dir",
        root,
    ]
    assert main([*map(str, words)]) == 1
    assert (
        main(
            [
                *map(str, words),
                "--trans",
                str(data / "meg_sample/sample_audvis_trunc-trans.fif"),
            ]
        )
        == 0
    )
    focus = bp.read_spike_scan(tmp_path / "out").foci[0]
    assert (
        distance(focus.pos, forward["source_rr"][source]) < 2 < 1e3 * focus.radius < 15
    )
    assert "the MRI of sample" in (tmp_path / "out/report.html").read_text()


def test_eeg_gets_three_layers_where_one_is_at_hand_too(own):
    info, trans, root = picked(own[0], eeg=True), *own[1:]
    ours = bp.make_subject_forward(
        info, "sample", trans=trans, subjects_dir=root, spacing=25
    )
    bem = root / "sample/bem/sample-320-320-320-bem-sol.fif"
    theirs = mne.make_forward_solution(
        info, trans, mne.setup_volume_source_space(pos=25.0, bem=bem), bem
    )
    assert_same(ours["sol"]["data"], theirs["sol"]["data"])


@pytest.fixture(scope="module")
def spiking(own):
    info, trans, root = picked(own[0], meg="mag"), *own[1:]
    forward = bp.make_subject_forward(
        info, "sample", trans=trans, subjects_dir=root, spacing=20
    )
    bare = mne.pick_info(sensors_header(info, 250.0), np.arange(0, 102, 2))
    source = np.linalg.norm(forward["source_rr"] - [-0.04, 0, 0.07], axis=1).argmin()
    forward = mne.pick_channels_forward(forward, bare.ch_names)
    field = forward["sol"]["data"][:, 3 * source + 1]
    return make_scene(bare, forward, field, forward["source_rr"][source], seconds=20)


def test_sources_without_an_mri_of_their_own_are_in_scanner_ras(own, spiking):
    _, trans, root = own
    points = mne.transforms.apply_trans(
        head_to_mri(trans), spiking.forward["source_rr"]
    )
    src = mne.setup_volume_source_space(
        "sample", {"rr": points, "nn": np.tile([0, 0, 1.0], (len(points), 1))}
    )
    forward = mne.make_forward_solution(
        spiking.raw.info, trans, src, root / "sample/bem/sample-1280-bem-sol.fif"
    )
    scan = bp.scan_spikes(spiking.raw, forward, subjects_dir=root)
    true = mne.head_to_mri(scan.foci[0].pos[None], "sample", trans, root, kind="ras")[0]
    np.testing.assert_allclose(
        scan.to_data_frame().iloc[0, :3].to_numpy(float), true, atol=0.1
    )


def test_a_scaled_or_renamed_template_is_no_own_head(own, spiking, tmp_path):
    shutil.copytree(own[2] / "sample/mri", tmp_path / "sample/mri")
    (tmp_path / "sample/MRI scaling parameters.cfg").write_text("[MRI Scaling]")
    renamed = spiking.forward.copy()
    renamed["src"][0]["subject_his_id"] = "ANTS6-0Months3T"
    real, scaled, infant = (
        bp.scan_spikes(spiking.raw, forward, subjects_dir=root).foci[0].radius
        for forward, root in (
            (spiking.forward, own[2]),
            (spiking.forward, tmp_path),
            (renamed, None),
        )
    )
    assert real < scaled == pytest.approx(infant)


def test_each_voxel_has_its_nearest_source(own, spiking):
    (grid,) = spiking.forward["src"]
    rows, sources = grid["interpolator"].nonzero()
    size = [grid[f"mri_{name}"] for name in ("width", "height", "depth")]
    voxels = np.column_stack(np.unravel_index(rows, size, order="F"))
    places = mne.transforms.apply_trans(grid["vox_mri_t"], voxels)
    points = np.column_stack(np.unravel_index(sources, grid["shape"], order="F"))
    assert (
        abs(places - mne.transforms.apply_trans(grid["src_mri_t"], points)).max()
        <= 0.01001
    )
    assert set(sources) == set(grid["vertno"])
