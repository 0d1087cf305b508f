import mne
import numpy as np
import pytest

import mne_beamplus as bp


def clinical(labels):
    return mne.io.RawArray(
        np.zeros((len(labels), 10)), mne.create_info(labels, 100.0, "eeg")
    )


def places(raw):
    return np.array([ch["loc"][:3] for ch in raw.copy().pick("eeg").info["chs"]])


def standard(names):
    return places(clinical(names).set_montage("colin27_1005"))


@pytest.mark.parametrize(
    "style", ["EEG {}-REF", "{}-Avg", "{}.", "EEG {}-LE", "{}-Cz", "POL {}"]
)
def test_clinical_labels(style):
    scalp = ["FP1", "Fc5", "T3", "T4", "t5", "T6", "T1", "T2"]
    others = {"A1": "misc", "POL X1": "misc", "EKG": "ecg", "ECGL": "ecg", "LOC": "eog"}
    others |= {"EEG ROC-REF": "eog", "Chin1": "emg", "DC1": "misc", "Photic": "misc"}
    raw = clinical([style.format(label) for label in scalp] + list(others))
    raw.info["bads"] = [raw.ch_names[1]]
    ready = bp.prepare_raw(raw)
    assert ready.ch_names == ["Fp1", "FC5", "T3", "T4", "T5", "T6", "T1", "T2", *others]
    assert ready.get_channel_types() == ["eeg"] * 8 + list(others.values())
    assert ready.info["bads"] == ["FC5"]
    expected = standard(["Fp1", "FC5", "T7", "T8", "P7", "P8", "FT9", "FT10"])
    np.testing.assert_allclose(places(ready), expected, atol=1e-6)
    assert (set(raw.get_channel_types()), raw.info["dig"]) == ({"eeg"}, None)
    assert bp.prepare_raw(ready).ch_names == ready.ch_names


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["EEG 001", "EEG 002"], "Pass the cap's montage"),
        (
            [f"{row}{i}" for row in "ABCD" for i in range(1, 33)],
            "Pass the cap's montage",
        ),
    ],
)
def test_labels_that_cannot_be_placed(labels, message):
    with pytest.raises(ValueError, match=message):
        bp.prepare_raw(clinical(labels))


def test_a_stray_bipolar_channel_is_set_aside():
    labels = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "T1-T2"]
    with pytest.warns(RuntimeWarning, match="T1-T2"):
        assert bp.prepare_raw(clinical(labels)).get_channel_types()[-1] == "misc"


def test_own_positions_and_names_are_kept():
    raw = clinical(["Fp1", "Cz", "O2", "EKG"]).set_montage(
        "biosemi64", on_missing="ignore"
    )
    ready = bp.prepare_raw(raw.rename_channels({"Fp1": "EEG 001"}))
    assert ready.ch_names == raw.ch_names
    np.testing.assert_array_equal(places(ready), places(raw)[:3])


def test_named_montage():
    with pytest.warns(RuntimeWarning, match="larger cap"):
        ready = bp.prepare_raw(clinical(["A1", "C3", "EXG1"]), montage="biosemi128")
    expected = places(clinical(["A1", "C3"]).set_montage("biosemi128"))
    np.testing.assert_allclose(places(ready), expected)
    with pytest.raises(ValueError, match="neither a file nor one of MNE's"):
        bp.prepare_raw(ready, montage="biosemi")


def test_montage_in_millimetres():
    names = ["Fp1", "Cz", "O2"]
    montage = mne.channels.make_dig_montage(
        dict(zip(names, 1e3 * standard(names), strict=True))
    )
    ready = bp.prepare_raw(clinical(names), montage=montage)
    np.testing.assert_allclose(places(ready), standard(names), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "encoding", "mark", "decimal", "scale"),
    [
        ("cap.tsv", "utf-8", "\t", ".", 1),
        ("cap.CSV", "utf-8-sig", ";", ",", 1e3),
        ("cap.tsv", "utf-16", "\t", ".", 1e2),
    ],
)
def test_montage_files_as_spreadsheets_save_them(
    tmp_path, name, encoding, mark, decimal, scale
):
    names = ["Fp1", "Cz", "O2", "T7"]
    known = mne.channels.make_standard_montage("colin27_1005").get_positions()
    rows = {n: known["ch_pos"][n] for n in names} | {
        k: known[k] for k in ("nasion", "lpa", "rpa")
    }
    lines = [mark.join(["Z", "Name", "X", "Y"])]
    for label, (x, y, z) in rows.items():
        line = mark.join([f"{scale * z:f}", label, f"{scale * x:f}", f"{scale * y:f}"])
        lines.append(line.replace(".", decimal))
    (tmp_path / name).write_bytes("\r\n".join([*lines, "", ""]).encode(encoding))
    ready = bp.prepare_raw(clinical(names), montage=tmp_path / name)
    np.testing.assert_allclose(places(ready), standard(names), atol=1e-5)
