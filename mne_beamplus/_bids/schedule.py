"""Run jobs in this process, in local processes, or on a dask cluster."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

import psutil
from joblib import Parallel, delayed, parallel_config

from .job import Job, Outcome, run_job

DIED = "Its process was killed, perhaps for want of memory. Try fewer jobs or a larger spacing."
CONNECT_SECONDS = 20


def run_locally(jobs: list[Job], n_processes: int) -> Iterator[Outcome]:
    """Yield the outcomes as they come."""
    if n_processes == 1:
        yield from map(run_job, jobs)
        return
    left = {job.name: job for job in jobs}
    try:
        for outcome in _in_processes(jobs, n_processes):
            del left[outcome.recording]
            yield outcome
    # Run the rest one at a time, to find the recording that killed its process.
    except BrokenExecutor:
        for job in left.values():
            try:
                yield from _in_processes([job], 2)
            except BrokenExecutor:
                yield job.note(Outcome(job.name, error=DIED))


def _in_processes(jobs: list[Job], n_processes: int) -> Iterator[Outcome]:
    # Each job has its share of the cores as threads of its own, so BLAS gets one.
    with parallel_config(
        "loky", inner_max_num_threads=1, initializer=_end_with, initargs=(os.getpid(),)
    ):
        parallel = Parallel(n_processes, return_as="generator_unordered", batch_size=1)
    yield from parallel(delayed(run_job)(job) for job in jobs)


def _end_with(parent: int) -> None:
    """End this worker when its parent dies, so that it cannot write into a later run."""

    def watch(process: psutil.Process) -> None:
        try:
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            os._exit(1)

    threading.Thread(target=watch, args=(psutil.Process(parent),), daemon=True).start()


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    """Yield the outcomes as they come. The scheduler gives a lost worker's jobs to others."""
    try:
        import distributed
    except ImportError as error:
        raise ValueError(
            "A scheduler needs dask. Install mne-beamplus with the extra [dask]."
        ) from error
    try:
        client = distributed.Client(
            address, timeout=CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise OSError(
            f"No dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "or check the address."
        ) from error
    with client:
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            # This is an error of the cluster, since a job returns its own errors.
            except Exception as error:
                job = futures[future]
                killed = isinstance(error, distributed.KilledWorker)
                yield job.note(
                    Outcome(
                        job.name,
                        error=DIED if killed else f"The cluster gave {error!r}.",
                    )
                )
