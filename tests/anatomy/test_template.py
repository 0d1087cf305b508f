from copy import deepcopy

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from scenes import assert_same

import mne_beamplus as bp
from mne_beamplus._anatomy import template_bem
from mne_beamplus._anatomy.align import fiducials_of
from mne_beamplus._anatomy.grid import template_grid
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._anatomy.template_bem import fsaverage_surface, standard_to_template
from mne_beamplus._forward.conductor import Conductor
from mne_beamplus._simulation.background import eeg_cap, meg_helmet


def moved_cap(change):
    info = eeg_cap()
    for ch in info["chs"]:
        ch["loc"][:3] = change(ch["loc"][:3])
    return info


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_gain_resembles_a_sphere_model(kind):
    info = eeg_cap() if kind == "eeg" else meg_helmet("ctf275", 100.0)
    forward = bp.make_template_forward(info, spacing=25)
    assert (forward["src"].kind, forward["src"][0]["subject_his_id"]) == (
        "volume",
        "fsaverage",
    )
    centre = (0.0, 0.015, 0.05)
    sphere = mne.make_sphere_model(centre, 0.1 if kind == "eeg" else None)
    source = np.linalg.norm(forward["source_rr"] - [0.03, 0.0, 0.09], axis=1).argmin()
    dipole = mne.Dipole([0], forward["source_rr"][[source]], [1], [[0, 1, 0]], [1])
    simple = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"][:, 0]
    ours = forward["sol"]["data"][:, 3 * source + 1]
    assert np.corrcoef(ours, simple)[0, 1] > 0.97
    assert ours.std() == pytest.approx(simple.std(), rel=0.4)


def test_an_mri_in_the_working_directory_is_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nibabel.save(nibabel.MGHImage(np.zeros((8, 8, 8), np.uint8), np.eye(4)), "T1.mgz")
    (src,) = bp.make_template_forward(eeg_cap(), spacing=40)["src"]
    np.testing.assert_allclose(src["mri_ras_t"]["trans"], np.eye(4), atol=1e-9)


def test_electrodes_in_another_frame_are_aligned_by_name():
    with pytest.warns(RuntimeWarning, match="aligned with the template by name"):
        turned = bp.make_template_forward(
            moved_cap(lambda p: [p[1], -p[0], p[2] - 0.04]), spacing=30
        )
    usual = bp.make_template_forward(eeg_cap(), spacing=30)
    strength = [
        np.linalg.norm(f["sol"]["data"].reshape(64, -1, 3), axis=2)
        for f in (turned, usual)
    ]
    assert_same(
        *strength, 3e-3
    )  # an electrode may land on the next triangle of the scalp


@pytest.mark.parametrize(
    ("info", "spacing", "message"),
    [
        (mne.create_info(["Cz", "Pz"], 100.0, "eeg"), 5, "prepare_raw"),
        (mne.create_info(["Fp1-F7", "F7-T7"], 100.0, "eeg"), 5, "bipolar"),
        (mne.create_info(["a"], 100.0, "seeg"), 5, "no MEG or EEG"),
        (moved_cap(lambda p: 1e3 * p), 5, "in mm"),
        (moved_cap(lambda p: p * [-1, 1, 1]), 5, "mirrored"),
        (eeg_cap(), 0.005, "it is in mm"),
        (eeg_cap(), 500, "no grid"),
    ],
)
def test_refusals(info, spacing, message):
    with pytest.raises(ValueError, match=message):
        bp.make_template_forward(info, spacing=spacing)


def test_cache_is_reused_mended_and_optional(tmp_path, monkeypatch):
    solved, solve = [], template_bem._solve  # noqa: SLF001
    monkeypatch.setattr(
        template_bem, "_solve", lambda *args: solved.append(1) or solve(*args)
    )

    def load(folder):
        template_bem._cached_bem.cache_clear()  # noqa: SLF001
        monkeypatch.setenv("MNE_BEAMPLUS_CACHE", str(folder))
        return template_bem.template_bem(1)["solution"]

    first = load(tmp_path)
    np.testing.assert_array_equal(load(tmp_path), first)
    assert len(solved) == 1
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-5000] + bytes(5000))
    np.testing.assert_array_equal(load(tmp_path), first)
    np.testing.assert_array_equal(load(file / "not a folder"), first)
    assert (len(solved), list(tmp_path.iterdir())) == (3, [file])


def test_a_downloaded_fsaverage_changes_nothing(tmp_path, monkeypatch):
    bem = deepcopy(template_bem.template_bem(3))
    bem["solution"] = 2 * bem["solution"]
    (tmp_path / "fsaverage/bem").mkdir(parents=True)
    mne.write_bem_solution(
        tmp_path / "fsaverage/bem/fsaverage-5120-5120-5120-bem-sol.fif", bem
    )
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    np.testing.assert_allclose(
        2 * template_bem.template_bem(3)["solution"], bem["solution"]
    )


@pytest.mark.parametrize("kind", ["eeg", "mag"])
def test_a_resized_model_equals_one_solved_at_that_size(kind):
    """Also for MEG, whose head shape gives the size."""
    info = mne.pick_info(
        eeg_cap() if kind == "eeg" else meg_helmet("ctf275", 100.0), np.arange(0, 64, 2)
    )
    to_head = np.linalg.inv(standard_to_template())
    small = 0.85 * apply_trans(to_head, fsaverage_surface("head")["rr"][1::2])
    places = {
        ch["ch_name"]: 0.85 * ch["loc"][:3] for ch in info["chs"] if kind == "eeg"
    }
    marks = {k: 0.85 * v for k, v in fiducials_of(eeg_cap()).items()}
    info.set_montage(
        mne.channels.make_dig_montage(places, **marks, hsp=small, coord_frame="head")
    )
    forward, head = bp.make_template_forward(info, spacing=30), TemplateHead.fit(info)
    assert head.size == pytest.approx(0.85, abs=0.01)
    grid = template_grid(30.0)[0]
    in_mni = apply_trans(
        np.linalg.inv(forward["mri_head_t"]["trans"]), forward["source_rr"]
    )
    np.testing.assert_allclose(in_mni, grid["rr"][grid["vertno"]], atol=1e-6)
    solved = Conductor(head.info, head.trans, mne.make_bem_solution(head.bem["surfs"]))
    expected = solved.gain_inside(forward["source_rr"], tuple(info.ch_names))
    assert_same(forward["sol"]["data"], expected.reshape(-1, 32).T, 1e-3)


def test_the_grid_is_the_one_that_mne_finds_inside_the_skull():
    skull = fsaverage_surface("inner_skull-bem")
    surface = {"rr": 1e3 * skull["rr"], "tris": skull["tris"].copy()}
    theirs, ours = (
        mne.setup_volume_source_space(pos=15.0, surface=surface),
        template_grid(15.0),
    )
    np.testing.assert_allclose(
        *(s[0]["rr"][s[0]["vertno"]] for s in (ours, theirs)), atol=1e-9
    )
    points = ours[0]["rr"][ours[0]["vertno"]]
    touching = np.linalg.norm(points[:, None] - points, axis=2) < 0.016
    np.testing.assert_array_equal(mne.spatial_src_adjacency(ours).toarray(), touching)
    (grid,) = ours
    assert grid["nuse"] == grid["inuse"].sum() == theirs[0]["nuse"]
    np.testing.assert_array_equal(np.flatnonzero(grid["inuse"]), grid["vertno"])
    assert set(grid) >= set(theirs[0])
    assert grid["mri_volume_name"] == "T1.mgz"


def test_a_known_cap_is_not_computed_again(monkeypatch):
    info = mne.pick_info(eeg_cap(), range(0, 64, 3))
    first, fresh = (
        bp.make_template_forward(info, spacing=7),
        TemplateHead.fit(info).forward_on(template_grid(7)),
    )
    assert_same(first["sol"]["data"], fresh["sol"]["data"], 1e-6)
    np.testing.assert_allclose(first["source_rr"], fresh["source_rr"], atol=1e-7)
    monkeypatch.delattr(TemplateHead, "forward_on")
    np.testing.assert_array_equal(
        bp.make_template_forward(info, spacing=7)["sol"]["data"], first["sol"]["data"]
    )
    info["chs"][3]["loc"][0] += 1e-3
    with pytest.raises(AttributeError, match="forward_on"):
        bp.make_template_forward(info, spacing=7)
