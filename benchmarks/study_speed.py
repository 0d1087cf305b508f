"""Time spectral filters against make_dics, and virtual sensors against apply_lcmv_epochs.

Usage: python benchmarks/study_speed.py
"""

import mne
import numpy as np
from common import machine, simulate, sphere_forward, timed

import mne_beamplus as bp


def main() -> None:
    """Print the times, and how far the results differ."""
    mne.set_log_level("error")
    info = bp.make_sensors("neuromag", sfreq=300.0)
    forward = sphere_forward(info)
    raw, noise = simulate(info, forward, 41, 306)
    epochs = mne.make_fixed_length_epochs(raw, 1.0, preload=True)[:40]
    print(f"{machine()}\n306 channels, {forward['nsource']} sources")

    csd = mne.time_frequency.csd_multitaper(epochs, fmin=8, fmax=13.5, bandwidth=10)
    packed = np.tile(noise.data[np.triu_indices(306)][:, None], len(csd.frequencies))
    noise_csd = mne.time_frequency.CrossSpectralDensity(
        packed, csd.ch_names, csd.frequencies, csd.n_fft
    )
    options = {"pick_ori": "max-power", "reduce_rank": True, "rank": "full"}
    theirs, _ = timed(
        lambda: mne.beamformer.make_dics(
            info, forward, csd, 0.05, noise_csd, **options
        ),
        3,
    )
    ours, _ = timed(lambda: bp.make_beamformer(info, forward, csd, noise, **options), 3)
    print(
        f"filters for {len(csd.frequencies)} frequencies: {ours:.2f} s, make_dics "
        f"{theirs:.2f} s, {theirs / ours:.1f} times as fast"
    )

    filters = bp.make_beamformer(info, forward, mne.compute_covariance(epochs), noise)
    rows = np.linspace(0, forward["nsource"] - 1, 60).astype(int)
    theirs, picked = timed(
        lambda: [
            stc.data[rows]
            for stc in mne.beamformer.apply_lcmv_epochs(
                epochs, filters, return_generator=True
            )
        ],
        3,
    )
    places = forward["source_rr"][rows]
    ours, sensors = timed(
        lambda: bp.virtual_sensors(epochs, forward, places, filters=filters), 3
    )
    apart = abs(sensors.get_data() - picked).max() / np.abs(picked).max()
    print(
        f"60 virtual sensors of 40 trials: {ours:.3f} s, apply_lcmv_epochs {theirs:.2f} s, "
        f"{theirs / ours:.0f} times as fast, {apart:.0e} apart"
    )


if __name__ == "__main__":
    main()
