"""Each stage of the scan by itself, on data whose answer is known."""

import json
from dataclasses import replace
from importlib.resources import files

import mne
import numpy as np
import pytest
from scenes import CLINICAL, distance
from scipy import stats
from simulated.discharges import Waveform

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._inputs.gate import Gate
from mne_beamplus._linalg.filters import unit_rows
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields
from mne_beamplus._spikes.blocks import Blocks
from mne_beamplus._spikes.clustering.detected import share_events
from mne_beamplus._spikes.clustering.given import cluster_given
from mne_beamplus._spikes.clustering.merging import _echoes, merge
from mne_beamplus._spikes.clustering.strays import parted
from mne_beamplus._spikes.clustering.templates import TemplateLearner
from mne_beamplus._spikes.detection.matching import find_events
from mne_beamplus._spikes.detection.seeds import survey
from mne_beamplus._spikes.events import Events, steadiness
from mne_beamplus._spikes.grading import classifier, network
from mne_beamplus._spikes.grading.features import FeatureExtractor
from mne_beamplus._spikes.grading.rhythm import find_pattern, regularity
from mne_beamplus._spikes.head import Head
from mne_beamplus._spikes.kurtosis.maps import open_stream
from mne_beamplus._spikes.noise import NoiseModel
from mne_beamplus._spikes.parameters import BY_CHANCE
from mne_beamplus._spikes.records import Grade, Template
from mne_beamplus._spikes.sensors import SensorArray
from mne_beamplus._spikes.sources.dipole import fit_dipole
from mne_beamplus._spikes.sources.uncertainty import radius

SFREQ, WIDTH = 200.0, 0.06
PLACES = np.array([[-0.05, 0.0, 0.06], [0.035, 0.04, 0.085]])
MOMENTS = np.array([[0.9, 0.0, -0.4], [-0.4, -0.3, -0.85]])


class Bench:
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
        stream, model = open_stream(gate, band="auto")
        self.blocks = Blocks(stream, model.gain, None)
        self.head = Head.for_fits(gate, model, self.blocks.basis)
        self.array = SensorArray.of(
            model.channels.layout(gate.info, gate.forward), model.sources
        )
        self.fields = fields @ (self.blocks.basis @ self.blocks.whitener).T
        self.seeds, self.runs, self.noise = survey(self.blocks, self.head, self.array)
        self.learner = TemplateLearner(self.head, self.noise)
        self.templates = [
            Template(field, np.eye(4)[1]) for field in unit_rows(self.fields)
        ]
        self.clusters = [
            self.learner.cluster(template, events_at(at), self.blocks)
            for template, at in zip(self.templates, self.times, strict=True)
        ]


def events_at(times, zscores=10.0, origin="detected"):
    samples = np.round(np.asarray(times) * SFREQ).astype(int)
    return Events.of_peaks(samples, zscores + 0.0 * samples, SFREQ, origin)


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
        find_events(bench.blocks, bench.templates, 6), bench.times, strict=True
    ):
        np.testing.assert_allclose(events.times, times, atol=0.015)


def test_an_event_goes_to_the_template_that_sees_it_best(bench):
    found = [
        events_at([1, 2, 3, 4], np.array([20, 20, 20, 6])),
        events_at([1, 4, 5], np.array([6, 15, 15])),
    ]
    owned = share_events(
        found, bench.templates, np.eye(2, dtype=bool), 4, bench.noise, 1
    )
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
    owned = share_events(
        found, bench.templates, np.eye(2, dtype=bool), 4, bench.noise, 1
    )
    assert [len(owned[0]), len(owned[1])] == [len(beats), kept]


@pytest.mark.parametrize("n_background", [4, 24])
def test_discharges_are_parted_from_other_events(bench, n_background):
    """They may be most of a cluster's events, or few among many."""
    own = bench.times[0]
    quiet = np.arange(1, 59, 0.5)
    quiet = quiet[abs(quiet[:, None] - np.concatenate(bench.times)).min(axis=1) > 0.6]
    mixed = replace(
        bench.clusters[0], events=events_at(np.r_[own, quiet[:n_background]])
    )
    measure = FeatureExtractor(bench.blocks, bench.noise, bench.head, bench.array, [])

    def parts(cluster, grade_of=lambda one: classifier.judge(measure(one, 6))):
        return parted([cluster], grade_of, bench.blocks, bench.learner, 6)

    discharges, others = parts(mixed)
    np.testing.assert_allclose(discharges.events.times, own, atol=0.01)
    assert len(others.events) == n_background
    assert parts(bench.clusters[0]) == [bench.clusters[0]]
    # Two kinds of discharges stay together.
    assert parts(mixed, lambda _: Grade("likely", (), 1.0, 0.0)) == [mixed]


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
        events_at(late, 0, "given"), np.zeros(24), bench.blocks, bench.learner, 5
    )
    found = sorted((cluster.events.times for cluster in clusters), key=min)
    np.testing.assert_allclose(found, bench.times, atol=0.012)


def test_a_cluster_knows_the_noise_of_its_mean(bench):
    """What its topography has beside the true field is as large as that covariance says."""
    for cluster, field in zip(bench.clusters, unit_rows(bench.fields), strict=True):
        error = cluster.topography - (cluster.topography @ field) * field
        assert 0.2 < error @ np.linalg.solve(cluster.noise_cov, error) / len(error) < 2


def test_the_dipole_and_its_radius(bench):
    for cluster, place, other in zip(
        bench.clusters, PLACES, bench.clusters[::-1], strict=True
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
    measure = FeatureExtractor(bench.blocks, bench.noise, bench.head, bench.array, [])
    seen = measure(bench.clusters[0], 6)
    assert seen.shape.width == pytest.approx(WIDTH, rel=0.25)
    assert (seen.count, seen.largest_at[0] < 0, seen.largest_eeg < 0) == (
        12,
        True,
        True,
    )
    grade = classifier.judge(seen)
    assert (grade.name, grade.flags, grade.generalised < 0.5) == ("likely", (), True)
    assert classifier.judge(replace(seen, ecg=0.9)).flags == ("cardiac",)
    background = bench.learner.cluster(
        bench.templates[0], events_at(bench.times[0] + 0.6, 6.1), bench.blocks
    )
    assert classifier.judge(measure(background, 6)).name == "unlikely"


def test_the_weights_belong_to_the_measures(bench):
    """After a change to the measures, benchmarks/train_grades.py must write them again."""
    stored = json.loads(
        files(network.__package__).joinpath(network.WEIGHTS).read_bytes()
    )
    seen = FeatureExtractor(bench.blocks, bench.noise, bench.head, bench.array, [])(
        bench.clusters[0], 6
    )
    assert stored["cause"]["measures"] == list(classifier.cause_measures(seen))
    assert stored["extent"]["measures"] == list(classifier.extent_measures(seen))
    assert stored["cause"]["classes"] == list(classifier.CAUSES)
    assert stored["provenance"]["script"] == "benchmarks/train_grades.py"


def test_merging_joins_twins_and_generalised_parts_and_drops_echoes(bench):
    first, second = bench.clusters
    dipoles = [
        fit_dipole(bench.head, c.topography, c.noise_cov) for c in bench.clusters
    ]

    def counts(clusters, dipoles, generalised=(0.0, 0.0)):
        grades = [Grade("likely", (), 1.0, chance) for chance in generalised]
        return [len(one.events) for one in merge(clusters, dipoles, grades, [], 6, 1)]

    assert counts([first, second], dipoles) == [12, 12]
    assert counts([first, second], dipoles, (0.9, 0.3))[0] >= 23  # two are too close
    assert (
        counts([first, replace(first, events=second.events)], dipoles[:1] * 2)[0] >= 23
    )
    # What is in doubt does not swallow a likely focus, nor gain its grade.
    grades = [Grade("uncertain", (), -1.0, 0.9), Grade("likely", (), 5.0, 0.2)]
    found = merge([first, second], dipoles, grades, [], 6, 1)
    assert [(one.leader, len(one.events), one.generalised) for one in found] == [
        (1, 12, False),
        (0, 12, True),
    ]
    own_waves = replace(
        first, events=first.events + events_at(bench.times[0] + 0.3, 6.1)
    )
    assert counts([own_waves], dipoles[:1], (0.0,)) == [12]
    slow_waves = replace(second, events=events_at(bench.times[0] + 0.25, 7))
    assert counts([first, slow_waves], dipoles) == [12]


@pytest.mark.parametrize(
    ("flag", "grade", "is_kept"),
    [
        ("ocular", "likely", True),
        ("muscle", "likely", True),
        ("cardiac", "likely", False),
        ("ocular", "uncertain", False),
    ],
)
def test_discharges_that_follow_an_artefact_are_kept(bench, flag, grade, is_kept):
    """Closing the eyes can provoke spikes. What follows every heartbeat is its T wave."""
    artefact, spikes = (
        replace(one, events=events_at(bench.times[0] + lag), averaged=events_at([1], z))
        for one, lag, z in zip(bench.clusters, (0, 0.3), (50, 10), strict=True)
    )
    dipoles = [
        fit_dipole(bench.head, c.topography, c.noise_cov) for c in bench.clusters
    ]
    grades = [Grade("unlikely", (flag,), -8.0, 0.0), Grade(grade, (), 0.0, 0.0)]
    found = merge([artefact, spikes], dipoles, grades, [], 6, 1)
    assert [one.leader for one in found] == [0, 1][: 1 + is_kept]


def test_random_discharges_seldom_pass_for_echoes_of_the_heart():
    rng, beats = np.random.default_rng(0), np.arange(0.5, 120, 0.86)
    heart = events_at(beats)
    dropped = [
        _echoes(events_at(np.sort(rng.uniform(1, 119, n))), heart, 2, True)
        for n in rng.integers(4, 25, 4000)
    ]
    assert np.mean(dropped) <= BY_CHANCE
    assert _echoes(events_at(beats[::20] + 0.25), heart, 2, True)


def test_periodic_needs_six_in_a_row():
    times = 5 + 1.25 * np.arange(8)
    assert {find_pattern(events_at(times[:n]), 6, []).name for n in range(1, 6)} == {
        "sporadic"
    }
    pattern = find_pattern(events_at(np.r_[times, times + 40]), 6, [])
    assert (pattern.name, pattern.frequency) == ("periodic", pytest.approx(0.8))
    np.testing.assert_allclose(pattern.runs, [[5, 13.75], [45, 53.75]])


@pytest.mark.parametrize("rate", [0.2, 0.5, 1, 2])
def test_random_times_are_seldom_periodic(rate):
    trains = (
        stats.expon(scale=1 / rate)
        .rvs((200, 40), np.random.default_rng(0))
        .cumsum(axis=1)
    )
    assert (
        np.mean([find_pattern(events_at(t), 6, []).name != "sporadic" for t in trains])
        < 0.05
    )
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
