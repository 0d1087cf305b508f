"""Marked seizures: their notes, their onset and place, and what the scan does with them."""

import warnings
from dataclasses import asdict, replace

import mne
import numpy as np
import pandas as pd
import pytest
from datasets import one, run, write
from scenes import CLINICAL, distance, marked
from simulated.discharges import SphereHead, Waveform, add_discharges
from simulated.mimics import Mimics
from simulated.seizures import add_arousal, add_seizure

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._cli.main import main
from mne_beamplus._inputs.reading.reader import Reader

ONSET, DURATION, HERTZ = 70.0, 30.0, 6.0
PLACES = np.array(
    [[-0.052, 0.015, 0.03], [0.05, 0.02, 0.045]]
)  # its origin, and its spread
SPIKES = np.array([5.0, 16, 22, 37, 48, 58, 125, 134])


def resting(info=None, seconds=140):
    info = info or mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005")
    return bp.simulate_spikes(info, rate=0, duration=seconds, seed=4).raw


def fields_at(info, moments=((0.9, 0.2, 0.3), (-0.9, 0.2, 0.3))):
    fields = np.einsum("no,noc->nc", moments, TemplateHead.fit(info).gain_at(PLACES)[1])
    return fields - fields.mean(axis=1, keepdims=True) * ("eeg" in info)


@pytest.fixture(scope="module")
def patient():
    """Left temporal spikes, and a seizure from there with blinks and muscle all along."""
    raw, rng = resting(), np.random.default_rng(0)
    fields = fields_at(raw.info)
    add_discharges(raw, fields[[0, 0, 0]], Waveform(0.06), SPIKES, 9, rng)
    # The discharges in the seizure are what must not count as sporadic.
    add_discharges(
        raw,
        fields[[1, 1, 1]],
        Waveform(0.06),
        np.array([86.0, 89.3, 94, 97.1]),
        25,
        rng,
    )
    add_seizure(raw, fields, ONSET, DURATION, HERTZ)
    for kind in ("blinks", "muscle"):
        Mimics(raw, SphereHead(raw.info, rng), rng).add(kind)
    return raw.set_annotations(mne.Annotations([ONSET + 3], 0, "Sz onset"))


@pytest.fixture(scope="module")
def forward(patient):
    return bp.make_template_forward(patient.info, spacing=10)


@pytest.fixture(scope="module")
def scan(patient, forward):
    return bp.scan_spikes(patient, forward)


@pytest.mark.parametrize("error", [-5, 0, 4])
def test_onset_end_rhythm_and_origin(patient, forward, error):
    (seizure,) = bp.locate_seizures(patient, forward, seizures=[ONSET + error])
    assert seizure.onset == pytest.approx(ONSET, abs=1)
    assert seizure.duration == pytest.approx(DURATION, abs=3)
    assert seizure.frequency == pytest.approx(HERTZ, abs=0.6)
    assert (seizure.side, next(iter(seizure.lobes))) == ("left", "left temporal")
    assert distance(seizure.pos, PLACES[0]) < 10
    assert (
        distance(
            forward["source_rr"][seizure.image.data.mean(axis=1).argmax()], PLACES[0]
        )
        < 20
    )
    assert seizure.image.tmin == seizure.onset
    assert seizure.grade == "likely"


def test_without_any_time_before(patient, forward):
    (seizure,) = bp.locate_seizures(patient.copy().crop(ONSET), forward, seizures=[0])
    assert seizure.side == "left"
    assert any("No time before it" in reason for reason in seizure.reasons)


def test_nothing_gets_no_side(patient, forward):
    for seizure in bp.locate_seizures(
        patient.copy().crop(0, 68), forward, seizures=[20, 30, 45]
    ):
        assert (
            seizure.side,
            seizure.pos,
            seizure.radius,
            seizure.lobes,
            seizure.duration,
        ) == (None, None, None, None, 0)
        assert seizure.grade == "unlikely"


def add_rhythm(raw, field, hertz, start, stop, volts=60e-6, slowing=0.01):
    """Add a sine that loses a share of its frequency each second."""
    t = raw.times - start
    course = (
        np.sin(2 * np.pi * hertz * t * (1 - slowing * t / 2))
        * (t >= 0)
        * (t < stop - start)
    )
    raw[:, :] = raw.get_data() + volts * np.outer(field / abs(field).max(), course)
    return raw


def located(raw, forward, **keywords):
    (seizure,) = bp.locate_seizures(raw, forward, seizures=[ONSET], **keywords)
    return seizure


@pytest.mark.parametrize("seed", range(4))
def test_blinks_muscle_and_movement_are_no_seizure_and_hide_none(forward, seed):
    raw, alone = resting(), resting()
    add_arousal(alone, ONSET, seed)
    assert (located(alone, forward).grade, located(alone, forward).side) == (
        "unlikely",
        None,
    )
    add_seizure(
        raw, fields_at(raw.info)[[seed % 2]], ONSET, DURATION, 4 + 2 * seed, seed=seed
    )
    seizure = located(raw, forward)
    assert (seizure.grade, seizure.side) == ("likely", ("left", "right")[seed % 2])
    assert seizure.region.startswith(seizure.side)
    assert all(lobe.startswith(seizure.side) for lobe in seizure.lobes)
    assert distance(seizure.pos, PLACES[seed % 2]) < 1e3 * seizure.radius


@pytest.mark.parametrize("kind", ["alpha", "nodding", "shaking", "a swinging cable"])
def test_steady_rhythms_that_are_no_seizure(forward, kind):
    raw = resting()
    x, y, _ = np.array([ch["loc"][:3] for ch in raw.info["chs"]]).T
    field, hertz = {
        "alpha": (np.exp(-y / 0.03) * (1 + 2 * x), 10),
        "nodding": (y, 2.5),
        "shaking": (x, 4),
        "a swinging cable": (np.random.default_rng(0).normal(size=19) * (x < 0), 3),
    }[kind]
    seizure = located(add_rhythm(raw, field, hertz, ONSET, 100, slowing=0), forward)
    assert (seizure.grade, seizure.side, seizure.frequency) == ("unlikely", None, None)


def test_a_steady_rhythm_on_one_side_is_uncertain(forward):
    raw = resting()
    add_rhythm(raw, fields_at(raw.info)[0], 5, ONSET, 100, slowing=0)
    scan = bp.scan_spikes(raw, forward, seizures=[ONSET])
    assert (scan.seizures[0].grade, scan.seizures[0].side) == ("uncertain", "left")
    assert "Seizure 1 is uncertain" in scan.verdict
    assert "marked: 2 are uncertain." in bp.combine_scans([scan, scan]).verdict


@pytest.mark.parametrize(
    ("hertz", "stop", "joins"), [(7, 100, 2), (5.5, 100, 2), (22, 78, 8), (34, 76, 6)]
)
def test_the_first_rhythm_is_the_onset_and_not_the_largest(forward, hertz, stop, joins):
    raw = resting()
    left, right = fields_at(raw.info)
    add_rhythm(raw, right, hertz, ONSET, stop)
    add_rhythm(raw, left, 5.5, ONSET + joins, 105, 140e-6)
    seizure = located(raw, forward)
    assert (seizure.side, seizure.grade) == ("right", "likely")
    assert seizure.frequency == pytest.approx(hertz, rel=0.05)
    assert seizure.onset + seizure.duration == pytest.approx(105, abs=2)


def test_a_rhythm_long_after_its_mark_and_soon_after_another_seizure(forward):
    raw = resting()
    for start in (25, ONSET + 20):
        add_rhythm(raw, fields_at(raw.info)[0], 6, start, start + 35, slowing=0.001)
    first, second = bp.locate_seizures(raw, forward, seizures=[25, ONSET])
    assert (first.side, second.side) == ("left", "left")
    assert (first.onset, second.onset) == pytest.approx((25, ONSET + 20), abs=1)


def test_the_reader_chooses_span_and_band(forward):
    raw = resting()
    left, right = fields_at(raw.info)
    add_rhythm(raw, left, 5, ONSET, ONSET + 20, slowing=0)
    add_rhythm(raw, right, 12.5, ONSET + 10, ONSET + 60, slowing=0)
    assert located(raw, forward).side == "left"
    assert located(raw, forward, band=(11, 14)).side == "right"
    late = located(raw, forward, span=(40, 50))
    assert (late.side, late.frequency) == ("right", pytest.approx(12.5, abs=0.3))
    assert (late.onset, len(late.image.times)) == (ONSET + 41, 9)
    assert located(raw, forward, span=(12, 18), band=(3, 7)).side == "left"
    assert located(raw, forward, span=(-30, -20)).grade == "unlikely"


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"span": (5, 2)}, "the smaller first"),
        ({"span": 5}, "seconds after its mark"),
        ({"span": (0, 1)}, "must last from 2"),
        ({"band": "theta"}, "in Hz"),
        ({"band": (4, 150)}, "Nyquist"),
    ],
)
def test_bad_spans_and_bands(patient, forward, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        located(patient, forward, **keywords)


def test_a_span_without_a_seizure_or_without_data(patient, forward):
    with pytest.warns(RuntimeWarning, match="no seizure is marked"):
        bp.locate_seizures(patient, forward, seizures=None, span=(0, 5))
    with pytest.warns(RuntimeWarning, match="beyond the recording's end"):
        assert located(patient, forward, span=(100, 110)).side is None


def test_the_report_lists_notes_that_were_not_taken(forward, tmp_path):
    raw = resting(seconds=30).set_annotations(mne.Annotations(9, 0, "<b> r/o seizure"))
    bp.scan_spikes(raw, forward).save(tmp_path)
    page = bp.read_spike_scan(tmp_path).report().html[0]
    assert "1 note mentions a seizure and was not taken" in page
    assert "&lt;b&gt; r/o seizure" in page


@pytest.mark.parametrize("kind", ["surface", "discrete", "mixed"])
def test_other_source_spaces(spaces, kind):
    raw, forward = spaces[kind].raw.copy(), spaces[kind].forward
    source = forward["source_rr"][:, 0].argmin()
    gain = forward["sol"]["data"].reshape(len(raw.ch_names), forward["nsource"], -1)
    field = gain[:, source] @ np.linalg.svd(gain[:, source])[2][0]
    size = 10 * raw.get_data().std()
    add_rhythm(raw, field, 7, 12, 28, size, slowing=0.03)
    (seizure,) = bp.locate_seizures(raw, forward, seizures=[12])
    assert seizure.side == "left"
    assert distance(seizure.pos, forward["source_rr"][source]) < 1e3 * seizure.radius


def test_a_baseline_without_its_eyes_does_not_draw_the_image(forward):
    """Cleaning leaves directions without any background, in which all activity is a rise."""
    raw = resting()
    front = TemplateHead.fit(raw.info).gain_at(np.array([[0.02, 0.07, 0.035]]))[1][0]
    axes = np.linalg.qr((front - front.mean(axis=1, keepdims=True)).T)[0]
    data = raw.get_data()
    raw[:, :] = data - 0.9 * axes @ axes.T @ data
    add_seizure(raw, fields_at(raw.info)[:1], ONSET, DURATION, HERTZ, height=4)
    first, n = round(ONSET * 200), round(DURATION * 200)
    span = slice(first, first + n)  # all of the brain grows restless with it
    raw[:, span] = raw.get_data()[:, span] + data[:, :n]
    (seizure,) = bp.locate_seizures(raw, forward, seizures=[ONSET])
    assert seizure.side == "left"
    assert distance(seizure.pos, PLACES[0]) < 20


@pytest.mark.parametrize(("name", "mark"), [("child-v149", 69), ("motor-S042", 86)])
def test_blinking_is_no_spike_and_wave(data, name, mark):
    raw = mne.io.read_raw(data / "controls" / f"{name}.edf", preload=True)
    with warnings.catch_warnings(action="ignore"):
        raw = bp.prepare_raw(raw)
        forward = bp.make_template_forward(raw.info, spacing=14)
        assert bp.locate_seizures(raw, forward, seizures=[mark])[0].side is None


def test_a_bilateral_onset_is_on_both_sides(forward):
    raw = resting()
    add_seizure(
        raw, fields_at(raw.info).sum(axis=0, keepdims=True), ONSET, DURATION, HERTZ
    )
    seizure = located(raw, forward)
    assert (seizure.side, seizure.region, seizure.lobes) == ("both", None, {})


def test_an_onset_at_one_electrode_is_no_fault(forward):
    raw = resting()
    add_seizure(raw, np.eye(19)[[CLINICAL.index("T8")]], ONSET, 60, HERTZ, height=30)
    scan = bp.scan_spikes(
        raw, forward, seizures=[ONSET]
    )  # a warning would be an error here
    assert scan.seizures[0].side == "right"


def test_meg():
    raw = resting(bp.make_sensors("neuromag"), 100)
    add_seizure(
        raw,
        fields_at(raw.info, ((0, 1, 0.5), (0, 1, 0.5))),
        60,
        DURATION,
        HERTZ,
        height=2,
    )
    (seizure,) = bp.locate_seizures(
        raw, bp.make_template_forward(raw.info, spacing=12), seizures=[62]
    )
    assert seizure.side == "left"
    assert distance(seizure.pos, PLACES[0]) < 10


def test_the_scan_leaves_the_seizure_out(scan, patient, forward):
    (focus,) = [f for f in scan.foci if f.grade == "likely"]
    assert marked(focus, SPIKES) == 1
    assert not [t for f in scan.foci for t in f.times if ONSET < t < ONSET + DURATION]
    for words in (
        "Seizure 1 begins at 70 s in the left temporal",
        "agree in side and lobe",
        "leave out",
        "not sought",
    ):
        assert words in scan.verdict
    assert "'Sz onset' at 73.0 s" in scan.seizures[0].reasons[0]
    ignored = bp.scan_spikes(patient, forward, seizures=None)
    assert ignored.seizures == []
    assert [t for f in ignored.foci for t in f.times if ONSET < t < ONSET + DURATION]
    assert bp.scan_spikes(patient, forward, tmax=60).seizures == []


def test_own_marks_in_a_seizure_are_kept(patient, forward):
    scan = bp.scan_spikes(patient, forward, events=[*SPIKES, 94])
    assert sum(len(focus.times) for focus in scan.foci) == len(SPIKES) + 1


def test_spike_and_wave_that_is_noted_stays_a_finding(forward):
    raw, rng, times = (
        resting(),
        np.random.default_rng(7),
        ONSET + np.arange(0, 9, 1 / 3),
    )
    add_discharges(
        raw,
        -SphereHead(raw.info, rng).both_hemispheres(rng),
        Waveform(0.05, slow=1.0),
        times,
        10,
        rng,
        0.1,
    )
    scan = bp.scan_spikes(
        raw.set_annotations(mne.Annotations([ONSET + 1], 0, "Absence")), forward
    )
    assert (scan.foci[0].pattern, scan.seizures[0].side) == ("spike-and-wave", "both")
    assert marked(scan.foci[0], times) > 0.85
    assert scan.seizures[0].frequency == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("mark", "cause"),
    [(500, "runs from 0 to 140 s"), (-3, "runs from 0"), (110, "BAD span")],
)
def test_a_mark_without_data_costs_nothing_else(
    patient, forward, tmp_path, mark, cause
):
    raw = patient.copy().set_annotations(mne.Annotations([108], [12], "BAD_movement"))
    with pytest.warns(
        RuntimeWarning, match=f"marked at {mark} s cannot be located.*{cause}"
    ):
        scan = bp.scan_spikes(raw, forward, seizures=[mark, ONSET])
    assert {seizure.side for seizure in scan.seizures} == {None, "left"}
    assert scan.foci[0].grade == "likely"
    scan.save(tmp_path)
    assert "has no usable data" in bp.read_spike_scan(tmp_path).verdict


def test_a_seizure_that_fills_the_recording(patient, forward):
    with pytest.warns(RuntimeWarning, match="Seizures fill nearly all"):
        scan = bp.scan_spikes(patient.copy().crop(ONSET - 1, ONSET + DURATION), forward)
    assert scan.seizures[0].side == "left"


def test_the_bids_app_carries_the_seizure(patient, scan, tmp_path):
    write(patient, tmp_path / "study")
    for level in ("participant", "group"):
        run(tmp_path / "study", tmp_path / "out", level, method="kurtosis")
    for name in ("seizures.tsv", "group_seizures.tsv"):
        table = pd.read_csv(one(tmp_path / "out", name), sep="\t")
        assert table.side.tolist() == [scan.seizures[0].side]
        assert table.onset[0] == pytest.approx(scan.seizures[0].onset, abs=1)
    for page in ("*_summary.html", "sub-*_report.html"):
        assert "Seizure" in one(tmp_path / "out", page).read_text()


def test_only_the_minutes_around_a_mark_are_read(patient, forward, monkeypatch):
    long = mne.concatenate_raws([patient.copy() for _ in range(12)])
    spans, read = [], Reader.read
    monkeypatch.setattr(Reader, "read", lambda *a: spans.append(a[2:]) or read(*a))
    (seizure,) = bp.locate_seizures(long, forward, seizures=[5 * 140 + ONSET])
    assert (seizure.side, seizure.duration) == ("left", pytest.approx(DURATION, abs=3))
    assert np.ptp(spans) / 200 < 310


def test_files_reports_and_summary_carry_the_seizure(scan, tmp_path):
    scan.save(tmp_path / "scan")
    again = bp.read_spike_scan(tmp_path / "scan")
    ours, theirs = again.seizures[0], scan.seizures[0]
    np.testing.assert_equal(
        *(asdict(replace(one, image=None)) for one in (ours, theirs))
    )
    np.testing.assert_equal(ours.image.data, theirs.image.data)
    assert again.verdict == scan.verdict
    assert "".join(again.report().html).count('alt="Onset"') == 1
    assert (tmp_path / "scan/seizure-1.nii.gz").is_file()
    summary = bp.combine_scans([scan, again])
    summary.save(tmp_path / "all")
    assert "2 begin on the left" in summary.verdict
    table = pd.read_csv(tmp_path / "all/seizures.tsv", sep="\t")
    assert (table.run.tolist(), set(table.side), (table.x_mm < -30).all()) == (
        [1, 2],
        {"left"},
        True,
    )


@pytest.mark.parametrize(
    ("words", "count"),
    [
        (["68", "--seizure-span", "2", "9", "--seizure-band", "4", "8"], 1),
        (["68"], 1),
        (["Sz onset"], 1),
        (["none"], 0),
    ],
)
def test_the_command(patient, forward, tmp_path, words, count):
    patient.save(tmp_path / "a_raw.fif")
    assert (
        main(
            [
                "spikes",
                str(tmp_path / "a_raw.fif"),
                "--out",
                str(tmp_path / "out"),
                "--spacing",
                "12",
                "--n-jobs",
                "1",
                "--seizures",
                *words,
            ]
        )
        == 0
    )
    assert len(pd.read_csv(tmp_path / "out/seizures.tsv", sep="\t")) == count


@pytest.mark.parametrize("mark", [345, 350, 355])
def test_the_patients_seizure(data, mark):
    raw = bp.prepare_raw(mne.io.read_raw(data / "epilepsy/michigan_tle_raw.fif"))
    (seizure,) = bp.locate_seizures(
        raw, bp.make_template_forward(raw.info, spacing=10), seizures=[mark]
    )
    assert seizure.side == "right"
    assert "right temporal" in list(seizure.lobes)[:2]
    assert 349 < seizure.onset < 358
