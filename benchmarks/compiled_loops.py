"""Time each compiled loop's public call with the loop and with its NumPy twin, in turn.

A loop stays in the package only if it makes a public call at least 1.5 times as fast.

Usage: python benchmarks/compiled_loops.py
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from unittest.mock import patch

import mne
import numpy as np
from common import machine, simulate, sphere_forward, timed
from live_stream import SFREQ, replay, set_up

import mne_beamplus as bp
from mne_beamplus._compiled import can_compile
from mne_beamplus._dipoles.eigenspectrum import widening
from mne_beamplus._rhythms import mixing, tile
from mne_beamplus._spikes.kurtosis import filter_bank

N_ROUNDS = 3


def compare(caller: ModuleType, task: str, call: Callable[[], object]) -> None:
    """Print the median times, with only this module's loop switched on and off."""
    call()  # compiles
    seconds = []
    for _ in range(N_ROUNDS):
        with_loop, _ = timed(call)
        with patch.object(caller, "can_compile", return_value=False):
            with_twin, _ = timed(call)
        seconds.append((with_loop, with_twin))
    loop, twin = np.median(seconds, axis=0)
    print(
        f"{caller.__name__.rpartition('.')[2]}, {task}: {loop:.2f} s, "
        f"{twin:.2f} s with NumPy, {twin / loop:.1f} times as fast",
        flush=True,
    )


def kurtosis_maps() -> None:
    """Time the maps of MEG and of EEG."""
    info = bp.make_sensors("neuromag", sfreq=600.0)
    forward = sphere_forward(info)
    raw, noise = simulate(info, forward, 120, 306)
    compare(
        filter_bank,
        f"sam_kurtosis, 2 minutes, 306 channels, {forward['nsource']} sources",
        partial(bp.sam_kurtosis, raw, forward, noise, n_jobs=1),
    )
    eeg = bp.simulate_spikes(duration=300, seed=0).raw
    _, grid = set_up(64, 5.0)
    compare(
        filter_bank,
        f"sam_kurtosis, 5 minutes, 64 channels, {grid['nsource']} sources",
        lambda: bp.sam_kurtosis(eeg, grid, n_jobs=1),
    )


def streaming(n_channels: int, spacing: float, seconds: int) -> None:
    """Time both loops of the streaming MVDR."""
    info, forward = set_up(n_channels, spacing)
    data = 1e-5 * np.random.default_rng(0).normal(size=(n_channels, seconds * SFREQ))
    size = f"{seconds} s, {n_channels} channels, {forward['nsource']} sources"
    for caller in (tile, mixing):
        compare(
            caller,
            f"StreamingMVDR, {size}",
            lambda: replay(bp.StreamingMVDR(info, forward, n_jobs=1), data),
        )


def eigenspectrum(n_channels: int, n_widths: int) -> None:
    """Time the eigenvalues of all windows in 420 samples."""
    data = 1e-13 * np.random.default_rng(0).normal(size=(n_channels, 420))
    evoked = mne.EvokedArray(data, mne.create_info(n_channels, 600.0, "mag"))
    compare(
        widening,
        f"time_eigenspectrum, {n_channels} channels, {n_widths} widths",
        lambda: bp.time_eigenspectrum(evoked, max_width=n_widths / 600, n_jobs=1),
    )


if __name__ == "__main__":
    if not can_compile():
        raise SystemExit(
            "No loop can be compiled here, so there is nothing to compare."
        )
    mne.set_log_level("error")
    print(f"{machine()}, one thread")
    kurtosis_maps()
    streaming(30, 30.0, 60)
    streaming(64, 10.0, 10)
    eigenspectrum(306, 100)
    eigenspectrum(37, 50)
