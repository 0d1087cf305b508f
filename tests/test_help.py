"""The help of the estimators is whole and readable, and its examples run."""

import doctest
import inspect
import subprocess
import sys

import pytest

import mne_beamplus as bp

ESTIMATORS = (
    "sam_kurtosis",
    "scan_spikes",
    "locate_seizures",
    "make_beamformer",
    "agmn_rug",
    "gsc",
    "pd_beamformer",
    "md_beamformer",
    "music",
    "fit_dipoles",
    "crlb",
    "crlb_map",
    "stft_mvdr",
)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_has_notes_references_and_examples(name):
    lines = inspect.getdoc(getattr(bp, name)).splitlines()
    assert {"Notes", "References", "Examples"} <= set(lines)


def test_signatures_are_short():
    lengths = {
        name: len(str(inspect.signature(getattr(bp, name)))) for name in bp.__all__
    }
    assert {name: n for name, n in lengths.items() if n > 1200} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in bp.__all__ if ">>>" in getattr(bp, name).__doc__]
)
def test_the_example_runs_in_a_fresh_interpreter(name, tmp_path):
    text = inspect.getdoc(getattr(bp, name))
    assert doctest.DocTestParser().get_examples(text)
    (tmp_path / "help.txt").write_text(text, encoding="utf-8")
    words = [
        sys.executable,
        "-X",
        "utf8",
        "-m",
        "doctest",
        "help.txt",
    ]
    done = subprocess.run(
        words, cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout
    assert "Warning" not in done.stderr
