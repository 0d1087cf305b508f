"""Other formats than EDF: their files, their partial reads, and their joins."""

import struct

import mne
import numpy as np
import pytest
from datasets import one, write
from scenes import CLINICAL

import mne_beamplus as bp
from mne_beamplus._bids.recording import Opened
from mne_beamplus._inputs.reading.formats import open_recording
from mne_beamplus._inputs.reading.reader import Reader

COUNTS = np.random.default_rng(0).integers(-999, 999, (19, 6000))
RAW = mne.io.RawArray(
    1e-7 * COUNTS, mne.create_info(CLINICAL, 200.0, "eeg"), verbose=False
)


def nihon_kohden(folder, seconds=(7, 13, 10)):
    content = bytearray(0x17FE)
    content[:16] = content[0x81:0x91] = b"EEG-1100C V01.00"
    struct.pack_into("<BI", content, 0x91, 1, 0x400)
    content[0x411] = len(seconds)
    for i, block in enumerate(np.split(COUNTS, 200 * np.cumsum(seconds)[:-1], axis=1)):
        struct.pack_into("<I", content, 0x412 + 20 * i, len(content))
        header = bytearray(0x27 + 10 * 19)
        struct.pack_into("<HI", header, 0x1A, 200, block.shape[1] // 20)
        header[0], header[0x26], header[0x27::10] = 1, 19, bytes(range(19))
        content += (
            header + np.vstack([block + 2**15, block[:1]]).T.astype("<u2").tobytes()
        )
    (folder / "a.EEG").write_bytes(content)
    labels = "".join(f"{i:04}={name.upper()}\n" for i, name in enumerate(CLINICAL))
    (folder / "a.21E").write_text(f"[ELECTRODE]\n{labels}")
    return folder / "a.21E"


def persyst(folder):
    COUNTS.T.astype("<i4").tofile(folder / "b.dat")
    sections = {
        "FileInfo": "File=b.dat SamplingRate=200 Calibration=0.1 WaveformCount=19 DataType=7",
        "Patient": "Sex=m Hand=r BirthDate=01/01/80 TestDate=01/01/2020 TestTime=23:59:50",
        "ChannelMap": " ".join(f"{name}={i}" for i, name in enumerate(CLINICAL, 1)),
        "SampleTimes": "0=86390.000 1000=86395.001 1400=97.000 4000=500.000",
    }
    text = "".join(f"[{name}] {lines} " for name, lines in sections.items())
    (folder / "a.lay").write_text(text.replace(" ", "\n"))
    (folder / "b.lay").write_text(text.replace(" ", "\n"))
    return folder / "b.dat"


def nicolet(folder):
    COUNTS.T.astype("<i2").tofile(folder / "a.data")
    (folder / "a.head").write_text(
        "start_ts=2020-01-01 10:00:00.000\nnum_samples=6000\nsample_freq=200\n"
        f"conversion_factor=0.1\nnum_channels=19\nelec_names=[{','.join(CLINICAL)}]\n"
        "pat_id=1\nadm_id=1\nrec_id=1\nduration_in_sec=30\n"
    )
    return folder / "a.head"


def brainvision(folder):
    notes = mne.Annotations([7, 20], 0, ["EDGE boundary", "BAD boundary"])
    RAW.copy().set_annotations(notes).export(folder / "a.vhdr", verbose="error")
    return folder / "a.eeg"


@pytest.mark.parametrize("write_file", [nihon_kohden, persyst, nicolet, brainvision])
def test_any_file_opens_and_its_parts_and_joins_are_right(write_file, tmp_path):
    raw = open_recording(write_file(tmp_path), "error")
    whole, reader = (
        raw.copy().load_data(verbose="error").get_data(),
        Reader(bp.prepare_raw(raw)),
    )
    assert reader.info.get_channel_types() == ["eeg"] * 19
    assert np.corrcoef(whole[:19].ravel(), COUNTS.ravel())[0, 1] > 0.999
    for start, stop in [(0, 1401), (1399, 1403), (333, 5999)]:
        np.testing.assert_array_equal(
            reader.read(np.arange(19), start, stop), whole[:, start:stop]
        )
    assert reader.gaps.tolist() == (
        [] if write_file is nicolet else [[1400] * 2, [4000] * 2]
    )
    if write_file is persyst:
        np.testing.assert_allclose(reader.clock.pauses.lengths, [100, 390], atol=0.01)


@pytest.mark.parametrize("fault", ["fails", "shifts", "fails late"])
def test_a_reader_that_cannot_start_anywhere(tmp_path, monkeypatch, fault):
    """Neuroelectrics' reader fails unless a read starts on a multiple of five samples."""
    raw = open_recording(nicolet(tmp_path), "error")
    expected, get_data = raw.get_data()[:, 2501:2600], type(raw).get_data

    def faulty(self, picks, start, stop):
        if self.preload or start % 5 == 0 or (fault == "fails late" and start != 2501):
            return get_data(self, picks, start, stop)
        if fault == "shifts":
            return get_data(self, picks, start - 1, stop - 1)
        raise ValueError("could not broadcast")

    monkeypatch.setattr(type(raw), "get_data", faulty)
    np.testing.assert_array_equal(Reader(raw).read(np.arange(19), 2501, 2600), expected)
    assert not raw.preload


@pytest.mark.parametrize(
    "text", ["Comment/BAD_x", "-99", "break cnt", "Recording Resumed"]
)
def test_spellings_of_a_gap(text):
    notes = mne.Annotations([3, 5], 0, [text, "feedback/bad"])
    assert Reader(RAW.copy().set_annotations(notes)).gaps.tolist() == [[600, 600]]


def test_a_boundary_in_any_column_of_the_events(tmp_path):
    path = write(RAW, tmp_path)
    one(tmp_path, "*_channels.tsv").with_name("sub-01_task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\tvalue\n2\t0\topen\t1\n4\t0\tn/a\tboundary\n6\t1\tx\tBAD\n"
    )
    assert Reader(Opened.read(path).raw).gaps.tolist() == [[800, 800], [1200, 1400]]
