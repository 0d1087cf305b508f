"""Locate marked seizures. `_locate` is the whole way from a mark to its answer."""

from dataclasses import dataclass, replace
from os import PathLike

import mne
import numpy as np

from ..._anatomy.atlas import Atlas
from ..._anatomy.subject import in_subject
from ..._forward.sources import Labels
from ..._inputs.gate import Gate
from ..._inputs.reading.reader import Reader, check_raw
from ..._inputs.stretches import subtract
from ..._inputs.whitening.sensors import Rank
from ..._linalg.threads import serial_blas
from ..._linalg.types import Array
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose, logger, warn
from ..detection.runs import find_runs
from ..files.marks import EventsLike
from ..parameters import PERIODIC_RATE
from ..records import Run
from ..results.seizure import Seizure, SeizureTraces
from ..results.verdict import describe_seizure
from ..sources.place import place_of
from .excerpt import Excerpt
from .image import OnsetImage, image_onset
from .notes import OVERRULE, SeizureMark, seizure_marks
from .parameters import AFTERMATH, BRIEF, EARLIEST, MARGIN, SEARCHED
from .rhythm import Baseline, Course, follow

SHOWN, MOST_SHOWN = (
    (-5.0, 15.0),
    24,
)  # seconds from the onset, and sensors, for the report


@dataclass(frozen=True)
class Located:
    """A seizure, with what the spike scan and the report need of it."""

    seizure: Seizure
    traces: SeizureTraces
    skipped: (
        Array  # (n, 2): the samples of the Raw that are no time for sporadic discharges
    )


@fill_doc
def locate_seizures(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    seizures: EventsLike | None = "auto",
    subjects_dir: str | PathLike[str] | None = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> list[Seizure]:
    """Find when and where marked seizures begin. Seizures without a mark are not sought.

    A beamformer compares the power of the first rhythm, from 1.5 to 20 Hz, with that of the
    minute before. Only the minutes around each mark are read.

    Parameters
    ----------
    raw : mne.io.Raw
        MEG, EEG or both. It is not changed.
    forward : mne.Forward
        The forward model.
    %(noise_cov)s
    seizures : "auto" | array-like | mne.Annotations | str | list of str | path-like | None
        ``"auto"`` takes the annotations of ``raw`` that name a seizure, and joins those of one
        episode. Your own marks may have any form that ``events`` of :func:`scan_spikes` takes,
        and may be some five seconds off. A duration gives the end. None takes no mark.
    subjects_dir : path-like | None
        The folder of FreeSurfer's subjects, whose parcellation names the places in a person's
        own head. None is MNE's ``SUBJECTS_DIR``. The template needs none.
    %(rank, reduce_rank, label, n_jobs)s
    %(verbose)s

    Returns
    -------
    list of Seizure
        One for each mark, in order of time. A mark without usable data gives a warning, and a
        seizure without a side.

    References
    ----------
    Sharma P, Seeck M, Beniczky S (2019). Accuracy of interictal and ictal electric and magnetic
    source imaging: a systematic review and meta-analysis. Frontiers in Neurology 10, 1250.
    """
    check_raw(raw)
    with mne.use_log_level(verbose), serial_blas:
        marks = seizure_marks(seizures, raw)
        gate = Gate.open(raw, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        gate = replace(gate, sources=in_subject(gate.sources, subjects_dir, gate.info))
        if not marks and seizures is not None:
            logger.info(
                "No note names a seizure, and seizures are not sought. Give seizures=."
            )
        found = [one.seizure for one in locate_all(gate, marks, subjects_dir)]
        for i, seizure in enumerate(found, 1):
            logger.info(describe_seizure(i, seizure))
    return found


def locate_all(
    gate: Gate, marks: list[SeizureMark], subjects_dir: str | PathLike[str] | None
) -> list[Located]:
    """Locate each mark. A note that lies within the seizure before it belongs to that one."""
    atlas = Atlas.for_sources(gate.sources, subjects_dir) if marks else None
    reader = gate.reader
    found: list[tuple[SeizureMark, Located]] = []
    for mark in marks:
        if found and mark.notes and mark.onset < _end_of(found[-1][1].seizure):
            first = found.pop()[0]
            mark = SeizureMark(
                first.onset, mark.end or first.end, first.notes + mark.notes
            )
        try:
            _check_data(reader, mark)
            with mne.use_log_level("warning"):
                located = _locate(Excerpt.read(gate, mark), mark, atlas, reader.sfreq)
        except (
            ValueError
        ) as error:  # one mark must not cost the others, or the spike scan
            why = f"The seizure that is marked at {mark.onset:g} s cannot be located. {error}"
            warn(why)
            unknown = Seizure(
                mark.onset, (mark.end or mark.onset) - mark.onset, reasons=(why,)
            )
            located = Located(
                unknown, SeizureTraces.none(), _skipped(unknown, mark, [], reader.sfreq)
            )
        found.append((mark, located))
    return [located for _, located in found]


def _check_data(reader: Reader, mark: SeizureMark) -> None:
    length = reader.n_times / reader.sfreq
    if not 0 <= mark.onset < length:
        raise ValueError(
            f"The recording runs from 0 to {length:g} s, and marks are in seconds."
        )
    first = np.array([[mark.onset, min(mark.onset + SEARCHED[0][1], length)]])
    if (
        np.diff(subtract((first * reader.sfreq).astype(int), reader.gaps)).sum()
        < BRIEF * reader.sfreq
    ):
        raise ValueError(
            "Its first seconds lie in a BAD span, or beyond the recording's end. Remove that "
            "annotation, or move the mark."
        )


def _locate(
    excerpt: Excerpt, mark: SeizureMark, atlas: Atlas | None, sfreq: float
) -> Located:
    if not excerpt.steps(mark.onset, mark.onset + SEARCHED[0][1]).any():
        raise ValueError("Its first seconds are flat or clipped. Move the mark.")
    baseline = Baseline.of(excerpt, mark.onset)
    course = follow(excerpt, baseline, mark.onset)
    views = excerpt.colorer[excerpt.array.spread]
    samples = excerpt.first + np.arange(len(excerpt.clean))
    runs = find_runs(views @ excerpt.data, samples, excerpt.clean, excerpt.sfreq)
    # Spike-and-wave shows its own onset and end, even where it is brief and has no baseline.
    first = next(
        (run for run in runs if run.span[0] - EARLIEST < mark.onset < run.span[1]), None
    )
    if (
        first is not None
        and first.span[0] > max(course.onset, mark.onset) + BRIEF
        and course.has_rhythm
    ):
        first = None  # another rhythm came before it
    if first is not None and first.frequency < PERIODIC_RATE and not course.has_rhythm:
        first = None  # so slow and weak a run may be a train of blinks
    is_found = first is not None or course.has_rhythm
    if first is not None:
        end = max(
            run.span[1] for run in runs if run is first or run.span[0] < course.end
        )
        course = replace(course, onset=float(first.span[0]), end=float(end))
    elif not is_found:
        course = replace(course, onset=mark.onset, end=np.inf)
    if mark.end is not None:
        course = replace(course, end=max(mark.end, course.onset + BRIEF))
    image = image_onset(excerpt, baseline, course, is_run=bool(first))

    seizure = Seizure(
        course.onset,
        max((mark.end or (course.end if is_found else 0)) - course.onset, 0.0),
        first.frequency if first else image.frequency if is_found else None,
        image=excerpt.head.model.sources.estimate(image.ratios, course.onset, 1.0),
        reasons=_reasons(
            mark, baseline, course, image, is_found=is_found, is_run=bool(first)
        ),
    )
    if is_found and image.side:
        place = place_of(
            image.pos, image.radius, atlas, movable=excerpt.head.gain_field is not None
        )
        lobes = {} if image.widespread else place.lobes
        seizure = replace(
            seizure,
            side=image.side,
            pos=place.pos,
            radius=image.radius,
            region=place.region,
            lobes=lobes,
        )
    kept = [run for run in runs if first and run.span[0] < course.end]
    return Located(
        seizure,
        _traces(excerpt, image, course.onset),
        _skipped(seizure, mark, kept, sfreq),
    )


def _end_of(seizure: Seizure) -> float:
    return seizure.onset + seizure.duration


def _skipped(
    seizure: Seizure, mark: SeizureMark, runs: list[Run], sfreq: float
) -> Array:
    """Return the seizure's samples, without its spike-and-wave, which the scan must find."""
    if not seizure.duration:
        return np.zeros((0, 2), int)
    after = 0 if mark.end or runs else AFTERMATH * seizure.duration
    span = np.array([[seizure.onset - MARGIN, _end_of(seizure) + after + MARGIN]])
    kept = np.reshape([run.span for run in runs], (-1, 2)) + 2 * MARGIN * np.array(
        [-1, 1]
    )
    return subtract(*((sfreq * spans).astype(int) for spans in (span, kept)))


def _reasons(
    mark: SeizureMark,
    baseline: Baseline,
    course: Course,
    image: OnsetImage,
    *,
    is_found: bool,
    is_run: bool,
) -> tuple[str, ...]:
    taken = f"It was taken from the notes {', '.join(mark.notes)}. {OVERRULE}"
    said = [taken if mark.notes else f"You marked it at {mark.onset:g} s."]
    against = "the time before"
    if baseline.steps is None:
        against = "an evenly active brain"
        said.append(
            "No time before it was recorded, so it may have begun earlier and elsewhere."
        )
    if not is_found:
        said.append(
            f"No rhythm stands out against {against}. Many seizures do not reach the "
            "sensors, and a mark that is over ten seconds off misses the onset."
        )
        return tuple(said)
    said.append(
        "It begins with spike-and-wave."
        if is_run
        else f"Its rhythm has {np.exp(course.rises.max()):.0f} times the power of {against}."
    )
    said.append(
        "Its first field covers both sides of the head alike."
        if image.widespread
        else f"The other hemisphere reaches {image.other_side:.0%} of the image's peak."
    )
    said.append(
        "Its end was marked."
        if mark.end
        else "Its end is an estimate, from at most four minutes."
    )
    return tuple(said)


def _traces(excerpt: Excerpt, image: OnsetImage, onset: float) -> SeizureTraces:
    """Keep the sensors that show the onset most, in their own order, and the peak's course."""
    columns = excerpt.columns(*np.add(onset, SHOWN))
    main = np.flatnonzero(excerpt.array.main)
    sensors = excerpt.colorer[main] @ excerpt.data[:, columns]
    rows = np.sort(np.argsort(-sensors.std(axis=1))[:MOST_SHOWN])
    return SeizureTraces(
        excerpt.sfreq,
        [excerpt.array.layout.ch_names[i] for i in main[rows]],
        (excerpt.first + columns.start) / excerpt.sfreq,
        sensors[rows].astype(np.float32),
        excerpt.first / excerpt.sfreq,
        (image.filter @ excerpt.data).astype(np.float32),
    )
