"""Reproduce Mosher (1993): Table 1, the bound maps, and the gain from segmenting.

Usage: python benchmarks/mosher_1993.py [FIGURE.png]
"""

import sys
from collections.abc import Callable

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import legendre_p_all
from simulated.rings import (
    radial_gain,
    radial_magnetometers,
    ring_directions,
)

import mne_beamplus as bp
from mne_beamplus._dipoles.bounds.orientations import Information
from mne_beamplus._forward.dipole_model import span_of
from mne_beamplus._forward.field import FunctionField
from mne_beamplus._linalg.filters import unit_rows
from mne_beamplus._linalg.types import Array

RADII, SIGMAS = np.array([79, 81, 85, 88]) / 1e3, np.array([0.33, 1.0, 0.0042, 0.33])
MOMENT, MEG_NOISE, EEG_NOISE = 10e-9, 35e-15, 0.4e-6
SPHERE = mne.make_sphere_model((0, 0, 0), None, verbose="error")


def ring_forward(sensors: Array) -> tuple[mne.Info, mne.Forward]:
    """Return a header, and a 5 mm grid under the array."""
    info = radial_magnetometers(sensors)
    src = mne.setup_volume_source_space(pos=5.0, sphere=(0, 0, 0.06, 0.055), mindist=0)
    points = src[0]["rr"][src[0]["vertno"]]
    points = points[np.linalg.norm(points, axis=1) < np.linalg.norm(sensors[0]) - 0.018]
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": unit_rows(points)})
    return info, mne.make_forward_solution(info, None, src, SPHERE)


def errors_of(found: list[mne.Dipole], truth: Array) -> tuple[Array, list[mne.Dipole]]:
    """Return each true position's nearest dipole, and the distance in mm."""
    distances = 1e3 * np.linalg.norm([d.pos[0] - truth for d in found], axis=2)
    return distances.min(axis=0), [found[i] for i in distances.argmin(axis=0)]


def table_1(rng: np.random.Generator, n_trials: int = 50) -> None:
    """Fit a rotating and two fixed dipoles, without being told their number."""
    sensors = 0.12 * ring_directions(3, 12)
    info, forward = ring_forward(sensors)
    truth = np.array([[2.8, -1.7, 8.3], [-2.9, -1.6, 8.3], [0.0, 3.3, 8.4]]) / 100
    across = unit_rows(np.cross(truth[0], [0, 0, 1]))
    ori = [
        across,
        np.cross(unit_rows(truth[0]), across),
        [0.77, 0.525, 0.369],
        [0.516, -0.797, 0.313],
    ]
    # The thesis draws its time courses and gives no formula: four overlapping pulses.
    courses = np.exp(-(((np.arange(100) - [[30], [45], [55], [70]]) / 16) ** 2))
    fields = [
        radial_gain(sensors, truth[i]) @ o
        for i, o in zip((0, 0, 1, 2), ori, strict=True)
    ]
    clean = MOMENT * np.transpose(fields) @ courses
    errors, right, angles = [], 0, []
    for _ in range(n_trials):
        data = clean + abs(clean).max() / 10 * rng.standard_normal(clean.shape)
        found = bp.fit_dipoles(mne.EvokedArray(data, info), forward)
        error, matched = errors_of(found, truth)
        errors.append(error)
        right += [d.name for d in matched] == ["rotating", "fixed", "fixed"] and len(
            found
        ) == 3
        cosines = [
            d.ori[0] @ unit_rows(np.array(o))
            for d, o in zip(matched[1:], ori[2:], strict=True)
        ]
        angles.append(np.degrees(np.arccos(np.abs(cosines).clip(0, 1))))
    print(
        f"Table 1: number and kinds right in {right} of {n_trials} trials; median errors "
        f"{np.median(errors, axis=0).round(2)} mm (thesis, one trial: 0.40, 0.76, 0.73) and "
        f"{np.median(angles, axis=0).round(1)} degrees (thesis: 0.5, 0.7)"
    )


def four_shell_gain(directions: Array, positions: Array, n_terms: int = 150) -> Array:
    """Return the potentials (n, 3, n_electrodes) of the exact series (equations 15-18)."""
    n = np.arange(1.0, n_terms + 1)
    b, c, d = (RADII[:3, None] / RADII[3]) ** (2 * n + 1)
    k1, k2, k3 = SIGMAS[:3] / SIGMAS[1:]
    first = b * n * (k1 - 1) * (k2 - 1) * (n + 1) + c * (k1 * n + n + 1) * (
        k2 * n + n + 1
    )
    second = b * (k1 - 1) * (k2 * n + k2 + n) + c * (k1 * n + n + 1) * (k2 - 1)
    gamma = d * first * (k3 * n + n + 1 + (n + 1) * (k3 - 1) * d)
    gamma += (n + 1) * c * second * (n * (k3 - 1) + (k3 * n + k3 + n) * d)
    weight = (
        (2 * n + 1) ** 4 * c * d / (n * gamma) / (4 * np.pi * SIGMAS[3] * RADII[3] ** 2)
    )
    gains = []
    for pos in positions:
        axis = unit_rows(pos)
        cosine = directions @ axis
        values, slopes = legendre_p_all(n_terms, cosine, diff_n=1)[:, 1:]
        terms = weight * (np.linalg.norm(pos) / RADII[3]) ** (n - 1)
        sideways = directions.T - np.outer(axis, cosine)
        gains.append(np.outer(axis, n * terms @ values) + sideways * (terms @ slopes))
    return np.array(gains)


def check_sphere(rng: np.random.Generator) -> None:
    """Compare MNE's four-shell sphere, a three-dipole approximation, with the series."""
    directions = ring_directions(6, 15)
    info = mne.create_info([f"E{i}" for i in range(len(directions))], 1000.0, "eeg")
    places = dict(zip(info.ch_names, RADII[3] * directions, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    sphere = mne.make_sphere_model(
        (0, 0, 0), RADII[3], relative_radii=RADII / RADII[3], sigmas=SIGMAS
    )
    for radius in (0.03, 0.06, 0.075):
        points = radius * unit_rows(abs(rng.standard_normal((20, 3))))
        src = mne.setup_volume_source_space(pos={"rr": points, "nn": unit_rows(points)})
        theirs = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
        exact = four_shell_gain(directions, points).reshape(60, -1).T
        error = np.linalg.norm(theirs - exact) / np.linalg.norm(exact)
        print(
            f"MNE's four-shell sphere, sources at {1e3 * radius:.0f} mm: {error:.2%} off"
        )


def ten_twenty() -> Array:
    """Return the directions of the 21 electrodes."""
    montage = mne.channels.make_standard_montage("spherical_1020")
    return unit_rows(np.array(list(montage.get_positions()["ch_pos"].values())))


def arrays() -> dict[str, Callable[[Array], Array]]:
    """Return each array's gain over its noise; EEG is referenced to infinity."""

    def meg(directions: Array) -> Callable[[Array], Array]:
        return lambda ps: (
            np.array([radial_gain(0.105 * directions, p).T for p in ps]) / MEG_NOISE
        )

    def eeg(directions: Array) -> Callable[[Array], Array]:
        return lambda ps: four_shell_gain(directions, ps) / EEG_NOISE

    found = {}
    for name, shape in {"37": (3, 12), "127": (6, 15), "127 dense": (6, 6)}.items():
        found[f"MEG {name}"] = meg(ring_directions(*shape))
        found[f"EEG {name}"] = eeg(ring_directions(*shape))
    found["EEG 10-20"] = eeg(ten_twenty())
    found["MEG 37 + EEG 37"] = lambda ps: np.dstack(
        [found["MEG 37"](ps), found["EEG 37"](ps)]
    )
    return found


def tangential_bounds(
    gain_at: Callable[[Array], Array], points: Array, second: bool
) -> Array:
    """Return the bounds in mm (n_angles, n_points), alone or beside a dipole at 75 mm."""
    field, angles = FunctionField(gain_at, 0.005, 3), np.radians(np.arange(0, 180, 10))
    gain, slope = field(points)
    y = np.array([0.0, 1.0, 0.0])
    turned = [
        np.cos(a) * y + np.sin(a) * unit_rows(np.cross(y, points)) for a in angles
    ]
    spans = [np.zeros((0, gain.shape[2]))]
    if second:
        (other,), (moved,) = field(np.array([[0, 0, 0.075]]))
        other = other[other.any(axis=1)]
        spans = [
            span_of(np.vstack([other, [np.sin(a), np.cos(a), 0] @ moved]))
            for a in angles
        ]
    found = [Information.of(gain, slope, span) for span in spans]
    return 1e3 / MOMENT * np.array([one.along(ori) for one in found for ori in turned])


def bound_maps(path: str | None) -> None:
    """Tabulate, and draw, the mean bound in the x-z plane."""
    x, z = np.meshgrid(*[np.arange(0, 79, 3.0)] * 2)
    inside = (np.hypot(x, z) < 79) & (np.hypot(x, z) > 0)
    points = np.c_[x[inside], 0 * x[inside], z[inside]] / 1e3
    figure, rows = Figure(figsize=(20, 7), layout="constrained"), {}
    axes = figure.subplots(2, 8, sharex=True, sharey=True)
    for column, (name, gain_at) in enumerate(arrays().items()):
        rows[name] = {}
        for n, ax in enumerate(axes[:, column], start=1):
            bounds = tangential_bounds(gain_at, points, second=n == 2)
            mean = np.full(x.shape, np.nan)
            mean[inside] = bounds.mean(axis=0)
            for at in [(0, 75), (0, 60), (30, 60), (0, 30)][n - 1 :]:
                rows[name][f"{n} at {at}"] = mean[(x == at[0]) & (z == at[1])][0]
            if n == 1:
                rows[name]["worst/best"] = np.median(
                    bounds.max(axis=0) / bounds.min(axis=0)
                )
            levels = [1, 2, 3, 5, 10, 20, 50]
            ax.clabel(
                ax.contour(x, z, mean.clip(0, 1e3), levels, colors="black"), fmt="%g"
            )
            ax.set(
                title=f"{name}\n{n} dipole(s)",
                xlabel="x (mm)",
                ylabel="z (mm)",
                aspect=1,
            )
    print(
        "\nMean RMS bound in mm, for 1 or 2 tangential dipoles; the first is at (x, z)"
    )
    print(pd.DataFrame(rows).T.round(2).to_string())
    if path:
        figure.suptitle("RMS bound on the position (mm)")
        figure.savefig(path, dpi=80)


def segmenting(rng: np.random.Generator, n_trials: int = 200) -> None:
    """Fit two dipoles that fire in turn: together, in known halves, and as cut by us."""
    sensors = 0.105 * ring_directions(3, 12)
    info, forward = ring_forward(sensors)
    noise = mne.make_ad_hoc_cov(info, {"mag": 70e-15})
    truth = np.array([[-0.01, 0, 0.075], [0.01, 0, 0.075]])
    pulse = np.r_[np.zeros(5), np.hamming(40), np.zeros(45)]
    fields = np.transpose([radial_gain(sensors, pos)[:, 1] for pos in truth])
    clean = MOMENT * fields @ [pulse, pulse[::-1]]
    halves, errors = mne.Annotations([0, 0.045], 0.045, "half"), []
    for _ in range(n_trials):
        evoked = mne.EvokedArray(
            clean + 70e-15 * rng.standard_normal(clean.shape), info
        )
        cut = bp.time_eigenspectrum(evoked, noise, max_width=0.09).segments()
        fits = [
            bp.fit_dipoles(
                evoked, forward, noise, n_dipoles=n, model="rotating", segments=spans
            )
            for n, spans in ((2, None), (1, halves), (1, cut))
        ]
        errors.append([errors_of(found, truth)[0] for found in fits])
    rms = np.sqrt(np.mean(np.square(errors), axis=0)).round(2)
    print(
        f"\nSegmenting, RMS error in mm: together {rms[0]} (thesis: 1.81, 2.14), halves "
        f"{rms[1]} (thesis: 1.00, 1.13), automatic segments {rms[2]}"
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    table_1(np.random.default_rng(0))
    check_sphere(np.random.default_rng(0))
    bound_maps(sys.argv[1] if len(sys.argv) > 1 else None)
    segmenting(np.random.default_rng(0))
