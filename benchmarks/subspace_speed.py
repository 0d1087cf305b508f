"""Time MUSIC, the bound map and the time-eigenspectrum against their peers.

Usage: python benchmarks/subspace_speed.py
"""

import mne
import numpy as np
from common import machine, simulate, sphere_forward, timed

import mne_beamplus as bp
from mne_beamplus._anatomy.grid import template_grid
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._simulation.background import meg_helmet


def one_svd_each(data: np.ndarray, max_width: int) -> list:
    """Compute the singular values of every window."""
    return [
        np.linalg.svd(data[:, end - width : end], compute_uv=False)
        for end in range(1, data.shape[1] + 1)
        for width in range(1, min(max_width, end) + 1)
    ]


def main() -> None:
    """Print the times."""
    mne.set_log_level("error")
    info = meg_helmet("neuromag", 600.0)
    forward = sphere_forward(info)
    raw, noise = simulate(info, forward, 10, 306)
    evoked = mne.EvokedArray(raw.get_data(stop=420), info)
    print(f"{machine()}\n306 channels, {forward['nsource']} sources")

    theirs, _ = timed(lambda: mne.beamformer.rap_music(evoked, forward, noise, 2), 3)
    ours, _ = timed(lambda: bp.music(evoked, forward, noise, n_signal=2), 3)
    print(f"music: {ours:.2f} s, {theirs / ours:.1f} times as fast as rap_music")

    head = TemplateHead.fit(info)
    grid = template_grid(5.0)
    theirs, bem_forward = timed(lambda: head.forward(grid))
    ours, _ = timed(lambda: bp.crlb_map(bem_forward, noise), 3)
    print(
        f"crlb_map, {bem_forward['nsource']} sources: {ours:.2f} s, {ours / theirs:.2f} "
        "times the cost of their one-layer BEM forward model"
    )

    for n_channels, width in ((306, 50), (37, 50)):
        part = evoked.copy().pick(range(n_channels))
        theirs, _ = timed(lambda p=part, w=width: one_svd_each(p.data, w))
        ours, _ = timed(
            lambda p=part, w=width: bp.time_eigenspectrum(p, noise, max_width=w / 600),
            3,
        )
        print(
            f"time_eigenspectrum, {n_channels} channels, 420 samples, {width} widths: "
            f"{ours:.2f} s, {theirs / ours:.1f} times as fast as one SVD a window"
        )


if __name__ == "__main__":
    main()
