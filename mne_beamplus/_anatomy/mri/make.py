"""Write a subject's folder from a bare T1."""

import hashlib
import json
import re
import shutil
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..._utils.checks import check_type
from ..._utils.docs import fill_doc
from ..._utils.folders import (
    Files,
    is_empty,
    listed_files,
    staged_folder,
    write_listing,
)
from ..._utils.messages import Verbose, logger, warn
from ..grid import CUBE
from ..montage import load_montage
from ..subject import (
    KEPT_PREFIX,
    RECORD,
    RECORD_VERSION,
    DamagedSubjectError,
    check_subject,
    kept_subjects,
)
from ..template_bem import (
    CONDUCTIVITY,
    fsaverage_surface,
    nested_layers,
    template_thickness,
)
from .image import TISSUE, Volume, crown_of, find_cavities, read_mri, without_bias
from .register import likeness, register, template_brain
from .scalp import nasion_of, scalp_thickness

# The least correlation of a registration with the template. Good ones reached 0.64, and a
# failed one 0.47.
LEAST_LIKENESS = 0.55
SIZES, MOST_STRETCH = (0.55, 1.2), 1.35  # of a brain, against the template's
# The share of the upper head in which the scalp must be found, or else a warning says so.
LEAST_SCALP = 0.6
# The files of the releases that wrote no list of them.
UNLISTED = (
    RECORD,
    *(f"mri/{name}" for name in ("T1.mgz", "brain.mgz", "transforms/talairach.xfm")),
    *(f"bem/{name}.surf" for name in ("inner_skull", "outer_skull", "outer_skin")),
    *(
        f"bem/{{}}-{x}.fif"
        for x in ("1280-1280-1280-bem", "1280-bem", "head", "fiducials")
    ),
)


@fill_doc
def make_subject(
    mri: str | PathLike[str],
    subject: str,
    *,
    subjects_dir: str | PathLike[str] | None = None,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> Path:
    """Make a subject from a bare T1, without FreeSurfer.

    The template's brain is fitted to the image, which gives the inner skull, the fiducials
    and the way to MNI305. The scalp is measured, and the skull lies between the two.

    Parameters
    ----------
    mri : path-like
        A T1 of the head, as NIfTI or MGZ, in any orientation and voxel size.
    subject : str
        The name of the folder to write.
    subjects_dir : path-like | None
        The folder of subjects, which is made if need be. None is MNE's ``SUBJECTS_DIR``.
    overwrite : bool
        Whether to replace ``mri`` and ``bem`` of a subject that this function has made. Other
        subjects are never replaced.
    %(verbose)s

    Returns
    -------
    pathlib.Path
        The subject's folder, with ``mri/T1.mgz``, ``mri/brain.mgz`` and
        ``mri/transforms/talairach.xfm``, and with the three surfaces, their model, the scalp
        and the fiducials in ``bem``. It holds the face, if the image does.

    Raises
    ------
    ValueError
        If the image is no T1 of a head, or the template does not fit it.

    See Also
    --------
    make_subject_forward : Make the forward model in that head.
    """
    check_type(mri, str | PathLike, "mri", "the path of a T1")
    check_type(subject, str, "subject", "a name")
    if not re.fullmatch(r"\w[\w.+ -]*", subject):
        raise ValueError(
            f"subject={subject!r} is no name of a folder. Use letters and digits."
        )
    if not (root := subjects_dir or mne.get_config("SUBJECTS_DIR")):
        raise ValueError("Give subjects_dir, or set MNE's SUBJECTS_DIR.")
    path, folder = Path(mri).expanduser(), Path(root, subject).expanduser()
    if not is_empty(folder):
        if not (folder / RECORD).is_file():
            raise FileExistsError(
                f"{folder} holds another subject. Choose another name."
            )
        with suppress(DamagedSubjectError):
            check_subject(folder)
        if not overwrite:
            raise FileExistsError(
                f"{folder} exists. Choose another name, or pass overwrite=True."
            )
    with mne.use_log_level(verbose):
        volume = read_mri(path)
        logger.info(f"Fitting the template to {path.name}")
        even, head = without_bias(volume.upright())
        from_template, fit = _fitted(even, head, path.name)
        skull = fsaverage_surface("inner_skull-bem")
        inner = apply_affine(from_template, 1e3 * skull["rr"])
        stretch = np.linalg.norm(
            unit_rows(skull["rr"] - skull["rr"].mean(axis=0)) @ from_template[:3, :3].T,
            axis=1,
        )
        thickness, measured = scalp_thickness(
            even, head, inner, skull["tris"], 1e3 * template_thickness() * stretch
        )
        if (share := measured[skull["rr"][:, 2] > 0].mean()) < LEAST_SCALP:
            warn(
                f"{path.name} shows only {share:.0%} of the upper scalp, as a skull-stripped "
                "image does. The rest is the template's, so positions are less sure."
            )
        record = {
            "format_version": RECORD_VERSION,
            "checksum": checksum(path),
            "likeness": round(fit, 3),
            "scalp_measured": round(float(share), 3),
        }
        with staged_folder(folder, _files, RECORD, overwrite=overwrite) as stage:
            _write(stage, subject, volume, from_template, inner, thickness)
            (stage / RECORD).write_text(json.dumps(record) + "\n")
            write_listing(stage)
    return folder


def _files(folder: Path) -> Files:
    """Return what `make_subject` wrote, and nothing that the user has added."""

    def unlisted(folder: Path) -> list[Path]:
        names = [name.format(folder.name) for name in UNLISTED]
        return [folder / name for name in names if (folder / RECORD).is_file()]

    return listed_files(folder, unlisted)


def checksum(path: Path) -> str:
    """Return what tells one image from another."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def kept_folder(
    mri: Path, subject: str | None = None, subjects_dir: Path | None = None
) -> Path:
    """Return where an image's subject is kept: by default, in the user's cache."""
    if not mri.is_file():
        read_mri(mri)  # which says what is wrong
    return (subjects_dir or kept_subjects()) / (
        subject or f"{KEPT_PREFIX}{checksum(mri)[:12]}"
    )


def keep_subject(mri: Path, folder: Path) -> None:
    """Make the subject, unless an earlier run has. A damaged one in the cache is made again."""
    is_cached = folder.parent == kept_subjects()
    try:
        check_subject(folder)
        is_damaged = not (is_empty(folder) or (folder / RECORD).is_file())
    except DamagedSubjectError:
        if not is_cached:
            raise
        is_damaged = True
    if is_cached and is_damaged:
        logger.info(
            f"The subject {folder.name} in the cache is damaged, and is made again"
        )
        shutil.rmtree(folder)
    if not (folder / RECORD).is_file():
        try:
            make_subject(mri, folder.name, subjects_dir=folder.parent)
        except OSError:
            if not (folder / RECORD).is_file():  # or else another process was quicker
                raise
    if json.loads((folder / RECORD).read_bytes())["checksum"] != checksum(mri):
        raise FileExistsError(
            f"{folder} was made from another image. Choose another subject."
        )


def _fitted(volume: Volume, head: Array, name: str) -> tuple[Array, float]:
    """Return the map from MNI305 to the scanner and its likeness, or refuse the image."""
    cavities = find_cavities(volume, head)
    volume = replace(volume, data=np.where(cavities, np.float32(TISSUE), volume.data))
    matrix = register(volume, crown_of(head, volume.affine))
    fit = float(likeness(volume, matrix[None])[0])
    sizes = np.linalg.svd(matrix[:3, :3])[1]
    is_brain = SIZES[0] < sizes[2] and sizes[0] < min(SIZES[1], MOST_STRETCH * sizes[2])
    if fit < LEAST_LIKENESS or not is_brain or _is_inverted(volume, matrix):
        raise ValueError(
            f"The template's brain does not fit {name}: their correlation is {fit:.2f}, at "
            f"{sizes[2]:.2f} to {sizes[0]:.2f} times its size. Check that this is a T1 and "
            "no T2 or CT, that it holds the whole brain, and that a viewer shows it upright."
        )
    if cavities.any():
        warn(
            f"{name} shows a large body of fluid, which the head model takes for brain. Look "
            "at the surfaces, and trust positions and names near it less."
        )
    return matrix, fit


def _is_inverted(volume: Volume, matrix: Array) -> bool:
    """Tell whether fluid is brighter than white matter, as it is in a T2."""
    template = template_brain()[0]
    deep = ndimage.binary_erosion(
        ndimage.binary_fill_holes(template.data > 0.25), iterations=3
    )
    values = volume.at(apply_affine(matrix @ template.affine, np.argwhere(deep)))
    return bool(np.corrcoef(values, template.data[deep])[0, 1] < 0)


def _write(
    folder: Path,
    subject: str,
    volume: Volume,
    from_template: Array,
    inner: Array,
    thickness: Array,
) -> None:
    """Write FreeSurfer's layout. Its surfaces count from the middle of the T1's cube."""
    (folder / "mri" / "transforms").mkdir(parents=True)
    (bem := folder / "bem").mkdir()
    centre = from_template[:3, 3].round()
    axes = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
    affine = from_matvec(axes, centre - axes @ np.full(3, CUBE / 2))
    t1 = (
        (160 * volume.resampled(affine, (CUBE,) * 3).data).clip(0, 255).astype(np.uint8)
    )
    template, mask = template_brain()
    inside = Volume(mask.astype(np.float32), from_template @ template.affine).resampled(
        affine, t1.shape
    )
    for name, data in {"T1": t1, "brain": t1 * (inside.data > 0.7)}.items():
        nibabel.save(nibabel.MGHImage(data, affine), folder / "mri" / f"{name}.mgz")
    rows = "\n".join(
        " ".join(f"{x:.6f}" for x in row) for row in np.linalg.inv(from_template)[:3]
    )
    (folder / "mri/transforms/talairach.xfm").write_text(
        f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    )

    triangles = fsaverage_surface("inner_skull-bem")["tris"]
    inner = (inner - centre) / 1e3
    with mne.use_log_level("error"):
        for name, points in nested_layers(inner, thickness / 1e3).items():
            mne.write_surface(bem / f"{name}.surf", 1e3 * points, triangles)
        model = mne.make_bem_model(folder.name, 3, CONDUCTIVITY, folder.parent)
        mne.write_bem_surfaces(bem / f"{subject}-1280-1280-1280-bem.fif", model)
        mne.write_bem_surfaces(bem / f"{subject}-1280-bem.fif", model[-1:])
        middle = inner.mean(axis=0)
        scalp = inner + thickness[:, None] / 1e3 * unit_rows(inner - middle)
        mne.write_head_bem(bem / f"{subject}-head.fif", scalp, triangles)
        # Those of the 10-05 cap lie before the ears, where digitisers put them.
        fiducials = [
            p for p in load_montage(None).dig if p["kind"] == FIFF.FIFFV_POINT_CARDINAL
        ]
        for point in fiducials:
            rough = (apply_affine(from_template, 1e3 * point["r"]) - centre) / 1e3
            point["r"] = scalp[(unit_rows(scalp - middle) @ (rough - middle)).argmax()]
            point["coord_frame"] = FIFF.FIFFV_COORD_MRI
        in_template = apply_affine(np.linalg.inv(from_template), 1e3 * scalp + centre)
        if (dip := nasion_of(in_template)) is not None:
            next(p for p in fiducials if p["ident"] == FIFF.FIFFV_POINT_NASION)["r"] = (
                scalp[dip]
            )
        mne.io.write_fiducials(
            bem / f"{subject}-fiducials.fif", fiducials, FIFF.FIFFV_COORD_MRI
        )
