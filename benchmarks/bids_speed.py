"""Time the BIDS App on 2 and on 10 recordings, and watch its memory.

Usage: python benchmarks/bids_speed.py
"""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import mne
import psutil
from common import machine

import mne_beamplus as bp


def run(*words: object) -> tuple[float, float]:
    """Return a command's seconds, and the peak MB of all its processes."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "mne_beamplus", "bids", *map(str, words)],
        stdout=DEVNULL,
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.2)
    if process.returncode:
        raise RuntimeError("The run failed.")
    return time.perf_counter() - start, peak / 1e6


def main() -> None:
    """Print the times and the memory."""
    mne.set_log_level("error")
    print(
        f"{machine()}\nKurtosis with reports, 64 channels, 1 minute, 10 mm", flush=True
    )
    with tempfile.TemporaryDirectory() as folder:
        root, seconds = Path(folder, "bids"), {}
        raws = [bp.simulate_spikes(duration=60, seed=seed).raw for seed in range(5)]
        for n in (2, 10):
            for i in range(n):
                path = root / f"sub-{i:02}/eeg/sub-{i:02}_task-rest_eeg.fif"
                path.parent.mkdir(parents=True, exist_ok=True)
                raws[i % 5].save(path, overwrite=True)
            words = (
                root,
                Path(folder, f"out{n}"),
                "participant",
                "--spacing",
                10,
                "--quiet",
            )
            (seconds[n], memory), (again, _) = run(*words), run(*words)
            print(
                f"{n} recordings: {seconds[n]:.0f} s, {memory:.0f} MB, "
                f"{len(list(words[1].glob('forward/*')))} forward file(s); again {again:.0f} s",
                flush=True,
            )
    print(f"10 take {seconds[10] / seconds[2]:.1f} times as long as 2")


if __name__ == "__main__":
    main()
