"""Time the streaming MVDR against real time and against inverting each cross-spectrum.

Usage: python benchmarks/stream_speed.py
"""

import mne
import numpy as np
import psutil
from common import machine, timed
from live_stream import CHUNK, SFREQ, replay, set_up

import mne_beamplus as bp


def inverting(gain: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Filter one frame as the thesis does, but vectorised over frequencies and sources."""
    cross = frames @ frames.conj().mT
    cross += (
        0.01
        * cross.trace(axis1=1, axis2=2)[:, None, None]
        / len(gain)
        * np.eye(len(gain))
    )
    adapted = np.linalg.inv(cross) @ gain
    return (frames[:, None, :, 4] @ adapted.conj())[:, 0] / (gain * adapted).sum(axis=1)


def main() -> None:
    """Print the times and the memory."""
    mne.set_log_level("error")
    print(f"{machine()}\nChunks of {CHUNK} samples at {SFREQ} Hz, three directions")
    rng = np.random.default_rng(0)
    for n_channels, spacing, length in ((30, 30.0, 60), (64, 10.0, 30)):
        info, forward = set_up(n_channels, spacing)
        data = 1e-5 * rng.standard_normal((n_channels, length * SFREQ))
        seconds = replay(bp.StreamingMVDR(info, forward), data)
        frames = rng.standard_normal((52, n_channels, 18)).view(complex)
        plain, _ = timed(lambda f=forward, v=frames: inverting(f["sol"]["data"], v), 9)
        speed, chunks = length / seconds.sum(), 1e3 * seconds
        print(
            f"{n_channels} channels, {forward['nsource']} sources: {speed:.1f} times real "
            f"time, {speed * plain / 0.256:.1f} times as fast as the filter step alone with "
            f"inverses; a chunk takes {np.median(chunks):.2f} ms (median) and "
            f"{chunks.max():.1f} ms (worst)"
        )

    info, forward = set_up(30, 30.0)
    stream, used = bp.StreamingMVDR(info, forward), []
    for _ in range(60):
        replay(stream, 1e-5 * rng.standard_normal((30, 60 * SFREQ)))
        used.append(psutil.Process().memory_info().rss / 1e6)
    print(f"Memory: {used[0]:.0f} MB after a minute, {used[-1]:.0f} MB after an hour")


if __name__ == "__main__":
    main()
