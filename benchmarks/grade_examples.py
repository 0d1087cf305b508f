"""The examples from which the grades are learned: what `scan_spikes` measures, and the truth.

Each example is one cluster as the public scan hands it to the classifier.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np
from joblib import Parallel, delayed
from simulated.discharges import SphereHead
from simulated.mimics import ARTEFACTS, RHYTHMS, VARIANTS
from spike_cases import Case, with_focus, with_mimic, with_own_ecg, with_recorded
from spike_patients import PATIENTS, Patient

import mne_beamplus as bp
from mne_beamplus._spikes import scan
from mne_beamplus._spikes.grading.features import Features
from mne_beamplus._spikes.records import Grade

SEED = 1
UNGRADED = Grade("unlikely", (), 0.0, 0.0)
MIMICS = (*ARTEFACTS, *RHYTHMS, *VARIANTS)
CAUSES = {
    "blinks": "ocular",
    "lateral eye spikes": "ocular",
    "muscle": "muscle",
    "chewing": "muscle",
    "electrode pops": "single-channel",
    "heartbeat": "cardiac",
    **dict.fromkeys([*RHYTHMS, *VARIANTS], "other"),
}
GENERALISED = {"focal": False, "generalised": True}
NO_DISCHARGE = "no discharge"  # of a cause that is not known
FAINTEST = (
    6.5  # added events that stand out less are mixed with background, and teach nothing
)
# The frontal and the temporal pole, where discharges are hardest to tell from the eyes.
NEAR_THE_EYES = np.array([[0.35, 1.0, 0.0], [0.35, 1.0, 0.0], [1.0, 0.55, -0.45]])
N_SIMULATED = 32  # recordings without any real signal, most of them MEG


@dataclass(frozen=True)
class Example:
    """One cluster. ``cause`` is "discharge", an artefact's flag, "other" or `NO_DISCHARGE`."""

    features: Features
    cause: str
    kind: str  # of the case
    people: tuple[str, ...]  # whose recordings it is made of
    generalised: bool | None = None


class _MeasuredError(Exception):
    """Ends a scan once its clusters are measured."""


def measured(raw: mne.io.BaseRaw, forward: mne.Forward) -> list[Features]:
    """Scan a recording, and listen to what the classifier is asked."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    found: list[Features] = []
    with (
        patch.object(scan, "judge", lambda seen: found.append(seen) or UNGRADED),
        patch.object(scan, "fit_each", side_effect=_MeasuredError),
        suppress(_MeasuredError),
    ):
        bp.scan_spikes(raw, forward, n_jobs=1)
    return found


def _negative(seen: Features, kind: str, *people: str) -> Example:
    """Name the cause of what is no discharge, where that is plain."""
    plain = {
        "cardiac": seen.count >= 8 and (seen.ecg or 0) > 0.6,
        "ocular": seen.eyes > 0.8
        and seen.shape.width > 0.1
        and seen.largest_at[1] > 0.8,
        "single-channel": seen.one_sensor > 0.9,
    }
    return Example(
        seen, next((name for name in plain if plain[name]), NO_DISCHARGE), kind, people
    )


def _on_events(case: Case, found: list[Features], least: float = 0.4) -> list[Features]:
    """Keep the clusters whose marks are mostly the case's events, and are many of those."""
    hits = [case.hits(seen.events.above(seen.threshold).times) for seen in found]
    return [
        seen
        for seen, hit in zip(found, hits, strict=True)
        if hit.any(axis=1).mean() >= 0.7 and hit.any(axis=0).mean() >= least
    ]


def _discharges(patient: Patient, found: list[Features]) -> list[Features]:
    """Choose a patient's discharges by a plain rule, which was checked against the traces."""
    if (
        "michigan" in patient.file
    ):  # both temporal lobes make spikes, of very many sizes
        return [
            seen for seen in found if seen.count >= 15 and abs(seen.largest_at[0]) > 0.5
        ]
    sign = {"left": -1, "right": 1}.get(patient.side, 0)
    return [
        seen
        for seen in found
        if seen.count >= 5
        and seen.waves_alike > 0.44
        and 0.03 < seen.shape.width < 0.25
        and (seen.ecg or 0) < 0.5
        and sign * seen.largest_at[0] >= 0
        and (seen.rhythmicity > 0 or "spike-wave" not in patient.file)
    ]


def of_patient(patient: Patient, data: Path) -> tuple[list[Example], list[mne.Epochs]]:
    """Return the examples of a recording and of its variants, and its discharges."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([SEED, PATIENTS.index(patient)])
    raw = patient.read(data)
    forward = bp.make_template_forward(raw.info, spacing=12)
    whole = measured(raw, forward)
    known = [] if patient.kind == "slow" else _discharges(patient, whole)
    assert known or patient.kind == "slow", (
        f"The rule finds no discharge in {patient.file}."
    )
    times = np.concatenate([[], *(seen.events.times for seen in known)])
    generalised = GENERALISED.get(patient.kind)

    examples = []
    lengths = [raw.duration, 0.8 * raw.duration] + [10, 10, 10, 20, 20, 30, 30] * int(
        raw.duration > 40
    )
    lengths += [60, 90, 120, 180, 240] * int(raw.duration > 300)
    for length in lengths * (6 if "mayo" in patient.file else 2):
        start = rng.uniform(0, raw.duration - length)
        part = raw.copy().crop(start, min(start + length, raw.times[-1]))
        eeg = mne.pick_types(part.info, eeg=True)
        # The polarity of most discharges here is not certain, and electrodes differ in gain.
        sign = 1 if patient.kind == "slow" else rng.choice([-1, 1])
        gains = sign * np.exp(0.03 * rng.standard_normal((len(eeg), 1)))
        signals = part.get_data(eeg)
        part[eeg, :] = gains * (signals - signals.mean(axis=0))
        found = measured(part, forward)
        if patient.kind == "slow":
            examples += [_negative(seen, "slow", patient.file) for seen in found]
            continue
        inside = times[(times > start) & (times < start + length)] - start
        true = (
            _on_events(Case("", part, inside, 0.1), found, 0.15) if len(inside) else []
        )
        examples += [
            Example(seen, "discharge", "patient", (patient.file,), generalised)
            for seen in true
            if seen.count >= 3
        ]
        if (
            "mayo" in patient.file
        ):  # surgery has shown that no other place made discharges
            elsewhere = [seen for seen in found if seen.largest_at[0] > -0.5]
            examples += [
                _negative(seen, "operated", patient.file)
                for seen in elsewhere
                if not any(seen is one for one in true)
            ]
    if patient.kind == "slow":
        head = SphereHead(raw.info, rng)
        for kind in ("sporadic", "periodic"):
            examples += _added(
                with_focus(raw, head, kind, rng), forward, False, patient.file
            )
    if forward["nchan"] > 32:
        return examples, []
    known.sort(key=lambda seen: -seen.count * seen.height)
    raw.pick("eeg").filter(1, 45 if raw.info["sfreq"] > 100 else None)
    # Sporadic discharges are the usual kind and the rarest here, so they are lent more often.
    lent = 3 * known[:2] if "michigan" in patient.file else known[:1]
    return examples, [_epochs(raw, seen) for seen in lent]


def _epochs(raw: mne.io.BaseRaw, seen: Features) -> mne.Epochs:
    samples = (
        raw.time_as_index(seen.events.above(seen.threshold).times) + raw.first_samp
    )
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    tmin, tmax = (-0.12, 0.28) if seen.events.origin == "run" else (-0.3, 0.55)
    return mne.Epochs(raw, events, None, tmin, tmax, None, preload=True, detrend=1)


def _is_vertex_wave(seen: Features) -> bool:
    """Tell whether added events have become what no reader would call a discharge."""
    at_vertex = seen.largest_at[2] > 0.9 and seen.mean_sides.symmetry > 0.8
    return bool(
        at_vertex
        and seen.largest_eeg < 0
        and seen.shape.width > 0.1
        and not seen.rhythmicity
    )


def _added(
    case: Case, forward: mne.Forward, generalised: bool | None, *people: str
) -> list[Example]:
    return [
        Example(seen, "discharge", case.kind, people, generalised)
        for seen in _on_events(case, measured(case.raw, forward))
        if seen.height > FAINTEST and not _is_vertex_wave(seen)
    ]


def of_control(
    index: int, path: Path, recorded: list[tuple[Patient, mne.Epochs]]
) -> list[Example]:
    """Return the examples of a healthy person: plain, with mimics, and with discharges."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rng, name = np.random.default_rng([SEED, 100 + index]), path.name
    raw = bp.prepare_raw(mne.io.read_raw(path, preload=True))
    forward, head = (
        bp.make_template_forward(raw.info, spacing=12),
        SphereHead(raw.info, rng),
    )
    examples = [_negative(seen, "control", name) for seen in measured(raw, forward)]
    for length in [10, 10, 20, 40, 60] + [30, 60, 120, 120, 240, 240] * int(
        raw.duration > 360
    ):
        start = rng.uniform(0, raw.duration - length - 1)
        found = measured(raw.copy().crop(start, start + length), forward)
        examples += [_negative(seen, "excerpt", name) for seen in found]
    for mimic in [*np.roll(MIMICS, -5 * index)[:5], *["vertex waves"] * (index % 2)]:
        case = with_mimic(raw, head, str(mimic), rng)
        examples += [
            Example(seen, CAUSES.get(case.kind, NO_DISCHARGE), case.kind, (name,))
            for seen in _on_events(case, measured(case.raw, forward), 0.2)
        ]
    for _ in range(3 * ("ecg" in raw)):
        found = measured(with_own_ecg(raw, rng).raw, forward)
        examples += [
            _negative(seen, "own ECG", name) for seen in found if seen.count >= 8
        ]
    for kind in ("sporadic", "sporadic", "sporadic", "periodic", "single"):
        examples += _added(with_focus(raw, head, kind, rng), forward, False, name)
    for place in NEAR_THE_EYES:
        direction = place * np.array(
            [rng.choice([-1, 1]), 1, 1]
        ) + 0.15 * rng.standard_normal(3)
        case = with_focus(raw, head, "sporadic", rng, direction=direction)
        examples += _added(case, forward, False, name)
    for kind, generalised in (
        ("runs", True),
        ("runs", index % 2 > 0),
        (("sporadic", "periodic")[index % 2], True),
    ):
        case = with_focus(raw, head, kind, rng, generalised=generalised)
        examples += _added(case, forward, generalised, name)
    for i, kind in enumerate(("sporadic", "sporadic", "sporadic", "periodic")):
        donor, epochs = recorded[(4 * index + i) % len(recorded)]
        case = with_recorded(raw, epochs, kind, rng)
        examples += _added(case, forward, GENERALISED.get(donor.kind), name, donor.file)
    return examples


def of_simulation(index: int) -> list[Example]:
    """Return the examples of simulated MEG or dense EEG, with artefacts and with discharges."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rng, name = np.random.default_rng([SEED, 200 + index]), f"simulation {index}"
    info = bp.make_sensors(("neuromag", "ctf275", "neuromag", "eeg")[index % 4])
    if index % 8 == 2:
        info = mne.pick_info(
            info, mne.pick_types(info, meg=("mag", "grad")[index // 8 % 2])
        )
    forward = bp.make_template_forward(info, spacing=12)
    truth = bp.simulate_spikes(info, rate=0, duration=60, artefacts=True, seed=rng)
    found = measured(truth.raw, forward)
    causes = {
        id(seen): flag
        for flag, times in sorted(truth.artefacts.items())
        for seen in _on_events(
            Case(flag, truth.raw, times, 0.1 if flag == "cardiac" else 0.5), found
        )
    }
    examples = [
        Example(seen, causes.get(id(seen), NO_DISCHARGE), "simulation", (name,))
        for seen in found
    ]
    head = SphereHead(info, rng)
    for kind in ("sporadic", ("sporadic", "periodic", "runs")[index % 3]):
        generalised = kind != "sporadic" and index % 5 < 2
        case = with_focus(truth.raw, head, kind, rng, generalised=generalised)
        examples += _added(case, forward, generalised, name)
    return examples


def collect(data: Path) -> list[Example]:
    """Scan every case."""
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
    return examples + [example for part in run(work) for example in part]
