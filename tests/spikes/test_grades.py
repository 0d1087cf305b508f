"""Discharges are told from their mimics, at the default arguments."""

from functools import cache

import mne
import numpy as np
import pytest
from scenes import distance, marked
from simulated.discharges import SphereHead, Waveform, add_discharges
from simulated.mimics import ARTEFACTS, RHYTHMS, VARIANTS, Mimics

import mne_beamplus as bp
from mne_beamplus._simulation import signals

PEOPLE = ("adult-00", "child-v109", "motor-S012")


@cache
def opened(path):
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    return raw, bp.make_template_forward(raw.info, spacing=10)


def resting(data, name):
    raw, forward = opened(data / "controls" / f"{name}.edf")
    return raw.copy().crop(0, 70), forward


def likely(scan):
    return [focus for focus in scan.foci if focus.grade == "likely"]


def side_of(scan):
    return "right" if scan.to_data_frame().x_mm[0] > 0 else "left"


@pytest.mark.parametrize("person", PEOPLE)
@pytest.mark.parametrize("kind", [*ARTEFACTS, *RHYTHMS, *VARIANTS])
@pytest.mark.filterwarnings("ignore:Left out.*TRUSTED")
def test_no_mimic_is_likely(data, person, kind):
    (raw, forward), rng = resting(data, person), np.random.default_rng(len(kind))
    Mimics(raw, SphereHead(raw.info, rng), rng).add(kind)
    found = likely(bp.scan_spikes(raw, forward))
    if found and (kind, person) == ("vertex waves", "child-v109"):
        pytest.xfail("these vertex waves pass for discharges, as limits.md says")
    assert found == []


@pytest.mark.parametrize(
    ("kind", "flag"),
    [
        ("blinks", "ocular"),
        ("muscle", "muscle"),
        ("heartbeat", "cardiac"),
        ("electrode pops", "single-channel"),
    ],
)
def test_artefacts_are_named(data, kind, flag):
    # The child's own artefacts at single electrodes would join the pops.
    person = "adult-02" if kind == "electrode pops" else "child-v109"
    (raw, forward), rng = resting(data, person), np.random.default_rng(0)
    times = Mimics(raw, SphereHead(raw.info, rng), rng).add(kind)
    foci = bp.scan_spikes(raw, forward, n_foci=30).foci
    focus = max(
        foci,
        key=lambda f: abs(f.heights)[
            abs(f.times[:, None] - times).min(axis=1) < 0.3
        ].sum(),
    )
    assert flag in focus.flags
    assert (focus.grade, focus.reasons[0][:7]) == ("unlikely", "Against")


@pytest.mark.parametrize("width", [0.02, 0.04, 0.08, 0.13, 0.2])
def test_every_width_is_found_and_measured(data, width):
    (raw, forward), rng = resting(data, "adult-02"), np.random.default_rng(1)
    times = signals.random_times(8, 70, rng)
    fields = SphereHead(raw.info, rng).patches(rng, np.array([-1, -0.2, 0.5]))[1]
    add_discharges(raw, fields, Waveform(width, trough=0.15), times, 8, rng, 0.1)
    scan = bp.scan_spikes(raw, forward)
    (focus,) = likely(scan)
    assert marked(focus, times) == 1
    assert focus.width == pytest.approx(width, rel=0.3, abs=0.01)
    assert (focus.pattern, focus.generalised, focus.reasons[0][:3]) == (
        "sporadic",
        False,
        "For",
    )
    assert scan.verdict.startswith("1 focus is likely")


@pytest.mark.parametrize("person", PEOPLE)
def test_three_foci_are_each_found_once(data, person):
    (raw, forward), rng = resting(data, person), np.random.default_rng(2)
    head, times = SphereHead(raw.info, rng), rng.permutation(np.arange(2.0, 68.0, 2.0))
    groups = np.split(times + rng.uniform(0, 1, len(times)), [5, 15])
    places = [[-1, 0, 0.3], [0.7, 0.3, 0.8], [0.6, -0.8, 0.4]]
    for at, width, place in zip(groups, [0.04, 0.16, 0.08], places, strict=True):
        add_discharges(
            raw, head.patches(rng, np.array(place))[1], Waveform(width), at, 9, rng
        )
    foci = likely(bp.scan_spikes(raw, forward))
    shares = np.array([[marked(focus, at) for at in groups] for focus in foci])
    assert shares.shape == (3, 3)
    assert sorted(shares.argmax(axis=1)) == [0, 1, 2]
    assert shares.max(axis=1).min() >= 0.75


def test_a_stronger_spike_is_never_found_worse():
    """The gain is a sphere's, and the scan has the template."""
    info, rng = bp.make_sensors("ctf275"), np.random.default_rng(0)
    forward, times = (
        bp.make_template_forward(info, spacing=12),
        signals.random_times(10, 40, rng),
    )
    pos, fields = SphereHead(info, rng).patches(rng, np.array([1, 0, 0.6]))
    noise = 50e-15 * rng.standard_normal((info["nchan"], 10_000))
    spikes = np.outer(
        fields[0] / abs(fields[0]).max(),
        signals.train(signals.spike_and_wave, times, 10_000, 250),
    )
    for tesla in (2e-13, 2e-12, 2e-10):
        (focus,) = likely(
            bp.scan_spikes(mne.io.RawArray(noise + tesla * spikes, info), forward)
        )
        assert (marked(focus, times), len(focus.times)) == (1, 10)
        assert distance(focus.pos, pos) < 12


def test_one_clear_spike_in_ten_minutes(data):
    raw, forward = opened(data / "controls/adult-02.edf")
    raw, rng = (
        mne.concatenate_raws([raw.copy() for _ in range(4)]).crop(0, 600),
        np.random.default_rng(0),
    )
    fields = SphereHead(raw.info, rng).patches(rng, np.array([1, 0.1, 0.2]))[1]
    add_discharges(raw, fields, Waveform(0.06), np.array([421.3]), 15, rng, 0.0)
    focus = max(bp.scan_spikes(raw, forward).foci, key=lambda f: marked(f, [421.3]))
    assert focus.grade != "unlikely"
    np.testing.assert_allclose(focus.times, [421.3], atol=0.01)


def test_the_background_follows_the_state(data):
    """Three minutes are six times as loud as the three before; the discharges follow suit."""
    (raw, forward), rng = (
        opened(data / "controls/adult-02.edf"),
        np.random.default_rng(0),
    )
    raw, times = raw.copy(), signals.random_times(12, raw.duration, rng)
    fields = SphereHead(raw.info, rng).patches(rng, np.array([1, 0.1, 0.2]))[1]
    add_discharges(raw, fields, Waveform(0.1), times, 7, rng)
    joined = mne.concatenate_raws(
        [raw.copy(), raw.copy().apply_function(lambda x: 6 * x)]
    )
    (focus,) = likely(bp.scan_spikes(joined, forward))
    assert marked(focus, np.r_[times, times + raw.duration]) > 0.9
    assert len(focus.times) <= 26


def test_an_explicit_band_confines_the_search(data):
    (raw, forward), rng = resting(data, "motor-S012"), np.random.default_rng(0)
    times = signals.random_times(8, 70, rng)
    fields = SphereHead(raw.info, rng).patches(rng, np.array([1, 0.1, 0.5]))[1]
    add_discharges(raw, fields, Waveform(0.2, bluntness=2), times, 5, rng, 0.0)
    shares = [
        max(
            [
                marked(focus, times)
                for focus in bp.scan_spikes(raw, forward, band=band).foci
            ],
            default=0,
        )
        for band in ("auto", (35, 70))
    ]
    assert shares[0] == 1 > 0.3 > shares[1]


def test_nothing_likely_is_said_plainly(data):
    scan = bp.scan_spikes(*resting(data, "motor-S012"))
    assert "does not rule out epilepsy" in scan.verdict
    assert scan.foci
    page = scan.report().html[0]
    said = scan.verdict.split(". ")
    assert all(sentence in page for sentence in [*said[:2], said[-1]])


@pytest.mark.parametrize("system", ["neuromag", "both"])
def test_meg_with_heartbeat_and_blinks(system, both):
    info, rng = (
        both.raw.info if system == "both" else bp.make_sensors(system),
        np.random.default_rng(3),
    )
    raw = bp.simulate_spikes(info, rate=0, duration=60, artefacts=True, seed=rng).raw
    times = signals.random_times(8, 60, rng)
    add_discharges(
        raw, SphereHead(info, rng).patches(rng)[1], Waveform(0.14), times, 7, rng
    )
    scan = bp.scan_spikes(raw, bp.make_template_forward(info, spacing=12))
    (focus,) = likely(scan)
    assert marked(focus, times) > 0.8
    assert "ocular" in {flag for f in scan.foci for flag in f.flags}


def test_lateralised_periodic_discharges(data):
    n_right = 0
    for i, side in enumerate(["right", "right", "left", "left"], 1):
        raw, forward = opened(data / f"periodic/lpd-{i}.edf")
        spans = [(0, None), *((t, t + 9.995) for t in range(0, 50, 10))]
        scans = [bp.scan_spikes(raw.copy().crop(*span), forward) for span in spans]
        right = [(s.foci[0].grade, side_of(s)) == ("likely", side) for s in scans]
        assert right[0]
        assert scans[0].foci[0].pattern == "periodic"
        # Ten seconds may hold fewer than the six discharges that make a pattern periodic.
        many = [
            s.foci[0]
            for s, ok in zip(scans, right, strict=True)
            if ok and len(s.foci[0].times) > 6
        ]
        assert sum(focus.pattern == "sporadic" for focus in many) <= 1
        assert not scans[0].foci[0].generalised
        n_right += sum(right[1:])
    assert n_right >= 15


def test_periodic_discharges_are_no_heartbeat_without_an_ecg(data):
    raw, forward = opened(data / "periodic/lpd-1.edf")
    assert bp.scan_spikes(raw.copy().pick("eeg"), forward).foci[0].grade == "likely"


@pytest.mark.filterwarnings("ignore:Left out.*TRUSTED")
def test_generalised_periodic_discharges(data):
    scans = [
        bp.scan_spikes(*opened(data / f"periodic/gpd-{i}.edf")) for i in range(1, 5)
    ]
    assert sum(scan.foci[0].generalised for scan in scans) >= 3
    assert all(scan.foci[0].grade == "likely" for scan in scans)


@pytest.mark.filterwarnings("ignore:Left out", "ignore:The cap lacks")
@pytest.mark.parametrize("name", ["PN06", "PN10"])
def test_a_real_heartbeat_without_an_ecg_is_not_likely(data, name):
    for path in sorted(data.glob(f"seizures/{name}*")):
        raw, forward = opened(path)
        foci = bp.scan_spikes(raw, forward, tmax=59, seizures=None).foci
        assert all(f.grade != "likely" for f in foci if len(f.times) > 30), path.name


def test_three_discharges_in_a_sleeper_are_shown(data):
    (raw, forward), n_shown = opened(data / "controls/sleep-04.edf"), 0
    for seed in range(5):
        rng, patient = np.random.default_rng(seed), raw.copy()
        times = signals.random_times(3, raw.duration, rng)
        fields = SphereHead(raw.info, rng).patches(rng)[1]
        add_discharges(patient, fields, Waveform(0.06), times, 6, rng)
        foci = bp.scan_spikes(patient, forward).foci
        n_shown += any(f.grade != "unlikely" and marked(f, times) > 0.5 for f in foci)
    assert n_shown >= 4
