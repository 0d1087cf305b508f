"""The ``spikes`` and ``demo`` commands."""

import gc
import logging
import re
import warnings
from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from itertools import compress
from pathlib import Path

import mne
import numpy as np

from .._anatomy.mri.make import keep_subject, kept_folder
from .._anatomy.prepare import fits_forward, prepare_raw
from .._anatomy.subject import make_subject_forward
from .._anatomy.template import bare_template_forward
from .._inputs.clinical.labels import electrode_pairs
from .._inputs.reading.band import band_limits
from .._inputs.reading.formats import main_file, open_recording
from .._inputs.reading.reader import Reader
from .._simulation.spikes import simulate_spikes
from .._spikes.files.clock_times import are_clock_times
from .._spikes.files.marks import EventsLike
from .._spikes.files.ownership import own_rows, signal_likeness
from .._spikes.files.store import HEADER, REPORT, scan_files
from .._spikes.results.spike_scan import SpikeScan
from .._spikes.results.summary import RUNS, combine_scans, summary_files
from .._spikes.scan import scan_spikes
from .._utils.checks import check_positive
from .._utils.files import read_file
from .._utils.folders import (
    LISTING,
    Files,
    check_writable,
    is_empty,
    staged_folder,
    write_listing,
)
from .._utils.messages import (
    describe_error,
    listing,
    logger,
    noting_warnings,
    without_folders,
)
from .._utils.text import has_header, parse_table, read_text, readable

DEMO_SEED, DEMO_SPACING = 0, 7.0


def run_spikes(args: Namespace) -> None:
    """Scan a recording, or several of one person and sum them up."""
    _check_output(args.out, args.overwrite)
    has_head = args.subject or args.mri
    if (args.trans and not has_head) or (has_head and args.forward):
        raise ValueError(
            "Give --mri or --subject, with or without --trans, or else --forward."
        )
    if args.mri:
        if args.subject and not (args.subjects_dir or mne.get_config("SUBJECTS_DIR")):
            raise ValueError("Give --subjects-dir, in which to keep that subject.")
        root = args.subjects_dir or (
            args.subject and Path(mne.get_config("SUBJECTS_DIR"))
        )
        folder = kept_folder(args.mri, args.subject, root)
        keep_subject(args.mri, folder)
        args.subject, args.subjects_dir = folder.name, folder.parent
        logger.info(f"The subject is kept in {folder}")
    if args.find_more and not args.events:
        raise ValueError(
            "--find-more seeks events like your own marks. Give --events too."
        )
    check_positive(args.threshold, "--threshold")
    events = _events_of(args.events, args.recordings)
    tables = [
        Path(x) for x in [*(args.events or []), *(args.seizures or [])] if _is_file(x)
    ]
    if len(args.recordings) == 1:
        (path,) = args.recordings
        with _replacing(args, tables) as stage:
            _write(_scan(path, args, events.get(path)), stage, args.subjects_dir)
        print(f"Report (for research, not diagnosis): {args.out / REPORT}")
        return
    if any(map(_is_time_or_file, args.seizures or [])):
        raise ValueError(
            "Times or a file of seizures belong to one recording. Scan each by itself, or give "
            "the description of annotations that all have."
        )
    names, done, failed = _run_names(args.recordings), {}, {}
    with _replacing(args, tables, names) as stage:
        for name, path in names.items():
            print(f"{name}:")
            try:
                with staged_folder(
                    stage / name, scan_files, HEADER, overwrite=False
                ) as own:
                    _write(_scan(path, args, events.get(path)), own, args.subjects_dir)
                done[readable(name)] = stage / name
            except Exception as error:  # One failed recording must not stop the others.
                if args.debug:
                    raise
                print(f"Failed. {describe_error(error)}")
                text = without_folders(describe_error(error), path.parent, args.out)
                failed[readable(name)] = readable(text)
            gc.collect()  # The figures of each report would pile up, in reference cycles.
        failure = (
            f"{len(failed)} of {len(names)} recordings failed: {listing(list(failed))}."
        )
        if not done:
            raise ValueError(failure)
        summary = combine_scans(done, failed=failed)
        summary.save(stage, subjects_dir=args.subjects_dir)
    print(f"All runs:\n{summary.verdict}")
    print(f"Summary (for research, not diagnosis): {args.out / REPORT}")
    if failed:
        raise ValueError(failure)


def _replacing(
    args: Namespace, inputs: Sequence[Path] = (), runs: Iterable[str] = ()
) -> AbstractContextManager[Path]:
    """Stage what replaces an earlier scan, or an earlier summary with its runs."""

    def earlier(folder: Path) -> Files:
        names = {readable(name) for name in runs}
        files = scan_files(folder) | summary_files(folder)
        if folder / RUNS in files and (folder / RUNS).is_file():
            with suppress(ValueError):
                table = parse_table(read_text(folder / RUNS), ["name"])
                names |= {name.removeprefix("'") for name in table["name"]}
        for inner in folder.glob(f"*/{HEADER}"):
            if " ".join(readable(inner.parent.name).split()) in names:
                files |= scan_files(inner.parent)
        return files

    return staged_folder(
        args.out, earlier, HEADER, overwrite=args.overwrite, inputs=inputs
    )


def _events_of(
    words: list[str] | None, recordings: list[Path]
) -> dict[Path, EventsLike]:
    """Give each table to the recording that it names, and descriptions to all."""
    words = list(dict.fromkeys(words or []))
    if not any(map(_is_file, words)) or len(words) == len(recordings) == 1:
        return (
            dict.fromkeys(recordings, words[0] if len(words) == 1 else words)
            if words
            else {}
        )
    if missing := [word for word in words if not _is_file(word)]:
        raise ValueError(
            f"--events names files, and {missing[0]} is none. Check the path, and do not mix "
            "files with descriptions."
        )
    raws = {}
    for path in recordings:
        with suppress(ValueError, OSError), warnings.catch_warnings(action="ignore"):
            # What fails here fails again in its own scan.
            raws[path] = read_file(open_recording, path, "recording")
            raws[path] = prepare_raw(raws[path], verbose="error")
    found: dict[Path, EventsLike] = {}
    for word in words:
        text = read_text(Path(word))
        if not has_header(text, ["recording"]):
            raise ValueError(
                "A file of events belongs to one recording, unless its column recording says "
                "which. Give --events one file for each scan, or the description of "
                "annotations that all recordings have."
            )
        table = parse_table(text, ["recording"])
        owners = [path for path, raw in raws.items() if any(own_rows(table, raw))]
        if len(owners) > 1:
            shares = [max(signal_likeness(table, raws[path])) for path in owners]
            owners = list(compress(owners, np.equal(shares, max(shares))))
        if not owners or set(owners) & set(found):
            named = (
                "a recording that has a table" if owners else "none of these recordings"
            )
            raise ValueError(
                f"{word} names {named}. Give --events one table for each that you reviewed."
            )
        found |= dict.fromkeys(owners, word)
    return found


def _run_names(paths: list[Path]) -> dict[str, Path]:
    """Name each recording's subfolder after its file, with a number where two are alike."""
    if len({main_file(path).resolve() for path in paths}) < len(paths):
        raise ValueError(
            "A recording is named twice, and would count twice. Name each once."
        )
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    alike = len({stem.casefold() for stem in stems}) < len(stems)
    return {
        (f"{i}-{stem}" if alike else stem): path
        for i, (stem, path) in enumerate(zip(stems, paths, strict=True), 1)
    }


def _trust(raw: mne.io.BaseRaw, names: list[str]) -> None:
    """Keep the quality check off some channels, or off all."""
    if unknown := [name for name in names if name not in raw.ch_names]:
        raise ValueError(
            f"--trust names {listing(unknown)}, and the channels are "
            f"{listing(raw.ch_names, 40)}."
        )
    raw.annotations.append(raw.first_time, raw.duration, "TRUSTED", [names])


def _seizures(words: list[str] | None) -> EventsLike | None:
    """Read --seizures: seconds, one file, descriptions, "auto" or "none"."""
    if words is None or (len(words) == 1 and words[0].lower() in ("auto", "none")):
        return None if words and words[0].lower() == "none" else "auto"
    try:
        return [float(word) for word in words]
    except ValueError:
        return words[0] if len(words) == 1 else words


def _is_time_or_file(word: str) -> bool:
    with suppress(ValueError):
        return np.isfinite(float(word))
    return (
        bool(re.fullmatch(r"[\d:.,]+ ?s?", word))
        or are_clock_times([word])
        or _is_file(word)
    )


def _is_file(word: str) -> bool:
    with suppress(OSError):  # a long description is no valid name
        return Path(word).is_file()
    return False


def _scan(path: Path, args: Namespace, events: EventsLike | None) -> SpikeScan:
    band = tuple(args.band) if args.band else "auto"
    with noting_warnings():
        raw = read_file(open_recording, path, "recording")
        forward = noise_cov = None
        if args.forward:
            forward = read_file(
                mne.read_forward_solution, args.forward, "forward model"
            )
        if args.noise_cov:
            noise_cov = read_file(mne.read_cov, args.noise_cov, "noise covariance")
        if forward is None or args.montage or not fits_forward(raw, forward):
            labels = raw.ch_names
            raw = prepare_raw(raw, montage=args.montage)
            # The covariance may use the labels from before prepare_raw. Bipolar labels cannot
            # be mapped to the new ones.
            if noise_cov is not None and not electrode_pairs(labels):
                renamed = dict(zip(labels, raw.ch_names, strict=True))
                for key in ("names", "bads"):
                    noise_cov[key] = [
                        renamed.get(name, name) for name in noise_cov[key]
                    ]
        for names in args.trust or []:
            _trust(raw, names)
        # Fail on these before the head model is computed.
        reader = Reader(raw)
        band_limits(band, reader.info)
        reader.span(args.tmin, args.tmax)
        if args.subject:
            forward = make_subject_forward(
                raw.info,
                args.subject,
                trans=args.trans or "auto",
                subjects_dir=args.subjects_dir,
                spacing=args.spacing,
            )
        elif forward is None:
            forward = bare_template_forward(raw.info, args.spacing)
        return scan_spikes(
            raw,
            forward,
            noise_cov,
            band=band,
            threshold=args.threshold,
            events=events,
            find_more=args.find_more and events is not None,
            lesion=args.lesion,
            seizures=_seizures(args.seizures),
            seizure_span=args.seizure_span,
            seizure_band=args.seizure_band,
            tmin=args.tmin,
            tmax=args.tmax,
            subjects_dir=args.subjects_dir,
            n_jobs=args.n_jobs,
        )


def run_demo(args: Namespace) -> None:
    """Scan a simulation, and compare the outcome with the truth."""
    _check_output(args.out, args.overwrite)
    logger.info(
        "Simulating 2 minutes of EEG: two foci, blinks, a heartbeat and electrode pops"
    )
    truth = simulate_spikes(rate=[12, 6], artefacts=True, seed=DEMO_SEED)
    forward = bare_template_forward(truth.raw.info, DEMO_SPACING)
    scan = scan_spikes(truth.raw, forward, n_jobs=args.n_jobs)
    with _replacing(args) as stage:
        _write(scan, stage)
    print(f"Report (for research, not diagnosis): {args.out / REPORT}")
    for pos, times in zip(truth.pos, truth.times, strict=True):
        errors = [1e3 * np.linalg.norm(focus.pos - pos) for focus in scan.foci]
        i = int(np.argmin(errors))
        marked = (abs(scan.foci[i].times[:, None] - times).min(axis=0) < 0.05).sum()
        print(
            f"Focus {i + 1} is {errors[i]:.1f} mm from a true focus, and marks {marked} of "
            f"its {len(times)} spikes."
        )


def _check_output(folder: Path, overwrite: bool) -> None:
    check_writable(folder)
    if not overwrite and not is_empty(folder):
        raise FileExistsError(
            f"The output folder {folder} is not empty. Choose another, or pass --overwrite."
        )


def _write(scan: SpikeScan, folder: Path, subjects_dir: Path | None = None) -> None:
    """Write a scan and its report into a scratch folder."""
    scan.save(folder)
    (folder / LISTING).unlink()
    report = scan.report(subjects_dir=subjects_dir)
    report.save(folder / REPORT, open_browser=False, verbose="error")
    write_listing(folder)
    if not logger.isEnabledFor(logging.INFO):  # or else the scan has said it
        print(scan.verdict)
