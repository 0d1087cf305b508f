"""An fsaverage folder for MNE's own tools, from the files that our dependencies ship."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import mne
import nibabel
import numpy as np
from nibabel import freesurfer

from .._utils.cache import cache_folder
from .._utils.messages import logger
from .atlas import Atlas
from .cortex import HEMISPHERES, template_cortex, write_surfaces
from .grid import CUBE, TO_FREESURFER_CUBE
from .template_bem import CACHE_VERSION, fsaverage_file, template_bem

# Part of the folder's name. Raise it when the content changes.
FOLDER_VERSION = 1
CONTENTS = "contents.txt"  # lists the files, so that a damaged folder is made again
LAYERS = ("outer_skin", "outer_skull", "inner_skull")


def template_subjects_dir() -> Path:
    """Return a folder with the subject ``"fsaverage"``, without any download.

    Pass it as ``subjects_dir`` to MNE's viewers, morphs and labels. The first call writes
    it into the cache that :func:`make_template_forward` uses.

    Returns
    -------
    pathlib.Path
        The folder. Its ``fsaverage`` holds:

        ``surf``
            The fsaverage5 surfaces, whose vertices are the first of the full fsaverage.
        ``label``
            The parcellation ``"aal"``, in which each vertex has the nearest AAL region.
        ``bem``
            The scalp, ``fsaverage-trans.fif``, ``fsaverage-ico-5-src.fif``, and the models
            ``fsaverage-1280-bem-sol.fif`` for MEG and
            ``fsaverage-1280-1280-1280-bem-sol.fif`` for EEG.
        ``mri``
            The brain of MNI152, moved onto fsaverage.
    """
    root = cache_folder() / f"template-subjects-v{FOLDER_VERSION}.{CACHE_VERSION}"
    if _is_whole(root):
        return root
    logger.info("Writing the template's anatomy (once; it is then cached)")
    try:
        root.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=root.parent)
    except OSError as error:
        raise OSError(
            f"The cache cannot be written ({error}). Set MNE_BEAMPLUS_CACHE to a folder "
            "that can."
        ) from error
    with scratch as folder, mne.use_log_level("error"):
        subject = Path(folder, "fsaverage")
        for write in (write_surfaces, _write_labels, _write_bem, _write_mri):
            write(subject)
        names = [
            path.relative_to(folder) for path in subject.rglob("*") if path.is_file()
        ]
        sizes = [
            f"{Path(folder, name).stat().st_size} {name.as_posix()}\n" for name in names
        ]
        # Each file appears whole, and those that a user has added stay.
        for name in names:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).replace(root / name)
        Path(folder, CONTENTS).write_text("".join(sizes))
        Path(folder, CONTENTS).replace(root / CONTENTS)
    return root


def _is_whole(root: Path) -> bool:
    with suppress(OSError, ValueError):
        rows = [line.split() for line in (root / CONTENTS).read_text().splitlines()]
        return bool(rows) and all((root / n).stat().st_size == int(x) for x, n in rows)
    return False


def _write_labels(subject: Path) -> None:
    """Write the curvature, which the viewers shade, and the parcellation."""
    from matplotlib import colormaps
    from nilearn import datasets

    curvature = datasets.load_fsaverage_data("fsaverage5", data_type="curvature")
    atlas = Atlas.of_template(np.eye(4))
    (subject / "label").mkdir()
    for (hemi, side), part in zip(
        HEMISPHERES.items(), template_cortex("ico5"), strict=True
    ):
        freesurfer.write_morph_data(
            subject / "surf" / f"{hemi}.curv", curvature.data.parts[side], part["ntri"]
        )
        regions = [
            short_name(name) for name in atlas.of_cortex(side).names_at(part["rr"])
        ]
        names, index = np.unique(regions, return_inverse=True)
        colours = colormaps["turbo"](np.linspace(0, 1, len(names)), bytes=True).astype(
            int
        )
        colours[:, 3] = 0
        path = subject / "label" / f"{hemi}.aal.annot"
        freesurfer.write_annot(path, index, colours, names.tolist())


def short_name(region: str | None) -> str:
    """Turn "left frontal lobe, precentral gyrus" into a label's "precentral_gyrus"."""
    if region is None:
        return "unknown"
    return region.split(" ", 1)[1].split(", ")[-1].replace(" ", "_").replace("'", "")


def _write_bem(subject: Path) -> None:
    (folder := subject / "bem").mkdir()
    for name in ("head", "fiducials", "trans"):
        shutil.copyfile(fsaverage_file(name), folder / fsaverage_file(name).name)
    for n_layers in (1, 3):
        bem = template_bem(n_layers)
        stem = "fsaverage" + "-1280" * n_layers
        mne.write_bem_solution(folder / f"{stem}-bem-sol.fif", bem)
        mne.write_bem_surfaces(folder / f"{stem}-bem.fif", bem["surfs"])
    for name, surface in zip(LAYERS, bem["surfs"], strict=True):
        mne.write_surface(folder / f"{name}.surf", 1e3 * surface["rr"], surface["tris"])
    src = template_cortex("ico5").copy()
    src.info.clear()  # which names the folder that it was made in
    mne.write_source_spaces(folder / "fsaverage-ico-5-src.fif", src)


def _write_mri(subject: Path) -> None:
    from nibabel.processing import resample_from_to

    from .slices import template_image

    image = resample_from_to(
        template_image(), ((CUBE,) * 3, TO_FREESURFER_CUBE), order=1
    )
    (subject / "mri" / "transforms").mkdir(parents=True)
    brain = nibabel.MGHImage(np.asarray(image.dataobj, np.uint8), TO_FREESURFER_CUBE)
    for name in ("T1", "brain"):
        nibabel.save(brain, subject / "mri" / f"{name}.mgz")
    (subject / "mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
        "1 0 0 0\n0 1 0 0\n0 0 1 0;\n"
    )
