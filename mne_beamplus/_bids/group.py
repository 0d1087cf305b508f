"""The group level: gather the participants' results, and write what they show."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas
from mne.transforms import apply_trans
from mne_bids import BIDSPath

from .._anatomy.map_report import peak_of
from .._linalg.types import Array
from .._spikes.results.focus import Focus, shown_radius, shown_region
from .._spikes.results.seizure import Seizure, is_lateral
from .._spikes.results.spike_scan import read_spike_scan
from .._utils.folders import Files, listed_files, staged_folder, within, write_listing
from .._utils.messages import listing, logger, warn
from .._utils.text import write_table
from .citation import citation_files
from .group_maps import OwnMap, Space, Stack
from .group_report import group_report
from .job import Job, Outcome
from .layout import CODE, GROUP, NAME, VERSION, VERSION_KEY, digest, write_json
from .options import Options
from .records import Record, label_of
from .regions import region_rows
from .sidecars import read_json
from .statistics import COLUMNS, ClusterTest

DEFAULT_GRID = 5.0  # mm
RECORD = "group_record.json"


def run_group(
    jobs: list[Job], output: Path, options: Options, dry_run: bool
) -> list[Outcome]:
    """Write the means, the tests and the report; say which recordings are not in them."""
    outcomes, found = [], []
    for job in sorted(jobs, key=lambda job: job.path.subject):
        stem = job.name.rpartition("_")[0]
        records = Record.all_in(job.folder, stem)
        failure = job.folder / f"{stem}_failure.json"
        if failure.is_file() or not records:
            cause = (
                read_json(failure)["Error"]
                if failure.is_file()
                else "It has no results yet."
            )
            outcomes.append(
                Outcome(job.name, "failed", error=f"Left out of the group. {cause}")
            )
        else:
            outcomes.append(Outcome(job.name, "to do" if dry_run else "done"))
            found += [(job.path, record) for record in records]
    if not found:
        raise FileNotFoundError(
            f"{output} holds no results to sum up. Run the participant level first."
        )
    if not dry_run:
        _write(found, [o for o in outcomes if o.error], output / GROUP, options)
    return outcomes


def _write(
    found: list[tuple[BIDSPath, Record]],
    missing: list[Outcome],
    folder: Path,
    options: Options,
) -> None:
    contents = [record.read() for _, record in found]
    stacks, rows = _collect(found, contents)
    notes = [f"{outcome.recording}: {outcome.error}" for outcome in missing]
    for text in _mixtures(stacks, contents):
        notes.append(text)
        warn(text)
    if options.parcellation:
        rows["regions"] = region_rows(
            stacks, options.parcellation, options.subjects_dir
        )
    frames = {name: pandas.DataFrame(own) for name, own in rows.items() if own}
    tests = {
        stem: ClusterTest.of(stack) for stem, stack in stacks.items() if stack.is_ratio
    }
    if tests:
        clusters = [row for test in tests.values() for row in test.rows]
        frames = {"clusters": pandas.DataFrame(clusters, columns=COLUMNS)} | frames
        for text in dict.fromkeys(
            test.caution for test in tests.values() if test.caution
        ):
            logger.warning(text)

    # The means are always written on a grid too, as earlier releases did.
    grid = Space.of(
        DEFAULT_GRID if isinstance(options.spacing, str) else options.spacing
    )
    means = {stem: stack.mean_in(grid) for stem, stack in stacks.items()}
    with staged_folder(folder, _files, RECORD, overwrite=True) as stage:
        for stem, stack in stacks.items():
            grid.save(means[stem], stage / f"{stem}mean")
            if stack.space.is_cortex:
                stack.space.save(stack.mean_in(stack.space), stage / f"{stem}mean")
        for stem, test in tests.items():
            if test.is_done:
                stacks[stem].space.save(test.t, stage / f"{stem}tstat")
                stacks[stem].space.save(test.mask, stage / f"{stem}mask")
        for name, frame in frames.items():
            write_table(frame, stage / f"group_{name}.tsv")
        methods = citation_files(contents, any(test.is_done for test in tests.values()))
        for name, text in methods.items():
            (stage / name).write_text(text, encoding="utf-8")
        report = group_report(stacks, means, grid, tests, frames, notes)
        report.save(stage / "group_report.html", open_browser=False, verbose="error")
        listed = {
            f"{stem}mean": stack.about | {"Participants": stack.participants}
            for stem, stack in stacks.items()
        }
        write_json(
            {VERSION_KEY: VERSION, "Maps": listed, "Warnings": notes}, stage / RECORD
        )
        write_listing(stage)


def _files(folder: Path) -> Files:
    def unlisted(folder: Path) -> list[Path]:
        if not (folder / RECORD).is_file():
            return []
        means = [
            f"{stem}.nii.gz" for stem in read_json(folder / RECORD).get("Maps", ())
        ]
        tables = [f"group_{name}.tsv" for name in ("peaks", "foci", "seizures")]
        names = dict.fromkeys([RECORD, "group_report.html", *tables, *means])
        return list(within(folder, names))

    return listed_files(folder, unlisted)


def _collect(
    found: list[tuple[BIDSPath, Record]], contents: list[dict[str, Any]]
) -> tuple[dict[str, Stack], dict[str, list[dict[str, Any]]]]:
    """Return all maps of each kind by the stem of its files, and the rows of the tables."""
    stacks: dict[str, Stack] = {}
    tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for (path, record), content in zip(found, contents, strict=True):
        sources, to_template, maps = record.maps()
        who = {
            "participant_id": f"sub-{path.subject}",
            "session": path.session,
            "task": path.task,
            "run": path.run,
            "datatype": path.datatype,
        }
        for about, values in maps:
            task = f"task-{path.task}_" if path.task else ""
            model = f"model-{label_of(record.method)}_desc-{about['Label']}"
            stem = f"{task}space-fsaverage_{model}_{path.datatype}"
            about = about | {"Method": record.method, "Task": task}
            stack = stacks.setdefault(stem, Stack(about, path.task, path.datatype))
            stack.maps.append(OwnMap(path.subject, sources, to_template, values))
            stack.recipes.add(_recipe(content["Parameters"], record.method))
            peak = peak_of(values, about["Peak"])
            tables["peaks"].append(
                who
                | {"method": record.method, "map": about["Name"]}
                | _millimetres(to_template, sources.positions[peak])
                | {
                    "value": values[peak],
                    "head_model": content["HeadModel"],
                    "to_template": content["ToTemplate"],
                }
            )
        if record.method == "kurtosis":
            scan = read_spike_scan(record.scan_folder)
            tables["seizures"] += [
                who | _seizure_row(x, to_template) for x in scan.seizures
            ]
            tables["foci"] += [
                who | {"focus": rank} | _focus_row(focus, to_template)
                for rank, focus in enumerate(scan.foci, 1)
            ]
    return stacks, tables


def _recipe(parameters: dict[str, Any], method: str) -> str:
    """Hash the options that affect a map. Earlier releases stored unused ones too."""
    known = {f.name for f in fields(Options)} - {"keywords"}
    options = Options(
        **{key: value for key, value in parameters.items() if key in known}
    )
    return digest([options.shaping(method), parameters.get("keywords")])


def _mixtures(
    stacks: dict[str, Stack], contents: list[dict[str, Any]]
) -> Iterator[str]:
    """Yield a warning for each way in which the results were not made alike."""
    remedy = "Run the participant level again."
    for stem, stack in stacks.items():
        if len(stack.recipes) > 1:
            yield f"{stem}mean mixes results of different options. {remedy}"
    made_by = {(c["Software"][NAME], c["Software"].get(CODE, "")[:7]) for c in contents}
    if len(made_by) > 1:
        names = [
            f"{number} ({code})" if code else number for number, code in sorted(made_by)
        ]
        yield f"The results are from mixed versions of {NAME}: {listing(names)}. {remedy}"


def _focus_row(focus: Focus, to_template: Array) -> dict[str, object]:
    return {
        **_millimetres(to_template, focus.pos),
        "g2": round(focus.g2, 2),
        "n_spikes": len(focus.times),
        "flags": ",".join(focus.flags),
        "grade": focus.grade,
        "region": shown_region(focus),
        "radius_mm": round(1e3 * shown_radius(focus), 1),
    }


def _seizure_row(seizure: Seizure, to_template: Array) -> dict[str, object]:
    row: dict[str, object] = {
        "onset": round(seizure.onset, 2),
        "duration": round(seizure.duration, 2),
        "frequency_hz": seizure.frequency and round(seizure.frequency, 2),
        "side": seizure.side,
    }
    if is_lateral(seizure) and seizure.pos is not None and seizure.radius is not None:
        row |= _millimetres(to_template, seizure.pos)
        row |= {"region": seizure.region, "radius_mm": round(1e3 * seizure.radius, 1)}
    return row | {"grade": seizure.grade}


def _millimetres(to_template: Array, pos: Array) -> dict[str, float]:
    place = (1e3 * apply_trans(to_template, pos)).round(1) + 0.0
    return {
        f"{axis}_mm": float(value) for axis, value in zip("xyz", place, strict=True)
    }
