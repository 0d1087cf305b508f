import mne
import numpy as np
import pytest
from scenes import assert_same, distance, positions
from scipy import signal

import mne_beamplus as bp


def two_channels(a, b, kind="misc", sfreq=250.0, **options):
    return mne.io.RawArray([a, b], mne.create_info(["a", "$b"], sfreq, kind), **options)


def test_sensor_power_equals_scipy(eeg):
    raw = eeg.raw.copy().set_annotations(mne.Annotations(30, 2, "BAD"))
    tfr = bp.sensor_band_power(raw)
    data = raw.copy().set_eeg_reference().get_data()
    freqs, times, density = signal.spectrogram(
        data, 250, "hann", 256, 192, detrend=False
    )
    expected = density[:, (freqs >= 8) & (freqs < 13)].sum(axis=1) * freqs[1]
    expected[:, (times > 29.49) & (times < 32.51)] = 0
    np.testing.assert_allclose(tfr.times[2 : len(times) + 2], times)
    assert_same(tfr.data[:, 2, 2 : len(times) + 2], expected, 1e-9)
    assert tfr.plot_topomap(tmin=5, tmax=6, fmin=8, fmax=13, show=False).axes


def test_change_is_the_average_of_band_power(eeg):
    late = mne.io.RawArray(eeg.raw.get_data(), eeg.raw.info, first_samp=999)
    late.set_annotations(
        mne.Annotations(
            [0.5, 10.24, 20.48, 30, 31], [0, 0, 0, 0, 1], [*["go"] * 4, "BAD"]
        )
    )
    label = mne.Label([5, 50], hemi="lh")
    power = bp.band_power(
        late, eeg.forward, bands={"b": (8, 30)}, label=label, reg=0.01
    )["b"].data
    mean = (power[:, 32:57] + power[:, 72:97]) / 2
    events = mne.events_from_annotations(late)[0]
    for given in ("go", events):
        stc = bp.band_power_change(late, eeg.forward, events=given, label=label)
        assert_same(stc, mean / mean[:, :7].mean(axis=1, keepdims=True) - 1, 1e-9)
        assert stc.tmin == pytest.approx(-2.048)
    with pytest.raises(ValueError, match=r"annotations \(BAD, go"):
        bp.band_power_change(late, eeg.forward, events="stop")
    with pytest.raises(TypeError, match="Unknown keyword 'windw'"):
        bp.band_power_change(late, eeg.forward, events="go", windw=1)


@pytest.mark.filterwarnings("ignore:Left out.*TRUSTED")
def test_real_fists_lower_power_on_the_opposite_side(data):
    raw = bp.prepare_raw(mne.io.read_raw(data / "eegmmidb/S002R03.edf", preload=True))
    forward = bp.make_template_forward(raw.info, spacing=14)
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    for event, hand_area in (
        ("T1", (0.042, -0.028, 0.063)),
        ("T2", (-0.042, -0.021, 0.063)),
    ):
        stc = bp.band_power_change(
            raw, forward, events=event, tmin=0.5, tmax=3.5, baseline="T0"
        ).mean()
        lowest = mne.transforms.apply_trans(
            to_mri, positions(stc, forward)[stc.data.argmin()]
        )
        assert stc.data.min() < -0.2
        assert distance(lowest, hand_area) < 30


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize(
    ("seed", "sfreq"), [(0, 250.0), (1, 250.0), (2, 2000.0), (3, 160.0)]
)
def test_emg_bursts_with_drift_and_spikes(seed, sfreq, date):
    rng, t = np.random.default_rng(seed), np.arange(0, 120, 1 / sfreq)
    onsets = np.arange(8, 115, 12) + rng.uniform(0, 3, 9)
    active = (
        (t > onsets[:, None]) & (t < onsets[:, None] + rng.uniform(0.6, 5, (9, 1)))
    ).any(axis=0)
    traces = rng.normal(size=(2, len(t))) * [1 + 5 * active, np.ones(len(t))]
    traces += 300 * np.sin(2 * np.pi * 0.3 * t) + 20 * t + 500 * (t > 5)
    traces[:, np.searchsorted(t, onsets - rng.uniform(1, 3, 9))] += 2000
    raw = two_channels(*(1e-5 * traces), "emg", sfreq, first_samp=500).set_meas_date(
        date
    )
    raw.set_annotations(bp.find_emg_onsets(raw))
    assert set(raw.annotations.description) == {"emg/a"}
    np.testing.assert_allclose(
        raw.annotations.onset - raw.first_time, onsets, atol=0.12
    )


def test_emg_needs_a_live_channel(eeg):
    with pytest.raises(ValueError, match="no good EMG"):
        bp.find_emg_onsets(eeg.raw)
    with pytest.raises(ValueError, match="is flat"):
        bp.find_emg_onsets(two_channels(np.zeros(999), np.arange(999), "emg"))


def test_correlation_equals_the_formula_and_finds_envelopes():
    rng = np.random.default_rng(0)
    a = rng.normal(size=5000)
    b = np.roll(a, 10) + rng.normal(size=5000)
    raw = two_channels(a, b).set_annotations(mne.Annotations(15, 1, "BAD"))
    found = bp.sliding_correlation(raw, "a", "$b", step=1)
    x, y = ((v[250:1250] - v[250:1250].mean()) / v[250:1250].std() for v in (a, b))
    expected = [
        sum(x[n] * y[n + k] for n in range(1000) if 0 <= n + k < 1000) / 1000
        for k in (-3, 10)
    ]
    np.testing.assert_allclose(found.values[[122, 135], 1], expected)
    assert found.lags[found.values[:, 0].argmax()] == pytest.approx(0.04)
    assert np.isnan(found.values[0]).nonzero()[0].tolist() == [12, 13, 14, 15]
    found.plot().canvas.draw()

    envelope = 1.2 + np.sin(np.arange(5000) / 40)
    raw = two_channels(envelope * a, envelope * rng.normal(size=5000))
    assert abs(bp.sliding_correlation(raw, "a", "$b").values).max() < 0.25
    for kind in ("square", "abs", "log"):
        found = bp.sliding_correlation(raw, "a", "$b", nonlinearity=kind, smoothing=0.2)
        assert found.values[125].mean() > 0.8


def test_coherence_equals_scipy():
    a, noise = np.random.default_rng(0).normal(size=(2, 5000))
    b = np.roll(a, 3) + noise
    found = bp.sliding_coherence(two_channels(a, b), "a", "$b", taper="boxcar")
    part = slice(22 * 64 - 128, 38 * 64 + 128)
    expected = signal.coherence(a[part], b[part], 250, "hann", 256, 192, detrend=False)[
        1
    ]
    np.testing.assert_allclose(found.values[:, 30], expected[:52])
    assert np.isnan(found.values[:, :10]).all()
    found.plot().canvas.draw()


def test_virtual_sensors_and_their_plot(eeg):
    raw = eeg.raw.copy().crop(0, 8).set_annotations(mne.Annotations(3, 1, "BAD"))
    stc = bp.stft_mvdr(raw, eeg.forward, fmax=10)
    sensors = bp.virtual_sensors(stc, eeg.forward, {"focus": eeg.pos + 0.001})
    row = np.linalg.norm(eeg.forward["source_rr"] - eeg.pos, axis=1).argmin()
    np.testing.assert_array_equal(sensors.get_data()[1:], stc.data[row])
    assert sensors.get_data().std(axis=1).argmax() == 0
    assert (
        sensors.annotations.onset.tolist(),
        sensors.annotations.duration.tolist(),
    ) == ([3], [1])
    bp.plot_rhythms(sensors, ["focus", "focus_y"]).canvas.draw()
    with pytest.raises(ValueError, match="in metres"):
        bp.virtual_sensors(stc, eeg.forward, {"mm": 1e3 * eeg.pos})
