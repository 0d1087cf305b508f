"""Every bound and confidence limit, over the scatter of repeated fits.

Usage: python error_limits.py DATA

The head is a sphere that the fits know exactly, so noise is the only error. The real
background is three people's 64-channel EEG, each with a source at another place.
"""

import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mne_beamplus as bp
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals

CENTRE = np.array([0.0, 0.015, 0.045])
PLACES = CENTRE + np.array([[0.03, 0, 0.03], [-0.04, 0.02, 0.0], [0, -0.04, 0.02]])
N_FITS, N_SCANS, N_SPIKES, N_TIMES = 80, 24, 10, 40
MOMENT = 6e-7  # A·m
# Metres. A fit this far off has found another source, which no bound foresees. It is counted.
LOST = 0.05


def rms(errors: list) -> float:
    """Return the root of the mean squared length."""
    return float(np.sqrt(np.square(errors).reshape(len(errors), -1).sum(axis=1).mean()))


def background(data: Path, person: int, kind: str) -> mne.io.BaseRaw:
    """Return a minute of real EEG, or of noise at its electrodes."""
    path = data / f"eegmmidb/S00{person + 1}R01.edf"
    raw = (
        bp.prepare_raw(mne.io.read_raw(path, preload=True)).crop(0, 59).filter(1, None)
    )
    if kind != "real":
        info = mne.create_info(raw.ch_names, raw.info["sfreq"], "eeg")
        noise = np.random.default_rng(person).normal(0, 1e-5, (64, raw.n_times))
        raw = mne.io.RawArray(noise, info.set_montage(raw.get_montage()))
    if kind == "low-passed":
        raw.filter(None, 30)
    return raw.set_annotations(mne.Annotations(0, 59, "TRUSTED"))


def forward_at(info: mne.Info, points: Array) -> mne.Forward:
    """Return the sphere's forward model of some points."""
    src = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.tile([0, 0, 1.0], (len(points), 1))}
    )
    return mne.make_forward_solution(
        info, None, src, mne.make_sphere_model(CENTRE, 0.09)
    )


def ratios(data: Path, person: int, kind: str) -> dict:
    """Return each stated error over the RMS error that it stands for."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rng, rest, place = (
        np.random.default_rng(person),
        background(data, person, kind),
        PLACES[person],
    )
    info, noise, ori = (
        rest.info,
        mne.compute_raw_covariance(rest),
        np.eye(3)[person - 1],
    )
    grid = 0.008 * np.indices((17, 17, 17)).reshape(3, -1).T - 0.063
    forward = forward_at(info, CENTRE + grid[np.linalg.norm(grid, axis=1) < 0.07])
    field, samples = forward_at(info, place[None])["sol"]["data"] @ ori, rest.get_data()

    lost: list[float] = []

    def fits(wave: Array) -> tuple[float, float]:
        starts = np.linspace(0, rest.n_times - len(wave), N_FITS).astype(int)
        trials = [samples[:, i : i + len(wave)] + np.outer(field, wave) for i in starts]
        found = [
            bp.fit_dipoles(
                mne.EvokedArray(x, info), forward, noise, n_dipoles=1, model="fixed"
            )[0]
            for x in trials
        ]
        limits = [
            [fit.conf[k][len(wave) // 2] for k in ("long", "trans", "depth")]
            for fit in found
        ]
        errors = [np.linalg.norm(fit.pos[0] - place) for fit in found]
        lost.extend(error for error in errors if error > LOST)
        return rms([error for error in errors if error <= LOST]), rms(limits) / 1.96

    wave = MOMENT * np.hanning(N_TIMES)
    scatter, limits = fits(wave)
    truth = mne.Dipole(
        rest.times[:N_TIMES], [place] * N_TIMES, wave, [ori] * N_TIMES, 0 * wave
    )
    mapped = bp.crlb_map(forward, noise, amplitude=3 * MOMENT, pick_ori=ori, info=info)
    nearest = np.linalg.norm(forward["source_rr"] - place, axis=1).argmin()

    foci = []
    for _ in range(N_SCANS):
        times = signals.random_times(N_SPIKES, rest.times[-1], rng)
        train = signals.train(
            signals.spike_and_wave, times, rest.n_times, info["sfreq"]
        )
        raw = mne.io.RawArray(
            samples + MOMENT * np.outer(field, train), info
        ).set_annotations(rest.annotations)
        found = bp.scan_spikes(raw, forward, n_jobs=1).foci
        foci.append(min(found, key=lambda focus: np.linalg.norm(focus.pos - place)))
    return {
        "noise": kind,
        "person": person + 1,
        "fit's limits": limits / scatter,
        "crlb, info": bp.crlb(truth, forward, noise, info=info).rms[0] / scatter,
        "crlb, background": bp.crlb(truth, forward, noise, background=rest).rms[0]
        / scatter,
        "crlb_map": mapped.data[nearest, 0] / fits(np.array([3 * MOMENT]))[0],
        "Focus.error": rms([f.error for f in foci])
        / rms([f.pos - place for f in foci]),
        "fits lost": len(lost),
    }


if __name__ == "__main__":
    work = (
        delayed(ratios)(Path(sys.argv[1]), person, kind)
        for kind in ("white", "low-passed", "real")
        for person in range(3)
    )
    print(pd.DataFrame(Parallel(-1)(work)).round(2).to_string(index=False))
