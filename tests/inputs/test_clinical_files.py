"""EDF and BDF files as recorders write them."""

import tracemalloc

import edfio
import mne
import numpy as np
import pytest
from scenes import CLINICAL, clinical_rest, distance, marked, with_spikes

import mne_beamplus as bp
from mne_beamplus._anatomy import bipolar
from mne_beamplus._inputs.reading.band import band_limits
from mne_beamplus._inputs.reading.reader import Reader
from mne_beamplus._spikes.files.marks import read_marks
from mne_beamplus._utils import memory


def signals(raw, kind=edfio.EdfSignal, **header):
    rows = zip(raw.ch_names, 1e6 * raw.get_data(), strict=True)
    return [
        kind(x, raw.info["sfreq"], label=n, physical_dimension="uV", **header)
        for n, x in rows
    ]


@pytest.fixture(scope="module")
def rest(data):
    return clinical_rest(data)


@pytest.mark.parametrize("form", ["whole", "cropped", "joined", "bdf", "long records"])
def test_parts_of_a_mixed_rate_file_are_those_of_the_whole(rest, tmp_path, form):
    signal, file = (
        (edfio.BdfSignal, edfio.Bdf) if form == "bdf" else (edfio.EdfSignal, edfio.Edf)
    )
    path = tmp_path / f"a.{file.__name__.lower()}"
    audio = signal(np.random.default_rng(0).normal(size=60 * 400), 400, label="Audio")
    record = 10 if form == "long records" else 1
    file([*signals(rest, signal), audio], data_record_duration=record).write(path)
    with mne.use_log_level("error"):
        lazy, loaded = (mne.io.read_raw(path, preload=flag) for flag in (False, True))
        for raw in (lazy, loaded):
            if form == "cropped":
                raw.crop(3.3, 50.7)
            if form == "joined":
                raw.append(raw.copy())
    reader, picks = Reader(lazy), np.arange(19)
    for start, stop in [(2345, 2400), (3001, 15_432)]:
        expected = loaded.get_data(picks, start, stop)
        assert (
            abs(reader.read(picks, start, stop) - expected).max()
            < 0.01 * expected.std()
        )
    assert not lazy.preload
    if form == "cropped":
        assert reader.gaps.tolist() == [[0, 280], [18_680, 18_961]]


@pytest.mark.parametrize("other", ["HP:0.5Hz LP:15Hz", "HP:30Hz LP:70Hz"])
def test_only_the_eeg_sets_the_band(rest, tmp_path, other):
    belt = edfio.EdfSignal(np.sin(rest.times), 160, label="Resp", prefiltering=other)
    edfio.Edf([*signals(rest, prefiltering="HP:0.5Hz LP:60Hz"), belt]).write(
        tmp_path / "a.edf"
    )
    with mne.use_log_level("error"):
        raw = bp.prepare_raw(mne.io.read_raw(tmp_path / "a.edf", preload=True))
    assert band_limits("auto", Reader(raw).info) == (20, 60)
    assert Reader(raw.filter(None, 12)).info["lowpass"] == 12


def test_pauses_are_joins(rest, tmp_path):
    status = np.full(rest.n_times, 2.0**20)
    status[:160] += 2**16
    status[1600:1760] += 2**16
    trigger = edfio.BdfSignal(
        status, 160, label="Status", physical_range=(-(2**23), 2**23 - 1)
    )
    edfio.Bdf([*signals(rest, edfio.BdfSignal), trigger]).write(tmp_path / "a.bdf")
    raw = mne.io.read_raw(tmp_path / "a.bdf").drop_channels("Status").crop(2)
    assert Reader(raw).gaps.tolist() == [[1280, 1280]]

    content = (
        edfio.Edf(signals(rest), annotations=[]).to_bytes().replace(b"EDF+C", b"EDF+D")
    )
    for second in range(59, 29, -1):
        content = content.replace(
            b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 40)
        )
    (tmp_path / "a.edf").write_bytes(content)
    reader = Reader(mne.io.read_raw(tmp_path / "a.edf"))
    assert reader.gaps.tolist() == [[4800, 4800]]
    with pytest.warns(RuntimeWarning, match="count the pauses"):
        reader.warn_of_other_clock()

    corrected = rest.copy().set_annotations(mne.Annotations(5, 0, "DC Correction/"))
    assert Reader(corrected).gaps.tolist() == [[800, 800]]


@pytest.mark.parametrize("form", ["whole", "cropped", "renamed", "bipolar"])
def test_annotations_after_a_pause_meet_their_samples(rest, tmp_path, form):
    # Thirty seconds, a pause of twenty, and thirty more. The notes are on the wall's clock.
    notes = {
        10: (2, "BAD a"),
        28: (25, "BAD b"),
        35: (0, "spike"),
        45: (8, "BAD c"),
        55: (0, "spike"),
    }
    wall = {10: 10, 28: 28, 35: 55, 45: 65, 55: 75}
    content = (
        edfio.Edf(
            signals(paired(rest, BANANA) if form == "bipolar" else rest),
            annotations=[edfio.EdfAnnotation(t, *note) for t, note in notes.items()],
        )
        .to_bytes()
        .replace(b"EDF+C", b"EDF+D")
    )
    for second in range(59, 29, -1):
        content = content.replace(
            b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 20)
        )
    for time in (55, 45, 35):
        content = content.replace(b"\0+%d\x15" % time, b"\0+%d\x15" % wall[time])
    (tmp_path / "a.edf").write_bytes(content)
    raw = mne.io.read_raw(tmp_path / "a.edf", verbose="error")
    start = 5 * (form == "cropped")
    raw = bp.prepare_raw(raw.crop(start))
    if form == "renamed":
        raw.annotations.rename({"BAD b": "BAD movement"})
    raw.annotations.append(40.5, 1, "BAD by the user")
    gaps = np.unique(Reader(raw).gaps, axis=0) / 160 + start
    assert gaps.tolist() == [[10, 12], [28, 33], [30, 30], [40.5, 41.5], [45, 53]]
    assert (read_marks("spike", raw).onsets + start).tolist() == [35, 55]


BANANA = [
    "Fp1-F7",
    "F7-T7",
    "T7-P7",
    "P7-O1",
    "Fp1-F3",
    "F3-C3",
    "C3-P3",
    "P3-O1",
    "Fp2-F4",
    "F4-C4",
    "C4-P4",
    "P4-O2",
    "Fp2-F8",
    "F8-T8",
    "T8-P8",
    "P8-O2",
    "Fz-Cz",
    "Cz-Pz",
]


def paired(raw, labels):
    old = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
    volts = {
        old.get(n, n): x for n, x in zip(raw.ch_names, raw.get_data(), strict=True)
    }
    volts |= {"A1": np.roll(volts["O1"], 999), "A2": np.roll(volts["O2"], 555)}
    rows = [np.subtract(*map(volts.get, label.split("-")[:2])) for label in labels]
    return mne.io.RawArray(rows, mne.create_info(labels, raw.info["sfreq"], "eeg"))


@pytest.mark.parametrize(
    "labels",
    [
        [*BANANA, "T8-P8-1", "P7-T7"],
        [f"{n}-A{1 if n[-1] in '137z' else 2}" for n in CLINICAL],
    ],
    ids=["banana", "own ear"],
)
def test_pairs_give_the_referential_focus(rest, labels):
    raw, forward, _, times = with_spikes(rest)
    pairs = paired(raw, labels)
    with pytest.raises(ValueError, match=r"bipolar.*prepare_raw"):
        bp.scan_spikes(pairs, forward)
    ready = bp.prepare_raw(pairs)
    focus = bp.scan_spikes(
        ready, bp.make_template_forward(ready.info, spacing=10)
    ).foci[0]
    assert distance(focus.pos, bp.scan_spikes(raw, forward).foci[0].pos) < 10
    assert marked(focus, times) > 0.9


def test_the_patient_as_a_double_banana(data):
    raw = bp.prepare_raw(
        mne.io.read_raw(data / "epilepsy/michigan_tle_raw.fif").crop(0, 350)
    )
    first, second = (
        bp.scan_spikes(one, bp.make_template_forward(one.info)).foci[0]
        for one in (raw, bp.prepare_raw(paired(raw, BANANA)))
    )
    same = (abs(first.times[:, None] - second.times) < 0.05).any(axis=1)
    assert distance(first.pos, second.pos) < 10
    assert same.mean() > 0.9


def test_a_long_bipolar_recording_is_kept_in_a_file(rest, monkeypatch):
    pairs = paired(rest, BANANA)
    expected = bp.prepare_raw(pairs).get_data()
    monkeypatch.setattr(bipolar, "MOST_IN_MEMORY", 1000)
    tracemalloc.start()
    ready = bp.prepare_raw(pairs)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < expected.nbytes / 3
    np.testing.assert_array_equal(ready.get_data(), expected)
    assert ready.filter(1, None).get_data().std() < expected.std()


def test_a_pair_with_the_wrong_sign_is_named(rest):
    raw = paired(rest, [*BANANA, "T8-P8-1"]).apply_function(
        lambda x: -3 * x, picks="T8-P8-1"
    )
    with pytest.warns(RuntimeWarning, match="T8-P8-1.* loop"):
        bp.prepare_raw(raw)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([f"{shaft}{i}" for shaft in "BCOT" for i in range(1, 9)], "depth"),
        ([f"{shaft}{i}" for shaft in "FP" for i in range(1, 9)], "depth"),
        ([f"{row}{i}" for row in "ABCD" for i in range(4, 33)], "BioSemi"),
        ([*(f"E{i}" for i in range(1, 65)), "Cz"], "EGI"),
    ],
)
def test_other_systems_are_refused(names, cause):
    raw = mne.io.RawArray(np.zeros((len(names), 9)), mne.create_info(names, 100, "eeg"))
    with pytest.raises(ValueError, match=f"{cause}.*montage"):
        bp.prepare_raw(raw)


def test_numbered_inputs_beside_a_cap_are_no_other_system():
    names = [
        *CLINICAL,
        "A1",
        "A2",
        *(f"{kind}{i}" for kind in ("DC", "X") for i in range(1, 17)),
    ]
    raw = mne.io.RawArray(np.zeros((len(names), 9)), mne.create_info(names, 100, "eeg"))
    assert bp.prepare_raw(raw).get_channel_types().count("eeg") == 19


def test_too_few_sensors_and_no_head_position(eeg, meg):
    with pytest.warns(RuntimeWarning, match="too few"):
        bp.sam_kurtosis(eeg.raw.copy().pick(range(5)), eeg.forward)
    info = meg.raw.info.copy()
    info["dev_head_t"] = mne.Transform("meg", "head")
    for ch in info["chs"]:
        ch["loc"][:3] = 1.5 * ch["loc"][:3] + [0, 0, 0.04]
    with pytest.warns(RuntimeWarning, match="No head position"):
        bp.make_template_forward(info, spacing=30)


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/job/step", "job", memory.VERSION_2),
        ("4:memory:/docker/1f", "memory", memory.VERSION_1),
    ],
)
def test_container_limits(tmp_path, monkeypatch, line, folder, names):
    (tmp_path / folder).mkdir()
    (tmp_path / "own").write_text(f"3:cpu:/\n{line}\n")
    for name, text in {
        names[0]: "9000\n",
        names[1]: "5000",
        "memory.stat": f"{names[2]} 300\n",
    }.items():
        (tmp_path / folder / name).write_text(text)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "own")
    assert memory.free_memory() == 4300
