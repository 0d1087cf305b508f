"""Each stage of the scan by itself, on data whose answer is known."""

import hashlib
import json
from dataclasses import replace
from importlib.resources import files

import mne
import numpy as np
import pytest
from grade_examples import probe_measures
from scenes import CLINICAL, distance
from scipy import stats
from simulated.discharges import Waveform

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._inputs.gate import Gate
from mne_beamplus._linalg.filters import unit_rows
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields
from mne_beamplus._spikes.clustering.detected import _without_chance
from mne_beamplus._spikes.clustering.given import cluster_given
from mne_beamplus._spikes.clustering.matching import match
from mne_beamplus._spikes.clustering.ownership import share_out
from mne_beamplus._spikes.events import Events
from mne_beamplus._spikes.grading import classifier, measures, regression
from mne_beamplus._spikes.kurtosis.maps import open_stream
from mne_beamplus._spikes.noise import NoiseModel
from mne_beamplus._spikes.records import Cluster, Template
from mne_beamplus._spikes.sources.dipole import fit_dipole
from mne_beamplus._spikes.sources.uncertainty import radius
from mne_beamplus._spikes.stages import Stages
from mne_beamplus._spikes.summary.rhythm import periodic_pattern, regularity, steadiness

SFREQ, WIDTH = 200.0, 0.06
PLACES = np.array([[-0.05, 0.0, 0.06], [0.035, 0.04, 0.085]])
MOMENTS = np.array([[0.9, 0.0, -0.4], [-0.4, -0.3, -0.85]])


class Bench(Stages):
    """A minute with two foci, opened as far as all stages need it."""

    def __init__(self):
        info = mne.create_info(CLINICAL, SFREQ, "eeg").set_montage("colin27_1005")
        raw = bp.simulate_spikes(info, rate=0, duration=60, seed=0).raw
        times = signals.random_times(24, 60, np.random.default_rng(0))
        self.times = [times[::2], times[1::2]]
        names, gain = TemplateHead.fit(raw.info).gain_at(PLACES)
        fields = np.einsum("no,noc->nc", MOMENTS, gain)
        courses = [
            signals.train(Waveform(WIDTH).sharp, at, raw.n_times, SFREQ)
            for at in self.times
        ]
        add_fields(raw, names, 6e-7 * fields, np.array(courses))

        gate = Gate.open(raw, bp.make_template_forward(raw.info, spacing=12))
        super().__init__(gate, *open_stream(gate, band="auto"))
        self.fields = fields @ (self.blocks.basis @ self.blocks.whitener).T
        self.templates = [
            Template(field, np.eye(4)[1], 1) for field in unit_rows(self.fields)
        ]
        self.candidates = self.assess([self.at(i, self.times[i]) for i in range(2)])
        self.means = [one.summary.mean for one in self.candidates]

    def at(self, focus, times, zscores=10.0):
        marks = events_at(times, zscores)
        return Cluster(marks, marks[:0], self.templates[focus])


def events_at(times, zscores=10.0):
    samples = np.round(np.asarray(times) * SFREQ).astype(int)
    return Events.of_peaks(samples, zscores + 0.0 * samples, SFREQ)


def counts_owned(*peaks, scales=(1, 1), seconds=60):
    owned = share_out(list(peaks), list(scales), 4, seconds)
    return [len(owned.get(i, ())) for i in range(len(peaks))]


@pytest.fixture(scope="module")
def bench():
    return Bench()


def test_the_noise_model_ignores_frequent_events():
    rng = np.random.default_rng(0)
    mixing = np.eye(12) + 0.2 * rng.standard_normal((12, 12))
    instants = mixing @ rng.standard_normal((12, 20_000))
    instants[:, ::8] += 30 * rng.standard_normal((12, 1))
    cov, true = NoiseModel.estimate([instants]).cov[0], mixing @ mixing.T
    assert np.linalg.norm(cov - true) < 0.1 * np.linalg.norm(true)


def test_the_survey_has_a_seed_for_each_focus(bench):
    seeds = np.array([seed.pattern for seed in bench.seeds])
    assert ((seeds @ unit_rows(bench.fields).T).max(axis=0) > 0.9).all()
    assert bench.runs == []


def test_a_template_matches_its_own_events(bench):
    for events, times in zip(
        match(bench.blocks, bench.templates, 6), bench.times, strict=True
    ):
        np.testing.assert_allclose(events.times, times, atol=0.015)


def test_an_event_goes_to_the_template_that_sees_it_best(bench):
    found = [
        events_at([1, 2, 3, 4], np.array([20, 20, 20, 6])),
        events_at([1, 4, 5], np.array([6, 15, 15])),
    ]
    owned = share_out(found, [1, 1], 4, 60)
    assert {i: events.times.tolist() for i, events in owned.items()} == {
        0: [1, 2, 3],
        1: [4, 5],
    }


@pytest.mark.parametrize(("locked", "kept"), [(3, 12), (9, 3)])
def test_a_heartbeat_takes_only_the_events_that_follow_it(bench, locked, kept):
    beats = np.arange(1, 59, 0.85)
    spikes = beats[:60:5] + 0.4 * (np.arange(12) >= locked)
    found = [events_at(beats, 70.0), events_at(spikes, 80.0 / 7)]
    found[1].zscores[:locked] = 6
    assert counts_owned(*found) == [len(beats), kept]


def test_a_slow_wave_belongs_to_its_spike(bench):
    """It may stand out in the spike's own template, or in another."""
    spikes = events_at(bench.times[0])
    assert counts_owned(spikes + events_at(bench.times[0] + 0.3, 6.1)) == [12]
    assert counts_owned(spikes, events_at(bench.times[0] + 0.25, 7)) == [12, 0]


def test_the_next_discharge_of_a_train_is_no_slow_wave():
    times, rng = np.arange(5, 25, 0.4), np.random.default_rng(0)
    assert counts_owned(events_at(times, rng.uniform(7, 20, 50))) == [50]


@pytest.mark.parametrize(("scales", "kept"), [((3, 1), 12), ((0, 3), 0)])
def test_discharges_that_follow_an_artefact_are_kept(bench, scales, kept):
    """Closing the eyes can provoke spikes. What follows every heartbeat is its T wave."""
    found = events_at(bench.times[0], 50), events_at(bench.times[0] + 0.3)
    assert counts_owned(*found, scales=scales) == [12, kept]


def test_random_discharges_seldom_pass_for_echoes_of_the_heart():
    rng, beats = np.random.default_rng(0), np.arange(0.5, 120, 0.86)

    def n_kept(times):
        return counts_owned(events_at(beats, 50), events_at(times), seconds=120)[1]

    sizes = rng.integers(4, 25, 1000)
    kept = np.array([n_kept(signals.random_times(n, 120, rng)) for n in sizes])
    assert np.mean(kept == 0) <= 0.002
    assert kept.sum() > 0.95 * sizes.sum()
    assert n_kept(beats[::20] + 0.25) == 0


def test_rare_discharges_are_not_drowned_by_the_tail_of_the_background():
    tail = 4.2 * np.random.default_rng(0).uniform(0.03, 1, 50) ** -0.2
    rare = events_at(np.arange(53), np.r_[tail, 14, 16, 20])
    assert (tail > 6).sum() > 3
    assert _without_chance(rare, 6).zscores.tolist() == [14, 16, 20]
    varied = events_at(np.arange(40), np.geomspace(5, 20, 40))
    assert (_without_chance(varied, 6).zscores > 6).sum() == (varied.zscores > 6).sum()


def test_a_perfect_fit_does_not_widen_the_radius(bench):
    """Without noise, the fit trusts details that the radius must not count on."""
    field, model = bench.fields[0], bench.head.model
    noise = bench.noise.cov[1] * (field @ field) / bench.noise.cov[1].trace()
    clean, usual = (
        radius(
            fit_dipole(bench.head, field, share * noise), field, share * noise, model
        )
        for share in (1e-5, 0.02)
    )
    assert 0.0145 < clean <= usual < 0.025


def test_given_marks_are_aligned_and_sorted(bench):
    late = np.concatenate(bench.times) + np.random.default_rng(0).uniform(
        -0.03, 0.03, 24
    )
    clusters = cluster_given(
        events_at(late, 0), np.zeros(24), bench.blocks, bench.learner, 5
    )
    found = sorted((cluster.events.times for cluster in clusters), key=min)
    np.testing.assert_allclose(found, bench.times, atol=0.012)


def test_a_cluster_knows_the_noise_of_its_mean(bench):
    """What its topography has beside the true field is as large as that covariance says."""
    for cluster, field in zip(bench.means, unit_rows(bench.fields), strict=True):
        error = cluster.topography - (cluster.topography @ field) * field
        assert 0.2 < error @ np.linalg.solve(cluster.noise_cov, error) / len(error) < 2


def test_the_dipole_and_its_radius(bench):
    for cluster, place, other in zip(
        bench.means, PLACES, bench.means[::-1], strict=True
    ):
        radii = []
        for topography in (
            cluster.topography + 0.8 * other.topography,
            cluster.topography,
        ):
            dipole = fit_dipole(bench.head, topography, cluster.noise_cov)
            radii.append(
                radius(dipole, topography, cluster.noise_cov, bench.head.model)
            )
        assert distance(dipole.pos, place) < 5
        assert radii[0] > radii[1]  # a field that is not one dipole's


def test_features_and_grade(bench):
    seen, grade = bench.candidates[0].summary.features, bench.candidates[0].grade
    assert seen.shape.width == pytest.approx(WIDTH, rel=0.25)
    assert (seen.count, seen.largest_at[0] < 0, seen.largest_eeg < 0) == (
        12,
        True,
        True,
    )
    assert (grade.name, grade.flags, grade.generalised < 0.5) == ("likely", (), True)
    (background,) = bench.assess([bench.at(0, bench.times[0] + 0.6, 6.1)])
    assert background.grade.name == "unlikely"


@pytest.mark.parametrize(("evidence", "flags"), [(1, ("cardiac",)), (0, ())])
def test_only_a_lead_that_shows_a_heart_speaks_for_one(bench, evidence, flags):
    seen = bench.candidates[0].summary.features
    seen = replace(seen, ecg_locking=0.9, ecg_evidence=evidence)
    assert classifier.judge(seen).flags == flags


def test_the_weights_belong_to_the_features(bench):
    """After a change to the detector, benchmarks/train_grades.py must write them again."""
    path = files(regression.__package__).joinpath(regression.WEIGHTS)
    stored, seen = json.loads(path.read_bytes()), bench.candidates[0].summary.features
    assert stored["cause"]["measures"] == list(measures.cause_measures(seen))
    assert stored["extent"]["measures"] == list(measures.extent_measures(seen))
    assert stored["cause"]["classes"] == list(classifier.CAUSES)
    assert stored["provenance"]["script"] == "benchmarks/train_grades.py"
    np.testing.assert_allclose(probe_measures(), stored["probe"], atol=0.01)


def test_the_weights_belong_to_the_recordings(data):
    path = files(regression.__package__).joinpath(regression.WEIGHTS)
    for name, checksum in json.loads(path.read_bytes())["provenance"]["sha256"].items():
        assert hashlib.sha256((data / name).read_bytes()).hexdigest() == checksum


def test_joining_needs_one_place_and_field_or_two_generalised_findings(bench):
    def counts(*candidates):
        return [len(one.summary.cluster.marks) for one in bench.join(list(candidates))]

    def graded(one, name, generalised):
        return replace(
            one, grade=replace(one.grade, name=name, generalised=generalised)
        )

    first, second = bench.candidates
    assert counts(first, second) == [12, 12]
    assert counts(graded(first, "likely", 0.9), graded(second, "likely", 0.7)) == [24]
    # What is in doubt does not swallow a likely focus, nor gain its grade.
    assert counts(graded(first, "uncertain", 0.9), graded(second, "likely", 0.7)) == [
        12,
        12,
    ]
    parts = bench.assess(
        [bench.at(0, bench.times[0][:8]), bench.at(0, bench.times[0][6:])]
    )
    (whole,) = bench.join(parts)
    np.testing.assert_array_equal(whole.summary.mean.data, first.summary.mean.data)
    assert len(counts(parts[0], graded(parts[1], "unlikely", 0))) == 2


def test_periodic_needs_six_in_a_row():
    times = 5 + 1.25 * np.arange(8)
    assert {periodic_pattern(times[:n]).name for n in range(1, 6)} == {"sporadic"}
    pattern = periodic_pattern(np.r_[times, times + 40])
    assert (pattern.name, pattern.frequency) == ("periodic", pytest.approx(0.8))
    np.testing.assert_allclose(pattern.runs, [[5, 13.75], [45, 53.75]])


@pytest.mark.parametrize("rate", [0.2, 0.5, 1, 2])
def test_random_times_are_seldom_periodic(rate):
    trains = (
        stats.expon(scale=1 / rate)
        .rvs((200, 40), np.random.default_rng(0))
        .cumsum(axis=1)
    )
    assert np.mean([periodic_pattern(t).name != "sporadic" for t in trains]) < 0.05
    assert np.mean([regularity(t) for t in trains]) < 0.1
    assert np.mean([steadiness(t) for t in trains]) < 0.1


@pytest.mark.parametrize("lag", [-0.022, 0.022])
def test_a_discharge_is_marked_at_its_main_phase(lag):
    """Its brief opposite phase stands out more from slow background, but is half as high."""
    info = mne.create_info(CLINICAL, SFREQ, "eeg").set_montage("colin27_1005")
    raw = bp.simulate_spikes(info, rate=0, duration=60, seed=1).raw
    times = signals.random_times(15, 60, np.random.default_rng(1))
    names, gain = TemplateHead.fit(raw.info).gain_at(PLACES[:1])

    def biphasic(t):
        return np.exp(-((t / 0.03) ** 2)) - 1.2 * np.exp(-(((t - lag) / 0.007) ** 2))

    course = signals.train(biphasic, times, raw.n_times, SFREQ)
    add_fields(raw, names, 1e-6 * MOMENTS[:1] @ gain[0], course[None])
    focus = bp.scan_spikes(raw, bp.make_template_forward(raw.info, spacing=12)).foci[0]
    assert len(focus.times) == len(times)
    assert abs(np.median(focus.times - times)) < 0.008
    assert focus.ori @ MOMENTS[0] > 0
