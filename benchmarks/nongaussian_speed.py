"""Time the PD beamformer against an amplitude grid, and on the paper's case.

Usage: python benchmarks/nongaussian_speed.py
"""

import tracemalloc

import mne
import numpy as np
from common import machine, simulate, timed

import mne_beamplus as bp

N_AMPLITUDES, BANDWIDTH = 201, 3.0


def on_a_grid(data: np.ndarray, field: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the amplitudes and the density (n_starts, 201) along lines through ``starts``.

    This is Algorithm 1, vectorised: all distances to the samples come from one product.
    """
    amplitudes = np.linspace(-10, 10, N_AMPLITUDES)
    sizes, densities = (data**2).sum(axis=0), []
    for start in starts.T:
        points = start - np.outer(amplitudes, field)
        logs = points @ data - (sizes + (points**2).sum(axis=1, keepdims=True)) / 2
        density = np.exp(logs - logs.max()).sum(axis=1)
        densities.append(density / density.sum())
    return np.array(densities)


def main() -> None:
    """Print the times and the memory."""
    mne.set_log_level("error")
    helmet = bp.make_sensors("neuromag")
    info = mne.pick_info(helmet, mne.pick_types(helmet, meg="mag"))
    forward = bp.make_template_forward(info, spacing=12)
    raw, n_sources = simulate(info, forward, 30, 102)[0], forward["nsource"]
    print(f"{machine()}\n102 channels, {n_sources} sources, {raw.n_times} samples")

    white = np.linalg.inv(np.linalg.cholesky(np.cov(raw.get_data()))) / BANDWIDTH
    data, field = white @ raw.get_data(), white @ forward["sol"]["data"][:, 0]
    field /= np.linalg.norm(field)
    each, _ = timed(lambda: on_a_grid(data, field, data[:, :50]), 3)
    for output, n_lines in {
        "power": n_sources,
        "time-series": n_sources * raw.n_times,
    }.items():
        tracemalloc.start()
        ours, _ = timed(
            lambda o=output: bp.pd_beamformer(raw, forward, output=o),
            3 if output == "power" else 1,
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if output == "power":  # tracing slows a short call down
            ours, _ = timed(lambda: bp.pd_beamformer(raw, forward), 5)
        print(
            f"{output}: {ours:.2f} s, {peak / 1e6:.0f} MB, {each / 50 * n_lines / ours:,.0f} "
            "times as fast as the grid (scaled up from 50 lines)"
        )
    fine = bp.make_template_forward(info, spacing=5)
    ours, _ = timed(lambda: bp.pd_beamformer(raw, fine), 3)
    print(
        f"power, {fine['nsource']} sources: {ours:.2f} s, "
        f"{each / 50 * fine['nsource'] / ours:,.0f} times as fast as the grid"
    )


if __name__ == "__main__":
    main()
