"""Every block of code in the README and in the manual runs, on small data."""

import re
import shlex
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

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```(python|sh|toml)\n(.*?)```", re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """What the page on choosing a method says that the examples assume, and their files."""
    folder = tmp_path_factory.mktemp("manual")
    info = mne.create_info(CLINICAL, 125.0, "eeg").set_montage("colin27_1005")
    raw = bp.simulate_spikes(info, duration=24, seed=0).raw
    raw.set_annotations(mne.Annotations([6, 12, 18], 0, "move"))
    raw.export(folder / "recording.edf")
    write(raw, folder / "study")
    write_phantom(folder / "T1.nii.gz")
    epochs = mne.make_fixed_length_epochs(raw, 0.4, verbose="error")
    cov = mne.compute_raw_covariance(raw)
    forward = bp.make_template_forward(info, spacing=15)
    names = {
        "raw": raw,
        "evoked": epochs.average(),
        "forward": forward,
        "noise_cov": cov,
    }
    return folder, names | {
        "task_cov": cov,
        "rest_cov": cov,
        "scan": bp.scan_spikes(raw, forward),
    }


def without_waiting(raw, plot=mne.io.BaseRaw.plot, **options):
    with mne.viz.use_browser_backend("matplotlib"):
        return plot(raw, **options | {"block": False, "show": False})


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_runs(page, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("recording.edf", "study", "T1.nii.gz"):
        Path(name).symlink_to(given[0] / name)
    for make in (bp.make_template_forward, bp.make_subject_forward):
        monkeypatch.setitem(make.__kwdefaults__, "spacing", 20.0)
    # The reader has saved a table in the review page, and closes MNE's browser at once.
    marks = given[1]["scan"].foci[0].times
    Path("recording-reviewed.tsv").write_text("\n".join(["onset", *map(str, marks)]))
    monkeypatch.setattr(mne.io.BaseRaw, "plot", without_waiting)
    names = {key: x.copy() if hasattr(x, "copy") else x for key, x in given[1].items()}
    names |= {"mne": mne, "np": np, "bp": bp}
    for kind, code in BLOCK.findall(page.read_text("utf-8")):
        if kind == "toml":
            Path("options.toml").write_text(code)
            assert Options.gather("options.toml", {}).method
        elif kind == "python":
            exec(code, names)
        for words in (
            shlex.split(line, comments=True)
            for line in code.splitlines() * (kind == "sh")
        ):
            if words[0] == "make":
                assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
            elif words[1] == "review":
                Path("reviewed").rename("results")  # any scan of that recording will do
                assert main(words[1:]) == 0
            else:
                assert (
                    main([*words[1:], "--spacing", "20", "--n-jobs", "1", "--quiet"])
                    == 0
                )
