"""The ``bids`` command."""

from argparse import Namespace
from dataclasses import fields

from .._bids.options import Options
from .._bids.run import run_bids
from .._utils.messages import listing


def _limits(pairs: list[list[str]]) -> dict[str, float]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("--reject names a type twice. Give each type one limit.")
    try:
        return {kind: float(limit) for kind, limit in pairs}
    except ValueError:
        raise ValueError(
            "--reject takes a type and a number, as in eeg 500e-6."
        ) from None


def run(args: Namespace) -> None:
    """Run a level, and fail if any recording did."""
    options = {f.name: getattr(args, f.name, None) for f in fields(Options)}
    if args.reject:
        options["reject"] = _limits(args.reject)
    table = run_bids(
        args.bids_dir,
        args.output_dir,
        args.analysis_level,
        config=args.config,
        dry_run=args.dry_run,
        n_jobs=args.n_jobs,
        scheduler=args.scheduler,
        **options,
    )
    for row in table[table.report != ""].itertuples():
        print(f"{row.recording}: {row.verdict} Report: {row.report}")
    if args.analysis_level == "group" and not args.dry_run:
        print(f"Report: {args.output_dir}/group/group_report.html")
    print(
        ", ".join(f"{n} {status}" for status, n in table.status.value_counts().items())
    )
    if failed := table.recording[table.status == "failed"].tolist():
        raise ValueError(
            f"{len(failed)} of {len(table)} recordings failed: {listing(failed)}."
        )
