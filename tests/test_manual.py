"""Every block of code in the README and in the manual runs."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from datasets import write
from phantom import write_phantom
from scenes import CLINICAL

import mne_beamplus as bp
from mne_beamplus._bids.options import Options
from mne_beamplus._cli.main import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```(python|sh|toml)\n(.*?)```", re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]


def blocks(page, kind):
    return [code for own, code in BLOCK.findall(page.read_text("utf-8")) if own == kind]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_the_python_of_a_page_runs_in_a_fresh_interpreter(page, tmp_path):
    assert BLOCK.search(page.read_text("utf-8"))[1] == "python"
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks(page, "python"))],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "MNE_BEAMPLUS_DATA": ""},
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """The reader's own files, which the commands name."""
    folder = tmp_path_factory.mktemp("manual")
    info = mne.create_info(CLINICAL, 125.0, "eeg").set_montage("colin27_1005")
    truth = bp.simulate_spikes(info, duration=24, seed=0)
    notes = mne.Annotations(np.arange(2, 22, 2), 0, ["move", "rest"] * 5)
    truth.raw.set_annotations(notes).export(folder / "recording.edf")
    write(truth.raw, folder / "study")
    write_phantom(folder / "T1.nii.gz")
    np.savetxt(folder / "recording-reviewed.tsv", truth.times[0], "%.3f")
    return folder


def without_waiting(raw, plot=mne.io.BaseRaw.plot, **options):
    with mne.viz.use_browser_backend("matplotlib"):
        return plot(raw, **options | {"block": False, "show": False})


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_of_a_page_run(page, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in given.iterdir():
        Path(path.name).symlink_to(path)
    monkeypatch.setattr(mne.io.BaseRaw, "plot", without_waiting)
    for code in blocks(page, "toml"):
        Path("options.toml").write_text(code)
        assert Options.gather("options.toml", {}).method
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        if words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
        elif words[1] == "review":
            Path("reviewed").rename("results")  # any scan of that recording will do
            assert main(words[1:]) == 0
        else:
            assert (
                main([*words[1:], "--spacing", "20", "--n-jobs", "1", "--quiet"]) == 0
            )
