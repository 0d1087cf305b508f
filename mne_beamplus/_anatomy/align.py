"""Bring any set of electrodes, or a digitised head shape, onto the standard head.

The standard head is the template in its own head frame, under the 10-05 cap. The rotation comes
from the fiducials. Standard electrode names check it, or replace missing fiducials. With
neither, the axes are taken as declared and are checked against the cap's shape.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from nibabel.affines import from_matvec
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from .._inputs.clinical.labels import EARS, SYNONYMS, Derivation
from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .._utils.messages import listing, logger, warn
from .montage import standard_positions
from .surface_fit import Surface, angle_of, fit_sphere, similarity
from .template_bem import fsaverage_surface, standard_to_template

MIDDLE = np.array([0.0, 0.015, 0.045])  # of the standard head
FEWEST = 6  # electrodes needed to estimate a cap's rotation and size
# Metres: the largest median distance, and the largest single distance, of electrodes from their
# standard positions. Real caps have a median of under a third of the first.
OFF_NAMES, STRAY = 0.025, 0.05
OFF_SCALP = 0.012  # metres: a larger median gap after the fit is implausible for a head
# Degrees: the largest plausible rotation of a cap against its fiducials, and the largest tilt
# at which it still counts as upright.
ASKEW, UPRIGHT = 15.0, 50.0
IN_THE_AIR = 0.025  # metres from the scalp, more than hair can explain
# Electrodes cover only a patch if their mean unit direction is longer than this. It is 0.5 for
# a hemisphere.
PATCH = 0.7
# Positions lie on an ideal sphere if their radii have a smaller relative spread than this.
IDEAL = 0.01
# A rotation is accepted if it reduces the gap below this fraction of what it was.
CLEARLY_BETTER = 0.5
FEWEST_SHAPE_POINTS = 20


@dataclass(frozen=True)
class Alignment:
    """How a recording's head frame lies in the standard head's."""

    matrix: Array  # (4, 4), with the head's size and perhaps a stretch
    electrodes: Array  # (n, 3): where they are on the standard head


def fiducials_of(info: mne.Info) -> dict[str, Array]:
    """Return the nasion and both ears, or nothing if they were not measured."""
    names = {
        FIFF.FIFFV_POINT_NASION: "nasion",
        FIFF.FIFFV_POINT_LPA: "lpa",
        FIFF.FIFFV_POINT_RPA: "rpa",
    }
    points = [p for p in info["dig"] or [] if p["kind"] == FIFF.FIFFV_POINT_CARDINAL]
    found = {
        names[p["ident"]]: p["r"].astype(float) for p in points if p["ident"] in names
    }
    return found if len(found) == 3 else {}


def align_cap(
    names: Sequence[str], positions: Array, fiducials: dict[str, Array]
) -> Alignment:
    """Fit rotation, size and shape, or raise with the reason why that cannot be done."""
    if len(names) < FEWEST:
        return Alignment(np.eye(4), positions)
    named, want, by_name = _places_of(names)
    if by_name and abs(positions[named] - want).max() < 1e-4:
        return Alignment(np.eye(4), positions)

    # MNE makes fiducials up where there are none, all equally far from the origin.
    measured = (
        fiducials and np.ptp(np.linalg.norm(list(fiducials.values()), axis=1)) > 1e-5
    )
    start = get_ras_to_neuromag_trans(**fiducials) if measured else np.eye(4)
    centre, radius = fit_sphere(positions)
    ideal = np.linalg.norm(positions - centre, axis=1).std() < IDEAL * radius
    if by_name:
        fitted = _by_names(np.compress(named, names), positions[named], want)
        if (angle := angle_of(fitted @ np.linalg.inv(start))) > ASKEW and not ideal:
            warn(
                f"By {'the fiducials' if measured else 'their axes'}, the electrodes "
                f"are turned {angle:.0f}° from where their names belong, so they were "
                "aligned with the template by name instead."
            )
        trusted = measured and angle <= ASKEW and not ideal
        start = start if trusted else fitted
    else:
        _check_upright(apply_trans(start, positions), bool(measured))
        if not measured:
            warn(
                "The electrodes have neither fiducials nor standard names. Their axes were "
                "taken as x to the right, y to the nose and z up."
            )
    if ideal:
        placed = _off_sphere(apply_trans(start, positions), named & by_name, want)
        return Alignment(similarity(positions, placed), placed)
    if not by_name or trusted:
        start = _centred(apply_trans(start, positions)) @ start
    points = apply_trans(start, positions)
    if not by_name:
        points = apply_trans(
            start := _by_shape(points, bool(measured)) @ start, positions
        )
    matrix, gap = _cap_surface().fit(_on_cap(points), turn=False, stretch=True)
    if gap > OFF_SCALP:
        raise ValueError(
            f"The electrodes do not have the shape of a head: they stay {1e3 * gap:.0f} "
            "mm from its scalp (median). Check the montage's columns and axes."
        )
    logger.info(
        f"The electrodes fit the template's head to {1e3 * gap:.1f} mm (median)"
    )
    _warn_of_strays(names, apply_trans(matrix, points))
    return Alignment(matrix @ start, apply_trans(matrix, points))


def _places_of(names: Sequence[str]) -> tuple[Array, Array, bool]:
    """Return a mask of the standard names, their places, and whether they are enough."""
    standard = standard_positions()
    keys = [Derivation.parse(name).electrode for name in names]
    keys = [key if key in standard else SYNONYMS.get(key, key) for key in keys]
    named = np.array([key in standard and key not in EARS for key in keys])
    named &= [not re.match("[a-z][A-Z]", name) for name in names]  # aF3 is not AF3
    want = np.array([standard[key] for key in np.compress(named, keys)]).reshape(-1, 3)
    return named, want, bool(named.sum() >= max(len(names) / 2, FEWEST))


def turn_from_names(names: Sequence[str], positions: Array) -> float:
    """Return the degrees by which electrodes are turned from where their names belong.

    It is 0 without standard names. This raises if no rotation fits the names.
    """
    if len(names) < FEWEST or is_patch(positions):
        return 0.0
    named, want, by_name = _places_of(names)
    if not by_name:
        return 0.0
    return angle_of(_by_names(np.compress(named, names), positions[named], want))


def is_patch(positions: Array) -> bool:
    """Tell whether electrodes cover too little of a head to show its turn or its size."""
    if len(positions) < 2:
        return True
    return bool(np.linalg.norm(unit_rows(positions - MIDDLE).mean(axis=0)) > PATCH)


def _warn_of_strays(names: Sequence[str], points: Array) -> None:
    """Name the electrodes that the fit leaves far from the standard head."""
    gaps = abs(_cap_surface().gaps(points))
    is_far = gaps > np.where(points[:, 2] > -0.01, IN_THE_AIR, 2 * STRAY)
    if is_far.any():
        warn(
            f"These electrodes lie up to {1e3 * gaps.max():.0f} mm off the scalp: "
            f"{listing(np.compress(is_far, names).tolist())}. Digitise them again, or mark "
            "them bad."
        )


def align_head_shape(info: mne.Info) -> Array | None:
    """Return the map that lays a digitised head shape, if any, on the template's scalp."""
    points = [p["r"] for p in info["dig"] or [] if p["kind"] == FIFF.FIFFV_POINT_EXTRA]
    points = [p for p in points if p[2] > 0.01]  # noses and cheeks differ too much
    if len(points) < FEWEST_SHAPE_POINTS:
        return None
    matrix, gap = _scalp().fit(np.array(points, float), turn=False, stretch=False)
    if gap > OFF_SCALP:
        warn(
            f"The head shape stays {1e3 * gap:.0f} mm from the template's scalp, and is "
            "not used."
        )
        return None
    return matrix


def _by_names(names: Array, have: Array, want: Array) -> Array:
    """Return the map that takes electrodes to their names' places, or raise."""

    def gaps(points: Array) -> Array:
        return np.linalg.norm(
            apply_trans(similarity(points, want), points) - want, axis=1
        )

    ours, mirrored = gaps(have), gaps(have * [-1, 1, 1])
    if mirrored.mean() < min(ours.mean() / 2, OFF_NAMES):
        raise ValueError(
            "The electrodes are mirrored: left lies where right belongs. Check the "
            "sign of each axis of the montage, and the labels."
        )
    if np.median(ours) > OFF_NAMES:
        raise ValueError(
            f"The electrodes are {1e3 * np.median(ours):.0f} mm from where their names "
            "belong, and no turn mends that. Check the montage for shifted labels."
        )
    if len(strays := names[ours > STRAY]):
        raise ValueError(
            "These electrodes are far from where their names belong: "
            f"{listing(strays.tolist())}. Check the montage for exchanged labels, or "
            "mark them bad."
        )
    return similarity(have, want)


def _check_upright(points: Array, measured: bool) -> None:
    directions = unit_rows(points - fit_sphere(points)[0])
    # A net that surrounds the head has no clear mean direction, so "up" is also estimated as
    # the direction opposite its largest opening, the neck.
    openings = ConvexHull(directions, qhull_options="QJ").equations
    top = max(
        unit_rows(directions.mean(axis=0))[2], -openings[openings[:, 3].argmax(), 2]
    )
    if (tilt := np.degrees(np.arccos(top))) > UPRIGHT:
        cause = (
            "LPA and RPA seem to be swapped, or an axis mirrored. Check the fiducials."
            if measured
            else "Give the fiducials, or turn the axes to x right, y to the nose and z up."
        )
        raise ValueError(
            f"The cap is {'upside down' if tilt > 120 else 'on its side'}. {cause}"
        )


def _centred(points: Array) -> Array:
    """Return the shift and size that bring a cap near the standard head."""
    (centre, radius) = fit_sphere(points)
    surface = _cap_surface()
    directions = unit_rows(points - centre)
    theirs, size = fit_sphere(MIDDLE + directions * surface.radius(directions)[:, None])
    rough = from_matvec(size / radius * np.eye(3), theirs - size / radius * centre)
    return (
        surface.fit(_on_cap(apply_trans(rough, points)), turn=False, stretch=False)[0]
        @ rough
    )


def _by_shape(points: Array, measured: bool) -> Array:
    """Return a small rotation if it clearly improves the fit; raise if a large one does."""
    surface, results = _cap_surface(), []
    gap = surface.fit(_on_cap(points), turn=False, stretch=False)[1]
    for degrees in (0, 90, 180, 270):
        turn = from_matvec(Rotation.from_euler("z", degrees, degrees=True).as_matrix())
        turn = _centred(apply_trans(turn, points)) @ turn
        matrix, left = surface.fit(
            _on_cap(apply_trans(turn, points)), turn=True, stretch=False
        )
        results.append((left, matrix @ turn))
    # A head is longer than it is wide, so a rotation by 90° is detectable in any real cap.
    lengthwise, across = (min(results[i][0], results[i + 2][0]) for i in (0, 1))
    left, matrix = min(results, key=lambda result: result[0])
    clear = left < CLEARLY_BETTER * gap - 1e-4
    if (clear and angle_of(matrix) > ASKEW) or (
        across < 0.7 * lengthwise and not measured
    ):
        raise ValueError(
            f"By its shape, the cap is turned by about {angle_of(matrix):.0f}° from its "
            f"{'fiducials' if measured else 'declared axes'}. Give the right fiducials, "
            "or turn the axes to x right, y to the nose and z up."
        )
    return matrix if clear and not measured else np.eye(4)


def _on_cap(points: Array) -> Array:
    """Leave out the electrodes on the cheeks and the neck, where the 10-05 cap has none."""
    upper = points[:, 2] > -0.01
    return points[upper] if upper.sum() >= FEWEST else points


def _off_sphere(points: Array, named: Array, want: Array) -> Array:
    """Warp spherical positions onto the standard head. Their radius is ignored."""
    ideal = mne.channels.make_standard_montage("spherical_1005").get_positions()[
        "ch_pos"
    ]
    standard = standard_positions()
    common = [name for name in ideal if name.upper() in standard]
    warp = RBFInterpolator(
        unit_rows(np.array([ideal[name] for name in common])),
        np.array([standard[name.upper()] for name in common]),
        smoothing=1e-3,
    )
    placed = warp(unit_rows(points - fit_sphere(points)[0]))
    if named.any():
        placed[named] = want
    return np.asarray(placed)


@cache
def _cap_surface() -> Surface:
    points = [pos for name, pos in standard_positions().items() if name not in EARS]
    return Surface.through(np.unique(np.round(points, 5), axis=0), MIDDLE)


@cache
def _scalp() -> Surface:
    points = apply_trans(
        np.linalg.inv(standard_to_template()), fsaverage_surface("head")["rr"]
    )
    return Surface.through(points[points[:, 2] > -0.01][::2], MIDDLE)
