"""Boundary-element models of fsaverage, from the surfaces that MNE ships."""

import tempfile
from functools import cache
from importlib.resources import files
from pathlib import Path

import mne
import numpy as np
from mne.bem import ConductorModel

from .._linalg.filters import unit_rows
from .._linalg.threads import tiles
from .._linalg.types import Array
from .._utils.cache import cache_folder, cached
from .._utils.messages import logger

# S/m: brain, skull and scalp. MNE's default skull, 0.006, conducts less than most living
# ones, and a fit makes up for that by moving each source outward.
CONDUCTIVITY = (0.3, 0.01, 0.3)
# Metres. The face and neck carry current too, but longer rays would fold the scalp.
THICKEST_HEAD = 0.080
SKULL_SHARE, THICKEST_SKULL = 0.45, 0.007
# Part of the cache's file names. Raise it when the geometry changes.
CACHE_VERSION = 2


def fsaverage_file(name: str) -> Path:
    """Return the path of one of the fsaverage files in MNE."""
    return Path(str(files("mne") / "data" / "fsaverage" / f"fsaverage-{name}.fif"))


@cache
def fsaverage_surface(name: str) -> dict:
    """Return "head" or "inner_skull-bem", in metres in the MRI frame."""
    return mne.read_bem_surfaces(fsaverage_file(name), verbose="error")[0]


@cache
def standard_to_template() -> Array:
    """Return the map from fsaverage's own head frame to its MRI frame, MNI305."""
    return np.asarray(mne.read_trans(fsaverage_file("trans"), verbose="error")["trans"])


def resized_bem(bem: ConductorModel, size: float) -> ConductorModel:
    """Scale a model about the origin. Its solution holds solid angles, which do not change."""
    if size == 1:
        return bem
    surfaces = [surface | {"rr": size * surface["rr"]} for surface in bem["surfs"]]
    with tempfile.TemporaryDirectory() as folder:  # reading it derives the rest again
        path = Path(folder, "resized-bem-sol.fif")
        mne.write_bem_solution(
            path, ConductorModel(bem, surfs=surfaces), verbose="error"
        )
        return mne.read_bem_solution(path, verbose="error")


def template_bem(n_layers: int) -> ConductorModel:
    """Return the solved model with one layer (MEG) or three (EEG)."""
    return _cached_bem(cache_folder(), n_layers)


@cache
def _cached_bem(folder: Path, n_layers: int) -> ConductorModel:
    def write(path: Path) -> None:
        logger.info("Solving the template head model (once; it is then cached)")
        mne.write_bem_solution(path, _solve(path.parent, n_layers), verbose="error")

    stem = f"fsaverage-v{CACHE_VERSION}-{n_layers}"
    return cached(folder, stem, "bem-sol.fif", write, mne.read_bem_solution)


@cache
def template_thickness() -> Array:
    """Return the metres from each vertex of the inner skull to the scalp, along its ray."""
    inner = fsaverage_surface("inner_skull-bem")["rr"]
    centre = inner.mean(axis=0)
    scalp = _cast_rays(centre, unit_rows(inner - centre), fsaverage_surface("head"))
    return np.asarray(scalp - np.linalg.norm(inner - centre, axis=1))


def nested_layers(inner: Array, thickness: Array) -> dict[str, Array]:
    """Return the three surfaces' vertices, which lie on the same rays and so cannot cross."""
    rays = unit_rows(inner - inner.mean(axis=0))
    thickness = np.minimum(thickness, THICKEST_HEAD)[:, None]
    return {
        "inner_skull": inner,
        "outer_skull": inner
        + np.minimum(SKULL_SHARE * thickness, THICKEST_SKULL) * rays,
        "outer_skin": inner + thickness * rays,
    }


def _solve(subjects_dir: Path, n_layers: int) -> ConductorModel:
    inner = fsaverage_surface("inner_skull-bem")
    layers = {"inner_skull": inner["rr"]}
    if n_layers == 3:
        layers = nested_layers(inner["rr"], template_thickness())
    folder = subjects_dir / "fsaverage" / "bem"
    folder.mkdir(parents=True)
    with mne.use_log_level("error"):
        for name, points in layers.items():
            mne.write_surface(folder / f"{name}.surf", 1e3 * points, inner["tris"])
        surfaces = mne.make_bem_model(
            "fsaverage", 3, CONDUCTIVITY[:n_layers], subjects_dir
        )
        return mne.make_bem_solution(surfaces)


def _cast_rays(origin: Array, rays: Array, surface: dict) -> Array:
    """Return how far each unit ray runs until it first meets the surface."""
    # A ray crosses a triangle if it is a non-negative combination of the vectors to its
    # corners.
    to_mix = np.linalg.inv((surface["rr"] - origin)[surface["tris"]].mT)
    distance = np.empty(len(rays))
    for tile in tiles(len(rays), 256):
        mix = (to_mix.reshape(-1, 3) @ rays[tile].T).reshape(len(to_mix), 3, -1)
        crosses = (mix >= -1e-9).all(axis=1)
        distance[tile] = 1 / (mix.sum(axis=1) * crosses).max(axis=0)
    return distance
