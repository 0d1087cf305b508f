"""Time sam_kurtosis against MNE's route to the same map, and measure its memory.

Usage: python benchmarks/kurtosis_speed.py [short] [long] [memory]

MNE's route is compute_raw_covariance, make_lcmv, apply_lcmv_raw and
scipy.stats.kurtosis, on preloaded data, in slices of sources that fit in memory. All slices
cost the same, so one is timed and stands for the rest.
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import mne
import numpy as np
import psutil
from common import machine, simulate, sphere_forward, timed
from mne.beamformer import apply_lcmv_raw, make_lcmv
from scipy.stats import kurtosis

import mne_beamplus as bp
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation.background import (
    meg_helmet,
)

SFREQ, RANK = 600.0, 306
SLICE_VALUES = 2.5e8  # 2 GB of source time courses; SciPy needs several times that


def mne_route(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise: mne.Covariance,
    band: object,
) -> tuple[float, Array]:
    """Return the seconds for the g2 map with MNE and SciPy, and its first slice."""
    start = time.perf_counter()
    if band is not None:
        raw = raw.copy().filter(20, 70)
    filters = make_lcmv(
        raw.info,
        forward,
        mne.compute_raw_covariance(raw),
        noise_cov=noise,
        pick_ori="max-power",
        reduce_rank=True,
        rank={"meg": RANK},
    )
    weights, (vertices,) = filters["weights"], filters["vertices"]
    rows = slice(int(SLICE_VALUES / raw.n_times))
    filters.update(weights=weights[rows], vertices=[vertices[rows]])
    shared = time.perf_counter() - start
    seconds, g2 = timed(lambda: kurtosis(apply_lcmv_raw(raw, filters).data, axis=1))
    return shared + seconds * len(weights) / len(g2), g2


def dense_product(raw: mne.io.BaseRaw, n_sources: int) -> float:
    """Time weights times data in float32, on all cores, and nothing else."""
    data = np.random.default_rng(0).standard_normal((raw.n_times, 306), np.float32)
    weights, out = data[:n_sources].copy(), np.empty((n_sources, 2000), np.float32)

    def multiply() -> None:
        for start in range(0, len(data), 2000):
            np.matmul(weights, data[start : start + 2000].T, out=out)

    return timed(multiply)[0]


def compare(info: mne.Info, forward: mne.Forward, seconds: float) -> None:
    """Print both routes' times, in the default band and, if that is quick, unfiltered."""
    raw, noise = simulate(info, forward, seconds, RANK)
    for band in ("auto", None) if seconds < 60 else ("auto",):
        rounds = []
        for _ in range(3):  # in turn, so that both meet the same load on the machine
            ours, stc = timed(partial(bp.sam_kurtosis, raw, forward, noise, band=band))
            theirs, g2 = mne_route(raw, forward, noise, band)
            rounds.append((ours, theirs, theirs / ours))
        ours, theirs, ratio = np.median(rounds, axis=0)
        each = ", ".join(f"{row[-1]:.1f}" for row in rounds)
        # With a band the routes differ in the ends, which we leave out.
        error = abs(stc.data[: len(g2), 0] - g2).max() / stc.data.max()
        print(
            f"{seconds:4.0f} s, band={band!s:4}: MNE {theirs:6.1f} s, ours "
            f"{ours:5.2f} s, {ratio:4.1f} times as fast ({each}); maps differ by {error:.0e}",
            flush=True,
        )
    print(
        f"    reading and filtering: {timed(lambda: raw.copy().filter(20, 70), 3)[0]:.2f} s"
    )
    if seconds >= 60:
        print(
            f"    bare dense float32 product: {dense_product(raw, forward['nsource']):.2f} s"
        )


def peak_memory(folder: Path, minutes: int) -> tuple[float, float]:
    """Return the peak MB above the loaded forward model, and the seconds taken."""
    mne.set_log_level("error")
    forward = mne.read_forward_solution(folder / "sphere-fwd.fif")
    raw = mne.io.read_raw_fif(folder / f"{minutes}_raw.fif")
    process, done = psutil.Process(), threading.Event()
    levels = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            levels.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    seconds, _ = timed(lambda: bp.sam_kurtosis(raw, forward, metric="sum"))
    done.set()
    watcher.join()
    return (max(levels) - levels[0]) / 1e6, seconds


def memory(info: mne.Info, forward: mne.Forward) -> None:
    """Scan files of 1 and 15 minutes from disk, each in a new process."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mne.write_forward_solution(folder / "sphere-fwd.fif", forward)
        simulate(info, forward, 60, RANK)[0].save(folder / "1_raw.fif")
        longer = mne.concatenate_raws(
            [mne.io.read_raw_fif(folder / "1_raw.fif") for _ in range(15)]
        )
        longer.set_annotations(None).save(folder / "15_raw.fif")
        for minutes in (1, 15):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                peak, seconds = pool.submit(peak_memory, folder, minutes).result()
            print(
                f"{minutes:2} min from disk: {peak:.0f} MB above the forward, {seconds:.1f} s"
            )


def main() -> None:
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["short", "long", "memory"])
    parts = parser.parse_args().parts
    mne.set_log_level("error")
    info = meg_helmet("neuromag", SFREQ)
    forward = sphere_forward(info)
    print(f"{machine()}\n306 channels, {forward['nsource']} sources, {SFREQ:g} Hz")
    if "short" in parts:
        compare(info, forward, 30)
    if "long" in parts:
        compare(info, forward, 600)
    if "memory" in parts:
        memory(info, forward)


if __name__ == "__main__":
    main()
