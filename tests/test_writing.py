"""A result appears whole or not at all, and replaces nothing but its own files."""

import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from phantom import TO_SCANNER, write_phantom

import mne_beamplus as bp
from mne_beamplus._anatomy.mri import make
from mne_beamplus._anatomy.mri.image import Volume
from mne_beamplus._anatomy.template_bem import fsaverage_surface
from mne_beamplus._cli.main import main
from mne_beamplus._utils import folders

STORED = Path(__file__).with_name("spikes")
OWN = ("notes.txt", "g2-thresholded.nii.gz", "bem/own.surf", "spikes-mine.tsv")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def add_own_files(folder):
    for name in OWN:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(name)


@pytest.fixture(params=["scan", "summary", "subject", "review"])
def write(request, tmp_path, monkeypatch, simulation):
    """A function that writes one kind of result into ``out``."""
    out, old = tmp_path / "out", bp.read_spike_scan(STORED / "stored_v3")
    if request.param == "scan":
        return lambda: old.save(out, overwrite=True)
    if request.param == "summary":
        monkeypatch.setattr(bp.SpikeSummary, "_report", lambda *_: mne.Report())
        return lambda: bp.combine_scans([old]).save(out, overwrite=True)
    if request.param == "subject":
        write_phantom(t1 := tmp_path / "T1.nii.gz")
        tiny = Volume(np.ones((2, 2, 2)), np.eye(4))
        for name, result in {
            "read_mri": tiny,
            "without_bias": (tiny, None),
            "_fitted": (TO_SCANNER, 0.9),
            "scalp_thickness": (
                None,
                np.ones(fsaverage_surface("inner_skull-bem")["np"]),
            ),
        }.items():
            monkeypatch.setattr(make, name, lambda *_, result=result: result)

        def files(
            folder, subject, *_
        ):  # the real ones take seconds, and have their own tests
            for name in make.UNLISTED[1:]:
                (path := folder / name.format(subject)).parent.mkdir(
                    exist_ok=True, parents=True
                )
                path.write_text(name)

        monkeypatch.setattr(make, "_write", files)
        return lambda: bp.make_subject(t1, "out", subjects_dir=tmp_path, overwrite=True)
    simulation.raw.save(recording := tmp_path / "a_raw.fif")
    request.getfixturevalue("scan").save(out)
    monkeypatch.setattr(mne.io.BaseRaw, "plot", lambda *_, **__: None)
    return lambda: main(["review", str(out), str(recording), "--debug"]) and 1 / 0


@pytest.mark.parametrize("fault", ["interrupt", "full disk", "kill"])
def test_a_fault_at_each_step_loses_nothing(write, fault, tmp_path, monkeypatch):
    out = tmp_path / "out"
    write()
    add_own_files(out)
    before = contents(out)
    for step in count():
        calls = count()

        def failing(real, step=step, calls=calls):
            def call(*args, **keywords):
                if next(calls) == step:
                    raise (
                        OSError(28, "No space")
                        if fault == "full disk"
                        else KeyboardInterrupt
                    )
                return real(*args, **keywords)

            return call

        with monkeypatch.context() as patch:
            for name in ("replace", "write_text"):
                patch.setattr(Path, name, failing(getattr(Path, name)))
            if fault == "kill":  # a killed run tidies nothing
                patch.setattr(folders, "_undo", lambda _: None)
            with suppress(OSError, KeyboardInterrupt, ZeroDivisionError):
                write()
        if next(calls) <= step:
            break
        with monkeypatch.context() as patch:
            patch.setattr(folders, "_is_abandoned", lambda _: True)
            folders.recover(out)
        assert contents(out) == before, step
    assert step > 0
    assert set(contents(out)) == set(before)
    assert [(out / name).read_text() for name in OWN] == list(OWN)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_folder_is_replaced_whole(scan, tmp_path, version):
    shutil.copytree(STORED / f"stored_v{version}", old := tmp_path / "old")
    add_own_files(old)
    scan.save(old, overwrite=True)
    scan.save(tmp_path / "new")
    assert set(contents(old)) == {*contents(tmp_path / "new"), *OWN}


def test_an_edited_table_and_a_file_in_the_way_are_kept(scan, tmp_path):
    scan.save(tmp_path)
    (tmp_path / "spikes.tsv").write_text("my decisions")
    with pytest.warns(RuntimeWarning, match="is kept as spikes-kept-1.tsv"):
        scan.save(tmp_path, overwrite=True)
    assert (tmp_path / "spikes-kept-1.tsv").read_text() == "my decisions"
    (other := tmp_path / "other").mkdir()
    (other / "g2.nii.gz").write_text("mine")
    with pytest.raises(FileExistsError, match="no part of an earlier result"):
        scan.save(other, overwrite=True)
    assert contents(other) == {"g2.nii.gz": b"mine"}


def test_the_list_leads_nowhere_else_and_has_a_version(scan, tmp_path):
    scan.save(out := tmp_path / "out")
    (tmp_path / "thesis.txt").write_text("mine")
    text = (out / folders.LISTING).read_text()
    (out / folders.LISTING).write_text(
        text.replace('{\n  "', '{"../thesis.txt": null, "', 1)
    )
    scan.save(out, overwrite=True)
    assert (tmp_path / "thesis.txt").exists()
    (out / folders.LISTING).write_text(text.replace('version": 1', 'version": 2'))
    with pytest.raises(ValueError, match="later release"):
        scan.save(out, overwrite=True)
    assert nibabel.load(out / "g2.nii.gz").shape
