"""Run the estimators over a BIDS dataset."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne

from .._anatomy.grid import check_spacing
from .._linalg.threads import count_threads
from .._utils.checks import check_choice
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger, warn
from .options import Options

if TYPE_CHECKING:
    import pandas


@fill_doc
def run_bids(
    bids_root: str | PathLike[str],
    output_dir: str | PathLike[str],
    analysis_level: str = "participant",
    *,
    config: str | PathLike[str] | None = None,
    dry_run: bool = False,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> "pandas.DataFrame":
    """Analyse every MEG and EEG recording of a BIDS dataset, or sum the results up.

    What is already done with the same inputs and options is skipped, so an interrupted
    run can simply be started again. The dataset is never written to.

    Parameters
    ----------
    bids_root : path-like
        The dataset.
    output_dir : path-like
        The folder for the derivatives: new, empty, or from an earlier run.
    analysis_level : "participant" | "group"
        Whether to analyse the recordings, or to bring their maps onto fsaverage and test
        their ratios across participants.
    config : path-like | None
        A TOML file of options. Keywords win over it.
    dry_run : bool
        Whether only to say what would be done, with which head model and noise.
    n_jobs : int | None
        The cores to use, shared among processes; None is all. With ``scheduler``, the
        threads of each job; None is one.
    scheduler : str | None
        The address of a dask scheduler, whose workers see the same paths.
    %(verbose)s
    **options : dict
        The options of the command line, with underscores: ``method``, ``spacing``,
        ``participant_label``, ``session_label``, ``task``, ``run``, ``variant``, ``band``,
        ``conditions``, ``baseline``, ``active``, ``contrasts`` (pairs of conditions),
        ``reject`` (a dict, as in MNE), ``parcellation``, ``nulls``, ``noise``, ``sensors``,
        ``forward``, ``trans``, ``subjects_dir``, ``pipeline_dir``, ``montage`` and ``mri``;
        and ``keywords``, a dict of each method's own. The manual's BIDS page explains them.

    Returns
    -------
    pandas.DataFrame
        One row for each ``recording``, with its ``status`` (``"done"``, ``"up to date"``,
        ``"to do"`` or ``"failed"``), ``head_model``, ``noise``, ``error``, ``warnings``,
        the spike scan's ``verdict``, the path of its ``report`` and the ``file`` that was used.
        A recording that fails gives a warning, and does not stop the others.
    """
    # These load mne-bids and the plotting libraries.
    import pandas

    from .citation import write_citation
    from .dataset import select_recordings
    from .group import run_group
    from .job import Job
    from .layout import check_output, describe_output
    from .schedule import run_locally, run_on_cluster
    from .summary import write_summaries

    check_choice(analysis_level, ("participant", "group"), "analysis_level")
    chosen = Options.gather(config, options)
    if not isinstance(chosen.spacing, str):
        check_spacing(chosen.spacing, 0)
    root, output = (
        Path(path).expanduser().resolve() for path in (bids_root, output_dir)
    )
    for name in ("subjects_dir", "pipeline_dir"):
        if (folder := getattr(chosen, name)) and not Path(folder).is_dir():
            raise FileNotFoundError(
                f"The {name} {folder} does not exist. Check the path."
            )
    with mne.use_log_level(verbose):
        paths = select_recordings(
            root, chosen, output if analysis_level == "group" else None
        )
        n_cores = count_threads(n_jobs)
        check_output(root, output)
        n_processes = 1 if dry_run else min(n_cores, len(paths))
        n_threads = count_threads(n_jobs or 1) if scheduler else n_cores // n_processes
        jobs = [Job(path, output, chosen, n_threads, dry_run) for path in paths]
        if analysis_level == "group":
            results = iter(run_group(jobs, output, chosen, dry_run))
        else:
            if not dry_run:
                describe_output(root, output)
            on_cluster = scheduler and not dry_run
            results = (
                run_on_cluster(jobs, str(scheduler))
                if on_cluster
                else run_locally(jobs, n_processes)
            )
        outcomes = []
        for outcome in results:
            outcomes.append(outcome)
            choices = ""
            if outcome.head_model:
                choices = (
                    f" (file: {outcome.file}; head: {outcome.head_model}; noise: "
                    f"{outcome.noise})"
                )
            logger.info(
                f"[{len(outcomes)}/{len(jobs)}] {outcome.recording}: {outcome.status}{choices}"
            )
            if outcome.status != "up to date":
                for text in outcome.warnings:
                    logger.warning(f"    {outcome.recording}: {text}")
        if analysis_level == "participant" and not dry_run:
            if "kurtosis" in chosen.method:
                write_summaries(jobs, outcomes)
            if chosen.parcellation:
                logger.info("The table of regions is written by the group level")
            write_citation(output)
        outcomes.sort(key=lambda outcome: outcome.recording)
        for outcome in outcomes:
            if outcome.error:
                warn(f"{outcome.recording} failed. {outcome.error}")
    return pandas.DataFrame(map(asdict, outcomes))
