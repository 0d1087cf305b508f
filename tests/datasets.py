"""Small BIDS datasets, and ways to look at what a run has written."""

import json
import re
import subprocess
import sys
from pathlib import Path

import mne
import mne_bids
import numpy as np

import mne_beamplus as bp
from mne_beamplus._cli.main import main

SPACING = 20.0


def write(raw, root, subject="01", task="rest", **entities):
    datatype = "meg" if "mag" in raw or "grad" in raw else "eeg"
    options = {
        key: entities.pop(key)
        for key in ("empty_room", "extra_params")
        if key in entities
    }
    path = mne_bids.BIDSPath(
        root=root, subject=subject, task=task, datatype=datatype, **entities
    )
    kind = "FIF" if datatype == "meg" else "BrainVision"
    raw = raw.copy().load_data()
    raw.info["line_freq"] = 50
    return mne_bids.write_raw_bids(
        raw, path, format=kind, allow_preload=True, verbose="error", **options
    )


def run(root, out, level="participant", **options):
    return bp.run_bids(
        root,
        out,
        level,
        **({"spacing": SPACING, "n_jobs": 1, "method": "wnmv"} | options),
    )


def cli(*words):
    return main(["bids", *map(str, words), "--spacing", str(SPACING)])


def one(folder, pattern):
    (path,) = Path(folder).rglob(pattern)
    return path


def record(out, pattern="*"):
    return json.loads(one(out, f"{pattern}_record.json").read_text())


def stc(out, pattern="*"):
    return mne.read_source_estimate(one(out, f"{pattern}_map-vl.stc"))


def snapshot(folder):
    """Every file with its time, to show that nothing was touched."""
    return {
        path: path.stat().st_mtime_ns
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def assert_same_output(first, second):
    """FIF files and reports hold the time of writing; all else is compared whole."""
    names = [
        sorted(path.relative_to(f) for path in f.rglob("*")) for f in (first, second)
    ]
    assert names[0] == names[1]
    for name in names[0]:
        if name.suffix in (".json", ".tsv"):
            assert (first / name).read_text() == (second / name).read_text()
        elif name.suffix == ".stc":
            a, b = (mne.read_source_estimate(f / name).data for f in (first, second))
            np.testing.assert_allclose(a, b, rtol=1e-5)


def validator_errors(folder):
    command = [Path(sys.executable).with_name("bids-validator-deno"), "--json", folder]
    text = subprocess.run(command, capture_output=True, text=True).stdout
    issues = json.loads(re.search(r"\{.*", text, re.DOTALL)[0])["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]
