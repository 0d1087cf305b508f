"""Bring the participants' maps onto one template, and sum them up."""

from collections import defaultdict
from pathlib import Path

import mne
import numpy as np
import pandas
from mne.transforms import apply_trans
from mne_bids import BIDSPath

from .._anatomy.grid import template_grid
from .._anatomy.map_report import add_map, peak_of
from .._anatomy.nifti import make_image
from .._anatomy.slices import BrainSlices
from .._forward.sources import VOXEL_REACH, Sources
from .._linalg.types import Array
from .._spikes.report.first_screen import NOTICE
from .._spikes.results.focus import shown_radius, shown_region
from .._spikes.results.seizure import Seizure, is_lateral
from .._spikes.results.spike_scan import read_spike_scan
from .._utils.folders import staged_folder
from .._utils.html import paragraph, table
from .._utils.messages import warn
from .._utils.text import write_table
from .job import Job, Outcome
from .layout import GROUP, VERSION, VERSION_KEY, digest, write_json
from .records import Record, label_of
from .sidecars import read_json

TITLES = {
    "peaks": "Each map's peak",
    "foci": "Likely and uncertain foci",
    "seizures": "Seizures",
}
FILES = ("group_record.json", "group_*", "*_space-fsaverage_*")


class Mean:
    """The mean over participants of each one's mean over runs and sessions."""

    def __init__(self, about: dict[str, str], n_sources: int) -> None:
        self.about, self.participants, self.recipes = about, list[str](), set[str]()
        # The sum and the count, of the participant at hand and of those before.
        self._own, self._all = np.zeros((2, 2, n_sources))

    def add(self, participant: str, values: Array) -> None:
        """Add a map with NaN where it has no source; participants come in order."""
        if participant not in self.participants:
            self._all += self._finished()
            self._own[:] = 0.0
            self.participants.append(participant)
        known = np.isfinite(values)
        self._own += [np.where(known, values, 0.0), known]

    def _finished(self) -> Array:
        return np.array([self._own[0] / np.maximum(self._own[1], 1), self._own[1] > 0])

    @property
    def values(self) -> Array:
        """The mean, and NaN where fewer than half of the participants have a source."""
        total, count = self._all + self._finished()
        return np.where(
            2 * count >= len(self.participants), total / np.maximum(count, 1), np.nan
        )


def run_group(
    jobs: list[Job], output: Path, spacing: float, dry_run: bool
) -> list[Outcome]:
    """Write the means, the tables and the report; say which recordings are not in them."""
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
        _write(
            found, [o for o in outcomes if o.error], output / GROUP, _template(spacing)
        )
    return outcomes


def _template(spacing: float) -> Sources:
    (grid,) = template_grid(spacing)
    return Sources(
        "volume",
        "fsaverage",
        [grid["vertno"]],
        grid["rr"][grid["vertno"]],
        np.eye(4),
        np.eye(4),
    )


def _write(
    found: list[tuple[BIDSPath, Record]],
    missing: list[Outcome],
    folder: Path,
    template: Sources,
) -> None:
    means: dict[str, Mean] = {}
    tables = defaultdict(list)
    for path, record in found:
        content, (sources, to_template, maps) = record.read(), record.maps()
        inside = apply_trans(np.linalg.inv(to_template), template.positions)
        distance, nearest = sources.tree.query(inside)
        covered = distance <= VOXEL_REACH * max(sources.spacing, template.spacing)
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
            stem = f"{task}space-fsaverage_{model}_{path.datatype}mean"
            mean = means.setdefault(
                stem,
                Mean(about | {"Method": record.method, "Task": task}, len(template)),
            )
            mean.add(path.subject, np.where(covered, values[nearest], np.nan))
            mean.recipes.add(digest(content["Parameters"]))
            peak = peak_of(values, about["Peak"])
            place = _millimetres(to_template, sources.positions[peak])
            tables["peaks"].append(
                who
                | {"method": record.method, "map": about["Name"]}
                | place
                | {
                    "value": values[peak],
                    "head_model": content["HeadModel"],
                    "to_template": content["ToTemplate"],
                }
            )
        if record.method != "kurtosis":
            continue
        scan = read_spike_scan(record.scan_folder)
        tables["seizures"] += [
            who | _seizure_row(one, to_template) for one in scan.seizures
        ]
        for rank, focus in enumerate(scan.foci, 1):
            tables["foci"].append(
                who
                | {"focus": rank}
                | _millimetres(to_template, focus.pos)
                | {
                    "g2": round(focus.g2, 2),
                    "n_spikes": len(focus.times),
                    "flags": ",".join(focus.flags),
                    "grade": focus.grade,
                    "region": shown_region(focus),
                    "radius_mm": round(1e3 * shown_radius(focus), 1),
                }
            )
    notes = [f"{outcome.recording}: {outcome.error}" for outcome in missing]
    for stem in [stem for stem, mean in means.items() if len(mean.recipes) > 1]:
        notes.append(
            f"{stem} mixes results of different options. Run the participant level again."
        )
        warn(notes[-1])
    frames = {name: pandas.DataFrame(rows) for name, rows in tables.items() if rows}
    with staged_folder(folder, FILES, overwrite=True, owner=GROUP) as stage:
        for stem, mean in means.items():
            make_image(
                template.estimate(np.nan_to_num(mean.values)), template
            ).to_filename(stage / f"{stem}.nii.gz")
        for name, frame in frames.items():
            write_table(frame, stage / f"group_{name}.tsv")
        _report(means, frames, notes, template).save(
            stage / "group_report.html", open_browser=False, verbose="error"
        )
        listed = {
            stem: mean.about | {"Participants": mean.participants}
            for stem, mean in means.items()
        }
        write_json(
            {VERSION_KEY: VERSION, "Maps": listed, "Warnings": notes}, stage / FILES[0]
        )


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


def _report(
    means: dict[str, Mean],
    frames: dict[str, pandas.DataFrame],
    notes: list[str],
    template: Sources,
) -> mne.Report:
    report = mne.Report(title="Group", image_format="png", verbose="error")
    brain = BrainSlices(template, None)
    parts = [
        paragraph(
            NOTICE.split(". ")[0] + ". Positions are MNI305 (fsaverage).", "warning"
        )
    ]
    report.add_html(
        "".join(parts + [paragraph(text, "danger") for text in notes]),
        "Notice",
        tags="summary",
    )
    for name, frame in frames.items():
        shown = frame.query("grade != 'unlikely'") if name == "foci" else frame
        shown = shown.dropna(axis=1, how="all").fillna("n/a")
        rows = [
            [f"{cell:.4g}" if isinstance(cell, float) else cell for cell in row]
            for row in shown.to_numpy()
        ]
        report.add_html(table(rows, list(shown.columns)), TITLES[name], tags="summary")
    for mean in means.values():
        about = mean.about | {
            "Name": f"{mean.about['Name']}, mean of {len(mean.participants)} participant(s)"
        }
        add_map(
            report,
            brain,
            mean.values,
            about,
            mean.about["Task"].replace("_", ", ") + about["Method"],
        )
    return report
