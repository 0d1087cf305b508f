"""A subject from a bare T1."""

import shutil

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from datasets import one, record, run, write
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from phantom import TO_SCANNER, write_phantom
from scenes import CLINICAL, make_scene
from scipy import ndimage
from simulated.mris import changed

import mne_beamplus as bp
from mne_beamplus._anatomy.align import fiducials_of
from mne_beamplus._anatomy.coregister import coregister, gaps_from, scalp_of
from mne_beamplus._anatomy.mri.image import crown_of, read_mri, without_bias
from mne_beamplus._anatomy.mri.make import keep_subject, kept_folder
from mne_beamplus._anatomy.mri.register import register
from mne_beamplus._anatomy.slices import BrainSlices
from mne_beamplus._anatomy.subject import head_to_mri
from mne_beamplus._anatomy.template_bem import fsaverage_surface
from mne_beamplus._cli.main import main
from mne_beamplus._forward.sources import Sources
from mne_beamplus._linalg.filters import unit_rows


def to_scanner(t1):
    """From a FreeSurfer image's surface frame in metres to its scanner's millimetres."""
    header = nibabel.load(t1).header
    return (
        header.get_vox2ras()
        @ np.linalg.inv(header.get_vox2ras_tkr())
        @ np.diag([1e3] * 3 + [1])
    )


@pytest.fixture(scope="module")
def phantom(tmp_path_factory):
    path = tmp_path_factory.mktemp("mri") / "T1.nii.gz"
    write_phantom(path)
    keep_subject(path, folder := kept_folder(path))
    return path, folder


@pytest.mark.filterwarnings("ignore:__array__ implementation")  # in MNE's plot_bem
def test_the_folder_is_one_that_mne_takes(phantom):
    path, folder = phantom
    points = np.array([[0.05, 0, 0], [-0.03, -0.06, 0.04], [0, 0.05, 0.02]])
    in_mri = apply_trans(
        np.linalg.inv(to_scanner(folder / "mri/T1.mgz")) @ TO_SCANNER, 1e3 * points
    )
    found = apply_trans(mne.read_talxfm(folder.name, folder.parent), in_mri)
    assert np.linalg.norm(found - points, axis=1).max() < 0.003
    assert (
        len(
            mne.viz.plot_bem(folder.name, folder.parent, slices=[128], show=False)
            .axes[0]
            .collections
        )
        == 3
    )
    with pytest.raises(FileExistsError, match="overwrite"):
        bp.make_subject(path, folder.name, subjects_dir=folder.parent)


@pytest.fixture(scope="module")
def patient(phantom):
    """Spikes in the right hemisphere of that head, at electrodes that have only names."""
    folder, info = (
        phantom[1],
        mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005"),
    )
    forward = bp.make_subject_forward(
        info, folder.name, subjects_dir=folder.parent, spacing=12
    )
    places = Sources.from_forward(forward).to_world(forward["source_rr"])
    source = np.linalg.norm(
        places - apply_trans(TO_SCANNER, [48, -15, -5]), axis=1
    ).argmin()
    field = forward["sol"]["data"][:, 3 * source]
    return make_scene(
        info, forward, field, forward["source_rr"][source], seconds=20
    ), places[source]


def test_the_command_and_the_bids_app(phantom, patient, tmp_path):
    scene, place = patient
    recording = write(scene.raw.copy().set_montage(None), tmp_path / "study").fpath
    words = [
        "spikes",
        recording,
        "--mri",
        phantom[0],
        "--out",
        tmp_path / "out",
        "--spacing",
        12,
        "--quiet",
    ]
    assert main(list(map(str, words))) == 0
    first = pd.read_csv(tmp_path / "out/foci.tsv", sep="\t").iloc[0]
    assert np.linalg.norm(first.iloc[:3].to_numpy(float) - place) < 6  # half a step
    assert first.region.startswith("right temporal")
    assert "Head model" in (tmp_path / "out/report.html").read_text()
    assert not list((tmp_path / "out").rglob("*.mgz"))

    (anat := tmp_path / "study/sub-01/anat").mkdir()
    shutil.copyfile(phantom[0], anat / "sub-01_T1w.nii.gz")
    run(tmp_path / "study", tmp_path / "bids", mri=True)
    assert record(tmp_path / "bids")["HeadModel"] == "the T1 sub-01_T1w.nii.gz"
    assert record(tmp_path / "bids")["ToTemplate"] == "talairach.xfm"
    assert one(tmp_path / "bids", "*_fwd.fif").stat().st_size < 1e6


def test_no_slice_shows_a_face(phantom, patient):
    sources = Sources.from_forward(patient[0].forward)
    brain = BrainSlices(sources, phantom[1].parent)
    np.asarray(brain.anatomy.dataobj)[:] = 200
    nose, eye, temple = sources.to_world(
        np.array([[0, 0.1, -0.02], [0.03, 0.08, 0], [0.06, 0.02, 0.02]])
    )
    assert brain.grey_at(np.array([nose, eye, temple])).round().tolist() == [0, 0, 1]


def saved(folder, data, size=3.0, name="a.nii"):
    nibabel.Nifti1Image(
        np.asarray(data, np.float32), np.diag([size] * 3 + [1])
    ).to_filename(folder / name)
    return folder / name


def test_what_is_no_t1_is_refused_with_the_cause(phantom, tmp_path):
    head = nibabel.load(phantom[0]).get_fdata()
    (tmp_path / "IM0001").write_bytes(bytes(128) + b"DICM")
    huge = nibabel.Nifti1Header()
    huge.set_data_shape((9000, 9000, 9000))
    (tmp_path / "huge.nii").write_bytes(huge.binaryblock + bytes(4))
    inside = ndimage.binary_fill_holes(head > 0.2)
    causes = {
        tmp_path / "IM0001": "dcm2niix",
        tmp_path / "huge.nii": "too large",
        saved(tmp_path, np.zeros((40, 40, 40, 20)), name="bold.nii"): "4D",
        saved(tmp_path, np.where(inside, 40, -1000), name="ct.nii"): "is a CT",
        saved(tmp_path, head, 0.003, "metres.nii"): "no whole head",
        saved(tmp_path, np.where(inside, 1.05 - head, 0), 4, "t2.nii"): "no T2",
    }
    for path, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            bp.make_subject(path, "a", subjects_dir=tmp_path / "subjects")
    assert not (tmp_path / "subjects").exists()


@pytest.mark.parametrize(
    "how",
    [("tilted", "thick slices"), ("other axes", "bias field", "child")],
    ids="+".join,
)
@pytest.mark.parametrize("name", ["mri", "meg_sample"])
def test_the_inner_skull_of_real_heads(data, name, how, tmp_path):
    image, moved = nibabel.load(data / name / "T1.mgz"), np.eye(4)
    for change in how:
        image, step = changed(image, change)
        moved = step @ moved
    image.to_filename(tmp_path / "a.nii")
    volume, head = without_bias(read_mri(tmp_path / "a.nii").upright())
    matrix = np.linalg.inv(moved) @ register(volume, crown_of(head, volume.affine))
    skull = fsaverage_surface("inner_skull-bem")
    skull = {"rr": apply_trans(matrix, 1e3 * skull["rr"]), "tris": skull["tris"]}
    if name == "mri":
        labels = nibabel.load(data / "mri/aseg.mgz")
        brain = apply_trans(
            labels.affine, np.argwhere(np.asarray(labels.dataobj))[::100]
        )
        assert np.mean(gaps_from(skull, brain) < 0) >= 0.98
    else:
        theirs = mne.read_bem_surfaces(data / name / "sample-1280-1280-1280-bem.fif")[
            -1
        ]["rr"]
        assert (
            np.median(
                abs(
                    gaps_from(
                        skull, apply_trans(to_scanner(data / name / "T1.mgz"), theirs)
                    )
                )
            )
            < 3
        )


@pytest.mark.parametrize("hair", [0, 0.004])
def test_hair_does_not_move_the_head(phantom, hair):
    folder, rng = phantom[1], np.random.default_rng(0)
    scalp = scalp_of(folder)["rr"]
    marks = fiducials_of(
        {"dig": mne.io.read_fiducials(next(folder.glob("bem/*-fiducials.fif")))[0]}
    )
    to_head = get_ras_to_neuromag_trans(marks["nasion"], marks["lpa"], marks["rpa"])
    points = rng.choice(scalp[apply_trans(to_head, scalp)[:, 2] > 0], 150)
    points += hair * unit_rows(points - scalp.mean(axis=0)) + rng.normal(
        0, 0.001, points.shape
    )
    shape = mne.channels.make_dig_montage(
        **{key: apply_trans(to_head, pos) for key, pos in marks.items()},
        hsp=apply_trans(to_head, points),
        coord_frame="head",
    )
    info = bp.make_sensors("neuromag").set_montage(shape)
    found = coregister(info, folder)[1]["trans"]
    middle = [0, 0.015, 0.05]
    assert np.linalg.norm(apply_trans(to_head @ found, middle) - middle) < 0.0015


def test_a_real_head_shape_is_fitted_and_an_estimate_morphs(data, phantom, tmp_path):
    sample = data / "meg_sample"
    folder = bp.make_subject(sample / "T1.mgz", "bare", subjects_dir=tmp_path)
    info = mne.io.read_info(sample / "test-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    ours = to_scanner(folder / "mri/T1.mgz") @ coregister(info, folder)[1]["trans"]
    theirs = (
        to_scanner(sample / "T1.mgz")
        @ head_to_mri(sample / "sample_audvis_trunc-trans.fif")["trans"]
    )
    assert (
        np.linalg.norm(
            apply_trans(ours - theirs + np.diag([0, 0, 0, 1]), [0, 0.015, 0.05])
        )
        < 5
    )

    forward = bp.make_subject_forward(info, "bare", subjects_dir=tmp_path, spacing=10)
    sources = Sources.from_forward(forward)
    in_template = 1e3 * apply_trans(
        mne.read_talxfm("bare", tmp_path)["trans"] @ sources.head_to_mri,
        sources.positions,
    )
    source = np.linalg.norm(in_template - [45, -20, 30], axis=1).argmin()
    stc = sources.estimate(1.0 * (np.arange(len(sources)) == source))
    shutil.copytree(phantom[1], tmp_path / "other")
    morph = mne.compute_source_morph(
        forward["src"],
        "bare",
        "other",
        tmp_path,
        zooms=8,
        niter_affine=(20, 10, 0),
        niter_sdr=(2,),
    )
    image = morph.apply(stc, output="nifti1", mri_space=True)
    peak = apply_trans(
        image.affine, ndimage.center_of_mass(image.get_fdata()[..., 0] ** 2)
    )
    assert np.linalg.norm(peak - apply_trans(TO_SCANNER, in_template[source])) < 10
    brain = mne.extract_label_time_course(
        stc, (folder / "mri/T1.mgz", {"any": 100}), forward["src"], mode="max"
    )
    assert brain.tolist() == [[1.0]]
