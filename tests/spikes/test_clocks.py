"""Marks that come in and go out on a clock, and what follows flashes or a pacemaker."""

from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pytest
from mne_bids import BIDSPath
from scenes import CLINICAL, marked
from simulated.discharges import SphereHead, Waveform, add_discharges

import mne_beamplus as bp
from mne_beamplus._bids.recording import Opened
from mne_beamplus._inputs.reading.reader import timed_notes
from mne_beamplus._spikes.files.marks import read_marks

START, PAUSE = datetime(2024, 3, 7, 23, 59, 30, 800_000, UTC), 40


@pytest.fixture(scope="module")
def truth():
    info = mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005")
    return bp.simulate_spikes(info, rate=[20, 0], duration=60, seed=0)


@pytest.fixture(scope="module")
def forward(truth):
    return bp.make_template_forward(truth.raw.info, spacing=15)


def dated(start):
    return {
        "recording": edfio.Recording(startdate=start.date()),
        "starttime": start.time(),
    }


def write_paused(raw, path, notes=()):
    """Write EDF+D that starts on a fraction of a second, and pauses after thirty."""
    rows = zip(raw.ch_names, 1e6 * raw.get_data(), strict=True)
    signals = [
        edfio.EdfSignal(x, 200, label=n, physical_dimension="uV") for n, x in rows
    ]
    notes = [edfio.EdfAnnotation(time, None, text) for time, text in notes]
    content = edfio.Edf(signals, annotations=notes, **dated(START)).to_bytes()
    for second in range(59, 29, -1):
        content = content.replace(
            b"+%d.8\x14\x14" % second, b"+%d.8\x14\x14" % (second + PAUSE)
        )
    path.write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    return path


@pytest.fixture(scope="module")
def paused(truth, tmp_path_factory):
    path = write_paused(truth.raw, tmp_path_factory.mktemp("edf") / "a.edf")
    return bp.prepare_raw(mne.io.read_raw(path))


@pytest.mark.filterwarnings("ignore:.*has pauses")
@pytest.mark.parametrize("crop", [0, 10.75, 33.5])
def test_marks_go_out_and_come_back_on_the_wall_clock(paused, forward, crop, tmp_path):
    raw = paused.copy().crop(crop)
    scan = bp.scan_spikes(raw, forward, n_foci=1)
    scan.save(tmp_path)
    file, stored = edfio.read_edf(tmp_path / "marks.edf"), scan.foci[0].times + crop
    start = datetime.combine(file.startdate, file.starttime, UTC)
    onsets = [(start - START).total_seconds() + note.onset for note in file.annotations]
    np.testing.assert_allclose(onsets, stored + PAUSE * (stored > 30), atol=1e-3)
    np.testing.assert_allclose(
        read_marks(tmp_path / "marks.edf", raw).onsets + crop, stored, atol=1e-3
    )


@pytest.mark.parametrize(
    "text",
    [
        "time\n23:59:40.8\n00:00:50.8\n",
        "11:59:40,8 PM\n12:00:50,8 AM\n",
        "onset\tlabel\n2024-03-07T23:59:40.8\tx\n2024-03-08 00:00:50.8\tx\n",
        "clock\n00:10\n01:20\n",  # since the start
    ],
)
def test_clock_times(paused, text, tmp_path):
    (tmp_path / "marks.txt").write_text(text)
    np.testing.assert_allclose(
        read_marks(tmp_path / "marks.txt", paused).onsets, [10, 40]
    )


def test_marks_of_another_time(paused, tmp_path):
    def notes_from(start):
        edfio.Edf(
            [], annotations=[edfio.EdfAnnotation(5, None, "x")], **dated(start)
        ).write(tmp_path / "a.edf")
        return read_marks(tmp_path / "a.edf", paused).onsets

    assert notes_from(START + timedelta(seconds=75)) == pytest.approx([40])
    with pytest.warns(RuntimeWarning, match="anonymised"):
        assert notes_from(START - timedelta(days=400)) == pytest.approx([5])
    with pytest.raises(ValueError, match="another recording"):
        notes_from(START + timedelta(hours=3))
    assert np.isnan(read_marks(["00:00:10"], paused).onsets).all()  # in the pause


def test_all_bids_events_are_on_one_clock(truth, tmp_path):
    path = BIDSPath(
        "01", task="a", root=tmp_path, datatype="eeg", suffix="eeg", extension=".edf"
    ).mkdir()
    write_paused(truth.raw, path.fpath, [(20.5, "go"), (59, "deleted")])
    (path.directory / "sub-01_task-a_events.tsv").write_text(
        "onset\tduration\ttrial_type\n20.5\t0\tgo\n75\t0\tgo\n99\t0\tgo\n"
    )
    notes = [(time, text) for time, _, text in timed_notes(Opened.read(path).raw)]
    assert notes == [(20.5, "go"), (30, "EDGE pause"), (35, "go"), (59, "go")]


@pytest.mark.parametrize("name", ["a.vmrk", "a.vhdr", "a.set"])
def test_marks_in_other_formats(truth, name, tmp_path):
    raw = truth.raw.copy().set_annotations(
        mne.Annotations([3, 9, 20], 0, ["a", "b", "BAD"])
    )
    raw.export(
        (tmp_path / name).with_suffix(".set" if "set" in name else ".vhdr"),
        verbose="error",
    )
    np.testing.assert_allclose(
        read_marks(tmp_path / name, truth.raw).onsets, [3, 9], atol=0.006
    )


@pytest.mark.parametrize("rounding", [np.floor, np.round])
def test_marks_in_whole_seconds(truth, forward, rounding):
    with pytest.warns(RuntimeWarning, match="whole seconds"):
        scan = bp.scan_spikes(
            truth.raw, forward, events=np.unique(rounding(truth.times[0]))
        )
    assert marked(scan.foci[0], truth.times[0]) >= 0.9


def test_marks_on_another_clock_are_doubted(truth, forward):
    with pytest.warns(RuntimeWarning, match="check their clock"):
        bp.scan_spikes(truth.raw, forward, events=truth.times[0] - 0.7)


@pytest.mark.parametrize("record", ["channel", "a note a flash", "a note a train"])
def test_what_follows_flashes_is_no_focus(truth, forward, record):
    raw, rng = truth.raw.copy(), np.random.default_rng(0)
    flashes = np.r_[5:15:1, 22:32:0.5]
    fields = SphereHead(raw.info, rng).patches(rng, np.array([0.1, -1, 0.2]))[1]
    add_discharges(raw, fields, Waveform(0.06), flashes + 0.1, 9, rng)
    if record == "channel":
        pulses = np.isin(np.arange(raw.n_times), 200 * flashes)[None] * -1e-3
        raw.add_channels(
            [mne.io.RawArray(pulses, mne.create_info(["Photic"], 200))],
            force_update_info=True,
        )
    elif record == "a note a flash":
        raw.set_annotations(mne.Annotations(flashes, 0, "Flash"))
    else:
        raw.set_annotations(mne.Annotations([4.7, 21.9], 0, ["Photic 1 Hz", "IPS 2Hz"]))
    foci = bp.scan_spikes(raw, forward).foci
    (likely,) = [focus for focus in foci if focus.grade == "likely"]
    assert marked(likely, truth.times[0]) >= 0.7
    assert any(f.flags == ("photic",) and marked(f, flashes + 0.1) > 0.7 for f in foci)


def test_a_pacemaker_takes_no_spike(truth, forward):
    raw = truth.raw.copy()
    field = np.array([ch["loc"][:3] for ch in raw.info["chs"]]) @ [1, 0.4, -0.5]
    raw[:, :] = raw.get_data() + 2e-3 * np.outer(
        field, np.arange(raw.n_times) % 171 == 0
    )
    (likely,) = [f for f in bp.scan_spikes(raw, forward).foci if f.grade == "likely"]
    assert marked(likely, truth.times[0]) >= 0.85
