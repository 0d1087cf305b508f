"""What the benchmarks share: a MEG set-up, a stopwatch and the machine's name."""

import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import mne
import numpy as np

from mne_beamplus._linalg.filters import field_along
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import MOMENT, N_SOURCES, SENSOR_NOISE

SPHERE_CENTRE = (0.0, 0.015, 0.05)


def sphere_forward(info: mne.Info, spacing: float = 5.0) -> mne.Forward:
    """Return a volume forward model; 5 mm gives about 11,000 sources."""
    src = mne.setup_volume_source_space(
        pos=spacing, sphere=(*SPHERE_CENTRE, 0.075), mindist=5.0, exclude=10.0
    )
    return mne.make_forward_solution(
        info, None, src, mne.make_sphere_model(SPHERE_CENTRE, None)
    )


def simulate(info: mne.Info, forward: mne.Forward, seconds: float, rank: int) -> tuple:
    """Return brain noise, sensor noise and spikes, with the noise covariance."""
    sfreq = info["sfreq"]
    rng, n_times = np.random.default_rng(0), round(seconds * sfreq)
    gain = forward["sol"]["data"].T.reshape(forward["nsource"], 3, -1)
    chosen = gain[rng.choice(len(gain), N_SOURCES)]
    fields = field_along(chosen, signals.on_sphere(N_SOURCES, rng)).T
    level = np.array([[SENSOR_NOISE[kind]] for kind in info.get_channel_types()])
    data = level * rng.standard_normal((len(level), n_times))
    data += MOMENT * fields @ signals.brain_noise(N_SOURCES, n_times, sfreq, rng)
    times = signals.random_times(round(seconds / 5), seconds, rng)
    spike = fields[:, np.argsort(np.linalg.norm(fields, axis=0))[N_SOURCES // 2], None]
    data += (
        400e-9 * spike * signals.train(signals.spike_and_wave, times, n_times, sfreq)
    )
    noise = np.diag(level[:, 0] ** 2)
    if rank < len(level):  # like MaxFilter, keep the fields that the brain can make
        basis = np.linalg.svd(fields, full_matrices=False)[0][:, :rank]
        keep = basis @ basis.T
        data, noise = keep @ data, keep @ noise @ keep
    cov = mne.Covariance(noise, info.ch_names, [], [], n_times)
    return mne.io.RawArray(data, info), cov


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
