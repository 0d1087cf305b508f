"""From a mark to its seizure: lines, first field, source and grade, in that order."""

from dataclasses import dataclass, replace

import numpy as np

from ..._anatomy.atlas import Atlas
from ..._linalg.types import Array
from ..detection.runs import find_runs
from ..records import Run
from ..results.seizure import Seizure
from ..sources.place import place_of
from .excerpt import Excerpt
from .field import RhythmField, first_field
from .grade import Graded, Rhythm, grade_of, with_sequel
from .lines import Line, Spectrogram
from .notes import OVERRULE, SeizureMark
from .parameters import (
    BASELINE_GAP,
    EARLIEST_ONSET,
    HIGHEST_RHYTHM,
    LATEST_ONSET,
    LEAST_STRENGTH,
    LONGEST_IMAGE,
    LOWEST_RHYTHM,
    WINDOW,
)
from .source import locate_field

NO_RHYTHM = (
    "No rhythm stands out. Many seizures do not reach the sensors. If you see one, give its "
    "span and band."
)


@dataclass(frozen=True)
class Onset:
    """A seizure, with the evidence for it."""

    seizure: Seizure
    rhythm: Rhythm  # the one that was imaged, also if it is no seizure's
    runs: list[Run]  # its spike-and-wave, if it begins with that


def find_onset(
    excerpt: Excerpt, mark: SeizureMark, earlier: Array, atlas: Atlas | None
) -> Onset:
    """Locate a mark. ``earlier`` (n, 2) holds the seconds of the seizures before it."""
    times = excerpt.times[:, None]
    is_free = ~(
        (times > earlier[:, 0] - WINDOW) & (times < earlier[:, 1] + WINDOW)
    ).any(axis=1)
    is_before = excerpt.times < mark.covered[0] - BASELINE_GAP - WINDOW / 2
    spectrogram = Spectrogram.of(excerpt, is_free & is_before)
    samples = excerpt.first + np.arange(len(excerpt.clean))
    sensors = excerpt.colorer[excerpt.array.spread] @ excerpt.data
    runs = find_runs(sensors / sensors.std(), samples, excerpt.clean, excerpt.sfreq)
    start = max([mark.onset - EARLIEST_ONSET, *earlier[earlier[:, 1] < mark.onset, 1]])
    rhythm, grade, reasons = _first_rhythm(excerpt, spectrogram, runs, mark, start)

    taken = f"It was taken from the notes {', '.join(mark.notes)}. {OVERRULE}"
    reasons.insert(0, taken if mark.notes else f"You marked it at {mark.onset:g} s.")
    if not rhythm.has_baseline:
        reasons.append(
            "No time before it was recorded, so it may have begun earlier and elsewhere."
        )
    line, source = rhythm.line, rhythm.source
    imaged = float(line.times[0])
    seizure = Seizure(
        mark.onset,
        (mark.end or mark.onset) - mark.onset,
        image=excerpt.head.model.sources.estimate(source.image, imaged, 1.0),
        reasons=tuple(reasons),
        grade=grade,
    )
    if grade == "unlikely":
        return Onset(seizure, rhythm, [])

    end = mark.end or spectrogram.end_of(line)
    ending = "Its end was marked." if mark.end else "Its end is an estimate."
    seizure = replace(
        seizure,
        onset=imaged,
        duration=max(end - imaged, 0.0),
        frequency=rhythm.frequency,
        reasons=(*reasons, _evidence_of_side(rhythm), ending),
    )
    runs = [
        run for run in runs if rhythm.run and run.span[1] > imaged and run.span[0] < end
    ]
    return Onset(_placed(seizure, rhythm, excerpt, atlas), rhythm, runs)


def _first_rhythm(
    excerpt: Excerpt,
    spectrogram: Spectrogram,
    runs: list[Run],
    mark: SeizureMark,
    start: float,
) -> Graded:
    """Return the earliest rhythm that may be a seizure's, or else the best of the others."""

    def describe(line: Line, field: RhythmField) -> Rhythm:
        run = next((run for run in runs if _is_same_rhythm(run, field)), None)
        source = locate_field(field, excerpt.head, excerpt.midline)
        return Rhythm(line, field, source, run, spectrogram.has_baseline)

    band = mark.band or (LOWEST_RHYTHM, HIGHEST_RHYTHM)
    if mark.span:
        line = spectrogram.follow(mark.windows, band)
        rhythm = describe(line, RhythmField.of(excerpt, line))
        if not spectrogram.lines(mark.windows, band, LEAST_STRENGTH / 2):
            return Graded(
                rhythm, "unlikely", ["No rhythm stands out in the span that you chose."]
            )
        return _vouched_for(rhythm)

    least = LEAST_STRENGTH / 2 if mark.band else LEAST_STRENGTH
    lines = [
        line
        for line in spectrogram.lines((start, np.inf), band, least)
        if line.times[0] <= mark.onset + LATEST_ONSET
        and line.times[-1] >= mark.onset - BASELINE_GAP
    ]
    graded = []
    for line in sorted(lines, key=lambda line: line.times[0]):
        rhythm = describe(line, first_field(excerpt, line))
        graded.append(_vouched_for(rhythm) if mark.band else grade_of(rhythm))
        if graded[-1].grade == "likely":
            break
    if credible := [one for one in graded if one.grade != "unlikely"]:
        return with_sequel(credible[0], credible[-1])
    if graded:
        return max(graded, key=lambda one: one.rhythm.line.strength)
    line = spectrogram.follow((mark.onset, mark.onset + LONGEST_IMAGE), band)
    return Graded(
        describe(line, RhythmField.of(excerpt, line)), "unlikely", [NO_RHYTHM]
    )


def _is_same_rhythm(run: Run, field: RhythmField) -> bool:
    times = field.line.times
    overlaps = run.span[0] < times[-1] and run.span[1] > times[0]
    return bool(overlaps and abs(run.frequency - field.frequency) <= 1 / WINDOW)


def _vouched_for(rhythm: Rhythm) -> Graded:
    """Grade a rhythm that the reader has pointed out, which is at least uncertain."""
    _, grade, reasons = grade_of(rhythm)
    chosen = "You chose the span or the band of this rhythm."
    return Graded(
        rhythm, "uncertain" if grade == "unlikely" else grade, [chosen, *reasons]
    )


def _placed(
    seizure: Seizure, rhythm: Rhythm, excerpt: Excerpt, atlas: Atlas | None
) -> Seizure:
    """Add the side and the place. Only regions of that side are named."""
    source = rhythm.source
    if source.side is None:
        return seizure
    sources = excerpt.head.model.sources

    def density(points: Array) -> Array:
        gaps, nearest = sources.tree.query(points, distance_upper_bound=source.radius)
        return np.append(source.chances, 0)[nearest] * (
            gaps <= max(sources.spacing, gaps.min())
        )

    place = place_of(
        source.pos,
        source.radius,
        None if source.side == "both" else atlas,
        movable=excerpt.head.gain_field is not None,
        side=source.side,
        density=density,
    )
    return replace(
        seizure,
        side=source.side,
        pos=place.pos,
        radius=source.radius,
        region=place.region,
        lobes=place.lobes,
    )


def _evidence_of_side(rhythm: Rhythm) -> str:
    asymmetry, offset = rhythm.field.asymmetry, rhythm.source.offset
    conflict = (
        " The evidence on the side conflicts." if rhythm.source.side is None else ""
    )
    return (
        f"The sensors on the {'left' if asymmetry < 0 else 'right'} have "
        f"{(1 + abs(asymmetry)) / 2:.0%} of its power, and its source lies "
        f"{1e3 * abs(offset):.0f} mm {'left' if offset < 0 else 'right'} of the "
        f"midline.{conflict}"
    )
