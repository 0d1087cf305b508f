"""A review changes only what the reader changed, and a table knows its recording."""

import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from scenes import CLINICAL, marked, with_runs

import mne_beamplus as bp
from mne_beamplus._cli.main import main
from mne_beamplus._spikes.report.editing import edited

NUMBERS = [
    "x_mm",
    "y_mm",
    "z_mm",
    "n_spikes",
    "voltage",
    "region",
    "pattern",
    "radius_mm",
]


def table_of(scan, folder):
    scan.save(folder / "first", overwrite=True)
    return pd.read_csv(folder / "first/spikes.tsv", sep="\t")


def written(table, folder):
    table.to_csv(folder / "reviewed.tsv", sep="\t", index=False)
    return folder / "reviewed.tsv"


def assert_reviews_keep_the_findings(raw, forward, scan, folder):
    table, before = table_of(scan, folder), scan.to_data_frame()
    untouched = bp.scan_spikes(raw, forward, events=written(table, folder))
    pd.testing.assert_frame_equal(untouched.to_data_frame(), before)
    accepted = written(table.assign(status="accepted"), folder)
    after = bp.scan_spikes(raw, forward, events=accepted).to_data_frame()
    pd.testing.assert_frame_equal(after[NUMBERS], before[NUMBERS])
    assert set(after.grade) == {"likely"}


def test_the_same_marks_give_the_same_findings(scan, simulation, template, tmp_path):
    assert_reviews_keep_the_findings(simulation.raw, template, scan, tmp_path)
    again = bp.scan_spikes(simulation.raw, template, events=scan.annotations)
    pd.testing.assert_frame_equal(again.to_data_frame(), scan.to_data_frame())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name",
    [
        "controls/sleep-00.edf",
        "epilepsy/michigan_tle_raw.fif",
        "periodic/gpd-4.edf",
        "spike-wave/spike-wave-1.edf",
    ],
)
def test_so_they_do_in_real_recordings(data, name, tmp_path):
    raw = bp.prepare_raw(mne.io.read_raw(data / name, preload=True))
    forward = bp.make_template_forward(raw.info, spacing=10)
    assert_reviews_keep_the_findings(
        raw, forward, bp.scan_spikes(raw, forward), tmp_path
    )


def test_an_accepted_small_focus_only_rises(scan, simulation, template, tmp_path):
    table, last = table_of(scan, tmp_path), len(scan.foci)
    table.loc[table.focus == last, "status"] = "accepted"
    again = bp.scan_spikes(simulation.raw, template, events=written(table, tmp_path))
    before, after = scan.to_data_frame(), again.to_data_frame()
    assert before.grade.iloc[-1] == "unlikely"
    assert after.grade.tolist() == ["likely"] * 3 + before.grade[2:-1].tolist()
    assert after[NUMBERS].iloc[2].equals(before[NUMBERS].iloc[-1])


def test_a_deleted_row_lifts_no_unlikely_focus(scan, simulation, template, tmp_path):
    table = table_of(scan, tmp_path)
    table = table.drop(table[table.focus.duplicated()].groupby("focus").head(1).index)
    again = bp.scan_spikes(simulation.raw, template, events=written(table, tmp_path))
    assert [f.grade for f in again.foci if f.grade != "unlikely"] == ["likely"] * 2


@pytest.mark.parametrize("change", ["reject", "merge"])
def test_a_second_round_without_changes_changes_nothing(
    scan, simulation, template, tmp_path, change
):
    table = table_of(scan, tmp_path)
    if change == "reject":
        table.loc[::3, "status"] = "rejected"
    else:
        table.loc[table.focus.isin([2, 3]), "trial_type"] = "focus_2"
    first = bp.scan_spikes(simulation.raw, template, events=written(table, tmp_path))
    assert [f.grade for f in first.foci[:2]] == ["likely"] * 2
    assert len(first.foci) < len(scan.foci) or change == "reject"
    table = table_of(first, tmp_path).round({"height_sd": 1})  # as the page saves it
    second = bp.scan_spikes(simulation.raw, template, events=written(table, tmp_path))
    pd.testing.assert_frame_equal(second.to_data_frame(), first.to_data_frame())


def test_own_marks_stay_the_readers_in_a_second_round(
    scan, simulation, template, tmp_path
):
    first = bp.scan_spikes(simulation.raw, template, events=scan.foci[0].times[:3])
    table = written(table_of(first, tmp_path), tmp_path)
    second = bp.scan_spikes(simulation.raw, template, events=table)
    assert not np.allclose(first.foci[0].heights, scan.foci[0].heights[:3], rtol=0.02)
    np.testing.assert_allclose(second.foci[0].heights, first.foci[0].heights, rtol=0.01)


def test_rejected_marks_shorten_a_run(tmp_path):
    scan, runs = with_runs(3, generalised=True)
    table = table_of(scan, tmp_path)
    for last, n_runs in ((runs[0, 6], 1), (runs[0, 0], 0)):
        kept = (table.focus == 1) & (table.onset < last + 0.1)
        path = written(
            table.assign(status=np.where(kept, "accepted", "rejected")), tmp_path
        )
        (focus,) = with_runs(3, generalised=True, events=path)[0].foci
        assert (len(focus.runs), focus.frequency is None) == (n_runs, not n_runs)
        assert focus.runs.max(initial=0) < last + 0.4


def day(seed):
    info = mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005")
    raw = bp.simulate_spikes(info, duration=45, rate=16, seed=seed).raw
    return raw.set_meas_date(
        473385600
    )  # the first of January 1985, as anonymised EDF has it


def test_a_table_follows_its_signal_through_cleaning(tmp_path):
    raw = day(0)
    forward = bp.make_template_forward(raw.info, spacing=15)
    table = table_of(bp.scan_spikes(raw, forward), tmp_path)
    path = written(table, tmp_path)
    cleaned = raw.copy().filter(1, 40).resample(128).set_eeg_reference(["Cz"])
    for same in (cleaned, raw.copy().drop_channels(["O1", "F3"]).crop(0, 44.5)):
        assert bp.scan_spikes(same, forward, events=path).foci
    with pytest.raises(ValueError, match="another recording"):
        bp.scan_spikes(day(1), forward, events=path)
    released = written(table.drop(columns=["recording_signal", "proposed"]), tmp_path)
    assert bp.scan_spikes(day(1), forward, events=released).foci


def test_two_days_of_one_name_keep_their_own_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bp.SpikeScan, "report", lambda _, **options: mne.Report())
    for i in (1, 2):
        (tmp_path / f"day{i}").mkdir()
        day(i).export(f"day{i}/eeg.edf")
    words = [
        "spikes",
        "day1/eeg.edf",
        "day2/eeg.edf",
        "--spacing",
        "15",
        "--quiet",
        "--out",
    ]
    assert main([*words, "plain"]) == 0
    table = pd.read_csv("plain/1-eeg/spikes.tsv", sep="\t").assign(status="accepted")
    assert main([*words, "one", "--events", str(written(table, tmp_path))]) == 0
    assert (tmp_path / "one/2-eeg/foci.tsv").read_text() == (
        tmp_path / "plain/2-eeg/foci.tsv"
    ).read_text()
    assert pd.read_csv("one/runs.tsv", sep="\t").reviewed.tolist() == [True, False]
    page = (tmp_path / "one/report.html").read_text()
    assert "The marks of 1 of 2 runs were reviewed: 1-eeg." in page
    assert "1985-01-01" not in page
    assert "Hour of the day" not in page
    both = ["--events", "reviewed.tsv", "--events", "plain/2-eeg/spikes.tsv"]
    assert main([*words, "both", *both]) == 0
    capsys.readouterr()
    assert main([*words, "typo", *both[:3], "plain/2-eeg/spieks.tsv"]) == 1
    assert "spieks.tsv is none. Check the path" in capsys.readouterr().err


def test_saving_many_marks_takes_little_memory():
    raw = mne.io.RawArray(np.zeros((1, 3000)), mne.create_info(1, 1.0))
    marks = pd.DataFrame({"onset": np.linspace(1, 2990, 6000), "trial_type": "focus_1"})
    marks = marks.assign(status="unreviewed", grade=["likely"] * 5999 + ["unlikely"])
    shown = raw.copy().set_annotations(
        mne.Annotations(marks.onset[1:-1] - 0.05, 0.1, "focus_1")
    )
    tracemalloc.start()
    after = edited(marks, shown, raw)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert after.status.tolist() == ["rejected"] + ["unreviewed"] * 5999


def test_one_mark_finds_the_others_like_it(simulation, template, tmp_path):
    raw, times = simulation.raw, simulation.times[1]
    table = pd.DataFrame({"onset": times[:2], "status": ["accepted", "rejected"]})
    scan = bp.scan_spikes(
        raw, template, events=written(table, tmp_path), find_more=True
    )
    (focus,) = scan.foci
    assert (marked(focus, times[2:]), marked(focus, times[1:2])) == (1, 0)
    assert focus.proposed == (False,) + (True,) * (len(times) - 2)
    assert focus.status == ("accepted",) + ("unreviewed",) * (len(times) - 2)
    scan.save(tmp_path / "more")
    assert bp.read_spike_scan(tmp_path / "more").foci[0].proposed == focus.proposed
    with pytest.raises(ValueError, match="Give those as events"):
        bp.scan_spikes(raw, template, find_more=True)
