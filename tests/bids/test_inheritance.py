"""Which sidecars apply to a recording, and which files are recordings."""

import pytest

from mne_beamplus._bids.dataset import list_recordings
from mne_beamplus._bids.recording import Opened
from mne_beamplus._bids.sidecars import find_electrodes, find_sidecars, read_inherited

FOLDER = "sub-01/ses-a/eeg"
STEM = "sub-01_ses-a_task-rest_run-01"


def dataset(tmp_path, files):
    root = tmp_path / "study [2024] *?"
    for name, text in ({f"{FOLDER}/{STEM}_eeg.edf": ""} | files).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (path,) = list_recordings(root)
    return path


@pytest.mark.parametrize(
    ("name", "applies"),
    [
        ("task-rest_events.tsv", True),
        ("events.tsv", True),
        ("sub-01/sub-01_task-rest_events.tsv", True),
        (f"{FOLDER}/sub-01_ses-a_task-rest_run-1_events.tsv", True),
        ("task-restless_events.tsv", False),
        (f"{FOLDER}/sub-01_ses-a_task-rest_acq-b_run-01_events.tsv", False),
        (f"{FOLDER}/._{STEM}_events.tsv", False),
        (f"sub-01/ses-a/meg/{STEM}_events.tsv", False),
        ("sub-01/ses-b/sub-01_task-rest_events.tsv", False),
    ],
)
def test_the_rule(tmp_path, name, applies):
    assert len(find_sidecars(dataset(tmp_path, {name: ""}), "events.tsv")) == applies


def test_json_keys_are_inherited_one_by_one(tmp_path):
    path = dataset(
        tmp_path,
        {
            "task-rest_eeg.json": '{"a": 1, "b": 1}',
            f"{FOLDER}/{STEM}_eeg.json": '{"b": 2}',
        },
    )
    assert read_inherited(find_sidecars(path, "eeg.json")) == {"a": 1, "b": 2}


def test_electrodes_get_the_system_of_their_own_space(tmp_path):
    ends = [
        "CapTrak_electrodes.tsv",
        "MNI305_electrodes.tsv",
        "CapTrak_coordsystem.json",
        "MNI305_coordsystem.json",
    ]
    table, systems = find_electrodes(
        dataset(tmp_path, {f"{FOLDER}/sub-01_ses-a_space-{end}": "" for end in ends})
    )
    assert [file.name.split("-")[-1] for file in (table, *systems)] == ends[::2]


@pytest.mark.parametrize("form", ["link", "pointer", "companion"])
def test_content_that_is_not_fetched(tmp_path, form):
    path = dataset(
        tmp_path,
        {
            f"{FOLDER}/{STEM}_eeg.edf": "/annex/objects/MD5E-s1--0.edf\n"
            * (form == "pointer")
        },
    )
    file = path.directory / f"{STEM}_eeg.{'eeg' if form == 'companion' else 'edf'}"
    if form != "pointer":
        file.unlink(missing_ok=True)
        file.symlink_to("../../.git/annex/objects/gone")
    with pytest.raises(FileNotFoundError, match=f"{file.name}.*datalad get"):
        Opened.read(*list_recordings(path.root))
