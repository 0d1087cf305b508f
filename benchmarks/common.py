"""What the benchmarks share: a MEG set-up, a stopwatch and the machine's name."""

import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import mne
import numpy as np

SPHERE_CENTRE = (0.0, 0.015, 0.05)


def sphere_forward(info: mne.Info, spacing: float = 5.0) -> mne.Forward:
    """Return a volume forward model; 5 mm gives about 11,000 sources."""
    src = mne.setup_volume_source_space(
        pos=spacing, sphere=(*SPHERE_CENTRE, 0.075), mindist=5.0, exclude=10.0
    )
    return mne.make_forward_solution(
        info, None, src, mne.make_sphere_model(SPHERE_CENTRE, None)
    )


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds of some calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def machine() -> str:
    """Describe the hardware and the main libraries."""
    cpu, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.exists():
        names = [
            line for line in listing.read_text().splitlines() if "model name" in line
        ]
        cpu = names[0].split(":")[1].strip() if names else cpu
    return (
        f"{cpu}, {joblib.cpu_count()} cores, Python {platform.python_version()}, "
        f"MNE {mne.__version__}, NumPy {np.__version__}"
    )
