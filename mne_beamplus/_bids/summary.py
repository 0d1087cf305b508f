"""One summary of the spike scans for each participant."""

from pathlib import Path

from .._spikes.results.summary import combine_scans
from .._utils.folders import replacing
from .._utils.messages import warn
from .._utils.text import write_table
from .job import Job, Outcome
from .layout import digest
from .records import Record


def write_summaries(jobs: list[Job], outcomes: list[Outcome]) -> None:
    """Sum up every scan that a participant of these jobs has, also from earlier calls."""
    for subject in sorted({job.path.subject for job in jobs}):
        own = [job for job in jobs if job.path.subject == subject]
        names = {job.name for job in own}
        try:
            _write(
                own[0].output / f"sub-{subject}",
                {
                    o.recording: o.error
                    for o in outcomes
                    if o.error and o.recording in names
                },
                own[0].options.subjects_dir,
            )
        except ValueError as error:  # such as runs on different heads
            warn(f"sub-{subject} gets no summary. {error}")


def _write(folder: Path, failed: dict[str, str], subjects_dir: str | None) -> None:
    records = [
        record
        for inner in sorted(
            {path.parent for path in folder.rglob("*_model-kurtosis_record.json")}
        )
        for record in Record.all_in(inner)
        if record.method == "kurtosis"
        and not (inner / f"{record.stem}_failure.json").exists()
    ]
    stem = folder / f"{folder.name}_model-kurtosis_summary"
    page, table = stem.with_suffix(".html"), stem.with_suffix(".tsv")
    mark = f"<!-- records {digest([failed, [record.read() for record in records]])} -->"
    if not records:  # an earlier one would speak of results that no longer hold
        page.unlink(missing_ok=True)
        table.unlink(missing_ok=True)
    if not records or (
        table.is_file() and page.is_file() and mark.encode() in page.read_bytes()
    ):
        return
    scans = {
        f"{record.stem}_{record.folder.name}": record.scan_folder for record in records
    }
    summary = combine_scans(scans, failed=failed)
    report = summary._report(subjects_dir, folder)  # noqa: SLF001
    report.title = folder.name
    with replacing(table) as scratch:
        write_table(summary.to_data_frame().round(4), scratch)
    with replacing(page) as scratch:
        report.save(scratch, open_browser=False, verbose="error")
        scratch.write_bytes(scratch.read_bytes() + mark.encode())
