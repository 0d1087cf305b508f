"""Many faulty inputs at once, leads in the wrong sockets, and lost packets."""

import warnings

import mne
import numpy as np
import pytest
from scenes import CLINICAL, assert_same, clinical_rest

import mne_beamplus as bp
from mne_beamplus._inputs.channels import sensors_of
from mne_beamplus._inputs.quality.survey import survey
from mne_beamplus._inputs.reading.reader import Reader
from mne_beamplus._simulation import signals


def looked_at(raw):
    reader = Reader(raw)
    return survey(reader, reader.span(), sensors_of(raw.info), 1)


@pytest.fixture(
    scope="module",
    params=[
        "simulated",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("adult-04", "motor-S012")),
    ],
)
def cap(request):
    if request.param == "simulated":
        info = mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005")
        raw = bp.simulate_spikes(info, duration=60, seed=0).raw
    else:
        path = request.getfixturevalue("data") / f"controls/{request.param}.edf"
        raw = (
            bp.prepare_raw(mne.io.read_raw(path, preload=True)).pick("eeg").crop(0, 59)
        )
    return raw, bp.make_template_forward(raw.info, spacing=20)


@pytest.mark.parametrize("seed", range(12))
def test_any_number_of_faulty_electrodes(cap, seed):
    """The map is that of the remaining electrodes, or an error names the faulty ones."""
    (raw, forward), rng = cap, np.random.default_rng(seed)
    data = raw.get_data()
    rows = rng.choice(len(data), rng.integers(2, len(data) - 7), replace=False)
    white = rng.standard_normal((len(rows), raw.n_times))
    drifting = signals.brain_noise(len(rows), raw.n_times, raw.info["sfreq"], rng)
    kinds = [
        5e-7 * white,  # dead
        2e-6 * white - data.mean(axis=0),  # idle, and so only the reference's signal
        3e-5 * white,
        3e-5 * drifting / drifting.std(),
    ]
    # A lone idle input looks like an electrode, so the mixtures are without that kind.
    mixed = np.choose(rng.choice([0, 2, 3], (len(rows), 1)), kinds)
    data[rows] = [*kinds, mixed, mixed][seed % 6]
    faulty, names = mne.io.RawArray(data, raw.info), [raw.ch_names[i] for i in rows]
    with pytest.warns(RuntimeWarning, match="Left out"):
        found = bp.sam_kurtosis(faulty, forward)
    with warnings.catch_warnings(action="ignore"):
        assert_same(found, bp.sam_kurtosis(faulty.drop_channels(names), forward), 1e-3)


def test_an_error_names_what_left_no_time(eeg):
    raw = eeg.raw.copy()
    raw[:, 300:] = 0
    with pytest.raises(ValueError, match="every channel is flat"):
        bp.sam_kurtosis(raw, eeg.forward)


@pytest.mark.parametrize(
    "pair", [("F7", "F8"), ("Fp1", "O1"), ("C3", "P4"), ("T7", "Fz")]
)
def test_exchanged_leads_are_named(data, pair):
    raw = clinical_rest(data)
    rows = [raw.ch_names.index(name) for name in pair]
    raw[rows, :] = raw.get_data(rows[::-1])
    names = "|".join(pair)
    with pytest.warns(
        RuntimeWarning, match=f"({names}) and ({names}) may be exchanged"
    ):
        assert not any(mask.any() for mask in looked_at(raw).faulty.values())


@pytest.mark.parametrize("name", ["F3", "O2"])
def test_an_inverted_lead_is_named(cap, name):
    with pytest.warns(RuntimeWarning, match=f"{name} may be inverted"):
        looked_at(cap[0].copy().apply_function(np.negative, picks=name))


@pytest.mark.parametrize(("length", "filler"), [(3, 0), (1, 0), (5, -0.0032)])
def test_lost_packets_are_left_out(eeg, length, filler):
    data = eeg.raw.get_data() + np.random.default_rng(0).normal(0, 3e-3, (32, 1))
    starts = np.arange(700, 9000, 1500)
    data[:, starts[:, None] + np.arange(length)] = filler
    seen = looked_at(eeg.with_data(data).raw)
    assert seen.left_out["samples were lost"].tolist() == [
        [s, s + length] for s in starts
    ]
