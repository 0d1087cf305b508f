"""The ``bids`` command."""

from argparse import Namespace
from dataclasses import fields

from .._bids.options import Options
from .._bids.run import run_bids
from .._utils.messages import listing


def run(args: Namespace) -> None:
    """Run a level, and fail if any recording did."""
    options = {f.name: getattr(args, f.name, None) for f in fields(Options)}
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
