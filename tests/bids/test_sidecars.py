"""Sidecars as people, Windows and spreadsheets save them."""

import json
import re
import shutil
from contextlib import nullcontext
from datetime import UTC, datetime
from itertools import pairwise

import mne
import numpy as np
import pytest
from datasets import one, run, write
from mne_bids import get_bids_path_from_fname

from mne_beamplus._bids.dataset import list_recordings
from mne_beamplus._bids.empty_room import find_empty_room
from mne_beamplus._bids.options import Options
from mne_beamplus._bids.recording import Opened
from mne_beamplus._bids.sidecars import read_json, read_tsv


@pytest.fixture(scope="module")
def clean(eeg, tmp_path_factory):
    raw = (
        eeg.raw.copy()
        .crop(0, 10)
        .set_annotations(mne.Annotations([1.5, 4.24], [0.5, 0], ["café", "go"]))
    )
    raw.info["bads"] = ["Pz"]
    raw.set_montage("colin27_1005")
    raw.set_channel_types({"Fp1": "eog"})
    return write(raw, tmp_path_factory.mktemp("clean")).root, raw


@pytest.fixture
def root(clean, tmp_path):
    return shutil.copytree(clean[0], tmp_path / "bids")


def edit(path, change):
    content = change(path.read_text(encoding="utf-8-sig"))
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


def opened(root):
    return Opened.read(list_recordings(root)[0]).raw


def assert_as_written(raw, original):
    assert (raw.info["bads"], raw.get_channel_types()) == (
        ["Pz"],
        original.get_channel_types(),
    )
    assert raw.annotations.description.tolist() == ["café", "go"]
    np.testing.assert_allclose(
        [raw.annotations.onset, raw.annotations.duration], [[1.5, 4.24], [0.5, 0]]
    )
    ours, theirs = (
        list(r.get_montage().get_positions()["ch_pos"].values())
        for r in (raw, original)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def guessed(name):
    told = pytest.warns(RuntimeWarning, match="not UTF-8.*'café'")
    return told if name == "latin-1" else nullcontext()


ENCODINGS = {
    "plain": str,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
}
TABLES = {
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text),
    "titles": lambda text: text.replace("trial_type", "Trial Type"),
    "semicolons": lambda text: text.replace("\t", ";"),
    "letter case": lambda text: re.sub(
        r"(?m)^\w+", lambda m: m[0].upper(), text
    ).replace("bad", "Bad"),
    "title and empty rows": lambda text: f"My study\n\n{text}\t\t\n\n",
    "quotes and spaces": lambda text: re.sub(r"[^\t\n]+", r'"\g<0> "', text),
    "sorted": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
}


@pytest.mark.parametrize("name", [*ENCODINGS, *TABLES])
def test_the_same_result(root, clean, name):
    for path in root.glob("sub-01/eeg/*"):
        if path.suffix == ".tsv" or (path.suffix == ".json" and name in ENCODINGS):
            edit(path, (ENCODINGS | TABLES)[name])
    with guessed(name):
        assert_as_written(opened(root), clean[1])


@pytest.mark.parametrize("unit", ["mm", "cm"])
def test_electrodes_in_ctf_axes_without_landmarks(root, clean, unit):
    places, scale = (
        clean[1].get_montage().get_positions()["ch_pos"],
        {"mm": 1e3, "cm": 1e2}[unit],
    )
    rows = [
        f"{name}\t{scale * y}\t{-scale * x}\t{scale * z}"
        for name, (x, y, z) in places.items()
    ]
    one(root, "*electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    one(root, "*coordsystem.json").write_text(
        json.dumps({"EEGCoordinateSystem": "CTF", "EEGCoordinateUnits": unit})
    )
    assert_as_written(opened(root), clean[1])


def test_electrodes_of_a_bipolar_recording(eeg, tmp_path):
    chain = [
        "Fp1",
        "F7",
        "T7",
        "P7",
        "O1",
        "O2",
        "P8",
        "T8",
        "F8",
        "Fp2",
        "F4",
        "Cz",
        "P3",
        "C3",
    ]
    raw = eeg.raw.copy().crop(0, 10).set_montage("colin27_1005")
    places = raw.get_montage().get_positions()["ch_pos"]
    labels = [f"{a}-{b}" for a, b in pairwise(chain)]
    pairs = -np.diff([raw.get_data(name)[0] for name in chain], axis=0)
    info = mne.create_info(labels, raw.info["sfreq"], "eeg")
    folder = write(mne.io.RawArray(pairs, info), tmp_path / "bids").directory
    rows = ["\t".join([name, *map(str, 0.8 * places[name])]) for name in chain]
    (folder / "sub-01_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    (folder / "sub-01_coordsystem.json").write_text(
        json.dumps({"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"})
    )
    run(tmp_path / "bids", tmp_path / "out")
    forward = mne.read_forward_solution(one(tmp_path / "out", "*fwd.fif"))
    used = {ch["ch_name"]: ch["loc"][:3] for ch in forward["info"]["chs"]}
    np.testing.assert_allclose(
        [used[n] for n in chain], [0.8 * places[n] for n in chain], atol=1e-6
    )


@pytest.mark.parametrize(
    ("pattern", "change", "message"),
    [
        (
            "*channels.tsv",
            lambda t: t.replace("Pz\t", "Px\t"),
            "it names Px, and the recording has Pz",
        ),
        (
            "*channels.tsv",
            lambda t: t.replace("bad", "noisy"),
            "'noisy' is neither good nor bad",
        ),
        ("*channels.tsv", lambda t: "", "no header line names the columns name, type"),
        (
            "*events.tsv",
            lambda t: t.replace("1.5", "00:01"),
            "'00:01' in the column onset",
        ),
        (
            "*events.tsv",
            lambda t: t.replace("1.5", "1,500"),
            "mixes decimal points with '1,500'",
        ),
        ("*events.tsv", lambda t: t + "1\n", "line 4"),
        ("*coordsystem.json", lambda t: t[:-9], "line"),
    ],
)
def test_a_message_names_file_and_cause(root, tmp_path, pattern, change, message):
    path = one(root, pattern)
    edit(path, change)
    with pytest.warns(
        RuntimeWarning, match=f"failed. Cannot read {path.name}: .*{message}"
    ):
        assert run(root, tmp_path / "out").status.tolist() == ["failed"]


def test_empty_rooms(meg, tmp_path):
    def dated(day, hour):
        return (
            meg.raw.copy()
            .crop(0, 1)
            .set_meas_date(datetime(2020, 5, day, hour, tzinfo=UTC))
        )

    def found():
        room, how = find_empty_room(path)
        return room.subject, room.session, how

    path = write(dated(4, 22), tmp_path)
    assert find_empty_room(path) is None
    rooms = [
        write(dated(day, 1), tmp_path, "emptyroom", "noise", session=f"2020050{day}")
        for day in (1, 4, 5)
    ]
    assert found() == ("emptyroom", "20200504", "date")
    write(dated(4, 21), tmp_path, task="noise")
    assert found() == ("01", None, "task-noise")
    sidecar, uris = (
        one(tmp_path, "*rest_meg.json"),
        [r.fpath.relative_to(tmp_path).as_posix() for r in rooms],
    )
    for given, session in [
        (uris[0], "20200501"),
        ([f"bids::{uri}" for uri in uris[::2]], "20200505"),
    ]:
        sidecar.write_text(
            json.dumps({"AssociatedEmptyRoom": given}), encoding="utf-8-sig"
        )
        assert found() == ("emptyroom", session, "AssociatedEmptyRoom")
    rooms[2].fpath.unlink()
    with pytest.raises(
        ValueError, match=r"rest_meg\.json.*20200505.*not in the dataset"
    ):
        found()


def test_real_sidecars(data, tmp_path):
    root = shutil.copytree(
        data / "bids_sidecars/ds000246", tmp_path / "ds", copy_function=shutil.copyfile
    )
    root.chmod(0o700)
    (root / "sub-emptyroom/meg/sub-emptyroom_task-noise_run-01_meg.ds").mkdir(
        parents=True
    )
    path = get_bids_path_from_fname(
        root / "sub-0001/meg/sub-0001_task-AEF_run-01_meg.ds"
    )
    assert find_empty_room(path)[0].basename == "sub-emptyroom_task-noise_run-01_meg.ds"
    folder = data / "bids_sidecars"
    assert len(read_tsv(one(folder, "*events.tsv"), ["onset"])["trial_type"]) == 320
    assert all(
        "MEGMAG" in (t := read_tsv(f, ["name"])["type"]) or "MEGREFMAG" in t
        for f in folder.rglob("*channels.tsv")
    )
    assert all(map(read_json, folder.rglob("*.json")))


@pytest.mark.parametrize("name", ENCODINGS)
def test_toml_in_any_encoding(tmp_path, name):
    path = tmp_path / "study.toml"
    path.write_text(
        "spacing = 7.5\nconditions = ['café']\nparticipant-label = 'sub-01'\n"
        "forward = 'f.fif'\n",
        "utf-8",
    )
    edit(path, ENCODINGS[name])
    expected = Options(
        spacing=6.0,
        conditions=["café"],
        participant_label=["01"],
        forward=str(tmp_path / "f.fif"),
    )
    with guessed(name):
        assert Options.gather(path, {"spacing": 6, "task": None}) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spacin = 5", "Unknown option 'spacin'. Did you mean 'spacing'"),
        ("spacing = 7,5", "not valid TOML"),
        ("spacing = '5'", "must be a number"),
        ("band = [20,5, 70]", "two rising numbers"),
        ("method = 'sam'", "must be one of 'kurtosis'"),
        ("[keywords.music]\nn_signals = 2", "Unknown keyword of music 'n_signals'"),
    ],
)
def test_bad_toml(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"study\.toml.*{message}"):
        Options.gather(tmp_path / "study.toml", {})
