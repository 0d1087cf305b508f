from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from scenes import CENTRE, ball_grid, distance, make_scene, marked, sphere_forward
from spike_cases import Case, with_copied_lead

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._linalg.filters import field_along
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields


def search(scene, **keywords):
    return bp.scan_spikes(scene.raw, scene.forward, scene.noise_cov, **keywords)


def test_true_foci_rank_above_artefacts(scan, simulation):
    for pos, ori, times in zip(
        simulation.pos, simulation.ori, simulation.times, strict=True
    ):
        focus = min(scan.foci[:2], key=lambda focus: distance(focus.pos, pos))
        assert distance(focus.pos, pos) < 3
        assert focus.ori @ ori > 0.98
        assert focus.amplitude == pytest.approx(400e-9, rel=0.3)
        assert marked(focus, times) >= 0.9
        assert len(focus.times) <= len(times)
        assert not focus.flags
    assert [f.grade == "likely" for f in scan.foci[:3]] == [True, True, False]


def test_focus_g2_is_the_map_at_its_peak(scan, template):
    for focus in scan.foci:
        source = np.linalg.norm(template["source_rr"] - focus.grid_pos, axis=1).argmin()
        assert focus.g2 == scan.maps["g2"].data[source, 0]


@pytest.mark.parametrize("picks", ["eeg", "meg", "all"])
@pytest.mark.parametrize(
    ("snr", "reg"), [(8, 0.05), (3000, 0.0)], ids=["usual", "self-cancelling"]
)
def test_refinement_leaves_the_grid(both, picks, snr, reg):
    pos, info = CENTRE + np.array([0.031, -0.012, 0.028]), both.raw.info
    ori = np.cross(pos - CENTRE, [0, 0, 1.0])
    field = sphere_forward(info, pos[None])["sol"]["data"] @ ori
    scene = make_scene(info, sphere_forward(info, ball_grid(0.01)), field, pos, snr=snr)
    focus = search(scene.pick(picks), reg=reg).foci[0]
    assert distance(focus.pos, pos) < 2 < 5 < distance(focus.grid_pos, pos)
    assert focus.ori @ ori / np.linalg.norm(ori) > 0.99
    assert (marked(focus, scene.times), len(focus.times)) == (1, len(scene.times))


@pytest.mark.parametrize("fixed", [False, True])
def test_surface_foci_stay_on_the_surface(spaces, fixed):
    scene = spaces["surface"]
    forward = mne.convert_forward_solution(
        scene.forward, surf_ori=True, force_fixed=fixed
    )
    focus = search(scene.but(forward=forward)).foci[0]
    source = np.linalg.norm(forward["source_rr"] - scene.pos, axis=1).argmin()
    assert distance(focus.pos, scene.pos) < 1e-6
    assert focus.ori @ forward["source_nn"][source if fixed else 3 * source + 2] > 0.99


def test_neighbouring_foci_keep_their_own_spikes(template):
    pos = [[-0.045, 0.0, 0.06], [-0.04, 0.025, 0.075]]
    truth = bp.simulate_spikes(
        pos=pos, ori=[-1, 0, 0.4], amplitude=8e-7, duration=60, seed=2
    )
    foci = bp.scan_spikes(truth.raw, template).foci[:2]
    for place, times in zip(truth.pos, truth.times, strict=True):
        focus = min(foci, key=lambda focus: distance(focus.pos, place))
        assert distance(focus.pos, place) < 4
        assert marked(focus, times) > 0.8
        assert len(focus.times) <= len(times)


def test_frequent_spikes_do_not_hide_themselves(both):
    source = np.linalg.norm(both.forward["source_rr"] - both.pos, axis=1).argmin()
    raw, times = (
        both.raw.copy(),
        signals.random_times(100, 40, np.random.default_rng(0)),
    )
    course = 1e-6 * signals.train(signals.spike_and_wave, times, raw.n_times, 250)
    add_fields(
        raw, raw.ch_names, both.forward["sol"]["data"].T[[3 * source + 1]], course[None]
    )
    assert marked(search(both.but(raw=raw)).foci[0], times) > 0.9


def test_gaussian_noise_has_no_foci(eeg):
    noise = 1e-6 * np.random.default_rng(0).normal(size=eeg.raw.get_data().shape)
    scan = search(eeg.with_data(noise))
    assert (scan.foci, len(scan.annotations), len(scan.to_data_frame())) == ([], 0, 0)


def with_heart(scene, beats, ecg):
    raw, pulse = (
        scene.raw.copy(),
        signals.train(signals.heartbeat, beats, scene.raw.n_times, 250),
    )
    field = sphere_forward(raw.info, CENTRE + np.array([[-0.02, 0.0, -0.055]]))["sol"][
        "data"
    ][:, 1]
    add_fields(raw, raw.ch_names, 2e-6 * field[None], pulse[None])
    if ecg is not None:
        trace = 1e-3 * signals.train(signals.heartbeat, ecg, raw.n_times, 250)
        extra = mne.io.RawArray(trace[None], mne.create_info(["ECG"], 250, "ecg"))
        raw.add_channels([extra], force_update_info=True)
    return scene.but(raw=raw)


@pytest.mark.parametrize(
    "case", ["steady", "irregular with ECG", "steady, but not the ECG"]
)
def test_heartbeat(eeg, case):
    rng = np.random.default_rng(0)
    steady, irregular = (
        np.cumsum(rng.normal(0.8, 0.02, 48)),
        signals.random_times(45, 40, rng),
    )
    beats = irregular if case.startswith("irregular") else steady
    foci = search(with_heart(eeg, beats, None if case == "steady" else irregular)).foci
    heart = max(foci, key=lambda focus: marked(focus, beats))
    assert ("cardiac" in heart.flags) == ("not" not in case)
    if heart.flags:
        assert distance(foci[0].pos, eeg.pos) < 5
        assert not foci[0].flags


def test_electrode_pops(eeg):
    raw, pops = eeg.raw.copy(), np.array([5.1, 17.3, 29.9])
    course = signals.train(signals.electrode_pop, pops, raw.n_times, 250)
    add_fields(raw, ["C3"], np.array([[3e-4]]), course[None])
    first, second = search(eeg.but(raw=raw)).foci[:2]
    assert (first.flags, second.flags) == ((), ("single-channel",))
    assert distance(first.pos, eeg.pos) < 5
    assert marked(second, pops) == 1


@pytest.mark.filterwarnings("ignore:Left out.*TRUSTED")
def test_real_blinks_are_flagged(data):
    raw = bp.prepare_raw(mne.io.read_raw(data / "eegmmidb/S003R01.edf"))
    scan = bp.scan_spikes(raw, bp.make_template_forward(raw.info, spacing=10))
    blinks = max(scan.foci, key=lambda focus: abs(focus.heights).sum())
    assert blinks.flags == ("ocular",)


@pytest.mark.parametrize("date", [None, datetime(2020, 2, 2, tzinfo=UTC)])
@pytest.mark.parametrize("tmin", [None, 5.0])
def test_marks_land_on_the_spikes_of_cropped_data(eeg, date, tmin):
    raw = eeg.raw.copy().set_meas_date(date).crop(8.0)
    scan = search(eeg.but(raw=raw), tmin=tmin, n_foci=1)
    expected = eeg.times[eeg.times > 8.4 + (tmin or 0)]
    np.testing.assert_allclose(scan.foci[0].times, expected - 8, atol=0.006)
    for target in (raw.set_annotations(scan.annotations), scan.virtual_sensors):
        events = mne.events_from_annotations(target)[0]
        np.testing.assert_allclose(events[:, 0] / 250, expected, atol=0.006)
    sensors = scan.virtual_sensors
    trace = sensors.get_data()[0]
    assert trace[events[:, 0] - sensors.first_samp].min() > 5 * np.median(abs(trace))


def test_virtual_sensor_keeps_the_slow_wave(scan, simulation):
    index = np.argmin([distance(focus.pos, simulation.pos[0]) for focus in scan.foci])
    truth = signals.train(
        signals.spike_and_wave, simulation.times[0], simulation.raw.n_times, 250
    )
    truth = mne.filter.filter_data(400e-9 * truth, 250, 3, 70)
    gain = scan.virtual_sensors.get_data()[index] @ truth / (truth @ truth)
    assert gain == pytest.approx(1, abs=0.25)


def test_the_error_bound_matches_monte_carlo(eeg):
    info, pos, ratios = eeg.raw.info, eeg.pos - 0.004, []
    forward = sphere_forward(info, ball_grid(0.01))
    field = sphere_forward(info, pos[None])["sol"]["data"][:, 1]
    for seed in range(16):
        scene = make_scene(info, forward, field, pos, seed, seconds=30)
        focus = bp.scan_spikes(scene.raw, forward, n_foci=1).foci[0]
        ratios.append(distance(focus.pos, pos) / (1e3 * focus.error))
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.5


@pytest.mark.filterwarnings("ignore:Left out.*TRUSTED")
def test_spikes_added_to_real_eeg(data):
    """Spikes of 50 µV at random places, with other draws."""
    rests = [
        bp.prepare_raw(mne.io.read_raw(data / f"eegmmidb/S00{i}R01.edf", preload=True))
        for i in (1, 2, 3)
    ]
    forward, rng = (
        bp.make_template_forward(rests[0].info, spacing=7),
        np.random.default_rng(7),
    )
    places = rng.choice(forward["source_rr"], 45) + rng.uniform(
        -0.0028, 0.0028, (45, 3)
    )
    fields = field_along(
        TemplateHead.fit(rests[0].info).gain_at(places)[1], signals.on_sphere(45, rng)
    )
    errors, found = [], []
    for i, (pos, field) in enumerate(zip(places[:24], fields, strict=False)):
        raw, times = rests[i % 3].copy(), signals.random_times(12, 60, rng)
        course = signals.train(signals.spike_and_wave, times, raw.n_times, 160)
        field = 50e-6 * field / abs(field - field.mean()).max()
        add_fields(raw, forward.ch_names, field[None], course[None])
        first = bp.scan_spikes(raw, forward).foci[0]
        errors.append(distance(first.pos, pos))
        found.append(marked(first, times))
    assert np.median(errors) <= 4
    assert np.mean(np.array(errors) < 10) >= 0.8
    assert np.mean(found) >= 0.75


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_foci": 0}, "n_foci"),
        ({"threshold": np.nan}, "threshold"),
        ({"tmin": 50}, "runs from 0 to 40 s"),
    ],
)
def test_bad_arguments(eeg, keywords, message):
    with pytest.raises(ValueError, match=message):
        search(eeg, **keywords)


@pytest.mark.parametrize("kind", ["ecg", "eog"])
def test_a_lead_that_only_carries_the_spikes_does_not_veto_them(eeg, kind):
    case = with_copied_lead(
        Case("", eeg.raw, eeg.times), kind, -1, np.random.default_rng(0)
    )
    focus = search(eeg.but(raw=case.raw)).foci[0]
    assert (focus.grade, marked(focus, eeg.times)) == ("likely", 1)


def test_a_focus_is_the_mean_of_its_own_marks(scan, simulation, template):
    first = scan.foci[0]
    again = bp.scan_spikes(simulation.raw, template, events=first.times).foci[0]
    assert again.voltage == pytest.approx(first.voltage, rel=0.01)
    assert distance(again.pos, first.pos) < 1
