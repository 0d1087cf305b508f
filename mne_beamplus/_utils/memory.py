"""How much memory this process may still take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The files of a control group's limit and use, and its count of cache that can be dropped.
VERSION_2 = ("memory.max", "memory.current", "inactive_file")
VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def free_memory() -> float:
    """Return the least that the machine, ``ulimit`` and a container leave, in bytes."""
    return float(
        max(
            min(
                psutil.virtual_memory().available,
                *_under_ulimit(),
                *_in_cgroups(),
                float("inf"),
            ),
            0,
        )
    )


def _under_ulimit() -> Iterator[int]:
    process = psutil.Process()
    if hasattr(process, "rlimit"):  # not on Windows and macOS
        used = process.memory_info()
        for kind, taken in (
            (psutil.RLIMIT_AS, used.vms),
            (psutil.RLIMIT_DATA, used.data),
        ):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken


def _in_cgroups() -> Iterator[int]:
    """Yield what is left in the process's group and in each group above it."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.is_file() else []:
        _, controllers, place = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, (limit, use, cache) = (
            (CGROUPS / "memory", VERSION_1) if controllers else (CGROUPS, VERSION_2)
        )
        group = Path(place.lstrip("/"))
        for folder in (root / part for part in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no such group here, or no limit
                left = int((folder / limit).read_text()) - int(
                    (folder / use).read_text()
                )
                words = (folder / "memory.stat").read_text().split()
                yield left + int(
                    dict(zip(words[::2], words[1::2], strict=True)).get(cache, 0)
                )
