"""A live stream for the benchmarks, made with public names that every release has."""

import time

import mne
import numpy as np

import mne_beamplus as bp

SFREQ, CHUNK = 250, 10  # an amplifier that delivers every 40 ms


def set_up(n_channels: int, spacing: float) -> tuple[mne.Info, mne.Forward]:
    """Return a cap, and a grid in a sphere."""
    cap = bp.make_sensors("eeg", sfreq=SFREQ)
    info = mne.pick_info(cap, np.linspace(0, 63, n_channels).astype(int))
    src = mne.setup_volume_source_space(
        pos=spacing, sphere=(0, 0.015, 0.05, 0.079), mindist=0
    )
    return info, mne.make_forward_solution(
        info, None, src, mne.make_sphere_model((0, 0.015, 0.05), 0.095)
    )


def replay(stream: bp.StreamingMVDR, data: np.ndarray) -> np.ndarray:
    """Return the seconds that each chunk takes."""
    seconds = []
    for chunk in np.split(data, data.shape[1] // CHUNK, axis=1):
        start = time.perf_counter()
        stream.push(chunk)
        seconds.append(time.perf_counter() - start)
    return np.array(seconds)
