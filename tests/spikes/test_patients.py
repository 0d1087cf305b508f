"""Real patients. The grades were fitted with them, so these tests only guard."""

import numpy as np
import pandas as pd
import pytest
from scenes import distance
from spike_patients import PATIENTS

import mne_beamplus as bp

pytestmark = pytest.mark.filterwarnings(
    "ignore:Left out.*TRUSTED", "ignore:The data are too short"
)


def scan_of(raw, spacing=10, **keywords):
    return bp.scan_spikes(
        raw, bp.make_template_forward(raw.info, spacing=spacing), **keywords
    )


def likely(scan):
    return [focus for focus in scan.foci if focus.grade == "likely"]


def read(data, name, **keywords):
    return next(patient for patient in PATIENTS if name in patient.file).read(
        data, **keywords
    )


@pytest.mark.parametrize("patient", PATIENTS, ids=lambda patient: patient.file)
def test_the_first_focus_is_what_a_reader_would_say(data, patient):
    scan = scan_of(patient.read(data))
    assert patient.is_right(scan), scan.verdict
    if "spike-wave" in patient.file:
        (focus,) = likely(scan)
        assert focus.pattern == "spike-and-wave"
        assert 2.5 < focus.frequency < 4


@pytest.mark.parametrize("events", ["spike", None])
def test_nothing_likely_lies_outside_the_resected_lobe(data, events):
    scan = scan_of(read(data, "mayo"), events=events)
    assert scan.foci[0].grade != "unlikely"
    assert all(
        f.region.startswith("left temporal") for f in [scan.foci[0], *likely(scan)]
    )


@pytest.mark.parametrize("name", ["michigan", "lpd-1", "lpd-2"])
def test_the_answer_does_not_hang_on_grid_rate_or_end(data, name):
    """A further focus of a few events can come and go, as limits.md says."""

    def main_foci(scan):
        return [focus for focus in likely(scan) if len(focus.times) >= 10]

    raw = read(data, name)
    first, end = main_foci(scan_of(raw, 8)), raw.times[-1] - 5
    assert first
    for other in (
        scan_of(raw, 10),
        scan_of(raw.copy().resample(256), 8),
        scan_of(raw, 8, tmax=end),
    ):
        for ours, theirs in zip(first, main_foci(other), strict=True):
            one, two = (
                focus.times[focus.times < end - 0.3] for focus in (ours, theirs)
            )
            shared = np.sum(abs(one[:, None] - two).min(axis=1) < 0.05)
            assert shared >= 0.8 * max(len(one), len(two))
            assert distance(ours.pos, theirs.pos) < 1e3 * ours.radius / 2


@pytest.mark.parametrize("name", ["michigan", "lpd-3", "gpd-1", "spike-wave-1"])
def test_agreeing_with_the_scan_keeps_its_answer(data, name, tmp_path):
    raw = read(data, name)
    first = scan_of(raw, 5 if name == "michigan" else 10)
    first.save(tmp_path)
    table = pd.read_csv(tmp_path / "spikes.tsv", sep="\t")
    table["status"] = np.where(table.grade == "likely", "accepted", "rejected")
    table.to_csv(tmp_path / "reviewed.tsv", sep="\t", index=False)
    second = scan_of(
        raw, 5 if name == "michigan" else 10, events=tmp_path / "reviewed.tsv"
    )
    for ours, theirs in zip(likely(first), second.foci, strict=True):
        assert theirs.status == ("accepted",) * len(ours.times)
        assert (ours.generalised, ours.pattern) == (theirs.generalised, theirs.pattern)
        assert ours.generalised or distance(ours.pos, theirs.pos) < 5


@pytest.mark.parametrize("spacing", [8, 10])
def test_the_data_after_a_seizure_do_not_change_the_first_focus(data, spacing):
    first = scan_of(read(data, "michigan", whole=True), spacing).foci[0]
    assert first.grade == "likely"
    assert first.region.startswith("right temporal")
    assert first.pattern == "sporadic"
    assert not any("vertex" in text or "ECG" in text for text in first.reasons)
