"""Reproduce section 5.3 of Stabenau (2016), and measure what a gain error cancels.

Usage: python benchmarks/stabenau_2016.py
"""

import mne
import numpy as np
import pandas as pd

import mne_beamplus as bp
from mne_beamplus._linalg.types import Array

SFREQ, UP, MOMENT = 250.0, [0.0, 0.0, 1.0], 1e-8
TIMES = np.arange(2560) / SFREQ
OFFSETS = np.array([0, 1, 2, 5, 10, 15, 20, 40])  # mm
CENTRE = np.array([1e-5, 0.0, 0.0])  # MNE's sphere model has no gain at its very centre
MONTAGE = mne.channels.make_standard_montage("biosemi32", head_size=0.088)
INFO = mne.create_info(MONTAGE.ch_names[:30], SFREQ, "eeg").set_montage(MONTAGE)


def forward_at(points: Array) -> mne.Forward:
    """Use the thesis's four shells, with the skull at 1.25 % of the brain's conductivity."""
    radii, sigmas = np.array([79, 81, 85, 88]) / 88, [0.277, 1.79, 0.00346, 0.277]
    origin = mne.bem.fit_sphere_to_headshape(INFO)[1]
    sphere = mne.make_sphere_model(origin, 0.088, relative_radii=radii, sigmas=sigmas)
    points = origin + np.atleast_2d(points)
    src = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.tile(UP, (len(points), 1))}
    )
    return mne.make_forward_solution(INFO, None, src, sphere)


def field(pos: Array, course: Array) -> Array:
    """Return the potentials of an upright dipole."""
    return MOMENT * np.outer(forward_at(pos)["sol"]["data"][:, 2], course)


def sine(freq: float) -> Array:
    """Return a unit sinusoid."""
    return np.sin(2 * np.pi * freq * TIMES)


def recording(data: Array) -> mne.io.RawArray:
    """Keep all electrodes, though those on a lone dipole's zero line look dead."""
    trusted = mne.Annotations(0, 0, "TRUSTED", ch_names=[INFO.ch_names])
    return mne.io.RawArray(data, INFO).set_annotations(trusted)


def with_noise(data: Array, noise: Array, snr: float) -> mne.io.RawArray:
    """Add noise at this power ratio."""
    return recording(data + noise * data.std() / noise.std() / np.sqrt(snr))


def power_at(
    raw: mne.io.BaseRaw, points: Array, freq: float, **options: object
) -> Array:
    """Return each point's power at a frequency, (n_points, n_frames), without the ends."""
    options = {"reg": 0.01, "n_frames": 9} | options  # those of the thesis
    spectra = bp.source_spectra(raw, forward_at(points), pick_ori=UP, **options)
    return abs(spectra[min(spectra, key=lambda f: abs(f - freq))].data[:, 3:-3]) ** 2


def decibels(power: Array) -> Array:
    """Return the mean power relative to the first point's."""
    return 10 * np.log10(power.mean(axis=1) / power[0].mean())


def main() -> None:
    """Print the tables."""
    mne.set_log_level("error")
    rng, pos = np.random.default_rng(0), np.array([-0.04, 0.04, 0.0])
    raw = with_noise(field(pos, sine(10)), rng.standard_normal((30, len(TIMES))), 1000)

    def gains(raw: mne.io.BaseRaw, points: Array, reg: float | str) -> Array:
        found = bp.stft_mvdr(raw, forward_at(points), pick_ori=UP, reg=reg).data
        return found @ sine(10) / (MOMENT * sine(10) @ sine(10))

    here, away = gains(raw, [pos, [0.01] * 3], 0.01)
    print(f"5.3.1, gain: {here:.3f} at the source, {away:.1e} at (1, 1, 1) cm")

    line = CENTRE + np.outer(OFFSETS / 1e3, [1, 0, 0])
    source, other = (
        field(CENTRE, sine(10)),
        field(np.array([0, 0.04, 0]), rng.standard_normal(len(TIMES))),
    )
    rows = {}
    for reg in (1e-6, 1e-3, 1e-2, 1e-1, 1, 10):
        power = power_at(with_noise(source, other, 1000), line, 10, reg=reg)
        rows[f"5.3.2, reg {reg:g}"] = [
            *decibels(power),
            power[0].std() / power[0].mean(),
        ]
    for name, weights in {
        "5.3.3, MVDR": "mvdr",
        "5.3.4, quiescent": "quiescent",
    }.items():
        rows[name] = [
            *decibels(
                power_at(with_noise(source, other, 10), line, 10, weights=weights)
            ),
            np.nan,
        ]
    second = np.array([0, 0, 0.02])
    pair = recording(source + field(second, sine(15)))
    for freq, start, sign in ((10, CENTRE, 1), (15, CENTRE + second, -1)):
        axis = start + np.outer(OFFSETS / 1e3, [0, 0, sign])
        rows[f"5.3.5, {freq} Hz, toward the other"] = [
            *decibels(power_at(pair, axis, freq)),
            np.nan,
        ]
    table = pd.DataFrame(rows, [*OFFSETS, "variation"]).T
    print(f"\nPower in dB by distance in mm\n{table.round(3).to_string()}")

    missed = pos + np.outer(OFFSETS[:5] / 1e3, [1, 0, 0])
    table = pd.DataFrame(
        {reg: gains(raw, missed, reg) for reg in (0.01, 0.1, 1.0, "auto")}, OFFSETS[:5]
    ).T
    print(
        f"\nGain by reg and by position error in mm, at an SNR of 1000\n{table.round(2)}"
    )

    noise = rng.standard_normal((30, len(TIMES)))
    noisy = {
        snr: with_noise(field(pos, sine(10)), noise, snr) for snr in (1000, 10, 1, 0.1)
    }
    rows = {
        reg: [gains(raw, pos, reg)[0] for raw in noisy.values()]
        for reg in (0.01, 0.1, 1, 10, "auto")
    }
    print("\nGain by reg and by SNR, with the exact gain")
    print(pd.DataFrame(rows, list(noisy)).T.round(2))


if __name__ == "__main__":
    main()
