"""A second Python process for work that threads cannot share, such as drawing.

It imports its module while the first process is still busy, so its start costs no time.
multiprocessing would run the user's main script again, and leave an orphan after a kill.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from typing import Any, Self, TypeVar

R = TypeVar("R")


class Helper:
    """A context that runs calls aside. Whatever fails there is done here instead."""

    def __init__(self, module: str | None = None) -> None:
        """Start a process that imports ``module``; with None, all is done here."""
        self._process, self._thread = None, ThreadPoolExecutor(1)
        if module is None:
            return
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        if self._process is not None:
            self._process.kill()
            self._thread.shutdown()
            with suppress(OSError), self._process:  # closes the pipes
                pass

    def begin(self, call: Callable[[], R]) -> Callable[[], R]:
        """Hand a picklable call over, and return a function that waits for its result."""
        if self._process is None:
            return call
        future = self._thread.submit(self._ask, pickle.dumps(call))
        return lambda: call() if future.exception() else future.result()

    def _ask(self, question: bytes) -> Any:
        assert self._process
        assert self._process.stdin
        assert self._process.stdout
        self._process.stdin.write(question)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def _serve(module: str) -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import_module(module)
    # Nobody would see a warning here, so the first process is to repeat that call.
    for category in (RuntimeWarning, UserWarning):
        warnings.simplefilter("error", category)
    while True:  # until the pipe closes
        pickle.dump(pickle.load(sys.stdin.buffer)(), answers)
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
