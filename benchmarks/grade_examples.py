"""The examples from which the grades are learned: what the detector measures, and the truth.

Each example is one cluster, as the stage ``summarise`` hands it on. Its label comes from the
events that were added, from the class of its recording, or from its ECG and its blinks.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy import signal
from simulated.discharges import SphereHead, Waveform, add_discharges
from simulated.mimics import ARTEFACTS, RHYTHMS, VARIANTS, Mimics
from spike_cases import (
    Case,
    dataset_of,
    with_copied_lead,
    with_flashes,
    with_focus,
    with_heart,
    with_lead,
    with_mimic,
    with_recorded,
)
from spike_patients import PATIENTS, Patient

import mne_beamplus as bp
from mne_beamplus._inputs.gate import Gate
from mne_beamplus._linalg.threads import serial_blas
from mne_beamplus._simulation import signals
from mne_beamplus._spikes.grading.measures import cause_measures, extent_measures
from mne_beamplus._spikes.kurtosis.maps import open_stream
from mne_beamplus._spikes.records import Features, Summary
from mne_beamplus._spikes.stages import Stages

SEED = 1
THRESHOLD, SPACING = 6.0, 12
MIMICS = (*ARTEFACTS, *RHYTHMS, *VARIANTS)
CAUSES = {
    "blinks": "ocular",
    "lateral eye spikes": "ocular",
    "muscle": "muscle",
    "chewing": "muscle",
    "electrode pops": "single-channel",
    "heartbeat": "cardiac",
    "flashes": "photic",
    "rare": "sporadic",
    "varied": "sporadic",
    **dict.fromkeys(RHYTHMS, "rhythm"),
    **dict.fromkeys(VARIANTS, "normal wave"),
    **dict.fromkeys(["movement", "pulse"], "background"),
}
GENERALISED = {"focal": False, "generalised": True}
NO_DISCHARGE = "no discharge"  # of a cause that is not known
# The frontal and the temporal pole, where discharges are hardest to tell from the eyes.
NEAR_THE_EYES = np.array([[0.35, 1.0, 0.0], [1.0, 0.55, -0.45]])
N_SIMULATED = 24  # recordings without any real signal, most of them MEG


@dataclass(frozen=True)
class Example:
    """One cluster. ``cause`` is a class of the regression, or `NO_DISCHARGE`."""

    features: Features
    cause: str
    source: str  # the recording
    datasets: tuple[
        str, ...
    ]  # of all recordings that it is made of, its source's first
    generalised: bool | None = None


def summaries_of(raw: mne.io.BaseRaw, forward: mne.Forward) -> list[Summary]:
    """Run the detector's first three stages, with the scan's defaults."""
    with serial_blas:
        gate = Gate.open(raw, forward, n_jobs=1)
        stages = Stages(gate, *open_stream(gate, band="auto"))
        return [stages.summarise(one) for one in stages.cluster(THRESHOLD)]


@dataclass
class Collector:
    """Gathers the examples that are made of one recording."""

    forward: mne.Forward
    source: str
    dataset: str
    examples: list[Example]

    def add_plain(self, raw: mne.io.BaseRaw, known: Sequence[Case] = ()) -> None:
        """Add all clusters of a recording without discharges, and name those ``known``."""
        for one in summaries_of(raw, self.forward):
            times = one.cluster.marks.times + raw.first_time
            causes = [c.kind for c in known if c.hits(times).any(axis=1).mean() >= 0.7]
            # A few marks can meet heartbeats by chance.
            is_known = causes and (causes[0] == "ocular" or len(times) > 5)
            cause = causes[0] if is_known else NO_DISCHARGE
            self.examples.append(
                Example(one.features, cause, self.source, (self.dataset,))
            )

    def add(
        self,
        case: Case,
        generalised: bool | None = None,
        donor: Patient | None = None,
        least: float = 0.3,
    ) -> None:
        """Add the clusters whose marks are mostly a case's events, and a share of those."""
        datasets = (self.dataset, donor.dataset) if donor else (self.dataset,)
        cause = CAUSES.get(case.kind, case.kind)
        for one in summaries_of(case.raw, self.forward):
            hits = case.hits(one.cluster.marks.times)
            if hits.any(axis=1).mean() >= 0.7 and hits.any(axis=0).mean() >= least:
                self.examples.append(
                    Example(one.features, cause, self.source, datasets, generalised)
                )


def _start(*stream: int) -> np.random.Generator:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    return np.random.default_rng([SEED, *stream])


def _excerpts(
    raw: mne.io.BaseRaw, rng: np.random.Generator
) -> list[tuple[float, float]]:
    """Draw parts of the lengths that users scan, as seconds from and to."""
    lengths = [10, 10, 20, 30] * int(raw.duration > 40)
    lengths += [60, 60, 120, 120, 240, 240] * int(raw.duration > 300)
    starts = [rng.uniform(0, raw.times[-1] - length) for length in lengths]
    return [(a, a + length) for a, length in zip(starts, lengths, strict=True)]


def _artefacts_of(raw: mne.io.BaseRaw) -> list[Case]:
    """Find a healthy person's blinks at the forehead, and heartbeats in the ECG."""
    eeg = raw.copy().pick("eeg").set_eeg_reference().filter(1, 10)
    forehead, behind = (
        eeg.get_data(names).mean(axis=0) for names in (["Fp1", "Fp2"], ["F3", "F4"])
    )
    peaks = signal.find_peaks(forehead, height=7 * np.median(abs(forehead)))[0]
    peaks = peaks[forehead[peaks] > 2 * behind[peaks]]
    known = [Case("ocular", raw, raw.times[peaks], 0.25)]
    if "ecg" in raw:
        beats = mne.preprocessing.find_ecg_events(raw)[0][:, 0] / raw.info["sfreq"]
        known.append(Case("cardiac", raw, beats, 0.04))
    return known


def _discharges_of(patient: Patient, raw: mne.io.BaseRaw, forward: mne.Forward) -> Case:
    """Take the cluster with the most of the publishers' marks, or else the largest.

    These recordings were chosen for their discharges. A cluster's size is the sum of its
    heights, because muscle can have more marks. The recorded heartbeat is passed over.
    """
    notes, beats = raw.annotations, np.zeros(0)
    published = Case("", raw, notes.onset[notes.description == "spike"], 0.4)
    if "ecg" in raw:
        beats = mne.preprocessing.find_ecg_events(raw)[0][:, 0] / raw.info["sfreq"]
    heart = Case("", raw, beats, 0.04)
    marks = max(
        (one.cluster.marks for one in summaries_of(raw, forward)),
        key=lambda its: (
            published.hits(its.times).sum(),
            its.zscores[~heart.hits(its.times).any(axis=1)].sum(),
        ),
    )
    return Case(patient.timing, raw, marks.times, 0.1)


def of_patient(patient: Patient, data: Path) -> tuple[list[Example], list[mne.Epochs]]:
    """Return the examples of a recording and of its parts, and its discharges."""
    rng, raw = _start(PATIENTS.index(patient)), patient.read(data)
    forward = bp.make_template_forward(raw.info, spacing=SPACING)
    collector = Collector(forward, patient.file, patient.dataset, [])
    parts = [(0, raw.times[-1]), (0.1 * raw.duration, 0.9 * raw.duration)]
    parts += _excerpts(raw, rng)
    if patient.kind == "slow":
        for part in parts:
            collector.add_plain(raw.copy().crop(*part))
        head = SphereHead(raw.info, rng)
        for kind in ("sporadic", "periodic"):
            collector.add(with_focus(raw, head, kind, rng), generalised=False)
        return collector.examples, []

    whole = _discharges_of(patient, raw, forward)
    for start, stop in parts:
        times = whole.times[(whole.times > start) & (whole.times < stop)] - start
        for sign in (1, -1) * (len(times) > 1):  # most polarities here are not certain
            part = raw.copy().crop(start, stop)
            part[mne.pick_types(part.info, eeg=True), :] = sign * part.get_data("eeg")
            case = replace(whole, raw=part, times=times)
            collector.add(case, GENERALISED.get(patient.kind))
    if forward["nchan"] > 32:
        return collector.examples, []
    raw.pick("eeg").filter(1, 45 if raw.info["sfreq"] > 100 else None)
    samples = np.unique(raw.time_as_index(whole.times)) + raw.first_samp
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    tmin, tmax = (-0.12, 0.28) if whole.kind == "runs" else (-0.3, 0.55)
    epochs = mne.Epochs(raw, events, None, tmin, tmax, None, preload=True, detrend=1)
    # Sporadic discharges are the usual kind and the rarest here, so they are lent more often.
    return collector.examples, [epochs] * (5 if whole.kind == "sporadic" else 1)


def of_control(
    index: int, path: Path, recorded: list[tuple[Patient, mne.Epochs]]
) -> list[Example]:
    """Return the examples of a healthy person: plain, with mimics, and with discharges."""
    rng = _start(100 + index)
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    forward = bp.make_template_forward(raw.info, spacing=SPACING)
    head = SphereHead(raw.info, rng)
    collector = Collector(forward, f"controls/{path.name}", dataset_of(path), [])
    for ecg in (True, False):
        collector.add(with_heart(raw, head, rng, ecg=ecg))
    known = _artefacts_of(raw)
    if index % 2:  # whether there is an ECG must not tell the datasets apart
        raw.pick("eeg")

    for part in [(0, None), *_excerpts(raw, rng)]:
        collector.add_plain(raw.copy().crop(*part), known)
    for mimic in [*np.roll(MIMICS, -5 * index)[:5], "vertex waves"]:
        case = with_mimic(raw, head, str(mimic), rng)
        if CAUSES[case.kind] == "ocular" and rng.random() < 0.5:
            case = with_copied_lead(case, "eog", rng.uniform(1.5, 4), rng)
        collector.add(case, least=0.2)
    if index % 2:
        collector.add(with_flashes(raw, head, rng))

    rare = ["rare"] * (6 if raw.duration > 360 else 1)
    for kind in ["sporadic", "sporadic", "periodic", *rare]:
        collector.add(with_focus(raw, head, kind, rng), generalised=False)
    loose = with_focus(raw, head, ("sporadic", "periodic")[index % 2], rng)
    collector.add(with_copied_lead(loose, "ecg", -1, rng), generalised=False)
    for place in NEAR_THE_EYES:
        direction = place * [rng.choice([-1, 1]), 1, 1] + 0.15 * rng.standard_normal(3)
        case = with_focus(raw, head, "sporadic", rng, direction=direction)
        collector.add(
            with_copied_lead(case, "eog", rng.random(), rng), generalised=False
        )
    kinds = ("runs", "runs", ("sporadic", "periodic")[index % 2])
    for kind, generalised in zip(kinds, (True, index % 2 > 0, True), strict=True):
        case = with_focus(raw, head, kind, rng, generalised=generalised)
        collector.add(case, generalised)
    for i, kind in enumerate(["sporadic", "sporadic", "sporadic", "periodic", *rare]):
        donor, epochs = recorded[(5 * index + i) % len(recorded)]
        case = with_recorded(raw, epochs, kind, rng)
        collector.add(case, GENERALISED.get(donor.kind), donor)
    return collector.examples


def of_varied(
    index: int, path: Path, recorded: list[tuple[Patient, mne.Epochs]]
) -> list[Example]:
    """Return a healthy person's examples with frequent discharges of many sizes and shapes."""
    rng = _start(300 + index)
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    forward = bp.make_template_forward(raw.info, spacing=SPACING)
    head = SphereHead(raw.info, rng)
    collector = Collector(forward, f"controls/{path.name}", dataset_of(path), [])
    for direction in (None, NEAR_THE_EYES[1] * [rng.choice([-1, 1]), 1, 1]):
        case = with_focus(raw, head, "varied", rng, direction=direction)
        collector.add(case, generalised=False, least=0.2)
    for i in range(3):
        donor, epochs = recorded[(3 * index + i) % len(recorded)]
        case = with_recorded(raw, epochs, "varied", rng)
        collector.add(case, GENERALISED.get(donor.kind), donor, least=0.2)
    return collector.examples


def of_simulation(index: int) -> list[Example]:
    """Return the examples of simulated MEG or dense EEG, with artefacts and with discharges."""
    rng = _start(200 + index)
    info = bp.make_sensors(("neuromag", "ctf275", "neuromag", "eeg")[index % 4])
    if index % 8 == 2:
        kind = ("mag", "grad")[index // 8 % 2]
        info = mne.pick_info(info, mne.pick_types(info, meg=kind))
    forward = bp.make_template_forward(info, spacing=SPACING)
    truth = bp.simulate_spikes(info, rate=0, duration=60, artefacts=True, seed=rng)
    cases = {
        flag: Case(flag, truth.raw, times, 0.1 if flag == "cardiac" else 0.5)
        for flag, times in truth.artefacts.items()
    }
    raw = truth.raw
    if index % 3 == 0:
        for kind, flag, shape, volts in (
            ("ecg", "cardiac", signals.heartbeat, 1e-3),
            ("eog", "ocular", signals.blink, 3e-4),
        ):
            course = signals.train(shape, cases[flag].times, raw.n_times, info["sfreq"])
            raw = with_lead(replace(cases[flag], raw=raw), kind, volts * course).raw

    collector = Collector(forward, "", "simulation", [])
    for one in summaries_of(raw, forward):
        shares = {
            flag: case.hits(one.cluster.marks.times).any(axis=1).mean()
            for flag, case in cases.items()
        }
        flag = max(shares, key=shares.__getitem__)
        cause = flag if shares[flag] >= 0.7 else NO_DISCHARGE
        collector.examples.append(Example(one.features, cause, "", ("simulation",)))
    head = SphereHead(info, rng)
    for kind in ("sporadic", ("sporadic", "periodic", "runs")[index % 3]):
        generalised = kind != "sporadic" and index % 5 < 2
        case = with_focus(raw, head, kind, rng, generalised=generalised)
        collector.add(case, generalised)
    return collector.examples


def probe_measures() -> list[list[float]]:
    """Measure one fixed simulation, so that a test can tell when the features have changed.

    It holds a focus and a heartbeat, whose clusters have the most marks.
    """
    rng = np.random.default_rng(SEED)
    info = bp.make_sensors("eeg")
    raw = bp.simulate_spikes(info, rate=0, duration=60, seed=rng).raw
    head = SphereHead(raw.info, rng)
    times = signals.random_times(20, 60, rng)
    add_discharges(raw, head.patches(rng)[1], Waveform(0.06), times, 10, rng)
    beats = Mimics(raw, head, rng).add("heartbeat")
    volts = 1e-3 * signals.train(signals.heartbeat, beats, raw.n_times, info["sfreq"])
    raw = with_lead(Case("", raw, beats), "ecg", volts).raw
    summaries = summaries_of(raw, bp.make_template_forward(raw.info, spacing=SPACING))
    largest = sorted((one.features for one in summaries), key=lambda one: -one.count)[
        :2
    ]
    return [
        np.round([*(cause_measures(one) | extent_measures(one)).values()], 3).tolist()
        for one in largest
    ]


def collect(data: Path) -> list[Example]:
    """Run every case through the detector."""
    run = Parallel(-1)
    examples, recorded = [], []
    for patient, (own, epochs) in zip(
        PATIENTS, run(delayed(of_patient)(one, data) for one in PATIENTS), strict=True
    ):
        examples += own
        recorded += [(patient, one) for one in epochs]
    controls = sorted((data / "controls").glob("*.edf"))
    work = [delayed(of_control)(i, path, recorded) for i, path in enumerate(controls)]
    work += [delayed(of_simulation)(i) for i in range(N_SIMULATED)]
    work += [delayed(of_varied)(i, path, recorded) for i, path in enumerate(controls)]
    return examples + [example for part in run(work) for example in part]
