"""Locate marked seizures."""

from __future__ import annotations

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
from ..files.marks import EventsLike
from ..results.seizure import Seizure, SeizureTraces
from ..results.verdict import describe_seizure
from .excerpt import Excerpt
from .notes import Limits, SeizureMark, seizure_marks
from .onset import find_onset
from .parameters import AFTERMATH, MARGIN
from .traces import traces_of

FIRST_SECONDS = 6.0  # after a mark. Without half of them, the onset cannot be seen.


@dataclass(frozen=True)
class Located:
    """A seizure, with what the spike scan and the report need of it."""

    seizure: Seizure
    traces: SeizureTraces
    skipped: Array  # (n, 2): the Raw's samples that the spike scan leaves out


@fill_doc
def locate_seizures(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    seizures: EventsLike | None = "auto",
    span: Limits | None = None,
    band: Limits | None = None,
    subjects_dir: str | PathLike[str] | None = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> list[Seizure]:
    """Find when and where marked seizures begin. Seizures without a mark are not sought.

    A seizure's rhythm is a line in the spectrum, between 2 and 40 Hz, that lasts for seconds
    and that the minute before lacks. The first such line is imaged against the frequencies
    beside it, so that blinks and muscle cancel. Only the minutes around each mark are read.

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
        and the rhythm may begin from 10 s before one to 30 s after it. A duration gives the
        end. None takes no mark.
    span : tuple of float | None
        The seconds ``(start, stop)`` after each mark that are imaged, at least two. None takes
        the first seconds of the first rhythm.
    band : tuple of float | None
        The Hz ``(low, high)`` within which the rhythm is followed. None is 2 to 40 Hz. A rhythm
        that stands out in your span or band is graded at least ``"uncertain"``.
    subjects_dir : path-like | None
        The folder of FreeSurfer's subjects, whose parcellation names the places in a person's
        own head. None is MNE's ``SUBJECTS_DIR``. The template needs none.
    %(rank, reduce_rank, label, n_jobs)s
    %(verbose)s

    Returns
    -------
    list of Seizure
        One for each mark, in order of time. A mark without usable data gives a warning, and a
        seizure without a side. Read each one's ``grade`` before its ``side``.

    Notes
    -----
    Use it when you know about when a seizure begins, and want its side and lobe. With the
    covariance ``S`` of the line's first seconds, and ``F`` of the frequencies beside it, the
    rhythm's fields are ``F v`` for the two leading solutions of::

        S v = λ F v

    The place is the mean of all sources, each weighed by its chance of having made those
    fields.

    The sensors see a seizure only once it has reached some square centimetres of cortex, so
    the place may be one of spread. If the report's spectrogram shows that another rhythm came
    first, have that imaged with ``span`` and ``band``.

    References
    ----------
    Risinger MW, Engel J, Van Ness PC, Henry TR, Crandall PH (1989). Ictal localization of
    temporal lobe seizures with scalp/sphenoidal recordings. Neurology 39, 1288-1293.

    Sharma P, Seeck M, Beniczky S (2019). Accuracy of interictal and ictal electric and magnetic
    source imaging: a systematic review and meta-analysis. Frontiers in Neurology 10, 1250.

    Examples
    --------
    %(simulated)s

    Add a rhythm that slows from 7 Hz, at the source farthest to the right.

    >>> import numpy as np
    >>> field = forward["sol"]["data"][:, 3 * forward["source_rr"][:, 0].argmax()]
    >>> t = (raw.times - 20).clip(0)
    >>> rhythm = 1e-6 * np.sin(2 * np.pi * (7 * t - 0.07 * t**2))
    >>> raw = mne.io.RawArray(raw.get_data() + np.outer(field, rhythm), raw.info)
    >>> (seizure,) = bp.locate_seizures(raw, forward, seizures=[20])
    >>> seizure.grade, seizure.side
    ('likely', 'right')
    """
    check_raw(raw)
    with mne.use_log_level(verbose), serial_blas:
        marks, _ = seizure_marks(seizures, raw, span, band)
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
    found: list[tuple[SeizureMark, Located]] = []
    for mark in marks:
        if found and mark.notes and mark.onset < _end_of(found[-1][1].seizure):
            first = found.pop()[0]
            mark = replace(
                first, end=mark.end or first.end, notes=first.notes + mark.notes
            )
        lasting = [one.seizure for _, one in found if one.seizure.duration]
        earlier = np.reshape([(one.onset, _end_of(one)) for one in lasting], (-1, 2))
        try:
            _check_data(gate.reader, mark)
            with mne.use_log_level("warning"):
                excerpt = Excerpt.read(gate, mark, earlier)
            if not excerpt.clean[excerpt.columns(*_first_seconds(mark))].any():
                raise ValueError(
                    "Its first seconds are flat or clipped. Move the mark."
                )
            onset = find_onset(excerpt, mark, earlier, atlas)
            seizure = onset.seizure
            traces = traces_of(excerpt, onset.rhythm)
            runs = [run.span for run in onset.runs]
        except ValueError as error:
            # One unusable mark must not abort the other seizures or the spike scan.
            why = f"The seizure that is marked at {mark.onset:g} s cannot be located. {error}"
            warn(why)
            seizure = Seizure(
                mark.onset, (mark.end or mark.onset) - mark.onset, reasons=(why,)
            )
            traces, runs = SeizureTraces.none(), []
        skipped = _skipped(seizure, mark, np.reshape(runs, (-1, 2)), gate.reader.sfreq)
        found.append((mark, Located(seizure, traces, skipped)))
    return [located for _, located in found]


def _first_seconds(mark: SeizureMark) -> Array:
    return np.add(mark.onset, mark.span or (0, FIRST_SECONDS))


def _check_data(reader: Reader, mark: SeizureMark) -> None:
    length = reader.n_times / reader.sfreq
    if not 0 <= mark.onset < length:
        raise ValueError(
            f"The recording runs from 0 to {length:g} s, and marks are in seconds."
        )
    first = _first_seconds(mark)
    recorded = (first.clip(0, length)[None] * reader.sfreq).astype(int)
    seconds = np.diff(subtract(recorded, reader.gaps)).sum() / reader.sfreq
    if seconds < np.ptp(first) / 2:
        raise ValueError(
            "Its first seconds lie in a BAD span, or beyond the recording's end. Remove that "
            "annotation, or move the mark."
        )


def _end_of(seizure: Seizure) -> float:
    return seizure.onset + seizure.duration


def _skipped(seizure: Seizure, mark: SeizureMark, runs: Array, sfreq: float) -> Array:
    """Return the seizure's samples, without its spike-and-wave, which the scan must find."""
    if not seizure.duration:
        return np.zeros((0, 2), int)
    after = 0 if mark.end or len(runs) else AFTERMATH * seizure.duration
    start = min(mark.onset, seizure.onset)
    span = np.array([[start - MARGIN, _end_of(seizure) + after + MARGIN]])
    kept = runs + 2 * MARGIN * np.array([-1, 1])
    return subtract(*((sfreq * spans).astype(int) for spans in (span, kept)))
