"""From a map to its peaks, and on to their time courses."""

import mne
import numpy as np
import pandas as pd
import pytest
from scenes import assert_same, distance
from scipy.stats import kurtosis

import mne_beamplus as bp


@pytest.fixture(scope="module")
def trials(eeg):
    epochs = mne.make_fixed_length_epochs(eeg.raw, 0.5, preload=True).apply_baseline(
        (None, None)
    )
    epochs.metadata = pd.DataFrame({"number": range(len(epochs))})
    return epochs.drop([1]), mne.compute_covariance(epochs)


@pytest.mark.parametrize("kind", ["raw", "epochs"])
@pytest.mark.parametrize(("band", "tolerance"), [(None, 1e-4), ((20, 70), 0.03)])
def test_the_kurtosis_at_a_peak_is_the_maps(eeg, trials, kind, band, tolerance):
    inst = eeg.raw if kind == "raw" else trials[0]
    with mne.use_log_level("error"):
        stc, filters = bp.sam_kurtosis(
            inst, eeg.forward, band=band, return_filters=True
        )
        inst = inst.copy().filter(*band) if band else inst
    peaks = bp.find_peaks(stc, eeg.forward, n=2)
    sensors = bp.virtual_sensors(inst, eeg.forward, peaks, filters=filters)
    assert sensors.ch_names[0] == "peak_1"
    assert sensors.info["lowpass"] == inst.info["lowpass"]
    assert sensors.copy().pick([0]).info["highpass"] == inst.info["highpass"]
    course = sensors.get_data()[..., 0, :].ravel()
    assert kurtosis(course) == pytest.approx(peaks.value[0], rel=tolerance)
    assert eeg.error(stc) < 1
    # The filters have unit gain along the orientations that they state.
    gain = eeg.forward["sol"]["data"][
        [eeg.forward.ch_names.index(n) for n in inst.ch_names]
    ]
    fields = np.einsum(
        "cso,so->sc", gain.reshape(len(gain), -1, 3), filters["max_power_ori"]
    )
    np.testing.assert_allclose(
        np.vecdot(filters["weights"] @ filters["whitener"], fields), 1, 1e-4
    )


@pytest.mark.parametrize("pick_ori", ["max-power", "vector", None])
def test_filters_give_what_the_whole_brain_does(eeg, trials, pick_ori):
    epochs, cov = trials
    filters = bp.make_beamformer(epochs.info, eeg.forward, cov, pick_ori=pick_ori)
    label = mne.Label(np.arange(5), hemi="lh", name="five")
    places = {"spikes": eeg.pos, "five": label}
    stcs = bp.apply_beamformer(epochs, filters)
    slow = bp.virtual_sensors(iter(stcs), eeg.forward, places)
    fast = bp.virtual_sensors(epochs, eeg.forward, places, filters=filters)
    assert_same(fast.get_data(), slow.get_data())
    assert (fast.tmin, fast.ch_names) == (slow.tmin, slow.ch_names)
    assert fast.metadata.equals(epochs.metadata)
    np.testing.assert_array_equal(fast.events, epochs.events)
    if pick_ori == "max-power":
        row = np.linalg.norm(eeg.forward["source_rr"] - eeg.pos, axis=1).argmin()
        assert_same(fast.get_data()[3, 0], stcs[3].data[row])
        inside = np.hstack([stc.data[:5] for stc in stcs])
        largest = np.linalg.eigvalsh(np.cov(inside))[-1] / 5
        assert fast.get_data()[:, -1].var(ddof=1) == pytest.approx(
            largest, rel=1e-6, abs=0
        )


def test_a_raw_and_an_evoked_keep_their_times(eeg, trials):
    filters = bp.make_beamformer(eeg.raw.info, eeg.forward, trials[1])
    raw = eeg.raw.copy().set_annotations(mne.Annotations([12], 1, "task")).crop(10)
    sensors = bp.virtual_sensors(raw, eeg.forward, [eeg.pos], filters=filters)
    ours, theirs = (mne.events_from_annotations(x)[0] for x in (sensors, raw))
    np.testing.assert_array_equal(ours, theirs)
    evoked = trials[0].average().shift_time(-0.1)
    mean = bp.virtual_sensors(evoked, eeg.forward, [eeg.pos], filters=filters)
    assert (mean.tmin, mean.nave, mean.ch_names) == (
        evoked.tmin,
        evoked.nave,
        ["source_1"],
    )
    with pytest.raises(TypeError, match="need filters"):
        bp.virtual_sensors(raw, eeg.forward, [eeg.pos])


@pytest.mark.parametrize("kind", ["surface", "volume", "mixed"])
def test_peaks_of_both_signs_lead_back_to_their_sources(spaces, kind):
    scene = spaces[kind]
    stc, places = bp.sam_kurtosis(scene.raw, scene.forward), scene.forward["source_rr"]
    left, right = places[places[:, 0].argmin()], places[places[:, 0].argmax()]
    bumps = [
        np.exp(-np.sum((places - x) ** 2, axis=1) / 0.03**2) for x in (left, right)
    ]
    stc.data = (bumps[0] - 2 * bumps[1])[:, None]
    peaks = bp.find_peaks(stc, scene.forward, sign="both", n=2, min_distance=0.05)
    assert peaks.columns.tolist() == ["x_mm", "y_mm", "z_mm", "value", "region"]
    np.testing.assert_allclose(peaks.value, [-2, 1], atol=1e-3)
    assert [name.split()[0] for name in peaks.region] == ["right", "left"]
    assert bp.find_peaks(stc, scene.forward).value[0] == peaks.value[1]
    assert bp.find_peaks(0 * stc, scene.forward).empty
    for sign, row in {"both": 0, "negative": 0, "positive": 1}.items():
        if kind == "volume":
            title = bp.plot_map(stc, scene.forward, sign=sign).axes[0].get_title()
            assert title == f"x = {peaks.x_mm[row]:.0f} mm"
    with pytest.warns(RuntimeWarning, match="subtract 1"):
        assert bp.find_peaks(abs(stc), scene.forward, sign="negative").empty

    moving = mne.Dipole([0, 0.1], [left, right], [1, -3], [[0, 0, 1]] * 2, [1, 1])
    both = bp.find_peaks([moving, moving[0]], scene.forward)
    assert both[["value", "time"]].to_numpy().tolist() == [[3, 0.1], [1, 0]]
    assert both.drop(columns=["value", "time"]).equals(peaks.drop(columns="value"))
    with pytest.raises(ValueError, match="Leave them out for dipoles"):
        bp.find_peaks(moving, scene.forward, sign="both")

    dipole = mne.Dipole([0], [left], [1], [[0, 0, 1]], [1])
    for label in (
        peaks,
        [left, right],
        np.array([right, left]),
        [dipole, tuple(right)],
    ):
        part = bp.sam_kurtosis(scene.raw, scene.forward, label=label)
        found = [
            s["rr"][v] for s, v in zip(scene.forward["src"], part.vertices, strict=True)
        ]
        found = sorted(np.vstack(found).tolist())
        assert max(map(distance, found, [left, right])) < 0.01
    with pytest.raises(ValueError, match="metres"):
        bp.sam_kurtosis(scene.raw, scene.forward, label=1e3 * left)
