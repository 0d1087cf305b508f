"""Faulty electrodes and spans, in real and in simulated EEG."""

import mne
import numpy as np
import pytest
from scenes import clinical_rest, distance, marked, with_spikes

import mne_beamplus as bp
from mne_beamplus._inputs.channels import sensors_of
from mne_beamplus._inputs.quality.survey import survey
from mne_beamplus._inputs.reading.reader import Reader


@pytest.fixture(scope="module")
def rest(data):
    return clinical_rest(data)


def findings(raw):
    reader, channels = Reader(raw), sensors_of(raw.info)
    seen = survey(reader, reader.span(), channels, 1)
    faulty = {
        channels.names[i]: why
        for why, mask in seen.faulty.items()
        for i in np.flatnonzero(mask)
    }
    return faulty, {why: spans / reader.sfreq for why, spans in seen.left_out.items()}


def noise(x, level):
    return np.random.default_rng(0).normal(0, level, x.shape)


FAULTS = {
    "dead": lambda x: noise(x, 5e-7),
    "only noise": lambda x: noise(x, 4e-5),
    "far larger than its neighbours": lambda x: 15 * x,
    "clipped": lambda x: np.full_like(x, 3.2e-3),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("name", "start"), [("T7", 10), ("Cz", 35), ("O2", 35)])
def test_faults_are_named(rest, fault, name, start):
    raw = rest.copy()
    raw[name, 160 * start :] = FAULTS[fault](raw.get_data(name, 160 * start))
    stuck = fault == "clipped" and start < 30  # then the rail is its usual value
    assert findings(raw) == ({name: "dead" if stuck else fault}, {})
    raw.annotations.append(0, 0, "TRUSTED", [[name]])
    assert findings(raw) == ({}, {})


def test_bridges_are_named(rest):
    raw = rest.copy().apply_function(
        lambda x: x.mean(axis=0) + noise(x, 3e-7), ["C3", "P3"], channel_wise=False
    )
    assert findings(raw)[0] == {"C3": "bridged", "P3": "bridged"}


def with_components(raw, n):
    """Keep the largest principal components, as a harsh cleaning does."""
    data = raw.get_data() - raw.get_data().mean(axis=1, keepdims=True)
    basis = np.linalg.svd(data, full_matrices=False)[0][:, :n]
    return mne.io.RawArray(basis @ basis.T @ data, raw.info)


@pytest.mark.parametrize("rank", [12, 32])
def test_sound_electrodes_of_low_rank_are_not_bridged(data, rank):
    raw = bp.prepare_raw(
        mne.io.read_raw(data / "controls/motor-S042.edf", preload=True)
    )
    assert findings(raw) == findings(with_components(raw, rank)) == ({}, {})


def test_a_simulation_is_checked_like_any_recording(eeg):
    """Not even a rank of 6 in 32 hides a dead electrode."""
    raw = eeg.raw.copy()
    assert findings(raw) == findings(with_components(raw, 6)) == ({}, {})
    raw.apply_function(lambda x: x / 100, picks="C3")
    assert findings(raw) == findings(with_components(raw, 6)) == ({"C3": "dead"}, {})


def test_a_brief_fault_costs_its_time_and_not_the_electrode(rest):
    raw = mne.io.RawArray(np.tile(rest.get_data(), 6), rest.info)
    raw["P4", 16_000:19_840] = 0.01 * raw.get_data("P4", 16_000, 19_840)
    faulty, spans = findings(raw)
    assert not faulty
    np.testing.assert_allclose(spans["a channel is dead (P4)"], [[100, 124]], atol=2)


def test_clipped_and_silent_spans(rest):
    raw = rest.copy()
    raw[:12, 1600:2240] = (0.02 * np.sin(20 * raw.times[:640])).clip(-0.0032, 0.0032)
    raw[:, 4800:6400] = noise(np.zeros((19, 1600)), 3e-7)
    faulty, spans = findings(raw)
    assert not faulty
    clipped, silent = sorted(np.vstack(list(spans.values())).tolist())
    np.testing.assert_allclose(clipped, [10, 14], atol=0.4)
    assert 26 < silent[0] <= 30.1
    assert 39.9 <= silent[1] < 44
    raw.annotations.append(0, 60, "trusted")
    assert findings(raw) == ({}, {})


@pytest.mark.parametrize("height", [0, 2e-3])
def test_large_spikes_make_no_bad_channel(rest, height):
    assert findings(with_spikes(rest, height)[0]) == ({}, {})


def test_the_scan_keeps_its_focus_and_names_the_electrode(rest):
    raw, forward, pos, times = with_spikes(rest)
    raw.apply_function(FAULTS["dead"], picks="T7")
    with pytest.warns(RuntimeWarning, match="dead: T7.*TRUSTED"):
        scan = bp.scan_spikes(raw, forward)
    assert distance(scan.foci[0].pos, pos) < 10
    assert marked(scan.foci[0], times) > 0.9


@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e6])
def test_amplitudes_that_no_head_makes(rest, factor):
    with pytest.warns(RuntimeWarning, match="no head makes"):
        findings(rest.copy().rescale(factor))
