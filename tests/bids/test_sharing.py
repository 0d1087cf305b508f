"""What people share holds no folder's name, and is written on Windows too."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import mne
import pytest
from datasets import one, run, write

import mne_beamplus as bp
from mne_beamplus._bids.layout import replacing
from mne_beamplus._cli.main import main
from mne_beamplus._utils.messages import without_folders


def test_no_derivative_names_a_folder(simulation, tmp_path, monkeypatch):
    (home := tmp_path / "Doe Jane").mkdir()
    monkeypatch.chdir(home)
    raw = simulation.raw.copy().crop(0, 10)
    write(raw, home / "study")
    write(raw, home / "study", task="broken").fpath.write_text("damaged")
    with pytest.warns(RuntimeWarning, match="failed"):
        run(home / "study", tmp_path / "out", method="kurtosis", montage="colin27_1005")
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    # BIDS asks for the way to the raw data, which is relative.
    assert [p.name for p in files if b"Jane" in p.read_bytes()] == [
        "dataset_description.json"
    ]
    stored = one(tmp_path / "out", "*_fwd.fif")
    assert stored.stat().st_size < 2e6
    assert mne.read_forward_solution(stored)["src"].kind == "volume"


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("Cannot read /data/Doe/a.edf (bad).", "Cannot read a.edf (bad)."),
        (r"No 'C:\Users\Doe\a.edf' here", "No 'a.edf' here"),
        ("It has 5 T/m and T7/T3, in 1 / 2", "It has 5 T/m and T7/T3, in 1 / 2"),
    ],
)
def test_messages_lose_their_folders(text, left):
    assert without_folders(text) == left


def test_a_file_in_use_keeps_the_earlier_scan(scan, tmp_path, monkeypatch):
    scan.save(tmp_path)
    replace = Path.replace

    def locked(path, target):
        if path == tmp_path / "foci.tsv":
            raise PermissionError(13, "It is in use", str(path))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(
        PermissionError, match=r"foci\.tsv cannot be replaced.*Close it"
    ):
        scan.save(tmp_path, overwrite=True)
    assert len(bp.read_spike_scan(tmp_path).foci) == len(scan.foci)


def test_a_shared_file_may_be_in_use(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "It is in use")

    (tmp_path / "a").write_text("first")
    monkeypatch.setattr(Path, "replace", refuse)
    with replacing(tmp_path / "a", shared=True) as scratch:
        scratch.write_text("second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_a_console_without_a_letter(simulation, tmp_path):
    write(simulation.raw.copy().crop(0, 10), tmp_path / "study", task="x")
    (path,) = (tmp_path / "study").rglob("*.vhdr")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")):
        assert (
            main(
                [
                    "spikes",
                    str(path),
                    "--out",
                    str(tmp_path / "\u0141"),
                    "--spacing",
                    "20",
                    "--quiet",
                ]
            )
            == 0
        )
