"""Faults that clinics have met: each is mended, or named."""

import struct

import mne
import nibabel
import numpy as np
import pytest
from phantom import TO_SCANNER, write_phantom
from scenes import CLINICAL, assert_same

import mne_beamplus as bp
from mne_beamplus._anatomy.mri import make
from mne_beamplus._anatomy.mri.image import read_mri, without_bias
from mne_beamplus._anatomy.subject import RECORD, kept_subjects
from mne_beamplus._cli.main import main, make_parser
from mne_beamplus._inputs.reading import formats


@pytest.fixture(scope="module")
def raw():
    info = mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005")
    return bp.simulate_spikes(info, duration=30, rate=20, seed=0).raw


def placed(raw, places):
    montage = mne.channels.make_dig_montage(
        dict(zip(raw.ch_names, places, strict=True)), coord_frame="head"
    )
    return raw.copy().set_montage(montage)


def numbered(raw):
    return raw.copy().rename_channels({x: f"E{i}" for i, x in enumerate(raw.ch_names)})


def places_of(raw):
    return np.array([ch["loc"][:3] for ch in raw.info["chs"]])


@pytest.mark.parametrize("label", ["Ö:1", "Ц4", "a%3A"])
def test_any_label_comes_back_from_the_cache_and_from_a_scan(raw, label, tmp_path):
    odd = raw.copy().rename_channels({"C4": label})
    first, cached = (bp.make_template_forward(odd.info, spacing=17) for _ in range(2))
    assert first.ch_names == cached.ch_names == odd.ch_names
    assert_same(first["sol"]["data"], cached["sol"]["data"])
    bp.scan_spikes(odd, cached).save(tmp_path)
    assert bp.read_spike_scan(tmp_path).report().html


@pytest.mark.filterwarnings("ignore:.*fiducials")
def test_positions_two_rows_out_of_step(simulation):
    raw = numbered(simulation.raw)
    shifted = placed(raw, np.roll(places_of(raw), -2, axis=0))
    forward = bp.make_template_forward(shifted.info, spacing=20)
    with pytest.warns(RuntimeWarning, match=r"2 row\(s\) out of step"):
        bp.sam_kurtosis(shifted, forward)


@pytest.mark.filterwarnings("ignore:.*fiducials")
def test_an_electrode_digitised_beside_the_head(simulation):
    raw = numbered(simulation.raw)
    places = places_of(raw)
    index = places[:, 1].argmin()
    places[index, 1] -= 0.04
    with pytest.warns(RuntimeWarning, match=f"off the scalp: E{index}\\."):
        bp.make_template_forward(placed(raw, places).info, spacing=20)


def test_epochs_with_offsets(raw):
    forward = bp.make_template_forward(raw.info, spacing=20)
    epochs = mne.make_fixed_length_epochs(raw, 1.0, preload=True)
    offsets = np.random.default_rng(0).normal(0, 1e-3, (19, 1))
    epochs = mne.EpochsArray(epochs.get_data() + offsets, epochs.info)
    with pytest.warns(RuntimeWarning, match="keep offsets"):
        bp.pd_beamformer(epochs, forward)


@pytest.mark.filterwarnings("ignore:The data are too short", "ignore:.*few")
def test_meg_with_electrodes_over_one_temporal_lobe(both):
    names = [ch["ch_name"] for ch in both.raw.info["chs"] if ch["kind"] != 2]
    eeg = both.raw.copy().pick("eeg")
    nearest = np.argsort(np.linalg.norm(places_of(eeg) - [0.08, 0, 0.03], axis=1))[:6]
    info = both.raw.copy().pick(names + [eeg.ch_names[i] for i in nearest]).info
    with_patch, alone = (
        bp.make_template_forward(one, spacing=25)
        for one in (info, mne.pick_info(info, mne.pick_types(info, meg=True)))
    )
    assert_same(with_patch["mri_head_t"]["trans"], alone["mri_head_t"]["trans"])


@pytest.fixture
def phantom(tmp_path):
    write_phantom(tmp_path / "T1.nii.gz")
    return nibabel.load(tmp_path / "T1.nii.gz")


def test_a_qform_and_an_sform_that_are_upside_down_to_each_other(phantom, tmp_path):
    image = nibabel.Nifti1Image(phantom.get_fdata(), None)
    image.set_qform(phantom.affine, "scanner")
    image.set_sform(np.diag([1, 1, -1, 1]) @ phantom.affine, "aligned")
    image.to_filename(path := tmp_path / "a.nii")
    with pytest.warns(RuntimeWarning, match="mirror images. The qform is used"):
        assert_same(read_mri(path).affine, phantom.affine)


@pytest.mark.parametrize("change", ["frontal lobes", "uniform image"])
def test_a_patients_t1(phantom, change, tmp_path):
    data, rng = phantom.get_fdata(), np.random.default_rng(0)
    voxels = np.moveaxis(np.indices(data.shape), 0, -1)
    mni = nibabel.affines.apply_affine(
        np.linalg.inv(TO_SCANNER) @ phantom.affine, voxels
    )
    if change == "frontal lobes":
        data[np.linalg.norm(mni - [15, 25, 20], axis=-1) < 35] = 0.1
    else:  # as some scanners store MP2RAGE, from -0.5 to 0.5, and in finer voxels
        data = np.pad(data, 4).repeat(3, 0).repeat(3, 1).repeat(3, 2)
        data = np.where(data > 0.1, data, rng.random(data.shape)) - 0.5
    affine = phantom.affine
    if change == "uniform image":
        affine = affine @ nibabel.affines.from_matvec(np.eye(3) / 3, [-4 - 1 / 3] * 3)
    nibabel.Nifti1Image(data.astype("f4"), affine).to_filename(
        path := tmp_path / "a.nii"
    )
    volume, head = without_bias(read_mri(path).upright())
    with (
        pytest.warns(RuntimeWarning, match="fluid")
        if "lobes" in change
        else mne.use_log_level()
    ):
        matrix = make._fitted(volume, head, "a")[0]  # ruff: ignore[private-member-access]
    corners = np.c_[60 * np.vstack([np.eye(3), -np.eye(3)]), np.ones(6)]
    assert np.linalg.norm(corners @ (matrix - TO_SCANNER).T, axis=1).max() < 5


def test_a_cached_subject_without_its_record_is_made_again(phantom, monkeypatch):
    (folder := kept_subjects() / "mri-half").mkdir(parents=True, exist_ok=True)
    (folder / "left-over").touch()
    path = make.Path(phantom.get_filename())

    def made(mri, subject, subjects_dir):
        folder.mkdir()
        (folder / RECORD).write_text(f'{{"checksum": "{make.checksum(mri)}"}}')

    monkeypatch.setattr(make, "make_subject", made)
    make.keep_subject(path, folder)
    assert [path.name for path in folder.iterdir()] == [RECORD]


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_neuroscan_without_a_count_and_with_one_row_of_windows(raw, kind, tmp_path):
    samples = np.round(1e7 * raw.get_data().T).astype(kind).tobytes()
    header = bytearray(900 + 75 * 19)
    struct.pack_into("<H4xH", header, 370, 19, 200)
    struct.pack_into("<ifi", header, 886, len(header) + len(samples), 0, 1)
    for i, name in enumerate(raw.ch_names):
        struct.pack_into(
            "<10s9x2f",
            header,
            900 + 75 * i,
            name.encode(),
            40 * (i % 10),
            30 * (i // 10),
        )
        struct.pack_into("<f8xf", header, 959 + 75 * i, 20.48, 1)
    (path := tmp_path / "a.cnt").write_bytes(
        header + samples + struct.pack("<Bii", 2, 0, 0)
    )
    opened = bp.prepare_raw(formats.open_recording(path, "error"))
    np.testing.assert_allclose(opened.get_data(), raw.get_data(), atol=1e-7)
    assert_same(places_of(opened), places_of(raw))


def test_a_missing_reader_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(formats, "find_spec", lambda _: None)
    (tmp_path / "a.mff").mkdir()
    assert (
        main(["spikes", str(tmp_path / "a.mff"), "--out", str(tmp_path / "out")]) == 1
    )
    assert "pip install mffpy" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words",
    [
        "spikes a --out x --tmin 1 --tmin 2",
        "review a b --tmax 1 --tmax 2",
        "bids a b group --spacing 5 --spacing 7",
    ],
)
def test_a_flag_that_is_given_twice(words, capsys):
    make_parser().parse_args(words.split())
    assert f"{words.split()[-2]} is given twice" in capsys.readouterr().err


@pytest.mark.parametrize("time", ["1e2", "12,5", "00:01:40.5"])
def test_a_seizures_time_belongs_to_one_recording(time, tmp_path, capsys):
    assert main(["spikes", "a", "b", "--out", str(tmp_path), "--seizures", time]) == 1
    assert "belong to one recording" in capsys.readouterr().err
