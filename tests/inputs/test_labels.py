"""Labels as people spell them, references, and numbered caps."""

import mne
import numpy as np
import pytest
from datasets import one, run, write
from scenes import CLINICAL

import mne_beamplus as bp
from mne_beamplus._bids.recording import Opened


def labelled(names, types="eeg"):
    info = mne.create_info(list(names), 100.0, types)
    return mne.io.RawArray(
        np.random.default_rng(0).normal(0, 1e-5, (len(names), 500)), info
    )


def places(raw):
    return np.array([channel["loc"][:3] for channel in raw.info["chs"]])


@pytest.mark.parametrize(
    "spelling",
    [
        {"O1": "01", "O2": "EEG 02-Ref"},
        {"T7": "T7/T3", "P8": "T6(P8)"},
        {"C3": "\u04213", "O1": "\u041e1", "Fp1": "F\u04401"},  # Cyrillic
        {"C4": "\xd14", "P3": "\xd03"},  # the same in Windows-1251, as MNE reads an EDF
        {"Fp2": "Fp 2", "Cz": "\uff23z"},
    ],
)
def test_spellings(spelling):
    ready = bp.prepare_raw(labelled([spelling.get(name, name) for name in CLINICAL]))
    assert set(ready.get_channel_types()) == {"eeg"}
    np.testing.assert_allclose(
        places(ready), places(bp.prepare_raw(labelled(CLINICAL))), atol=2e-3
    )


def test_numbered_inputs_are_no_occipital_electrodes():
    ready = bp.prepare_raw(labelled([*CLINICAL, "01", "02"]))
    assert ready.get_channel_types()[-2:] == ["misc", "misc"]
    with pytest.raises(ValueError, match="montage"):
        bp.prepare_raw(labelled([f"{i:02}" for i in range(1, 33)]))


def test_a_missing_electrode_is_named():
    with pytest.warns(RuntimeWarning, match="lacks O1.*one of Ol"):
        bp.prepare_raw(labelled([name.replace("O1", "Ol") for name in CLINICAL]))


@pytest.mark.parametrize("suffix", ["Laplacian", "Lap", "CSD", "Source"])
def test_a_laplacian_is_refused(suffix):
    with pytest.raises(ValueError, match="no common reference"):
        bp.prepare_raw(labelled([f"{name}-{suffix}" for name in CLINICAL]))


def with_references(root, references):
    path = write(labelled(CLINICAL), root)
    table = one(root, "*_channels.tsv")
    lines = table.read_text(encoding="utf-8-sig").splitlines()
    rows = zip(lines, ["reference", *references], strict=True)
    table.write_text(
        "".join(f"{line}\t{cell}\n" for line, cell in rows), encoding="utf-8"
    )
    return path


def test_the_reference_column(tmp_path):
    ears = ["A1" if name[-1] in "137z" else "A2" for name in CLINICAL]
    opened = Opened.read(with_references(tmp_path / "ears", ears))
    assert (
        len(bp.prepare_raw(opened.raw).info["projs"]) == 3
    )  # each ear's chain, and the average
    with pytest.warns(RuntimeWarning, match="reference is not Cz: O2"):
        opened = Opened.read(with_references(tmp_path / "one", ["Cz"] * 18 + ["REF2"]))
    assert opened.raw.info["bads"] == ["O2"]
    with_references(tmp_path / "local", ["surface Laplacian"] * 19)
    with pytest.warns(RuntimeWarning, match="no common reference"):
        run(tmp_path / "local", tmp_path / "out")


EGI = [f"E{i}" for i in range(1, 257)]
BIOSEMI = [f"{bank}{i}" for bank in "ABCD" for i in range(1, 33)]


@pytest.mark.parametrize(
    ("labels", "montage", "right"),
    [
        (EGI, "GSN-HydroCel-129", "GSN-HydroCel-256"),
        (EGI[:128], "GSN-HydroCel-64_1.0", "GSN-HydroCel-128"),
        (BIOSEMI, "biosemi64", "biosemi128"),
        (BIOSEMI[:64], "biosemi32", "biosemi64"),
        (BIOSEMI[:64], None, "biosemi64"),
    ],
)
def test_a_smaller_cap_is_refused_and_the_right_one_named(labels, montage, right):
    with pytest.raises(ValueError, match=f"such labels: .*{right}"):
        bp.prepare_raw(labelled(labels), montage=montage)
    assert set(bp.prepare_raw(labelled(labels), montage=right).get_channel_types()) == {
        "eeg"
    }


@pytest.mark.parametrize(
    ("labels", "montage"),
    [(EGI[:128], "GSN-HydroCel-256"), (BIOSEMI[:64], "biosemi128")],
)
def test_a_larger_cap_is_doubted(labels, montage):
    with pytest.warns(RuntimeWarning, match="larger cap"):
        bp.prepare_raw(labelled(labels), montage=montage)


def test_biosemi_sockets_become_their_electrodes():
    ready = bp.prepare_raw(labelled(BIOSEMI[:64]), montage="biosemi64")
    assert [ready.ch_names[i] for i in (0, 26, 47)] == ["Fp1", "O1", "Cz"]
    named = bp.prepare_raw(labelled(ready.ch_names))
    for ours, theirs in zip(ready.info["chs"], named.info["chs"], strict=True):
        np.testing.assert_array_equal(ours["loc"][:3], theirs["loc"][:3])


@pytest.mark.parametrize("n_eeg", [2, 64])
def test_unplaced_eeg_beside_meg_is_left_out(meg, n_eeg):
    names = [f"EEG{i:03}" for i in range(n_eeg)]
    eeg = mne.io.RawArray(
        np.ones((n_eeg, meg.raw.n_times)), mne.create_info(names, 250, "eeg")
    )
    with pytest.warns(RuntimeWarning, match="without a position: EEG000"):
        ready = bp.prepare_raw(
            meg.raw.copy().add_channels([eeg], force_update_info=True)
        )
    assert "eeg" not in ready
