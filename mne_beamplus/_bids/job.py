"""One recording, from its files to its derivatives."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from typing import Any

import mne
import numpy as np
from mne_bids import BIDSPath

from .._anatomy.prepare import fits_forward, prepare_raw
from .._anatomy.subject import in_subject, placed_sensors
from .._anatomy.template import TemplateHead
from .._forward.sources import Sources
from .._inputs.channels import sensor_positions
from .._inputs.clinical.edf import scanned_info
from .._inputs.reading.band import band_limits
from .._linalg.threads import serial_blas
from .._utils.folders import recover
from .._utils.messages import describe_error, noting_warnings, without_folders
from .analyses import Analysis
from .dataset import folder_of, stem_of
from .empty_room import find_empty_room
from .head import HeadSource, choose_head
from .layout import digest, stamp, versions, write_json
from .options import Options
from .recording import Opened
from .records import Record
from .reports import write_recording_report
from .sidecars import read_json
from .trials import descriptions_of

# MNE's log level and Python's warning filters are global, so a process takes one job.
_ONE_AT_A_TIME = Lock()


@dataclass
class Outcome:
    """How a job ended."""

    recording: str
    status: str = "done"  # or "up to date", "to do" or "failed"
    head_model: str = ""
    noise: str = ""
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    verdict: str = ""
    report: str = ""
    file: str = ""  # the one that was used


@dataclass(frozen=True)
class Job:
    """What a worker needs to know."""

    path: BIDSPath
    output: Path
    options: Options
    n_jobs: int
    dry_run: bool = False

    @property
    def name(self) -> str:
        """The recording's name, without a split."""
        return f"{stem_of(self.path)}_{self.path.datatype}"

    @property
    def folder(self) -> Path:
        """Where its derivatives go."""
        return folder_of(self.path, self.output)

    def note(self, outcome: Outcome) -> Outcome:
        """Record a failure in a file, so that the group level skips possibly stale results."""
        path = self.folder / f"{stem_of(self.path)}_failure.json"
        if outcome.error:
            outcome.status = "failed"
            outcome.error = without_folders(outcome.error, self.path.root, self.output)
        if outcome.error and not self.dry_run:
            write_json({"Error": outcome.error}, path)
        elif not self.dry_run:
            path.unlink(missing_ok=True)
        return outcome


def run_job(job: Job) -> Outcome:
    """Do what is not yet done. A failure is returned, and not raised."""
    outcome = Outcome(job.name, file=job.path.basename)
    with (
        _ONE_AT_A_TIME,
        serial_blas,
        mne.use_log_level("warning"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", RuntimeWarning)
        try:
            _run(job, outcome, caught)
        except Exception as error:
            outcome.error = describe_error(error)
    outcome.warnings = _texts(caught)
    return job.note(outcome)


def _texts(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(
        dict.fromkeys(
            without_folders(str(w.message))
            for w in caught
            if w.category is RuntimeWarning
        )
    )


def _run(job: Job, outcome: Outcome, caught: list[warnings.WarningMessage]) -> None:
    options, opened = job.options, Opened.read(job.path)
    if not job.dry_run:
        recover(job.folder)
    raw = _pick_sensors(opened.raw, options.sensors, job.path.datatype)
    head = choose_head(job.path, raw.info, options)
    needs_room = not all(map(options.uses_baseline, options.method))
    room, how = _choose_room(job, raw) if needs_room else (None, "")
    noises = {
        method: _noise_in_words(options, method, how) for method in options.method
    }
    outcome.noise = "; ".join(dict.fromkeys(noises.values()))
    outcome.head_model = head.kind
    montage = (
        [Path(options.montage)]
        if options.montage and Path(options.montage).is_file()
        else []
    )
    own, noise = (
        [(_uri(file, Path(job.path.root)), stamp(file)) for file in files]
        for files in (
            [*opened.files, *head.files, *montage],
            room.files if room else [],
        )
    )
    records = {}
    for method in options.method:
        sources = own if options.uses_baseline(method) else own + noise
        content: dict[str, Any] = {
            "Parameters": options.shaping(method),
            "Defaults": options.defaults(method),
            "Input": job.path.basename,
            "HeadModel": head.kind,
            "Noise": noises[method],
        }
        content |= {"Sources": list(dict(sources)), "Software": versions()}
        content["Fingerprint"] = digest([content, sources])
        if not (record := Record(job.folder, stem_of(job.path), method)).is_current(
            content["Fingerprint"]
        ):
            records[record] = content
    outcome.status = "up to date" if not records else "to do" if job.dry_run else "done"
    if job.dry_run:
        if records:
            _foresee(options, opened, raw, head)
        return

    errors = []
    if records:
        raw, forward, facts = _set_up(job, opened, raw, head)
        analysis = Analysis(
            raw,
            forward,
            room.raw if room else None,
            options,
            job.n_jobs,
            head.subject and head.subject.parent,
        )
        grid = in_subject(Sources.from_forward(forward), analysis.subjects_dir)
        general = _texts(caught)
        to_template, facts["ToTemplate"] = head.to_template(grid)
        for record, content in records.items():
            before = len(caught)
            try:
                with noting_warnings():
                    result = analysis.run(record.method)
            except Exception as error:
                errors.append(f"{record.method}: {describe_error(error)}")
                continue
            told = {
                "Trials": result.trials,
                "Warnings": list(dict.fromkeys(general + _texts(caught[before:]))),
            }
            record.write(result, grid, to_template, content | facts | told)
    outcome.error = " ".join(errors)
    write_recording_report(
        job.folder, stem_of(job.path), head.subject and head.subject.parent
    )
    if (page := job.folder / f"{stem_of(job.path)}_report.html").is_file():
        outcome.report = str(page)
    events = job.folder / f"{stem_of(job.path)}_desc-spikes_events.json"
    if "kurtosis" in options.method and events.is_file() and not errors:
        outcome.verdict = read_json(events)["Description"]


def _foresee(
    options: Options, opened: Opened, raw: mne.io.BaseRaw, head: HeadSource
) -> None:
    """Raise what the header and sidecars alone show to be wrong."""
    if head.given is None:
        raw = prepare_raw(raw, montage=options.montage or opened.unplaced)
        info = placed_sensors(raw.info)
        if head.subject is None and not head.files:
            TemplateHead.fit(info)
    for method in options.method:
        auto = "auto" if method == "kurtosis" else None
        band_limits(
            (options.band[0], options.band[1]) if options.band else auto,
            scanned_info(raw),
        )
        for condition in options.conditions_of(method):
            descriptions_of(raw, condition)


def _set_up(
    job: Job, opened: Opened, raw: mne.io.BaseRaw, head: HeadSource
) -> tuple[mne.io.BaseRaw, mne.Forward, dict[str, Any]]:
    """Place the electrodes, and get the forward model."""
    options, electrodes = job.options, "none"
    given = (
        head.forward(raw.info, options.spacing, job.output)[0] if head.given else None
    )
    if "eeg" in raw:
        placed = sensor_positions(raw.info)[mne.pick_types(raw.info, eeg=True)]
        electrodes = (
            opened.electrodes.name if opened.electrodes else "the recording's own"
        )
        if given is not None and not options.montage and fits_forward(raw, given):
            electrodes = "the forward model's"
        else:
            if options.montage or (np.isnan(placed).all() and not opened.unplaced):
                electrodes = (
                    f"the montage {Path(options.montage).name}"
                    if options.montage
                    else "standard positions, by name"
                )
            raw = prepare_raw(raw, montage=options.montage or opened.unplaced)
    forward, file = head.forward(raw.info, options.spacing, job.output)
    name = (
        f"bids::{file.relative_to(job.output).as_posix()}"
        if file.is_relative_to(job.output)
        else _uri(file, Path(job.path.root))
    )
    return (
        raw,
        forward,
        {
            "ElectrodePositions": electrodes,
            "Forward": name,
            "BadChannels": raw.info["bads"],
        },
    )


def _pick_sensors(raw: mne.io.BaseRaw, sensors: str, datatype: str) -> mne.io.BaseRaw:
    sensors = datatype if sensors == "auto" else sensors
    wanted = {"all": ("mag", "grad", "eeg"), "meg": ("mag", "grad")}.get(
        sensors, (sensors,)
    )
    types = raw.get_channel_types()
    if not set(wanted) & set(types):
        raise ValueError(
            f"The recording has no {sensors} channel. Check channels.tsv, or set sensors."
        )
    others = {"mag", "grad", "eeg"} - set(wanted)
    return raw.drop_channels(
        [name for name, kind in zip(raw.ch_names, types, strict=True) if kind in others]
    )


def _noise_in_words(options: Options, method: str, room: str) -> str:
    if options.uses_baseline(method):
        return "the conditions' baselines"
    ad_hoc = "MNE's ad hoc noise levels"
    return room or (
        ad_hoc if method == "crlb" else f"white, or {ad_hoc} for several types"
    )


def _choose_room(job: Job, raw: mne.io.BaseRaw) -> tuple[Opened | None, str]:
    """Return the empty room to use, if any, and how it was found."""
    asked = job.options.noise
    # An empty-room recording has no EEG, so its covariance would drop the EEG channels.
    usable = asked != "none" and job.path.datatype == "meg" and "eeg" not in raw
    if found := find_empty_room(job.path) if usable else None:
        room = Opened.read(found[0])
        if raw.compensation_grade != room.raw.compensation_grade:
            room.raw.apply_gradient_compensation(raw.compensation_grade)
        room.raw.drop_channels(
            [name for name in room.raw.ch_names if name not in raw.ch_names]
        )
        return (room, f"empty room {stem_of(found[0])}, found by {found[1]}")
    if asked == "empty-room":
        raise ValueError(
            "No empty room was found for these sensors. Set AssociatedEmptyRoom, "
            "or noise='auto'."
        )
    return None, ""


def _uri(file: Path, root: Path) -> str:
    return (
        f"bids:raw:{file.relative_to(root).as_posix()}"
        if file.is_relative_to(root)
        else f"file:{file.name}"  # its folder may name a person
    )
