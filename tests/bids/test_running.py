"""Resuming, failing, and running elsewhere."""

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import distributed
import pandas as pd
import psutil
import pytest
from datasets import assert_same_output, cli, one, record, run, snapshot, write

from mne_beamplus._bids.head import HeadSource
from mne_beamplus._bids.records import Record


@pytest.fixture(scope="module")
def study(eeg, tmp_path_factory):
    """Four recordings, and what an undisturbed run makes of them."""
    home = tmp_path_factory.mktemp("study")
    for i in range(4):
        write(
            eeg.raw.copy().crop(5 * i, 5 * i + 20),
            home / "bids",
            f"0{i // 2}",
            run=i % 2 + 1,
        )
    eeg.forward.save(home / "a-fwd.fif")
    run(home / "bids", home / "expected", forward=home / "a-fwd.fif")
    return home


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def started(*words):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", *map(str, words)], **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def test_only_what_changed_is_redone(study, tmp_path):
    root, out = (
        shutil.copytree(study / name, tmp_path / name) for name in ("bids", "expected")
    )
    options = {"forward": study / "a-fwd.fif", "participant_label": "sub-00"}

    def states(**more):
        return run(root, out, **options, **more).status.tolist()

    before = snapshot(out)
    assert states() == ["up to date"] * 2
    assert states(band=(5, 30), dry_run=True) == ["to do"] * 2
    assert snapshot(out) == before
    channels = one(root, "sub-00*run-2*channels.tsv")
    channels.write_bytes(channels.read_bytes().replace(b"good", b"bad", 1))
    assert states() == ["up to date", "done"]
    assert record(out, "sub-00*run-2*")["BadChannels"] == ["Fp1"]
    one(out, "sub-00*run-1*.nii.gz").unlink()
    assert states(dry_run=True) == ["to do", "up to date"]
    assert states(method="music", run="02") == ["done"]
    assert (
        len(list(out.rglob("sub-00*run-2*record.json"))) == 2
    )  # the other method's stay


@pytest.mark.filterwarnings("default")
def test_one_broken_recording(study, tmp_path, capsys):
    root, out = (
        shutil.copytree(study / name, tmp_path / name) for name in ("bids", "expected")
    )
    one(root, "sub-00*run-1*.vhdr").write_text("garbage")
    one(out, "sub-01*run-2*record.json").unlink()
    for level in ("participant", "group"):
        assert (
            cli(
                root,
                out,
                level,
                "--forward",
                study / "a-fwd.fif",
                "--method",
                "wnmv",
                "--n_jobs",
                1,
            )
            == 1
        )
        lines = capsys.readouterr().err.splitlines()
        assert "Cannot read the recording" in lines[0]
        assert lines[1:] == [
            "mne-beamplus: error: 1 of 4 recordings failed: sub-00_task-rest_run-1_eeg."
        ]
    assert len((out / "group/group_peaks.tsv").read_text().splitlines()) == 4


def test_a_killed_run_resumes(study):
    out, forward = study / "killed", study / "a-fwd.fif"
    words = ["--forward", forward, "--method", "wnmv", "--spacing", 20, "--n-jobs", 2]
    with started(
        "mne_beamplus", "bids", study / "bids", out, "participant", *words
    ) as process:
        wait_for(lambda: any(out.glob("sub-*/eeg/*record.json")))
        workers = psutil.Process(process.pid).children()
    assert len(list(out.rglob("*report.html"))) < 4

    def alive(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() != psutil.STATUS_ZOMBIE

    wait_for(lambda: not any(map(alive, workers)))
    assert "failed" not in run(study / "bids", out, forward=forward).status.tolist()
    assert_same_output(out, study / "expected")


def test_a_cluster_survives_the_loss_of_a_worker(study, tmp_path):
    out, contact = study / "cluster", tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with ExitStack() as stack:
        stack.enter_context(
            started(
                "distributed.cli.dask_scheduler",
                *local,
                "--port",
                0,
                "--scheduler-file",
                contact,
            )
        )
        wait_for(
            lambda: contact.exists() and contact.read_text().rstrip().endswith("}")
        )
        address = json.loads(contact.read_text())["address"]
        words = [
            address,
            *local,
            "--no-nanny",
            "--nthreads",
            1,
            "--local-directory",
            tmp_path,
        ]
        workers = [
            stack.enter_context(started("distributed.cli.dask_worker", *words))
            for _ in range(2)
        ]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        victim = next(
            name for name, pid in client.run(os.getpid).items() if pid == workers[0].pid
        )
        pool = stack.enter_context(ThreadPoolExecutor(1))
        running = pool.submit(
            run, study / "bids", out, forward=study / "a-fwd.fif", scheduler=address
        )
        wait_for(
            lambda: (
                any(out.glob("sub-*/eeg/*record.json")) and client.processing()[victim]
            )
        )
        workers[0].kill()
        assert "failed" not in running.result(timeout=120).status.tolist()
    assert_same_output(out, study / "expected")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere", "out", "participant"], "not a BIDS dataset"),
        (["bids", "bids/sub-00/out", "participant"], "among the raw data"),
        (["bids", ".", "participant"], "is not empty"),
        (["bids", "out", "group"], "participant level first"),
        (
            ["bids", "out", "participant", "--participant_label", "07"],
            "subject 07. There are: 00, 01",
        ),
        (["bids", "out", "participant", "--method", "md"], "needs nulls"),
    ],
)
def test_errors_take_one_line(study, monkeypatch, capsys, words, message):
    monkeypatch.chdir(study)
    assert cli(*words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (study / "out").exists()


def test_version_1_still_opens():
    """The folder was written by the release that brought in version 1."""
    (stored,) = Record.all_in(Path(__file__).parent / "stored_v1")
    sources, to_template, ((about, values),) = stored.maps()
    assert (about["Name"], len(values), to_template.shape) == (
        "power",
        len(sources),
        (4, 4),
    )
    assert sources.estimate(values).data.max() > 0


def test_each_participant_gets_a_summary(study, tmp_path):
    run(
        study / "bids",
        tmp_path,
        forward=study / "a-fwd.fif",
        method="kurtosis",
        participant_label="00",
    )
    table = pd.read_csv(tmp_path / "sub-00/sub-00_model-kurtosis_summary.tsv", sep="\t")
    marked = [
        pd.read_csv(path, sep="\t") for path in tmp_path.glob("sub-00/*/*events.tsv")
    ]
    assert len(marked) == 2
    assert table.n_spikes[0] == sum((marks.focus == 1).sum() for marks in marked)


def test_another_head_position_gets_another_forward_model(meg, tmp_path):
    head = HeadSource("test", [], None, make=lambda info, spacing: meg.forward)
    moved = meg.raw.info.copy()
    moved["dev_head_t"]["trans"][2, 3] += 0.01
    files = [
        head.forward(info, 10, tmp_path)[1]
        for info in (meg.raw.info, meg.raw.info.copy(), moved)
    ]
    assert files[0] == files[1] != files[2]
