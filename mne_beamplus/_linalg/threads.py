"""Ordered, bounded work in threads, with BLAS held to one thread each."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from numbers import Integral
from threading import Lock
from typing import TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from .types import Array

T = TypeVar("T")
R = TypeVar("R")

# Every thread holds a chunk of data, so their number bounds the memory.
MAX_DEFAULT_THREADS = 16


def count_threads(n_jobs: int | None) -> int:
    """Turn ``n_jobs`` into a number of threads; -1 is all cores, as in joblib."""
    if n_jobs is None:
        return min(cpu_count(), MAX_DEFAULT_THREADS)
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a non-zero integer or None (all cores), got {n_jobs!r}."
        )
    return int(n_jobs) if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


class _SerialBlas:
    """A context in which BLAS runs on the calling thread alone.

    The limit is global, and generators and threads leave it in any order. So
    the first to enter sets it and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._holders = Lock(), 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()


def thread_map(
    function: Callable[[T], R], items: Iterable[T], n_threads: int
) -> Generator[R, None, None]:
    """Yield ``function(item)`` in order, never more than a few results ahead.

    joblib's generators run ahead of their consumer without bound and poll for
    results, which costs memory on long recordings and time on short ones.
    """
    pending: deque[Future[R]] = deque()
    with serial_blas, ThreadPoolExecutor(n_threads) as pool:
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > n_threads + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def tiles(n_items: int, size: int) -> list[slice]:
    """Cut ``range(n_items)`` into slices of at most ``size`` items."""
    return [slice(i, min(i + size, n_items)) for i in range(0, n_items, size)]


def spread_out(items: Array, most: int) -> Array:
    """Keep at most so many, evenly from first to last."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]
