"""The template's cortex: the fsaverage5 surfaces that nilearn ships."""

import tempfile
from functools import cache
from pathlib import Path

import mne

CORTICAL_SPACINGS = ("ico3", "ico4", "ico5")
HEMISPHERES = {"lh": "left", "rh": "right"}
# FreeSurfer's names, and nilearn's. The template is its own registration.
SURFACES = {
    "white": "white_matter",
    "pial": "pial",
    "inflated": "inflated",
    "sphere": "sphere",
    "sphere.reg": "sphere",
}


def write_surfaces(subject: Path) -> None:
    """Write the surfaces into a subject's folder. Importing nilearn takes a second."""
    from nilearn import datasets

    meshes = datasets.load_fsaverage("fsaverage5")
    (subject / "surf").mkdir(parents=True)
    for hemi, side in HEMISPHERES.items():
        for name, key in SURFACES.items():
            mesh = meshes[key].parts[side]
            path = subject / "surf" / f"{hemi}.{name}"
            mne.write_surface(path, mesh.coordinates, mesh.faces, verbose="error")


@cache
def template_cortex(spacing: str) -> mne.SourceSpaces:
    """Return sources on the white-matter surface. Their numbers are those of fsaverage."""
    with tempfile.TemporaryDirectory() as folder:
        write_surfaces(Path(folder, "fsaverage"))
        return mne.setup_source_space(
            "fsaverage", spacing, subjects_dir=folder, add_dist="patch", verbose="error"
        )
