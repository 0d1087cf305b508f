"""One person's foci over several runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.transforms import apply_trans

from ..._anatomy.lesion import Lesion
from ..._forward.sources import Sources
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..._utils.checks import check_type
from ..._utils.folders import Files, listed_files, staged_folder, write_listing
from ..._utils.messages import listing, without_folders
from ..._utils.text import write_table
from ..files.store import HEADER, REPORT
from ..records import GRADES
from .findings import Provenance, is_reviewed, minutes_of
from .focus import Focus, shown_region
from .seizure import Seizure
from .spike_scan import SpikeScan, read_spike_scan
from .tables import lesion_distances, seizures_table
from .verdict import (
    MOST_TOLD,
    NOT_SOUGHT,
    agreement,
    count_of,
    count_seizures,
    describe,
    doubts,
    headline,
    rate_of,
)

if TYPE_CHECKING:
    import pandas

# Two runs' foci can match within their radius, or within this many metres if that is larger,
# provided that the absolute cosine of their orientations reaches this value.
LEAST_REACH, SAME_DIRECTION = 0.015, 0.5
RUNS = "runs.tsv"
UNLISTED = ("report.html", "foci.tsv", RUNS, "seizures.tsv")  # of the earlier releases


@dataclass(frozen=True, repr=False, eq=False)
class CombinedFocus:
    """A focus as all of a person's runs show it.

    Attributes
    ----------
    pos : ndarray, shape (3,)
        The mean position, in metres in the head frame of the first run.
    radius : float
        The median of the runs' radii, in metres. More runs do not reduce the head model's
        error.
    grade : "likely" | "uncertain"
        The best grade that any run gives it.
    region : str | None
        Its name in the run that has most of its events.
    counts : ndarray, shape (n_runs,)
        Its events in each run.
    rates : ndarray, shape (n_runs,)
        Its events a minute of scanned data, in each run.
    members : list of list of Focus
        Each run's foci that it was made from.
    """

    pos: Array
    radius: float
    grade: str
    region: str | None
    counts: Array
    rates: Array
    members: list[list[Focus]]

    def __repr__(self) -> str:
        region = self.region or "unnamed"
        counts = self.counts.tolist()
        return f"<CombinedFocus | {self.grade}, {region}, events in each run: {counts}>"


@dataclass(frozen=True, repr=False, eq=False)
class SpikeSummary:
    """The foci of one person's runs, from :func:`combine_scans`.

    Attributes
    ----------
    foci : list of CombinedFocus
        The likely and uncertain foci, best first. Unlikely ones stay in their own scans.
    runs : list of str
        The runs' names, in the order of each focus's ``counts`` and ``rates``.
    seizures : list of list of Seizure
        Each run's seizures, with positions in that run's head frame.
    """

    foci: list[CombinedFocus]
    runs: list[str]
    _scans: list[Provenance]
    _sources: Sources
    _failed: dict[str, str]
    seizures: list[list[Seizure]] = field(default_factory=list, kw_only=True)
    _seizure_tables: list["pandas.DataFrame"] = field(
        default_factory=list, kw_only=True
    )
    # The paths of the runs' reports.
    _pages: list[Path | None] = field(default_factory=list, kw_only=True)
    _lesion: Lesion | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<SpikeSummary | {len(self.foci)} foci in {len(self.runs)} runs>"

    @property
    def verdict(self) -> str:
        """What was recorded and found, where, how often and how sure, in a few sentences."""
        minutes = sum(map(minutes_of, self._scans))
        length = (
            f"{minutes / 60:.1f} hours" if minutes > 120 else f"{minutes:.1f} minutes"
        )
        kinds = {
            "EEG" if kind == "eeg" else "MEG"
            for scan in self._scans
            for kind in scan.channels.values()
        }
        parts = [
            f"The scans cover {length} of {' and '.join(sorted(kinds))} in "
            f"{count_of(len(self.runs), 'run', 'runs')}."
        ]
        if self._failed:
            parts.append(
                f"{count_of(len(self._failed), 'further run', 'further runs')} failed: "
                f"{listing(list(self._failed))}."
            )
        parts += self._on_reviews()
        likely = [focus for focus in self.foci if focus.grade == "likely"]
        parts.append(headline(len(likely)))
        parts += [
            f"Focus {i} has {describe(_leader(focus.members), int(focus.counts.sum()))}, in "
            f"{np.count_nonzero(focus.counts)} of {count_of(len(self.runs), 'run', 'runs')} "
            f"({rate_of(focus.counts.sum() / minutes)})."
            for i, focus in enumerate(likely[:MOST_TOLD], 1)
        ]
        parts += doubts(len(self.foci) - len(likely))
        return " ".join([*parts, *self._on_seizures(), NOT_SOUGHT])

    def _on_reviews(self) -> list[str]:
        """Say which runs a reader has decided on, if any."""
        names = [
            name
            for name, scan in zip(self.runs, self._scans, strict=True)
            if is_reviewed(scan)
        ]
        if len(names) in (0, len(self.runs)):
            return ["All runs were reviewed."] if names else []
        counted = f"{len(names)} of {len(self.runs)} runs"
        return [f"The marks of {counted} were reviewed: {listing(names)}."]

    def _on_seizures(self) -> list[str]:
        """Say where the seizures of all runs begin, and whether the spikes agree."""
        seizures = [one for run in self.seizures for one in run]
        leaders = [_leader(one.members) for one in self.foci if one.grade == "likely"]
        return (
            [count_seizures(seizures), *agreement(seizures, leaders)]
            if seizures
            else []
        )

    def to_data_frame(self) -> "pandas.DataFrame":
        """Tabulate the foci as in the summary's ``foci.tsv``.

        Returns
        -------
        pandas.DataFrame
            One row for each focus, with a count and a rate for each run, which are numbered
            from 1. Positions are mm in the coordinates of :func:`to_nifti`.
        """
        import pandas

        foci = self.foci
        pos = self._sources.to_world(np.reshape([f.pos for f in foci], (-1, 3)))
        columns = {
            **{f"{axis}_mm": pos[:, i].copy() for i, axis in enumerate("xyz")},
            "g2": [_leader(f.members).g2 for f in foci],
            "n_spikes": [f.counts.sum() for f in foci],
            "focus": range(1, len(foci) + 1),
            "grade": [f.grade for f in foci],
            "region": [shown_region(_leader(f.members)) for f in foci],
            "radius_mm": [
                np.nan if _leader(f.members).generalised else 1e3 * f.radius
                for f in foci
            ],
            "n_runs": [np.count_nonzero(f.counts) for f in foci],
        }
        for run in range(len(self.runs)):
            columns[f"n_spikes_run_{run + 1}"] = [f.counts[run] for f in foci]
            columns[f"per_minute_run_{run + 1}"] = [f.rates[run] for f in foci]
        pos[[_leader(f.members).generalised for f in foci]] = np.nan
        return pandas.DataFrame(
            columns | {"lesion_mm": lesion_distances(pos, self._lesion)}
        )

    def report(
        self, *, subjects_dir: str | PathLike[str] | None = None
    ) -> "mne.Report":
        """Lay out the verdict, the foci, and their rates by run and by time of day.

        Parameters
        ----------
        subjects_dir : path-like | None
            Where the subject's ``mri/T1.mgz`` is. None is MNE's ``SUBJECTS_DIR``.

        Returns
        -------
        mne.Report
            The report; write it with its ``save`` method.
        """
        return self._report(subjects_dir, None)

    def _report(
        self, subjects_dir: str | PathLike[str] | None, home: Path | None
    ) -> "mne.Report":
        """Build the report, with links to the runs' reports that lie below ``home``."""
        # These load the plotting libraries.
        from ..._anatomy.slices import BrainSlices
        from ..report.summary_page import Summed, summary_report

        foci = [
            Summed(
                replace(
                    _leader(one.members),
                    pos=one.pos,
                    radius=one.radius,
                    grade=one.grade,
                ),
                next(
                    s
                    for s, run in zip(self._scans, one.members, strict=True)
                    if _leader(one.members) in run
                ),
                [np.concatenate([[], *(f.times for f in run)]) for run in one.members],
            )
            for one in self.foci
        ]
        links = [
            page.relative_to(home).as_posix()
            if page and home and page.is_relative_to(home)
            else None
            for page in self._pages or [None] * len(self.runs)
        ]
        return summary_report(
            foci,
            self._runs_table(),
            links,
            self._seizures_table(),
            [*self._on_seizures(), *self._on_reviews()],
            self._scans,
            BrainSlices(self._sources, subjects_dir, self._lesion),
        )

    def save(
        self,
        folder: str | PathLike[str],
        *,
        overwrite: bool = False,
        subjects_dir: str | PathLike[str] | None = None,
    ) -> None:
        """Write the report and the tables of foci, seizures and runs, all or nothing.

        Parameters
        ----------
        folder : path-like
            The folder, which is made if need be.
        overwrite : bool
            Whether earlier files of those names may be replaced.
        subjects_dir : path-like | None
            Where the subject's ``mri/T1.mgz`` is. None is MNE's ``SUBJECTS_DIR``.
        """
        if (Path(folder).expanduser() / HEADER).exists():
            raise FileExistsError(
                f"{folder} holds a scan, whose tables the summary would replace. Choose "
                "another folder."
            )
        with staged_folder(
            Path(folder), summary_files, RUNS, overwrite=overwrite
        ) as stage:
            write_table(self.to_data_frame().round(4), stage / "foci.tsv")
            write_table(self._runs_table().round(4), stage / RUNS)
            write_table(self._seizures_table().round(4), stage / "seizures.tsv")
            self._report(subjects_dir, Path(folder).expanduser().absolute()).save(
                stage / "report.html", open_browser=False, verbose="error"
            )
            write_listing(stage)

    def _seizures_table(self) -> "pandas.DataFrame":
        import pandas

        rows = [
            row | {"run": i}
            for i, own in enumerate(self._seizure_tables, 1)
            for row in own.to_dict("records")
        ]
        *released, added = seizures_table([], self._sources, None)
        return pandas.DataFrame(rows, columns=[*released, "run", added])

    def _runs_table(self) -> "pandas.DataFrame":
        import pandas

        rows = [
            (i, name, scan.start, minutes_of(scan), None, is_reviewed(scan))
            for i, (name, scan) in enumerate(
                zip(self.runs, self._scans, strict=True), 1
            )
        ]
        failed = [
            (None, name, None, None, error, None)
            for name, error in self._failed.items()
        ]
        table = pandas.DataFrame(
            [*rows, *failed],
            columns=["run", "name", "start", "minutes", "error", "reviewed"],
        )
        return table.astype({"run": "Int64", "minutes": float})


def summary_files(folder: Path) -> Files:
    """Return the files of the summary in a folder, without those of its runs."""

    def unlisted(folder: Path) -> list[Path]:
        is_ours = all((folder / name).is_file() for name in UNLISTED[:3])
        return [folder / name for name in UNLISTED if is_ours]

    return listed_files(folder, unlisted)


def combine_scans(
    scans: Sequence[SpikeScan | str | PathLike[str]]
    | Mapping[str, SpikeScan | str | PathLike[str]],
    *,
    failed: Mapping[str, str] | None = None,
) -> SpikeSummary:
    """Match the foci of one person's runs, and count their events in each.

    Foci are matched in the MRI's frame, so the runs may have different head positions and
    sensors. Two are one if they lie within their radius and their currents flow alike.

    Parameters
    ----------
    scans : list | dict
        The runs' scans, or their folders. A dict gives them names.
    failed : dict | None
        The names of further runs that could not be scanned, each with the cause, for the
        summary to list.

    Returns
    -------
    SpikeSummary
        The person's foci.
    """
    check_type(scans, list | tuple | Mapping, "scans", "a list or a dict of scans")
    names: list[str] = []
    pages: list[Path | None] = []
    lesion = None
    members, provenances, seizures, tables, first = [], [], [], [], None
    for name, scan in (
        scans.items() if isinstance(scans, Mapping) else (("", s) for s in scans)
    ):
        check_type(
            scan, SpikeScan | str | PathLike, "Each scan", "a SpikeScan or its folder"
        )
        # One at a time, so that the runs of many days need the memory of one.
        opened = scan if isinstance(scan, SpikeScan) else read_spike_scan(scan)
        findings = opened._findings  # noqa: SLF001
        first = first or findings.sources
        if findings.sources.subject != first.subject:
            raise ValueError(
                f"The scans are of the heads {first.subject!r} and "
                f"{findings.sources.subject!r}. Scan all of a person's runs with the same head."
            )
        into_first = np.linalg.inv(first.head_to_mri) @ findings.sources.head_to_mri
        members += [
            _Member(
                len(names),
                focus,
                apply_trans(into_first, focus.pos),
                unit_rows(into_first[:3, :3] @ focus.ori),
            )
            for focus in findings.foci
            if focus.grade != "unlikely"
        ]
        names.append(
            str(name) or findings.provenance.recording or f"run {len(names) + 1}"
        )
        pages.append(None if isinstance(scan, SpikeScan) else _report_of(Path(scan)))
        provenances.append(findings.provenance)
        seizures.append(findings.seizures)
        tables.append(
            seizures_table(findings.seizures, findings.sources, findings.lesion)
        )
        lesion = lesion or findings.lesion
    if first is None:
        raise ValueError("scans is empty. Give at least one scan.")
    minutes = np.array([minutes_of(scan) for scan in provenances])
    foci = [_combined(group, minutes) for group in _matched(members)]
    foci.sort(key=lambda focus: (-GRADES.index(focus.grade), -focus.counts.sum()))
    return SpikeSummary(
        foci,
        names,
        provenances,
        first,
        {name: without_folders(cause) for name, cause in (failed or {}).items()},
        seizures=seizures,
        _seizure_tables=tables,
        _pages=pages,
        _lesion=lesion,
    )


def _report_of(folder: Path) -> Path | None:
    """Find a stored scan's report: in its folder, or beside it in BIDS derivatives."""
    folder = folder.expanduser().absolute()
    beside = folder.with_name(f"{folder.name.partition('_model-')[0]}_report.html")
    return next((page for page in (folder / REPORT, beside) if page.is_file()), None)


@dataclass(frozen=True)
class _Member:
    """One run's focus, in the head frame of the first run."""

    run: int
    focus: Focus
    pos: Array
    ori: Array


def _matched(members: list[_Member]) -> list[list[_Member]]:
    """Let each focus, the best first, join the nearest group that has none of its run."""

    def relative_distance(new: _Member, group: list[_Member]) -> float:
        old = group[0]
        if new.focus.generalised and old.focus.generalised:
            return 0.0
        if (
            any(member.run == new.run for member in group)
            or abs(new.ori @ old.ori) < SAME_DIRECTION
        ):
            return np.inf
        reach = np.nanmax([LEAST_REACH, np.fmin(new.focus.radius, old.focus.radius)])
        return float(np.linalg.norm(new.pos - old.pos) / reach)

    groups: list[list[_Member]] = []
    for new in sorted(members, key=lambda member: -member.focus.score):
        nearest = min(
            groups, key=lambda group: relative_distance(new, group), default=None
        )
        if nearest is not None and relative_distance(new, nearest) <= 1:
            nearest.append(new)
        else:
            groups.append([new])
    return groups


def _combined(group: list[_Member], minutes: Array) -> CombinedFocus:
    members = [[m.focus for m in group if m.run == run] for run in range(len(minutes))]
    counts = np.array([sum(len(focus.times) for focus in run) for run in members])
    return CombinedFocus(
        np.average(
            [m.pos for m in group], axis=0, weights=[len(m.focus.times) for m in group]
        ),
        float(np.median([m.focus.radius for m in group])),
        max((m.focus.grade for m in group), key=GRADES.index),
        _leader(members).region,
        counts,
        counts / minutes,
        members,
    )


def _leader(members: list[list[Focus]]) -> Focus:
    return max(
        (focus for run in members for focus in run), key=lambda focus: len(focus.times)
    )
