"""The user's own marks."""

import mne
import numpy as np
import pandas as pd
import pytest
from scenes import distance, marked

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._linalg.filters import field_along
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields
from mne_beamplus._spikes.files.marks import read_marks


def onsets_of(scan):
    return np.sort(np.concatenate([focus.times for focus in scan.foci]))


@pytest.mark.filterwarnings("ignore:Left out.*TRUSTED")
def test_thirty_marks_on_spikes_too_weak_to_detect(data):
    rests = [
        bp.prepare_raw(mne.io.read_raw(data / f"eegmmidb/S00{i}R01.edf", preload=True))
        for i in (1, 2, 3)
    ]
    forward, rng, errors = (
        bp.make_template_forward(rests[0].info, spacing=10),
        np.random.default_rng(0),
        [],
    )
    places = rng.choice(forward["source_rr"][forward["source_rr"][:, 2] > 0.02], 12)
    fields = field_along(
        TemplateHead.fit(rests[0].info).gain_at(places)[1], signals.on_sphere(12, rng)
    )
    for i, (pos, field) in enumerate(zip(places, fields, strict=True)):
        raw, times = rests[i % 3].copy(), signals.random_times(30, 60, rng)
        course = signals.train(signals.spike_and_wave, times, raw.n_times, 160)
        add_fields(
            raw,
            forward.ch_names,
            25e-6 * field[None] / abs(field - field.mean()).max(),
            course[None],
        )
        scan = bp.scan_spikes(
            raw, forward, events=times + rng.uniform(-0.015, 0.015, 30)
        )
        assert len(onsets_of(scan)) == 30
        errors.append(distance(max(scan.foci, key=lambda f: len(f.times)).pos, pos))
    assert np.median(errors) < 6
    assert np.mean(np.array(errors) < 10) > 0.8


def test_two_foci_under_one_description(simulation, template):
    times = np.sort(np.concatenate(simulation.times))
    times = times[np.r_[True, np.diff(times) > 0.2]]
    jitter = np.random.default_rng(0).uniform(-0.03, 0.03, len(times))
    raw = simulation.raw.copy().set_annotations(
        mne.Annotations(times + jitter, 0, "spike")
    )
    foci = bp.scan_spikes(raw, template, events="spike").foci
    assert len(foci) == 2
    for pos, own in zip(simulation.pos, simulation.times, strict=True):
        focus = min(foci, key=lambda focus: distance(focus.pos, pos))
        assert distance(focus.pos, pos) < 4
        assert marked(focus, own) >= 0.8
        assert abs(focus.times[:, None] - own).min(axis=1).max() < 0.007


@pytest.mark.parametrize("date", [None, 1.5e9])
def test_every_form_gives_the_same_marks(eeg, tmp_path, date):
    raw = eeg.raw.copy().set_meas_date(date).crop(5)
    times = eeg.times[eeg.times > 5.5] - 5
    expected = bp.scan_spikes(raw, eeg.forward, events=times)
    np.testing.assert_allclose(onsets_of(expected), times, atol=0.006)
    expected.save(tmp_path)
    raw.set_annotations(expected.annotations)
    raw.annotations.append(raw.first_time + 0.9, 0, "eyes closed")
    expected.annotations.save(tmp_path / "mne.csv")
    rows = [f"{t:.3f};Accepted" for t in times] + ["1.0;rejected"]
    (tmp_path / "sheet.csv").write_text(
        "\r\n".join(["Time (s);Status", *rows]).replace(".", ","), "utf-16"
    )
    (tmp_path / "bare.txt").write_text("\n".join(f"{t:.3f}" for t in times))
    files = [
        "spikes.tsv",
        "marks-annot.txt",
        "marks.edf",
        "mne.csv",
        "sheet.csv",
        "bare.txt",
    ]
    forms = [
        expected.annotations,
        raw.annotations,
        raw,
        "focus_1",
        ["focus_1"],
        *(tmp_path / f for f in files),
    ]
    for events in forms:
        np.testing.assert_allclose(
            read_marks(events, raw).onsets[: len(times)],
            times,
            atol=0.006,
            err_msg=str(events),
        )
    scan = bp.scan_spikes(raw, eeg.forward, events=str(tmp_path / "sheet.csv"))
    np.testing.assert_allclose(onsets_of(scan), times, atol=0.006)
    assert f"{len(times)} were accepted, 1 rejected" in scan.report().html[0]


def test_marks_edited_in_the_browser(eeg):
    raw = eeg.raw.copy().crop(5)
    scan = bp.scan_spikes(raw, eeg.forward, tmin=2)
    with mne.viz.use_browser_backend("matplotlib"):
        joined = scan.review(raw, n_foci=1, show=False).mne.inst
    joined.annotations.delete([0, 3])
    for events in (joined, joined.annotations):
        again = bp.scan_spikes(raw, eeg.forward, events=events)
        np.testing.assert_allclose(
            onsets_of(again), np.delete(scan.foci[0].times, [0, 3]), atol=0.005
        )


def test_marks_that_cannot_be_used_are_listed(eeg):
    raw = eeg.raw.copy().set_annotations(
        mne.Annotations(eeg.times[2] - 0.1, 0.2, "BAD")
    )
    with pytest.warns(RuntimeWarning, match="4 mark.* cannot be used"):
        scan = bp.scan_spikes(
            raw, eeg.forward, events=[*eeg.times, eeg.times[0], 9000, np.nan]
        )
    page = scan.report().html[0]
    assert all(
        why in page
        for why in ("were left out", "repeats", "outside the recording", "no time")
    )
    assert len(onsets_of(scan)) == len(eeg.times) - 1


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("spike", "neither a file nor the description"),
        ([], "no mark"),
        ([500.0], "No mark can be used"),
        (np.zeros((4, 3), int), "first_samp"),
        ("onset\tstatus\n3\tmaybe", "'maybe' is not accepted"),
        ("onset\n3 s", "not a plain number"),
        ("sample\n750\n", "needs a column onset"),
    ],
)
def test_bad_events(eeg, tmp_path, events, message):
    if "\n" in str(events) and isinstance(events, str):
        (tmp_path / "marks.tsv").write_text(events)
        events = tmp_path / "marks.tsv"
    with pytest.raises(ValueError, match=message):
        bp.scan_spikes(eeg.raw, eeg.forward, events=events)


def test_an_accepted_mark_is_never_dropped_or_rejected(simulation, template, tmp_path):
    """The reader accepts the blinks, and a mark in a BAD span."""
    raw, blinks = (
        simulation.raw.copy().set_annotations(mne.Annotations(0, 1, "BAD")),
        simulation.artefacts["ocular"],
    )
    rows = [(t, "focus_1", "unreviewed") for t in simulation.times[0] if t > 2]
    rows += [(t, "focus_2", "accepted") for t in (0.5, *blinks[blinks > 2])]
    table = pd.DataFrame(rows, columns=["onset", "trial_type", "status"])
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(RuntimeWarning, match="1 mark"):
        scan = bp.scan_spikes(raw, template, events=tmp_path / "a.csv", n_foci=1)
    assert [(f.grade, f.flags) for f in scan.foci if "accepted" in f.status] == [
        ("likely", ())
    ]
    scan.save(tmp_path)
    assert (
        len(pd.read_csv(tmp_path / "spikes-accepted.tsv", sep="\t"))
        == (table.status == "accepted").sum()
    )
