"""Put a recording's sensors on a person's own scalp."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans
from nibabel.affines import from_matvec
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._inputs.channels import sensors_of
from .._inputs.clinical.labels import SYNONYMS, Derivation
from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .._utils.messages import logger, warn
from .align import (
    ASKEW,
    FEWEST_SHAPE_POINTS,
    IDEAL,
    MIDDLE,
    align_cap,
    fiducials_of,
    is_patch,
)
from .montage import standard_positions
from .surface_fit import (
    USUAL_GAP,
    USUAL_SHIFT,
    USUAL_TURN,
    angle_of,
    fit_sphere,
    similarity,
    split_affine,
)
from .template_bem import standard_to_template

# Metres. Digitised points lie this close to their own scalp (median).
OWN_SCALP = 0.005
# The effective number of independent points, since their errors are correlated.
INDEPENDENT = 40
# Metres by which a fit can slide along a smooth scalp without raising its residual.
SLIDE = 0.006
N_ROUNDS = 12  # of choosing each point's nearest vertex
# Metres: how far the 10-20 rule leaves an electrode from its place, and how far the
# template's ears may leave MEG sensors (24 mm in MNE's sample subject).
BY_RULE, BY_TEMPLATE = 0.005, 0.016


def scalp_of(folder: Path) -> dict | None:
    """Return a subject's scalp in metres in the MRI frame, if it has one."""
    if (head := folder / "bem" / f"{folder.name}-head.fif").is_file():
        return mne.read_bem_surfaces(head, verbose="error")[0]
    if (skin := folder / "bem" / "outer_skin.surf").is_file():
        points, triangles = mne.read_surface(skin, verbose="error")
        return {"rr": points / 1e3, "tris": triangles}
    return None


def gaps_from(surface: dict, points: Array) -> Array:
    """Return how far points lie outside a mesh, in metres; inside is negative."""
    corners = surface["rr"][surface["tris"]]
    nearest = corners[KDTree(corners.mean(axis=1)).query(points)[1]]
    normals = unit_rows(
        np.cross(nearest[:, 1] - nearest[:, 0], nearest[:, 2] - nearest[:, 0])
    )
    normals *= np.sign(np.vecdot(normals, nearest[:, 0] - surface["rr"].mean(axis=0)))[
        :, None
    ]
    return np.asarray(np.vecdot(points - nearest[:, 0], normals))


def digitised(info: mne.Info) -> Array:
    """Return the points (n, 3) that were measured on the scalp, in the head frame."""
    channels = sensors_of(info)
    good = (channels.types == "eeg") & ~channels.among(info["bads"])
    electrodes = channels.positions(info)[good]
    placed = np.isfinite(electrodes).all(axis=1)
    names = np.compress(good, channels.names)[placed].tolist()
    if _is_a_template_cap(names, electrodes[placed]):
        placed[:] = False
    kinds = (FIFF.FIFFV_POINT_EXTRA,) + (FIFF.FIFFV_POINT_EEG,) * (not good.any())
    shape = [p["r"] for p in info["dig"] or [] if p["kind"] in kinds and p["r"].any()]
    return np.vstack([electrodes[placed], np.reshape(shape, (-1, 3))])


def _is_a_template_cap(names: list[str], positions: Array) -> bool:
    """Tell whether electrodes have the places of their names, or those of a sphere."""
    if len(names) < 5:
        return True
    centre, radius = fit_sphere(positions)
    if np.linalg.norm(positions - centre, axis=1).std() < IDEAL * radius:
        return True
    standard = standard_positions()
    keys = [Derivation.parse(n).electrode for n in names]
    wanted = [standard.get(key, standard.get(SYNONYMS.get(key, ""))) for key in keys]
    if any(pos is None for pos in wanted):
        return False
    fitted = apply_trans(similarity(positions, np.array(wanted)), positions)
    return bool(np.linalg.norm(fitted - np.array(wanted), axis=1).max() < 1e-3)


def residual(info: mne.Info, head_to_mri: Array, scalp: dict) -> float | None:
    """Return the median gap of the digitised points, or None if they are too few."""
    if len(points := digitised(info)) < FEWEST_SHAPE_POINTS // 2:
        return None
    return float(np.median(abs(gaps_from(scalp, apply_trans(head_to_mri, points)))))


def coregister(info: mne.Info, folder: Path) -> tuple[mne.Info, Transform]:
    """Return the sensors, with the electrodes moved if need be, and the way to the MRI."""
    scalp, channels = scalp_of(folder), sensors_of(info)
    if scalp is None or not (folder / "mri/transforms/talairach.xfm").is_file():
        raise FileNotFoundError(
            f"trans='auto' needs the scalp and the talairach.xfm of {folder.name}. Make the "
            "subject with make_subject, or give the trans that `mne coreg` writes."
        )
    eeg = channels.types == "eeg"
    to_mri = (
        np.linalg.inv(mne.read_talxfm(folder.name, folder.parent)["trans"])
        @ standard_to_template()
    )
    good = eeg & ~channels.among(info["bads"])
    names = np.compress(good, channels.names).tolist()
    positions = channels.positions(info)[good]
    if not eeg.all() and is_patch(positions):
        # Too few electrodes to align: keep their positions in the MEG's head frame.
        good[:] = False
    # The cap is aligned and checked as for the template, so left and right agree with it.
    cap = align_cap(names, positions, fiducials_of(info)) if good.any() else None
    is_turned = cap is not None and angle_of(cap.matrix) > ASKEW
    trans = None
    if not (eeg.all() and is_turned):
        trans = _fitted(info, folder, scalp, to_mri, has_meg=not eeg.all())
    gap = None if trans is None else residual(info, trans["trans"], scalp)
    if gap is not None:
        logger.info(
            f"The digitised points lie {1e3 * gap:.1f} mm from the scalp (median)"
        )
    if gap is not None and gap > OWN_SCALP:
        warn(
            f"The digitised points stay {1e3 * gap:.0f} mm from this MRI's scalp (median). "
            "Check that both are of one person. "
            + (
                "The cap is bent onto the scalp."
                if eeg.all()
                else "Look at the fit in `mne coreg`."
            )
        )
        trans = None if eeg.all() else trans
    if not eeg.all() and gap is None:
        warn("There is no head shape, so the MEG may be 2 cm off. Give a trans.")

    if cap is None:
        if trans is None:
            raise ValueError("All electrodes are marked bad. Keep some.")
        return info, trans
    if trans is not None and not is_turned and not _is_a_template_cap(names, positions):
        return info, trans
    logger.info("Placing the electrodes on the scalp by the 10-20 rule")
    on_scalp = scalp["rr"][
        KDTree(scalp["rr"]).query(apply_trans(to_mri, cap.electrodes))[1]
    ]
    trans = trans or Transform(
        "head", "mri", _rigid(similarity(positions, on_scalp), positions)
    )
    moved = info.copy()
    rows = channels.index_in(info["ch_names"])[good]
    for row, pos in zip(
        rows, apply_trans(np.linalg.inv(trans["trans"]), on_scalp), strict=True
    ):
        moved["chs"][row]["loc"][:3] = pos
    return moved, trans


def _rigid(matrix: Array, points: Array) -> Array:
    """Remove the scaling from an affine map, and keep where it takes the points' mean."""
    mean = points.mean(axis=0)
    turn, scale = split_affine(matrix, mean)
    turn[:3, :3] /= scale
    turn[:3, 3] = apply_trans(matrix, mean) - turn[:3, :3] @ mean
    return turn


def _fitted(
    info: mne.Info, folder: Path, scalp: dict, to_mri: Array, *, has_meg: bool
) -> Transform | None:
    """Fit the digitised points, near where the template has the head frame.

    MNE's ICP stops too early for a cap on a smooth scalp, so the distances are minimised
    directly. Hair or a cap lifts all points off the scalp, so a common offset is fitted too.
    The result is None for EEG without digitised points and fiducials.
    """
    points = digitised(info)
    has_points = len(points) >= FEWEST_SHAPE_POINTS // 2
    if not has_meg and not (has_points and fiducials_of(info)):
        return None
    start = _rigid(to_mri, np.zeros((1, 3)))
    if not has_points:
        return Transform("head", "mri", start)
    tree, normals = KDTree(scalp["rr"]), _normals(scalp)
    middle = apply_trans(start, MIDDLE)
    ours = fiducials_of(info)
    theirs = _fiducials(folder)
    weight = min(np.sqrt(INDEPENDENT / len(points)), 1)

    def matrix(x: Array) -> Array:
        turn = Rotation.from_rotvec(USUAL_TURN * x[:3]).as_matrix()
        return np.asarray(
            from_matvec(turn, middle + USUAL_SHIFT * x[3:6] - turn @ middle) @ start
        )

    def misfit(x: Array, nearest: Array) -> Array:
        away = apply_trans(matrix(x), points) - scalp["rr"][nearest]
        above = np.vecdot(away, normals[nearest]) / USUAL_GAP
        gaps = [weight * (above - x[6]), x / 3]
        # The ear points vary between people, so only the direction of the line between them is
        # constrained.
        if ours:
            off = {key: apply_trans(matrix(x), ours[key]) - theirs[key] for key in ours}
            uneven = np.cross(
                unit_rows(theirs["rpa"] - theirs["lpa"]), off["rpa"] - off["lpa"]
            )
            gaps += [off["nasion"] / USUAL_GAP, uneven / (2 * USUAL_GAP)]
        return np.concatenate(gaps)

    # The rotation, the shift and the common offset, each divided by its usual size.
    x = np.zeros(7)
    for _ in range(N_ROUNDS):
        nearest = tree.query(apply_trans(matrix(x), points))[1]
        x = least_squares(misfit, x, loss="soft_l1", args=(nearest,)).x
    return Transform("head", "mri", matrix(x))


def _fiducials(folder: Path) -> dict[str, Array]:
    """Return the subject's own fiducials in the MRI frame, or else the template's."""
    path = folder / "bem" / f"{folder.name}-fiducials.fif"
    points = (
        mne.io.read_fiducials(path)[0]
        if path.is_file()
        else mne.coreg.get_mni_fiducials(folder.name, folder.parent)
    )
    return fiducials_of({"dig": points})


def _normals(surface: dict) -> Array:
    corners = surface["rr"][surface["tris"]]
    faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.zeros_like(surface["rr"])
    np.add.at(normals, surface["tris"], faces[:, None])
    return unit_rows(normals)
