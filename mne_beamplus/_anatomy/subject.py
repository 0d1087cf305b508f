"""A forward model in a subject that FreeSurfer or `make_subject` has made."""

import json
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.bem import ConductorModel
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, invert_transform

from .._forward.conductor import Conductor
from .._forward.sources import Sources
from .._inputs.channels import check_metres, sensors_of
from .._inputs.clinical.labels import refuse_pairs
from .._utils.cache import cache_folder
from .._utils.checks import check_type
from .._utils.docs import fill_doc
from .._utils.files import read_file
from .._utils.messages import Verbose, logger, warn
from .align import turn_from_names
from .coregister import (
    BY_RULE,
    BY_TEMPLATE,
    OWN_SCALP,
    SLIDE,
    coregister,
    gaps_from,
    residual,
    scalp_of,
)
from .grid import check_spacing, with_voxels
from .template_bem import CONDUCTIVITY

# Metres, as medians: electrodes from the scalp, and MEG sensors from the innermost surface.
FARTHEST_ELECTRODES, FARTHEST_COILS = 0.015, 0.075
OFF_OWN_SCALP = 0.007  # metres, as the median of the digitised points
FARTHEST_TURN = 70.0  # degrees; a head can lie well askew in its MRI
# What `make_subject` leaves in a folder, and how the subjects in the cache are named.
RECORD, RECORD_VERSION, KEPT_PREFIX = "mne-beamplus.json", 1, "mri-"
SCALING = "MRI scaling parameters.cfg"
# What shapes the names and the radii of foci, besides the forward model.
ANATOMY_FILES = ("mri/transforms/talairach.xfm", "mri/aparc+aseg.mgz", SCALING)


class DamagedSubjectError(ValueError):
    """A subject's folder has lost a part."""


@fill_doc
def make_subject_forward(
    info: mne.Info,
    subject: str,
    *,
    trans: Transform | str | PathLike[str] = "auto",
    subjects_dir: str | PathLike[str] | None = None,
    spacing: float = 5.0,
    verbose: Verbose = None,
) -> mne.Forward:
    """Make a forward model on a volume grid in a person's own head.

    The subject's folder needs ``mri/T1.mgz`` and, in ``bem``, a solved model, a model
    or the surfaces of ``mne watershed_bem``. EEG needs three layers, and MEG one.

    Parameters
    ----------
    info : mne.Info
        The sensors. Those without a position are named and left out.
    subject : str
        The name of a subject from :func:`make_subject` or from FreeSurfer.
    trans : "auto" | mne.transforms.Transform | path-like
        The transform between head and MRI in either direction, as ``mne coreg`` writes it.
        ``"auto"`` fits the fiducials and the digitised points to the scalp, and places
        electrodes that have only standard positions on it by the 10-20 rule.
    subjects_dir : path-like | None
        The folder of FreeSurfer's subjects. None is MNE's ``SUBJECTS_DIR``.
    spacing : float
        The distance between sources, in mm.
    %(verbose)s

    Returns
    -------
    mne.Forward
        Free orientations in the head frame.

    Raises
    ------
    ValueError
        If ``trans`` leaves sensors inside the head, or far from it.

    See Also
    --------
    make_template_forward : Do without an MRI.
    """
    check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
    check_type(subject, str, "subject", "the name of a FreeSurfer subject")
    check_spacing(spacing, len(sensors_of(info)))
    folder = subject_folder(subject, subjects_dir)
    if folder is None:
        raise FileNotFoundError(
            f"There is no {subject}/mri/T1.mgz in {subjects_dir or 'SUBJECTS_DIR'}. Check the "
            "subject's name, and give subjects_dir."
        )
    check_subject(folder)
    with mne.use_log_level(verbose):
        given = placed_sensors(info)
        if is_fitted := isinstance(trans, str) and trans == "auto":
            info, trans = coregister(given, folder)
        else:
            info, trans = given, head_to_mri(trans)
        files = find_bem(folder, 3 if "eeg" in info.get_channel_types() else 1)
        bem = _solved(folder, tuple(files), tuple(f.stat().st_mtime_ns for f in files))
        check_on_head(info, trans, bem)
        if not is_fitted:
            outermost = bem["surfs"][0] if len(bem["surfs"]) == 3 else None
            _warn_if_off_scalp(info, trans, scalp_of(folder) or outermost)
        src = mne.setup_volume_source_space(
            subject,
            spacing,
            mri=folder / "mri" / "T1.mgz",
            bem=bem,
            subjects_dir=folder.parent,
            add_interpolator=False,
            verbose="error",
        )
        logger.info(
            f"Computing the forward model of {subject}, {src[0]['nuse']} sources"
        )
        forward = Conductor(info, trans, bem).forward(src)
        return with_voxels(with_places_of(given, forward))


def with_places_of(info: mne.Info, forward: mne.Forward) -> mne.Forward:
    """Put the recording's own positions into a model that was made with moved electrodes."""
    own = {ch["ch_name"]: ch["loc"] for ch in info["chs"]}
    for ch in forward["info"]["chs"]:
        ch["loc"] = own[ch["ch_name"]].copy()
    return forward


def kept_subjects() -> Path:
    """Return the folder of the subjects that the commands have made from bare images."""
    return cache_folder() / "subjects"


def subject_folder(
    subject: str | None, subjects_dir: str | PathLike[str] | None
) -> Path | None:
    """Return a subject's folder, if it holds a T1."""
    if not subject:
        return None
    roots = [subjects_dir or mne.get_config("SUBJECTS_DIR")]
    if subject.startswith(KEPT_PREFIX):
        roots.append(kept_subjects())
    folders = (Path(root, subject).expanduser() for root in roots if root)
    return next((one for one in folders if (one / "mri" / "T1.mgz").is_file()), None)


def in_subject(
    sources: Sources,
    subjects_dir: str | PathLike[str] | None,
    info: mne.Info | None = None,
) -> Sources:
    """Add what only the subject's folder knows.

    That is the scanner frame of a surface source space, whether the MRI was scaled, and the
    error of the coregistration with a subject from `make_subject`.
    """
    if (folder := subject_folder(sources.subject, subjects_dir)) is None:
        return sources
    sources = replace(sources, is_scaled=(folder / SCALING).is_file())
    if info is not None and (folder / RECORD).is_file() and (scalp := scalp_of(folder)):
        gap = residual(info, sources.head_to_mri, scalp)
        has_meg = "mag" in info or "grad" in info
        if gap is not None and (gap <= OWN_SCALP or has_meg):
            sources = replace(
                sources, fit_error=float(np.hypot(gap, SLIDE)), scalp_gap=gap
            )
        else:
            sources = replace(sources, fit_error=BY_TEMPLATE if has_meg else BY_RULE)
    if sources.kind == "volume" or not np.array_equal(sources.mri_to_world, np.eye(4)):
        return sources
    header = nibabel.load(folder / "mri" / "T1.mgz").header
    to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    to_scanner[:3, 3] /= 1e3
    return replace(sources, mri_to_world=to_scanner.astype(float))


def head_to_mri(trans: Transform | str | PathLike[str]) -> Transform:
    """Read or take a transform, and let it lead from the head to the MRI."""
    check_type(trans, Transform | str | PathLike, "trans", "a Transform or its file")
    if isinstance(trans, str | PathLike):
        trans = read_file(mne.read_trans, Path(trans).expanduser(), "trans file")
    assert isinstance(trans, Transform)
    if {trans["from"], trans["to"]} != {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}:
        raise ValueError(
            "trans must lead between the head and the MRI. Make it with `mne coreg`."
        )
    return trans if trans["from"] == FIFF.FIFFV_COORD_HEAD else invert_transform(trans)


def find_bem(subject: Path, n_layers: int) -> list[Path]:
    """Return a solution, else a model, else surfaces; the finest with enough layers."""
    for pattern in ("*-bem-sol.fif", "*-bem.fif"):
        options = []
        for file in sorted((subject / "bem").glob(f"[!.]{pattern}")):  # no hidden file
            surfaces = read_file(mne.read_bem_surfaces, file, "BEM")
            if len(surfaces) >= n_layers:
                options.append((len(surfaces), -surfaces[-1]["ntri"], file))
        if options:
            return [min(options)[2]]
    names = ("inner_skull", "outer_skull", "outer_skin")[:n_layers]
    files = [subject / "bem" / f"{name}.surf" for name in names]
    return files if all(file.is_file() for file in files) else []


@lru_cache(maxsize=1)
def _solved(
    subject: Path, files: tuple[Path, ...], changed: tuple[int, ...]
) -> ConductorModel:
    if not files:
        raise FileNotFoundError(no_bem(subject))
    if files[0].name.endswith("-sol.fif"):
        return read_file(mne.read_bem_solution, files[0], "BEM")
    if files[0].suffix == ".fif":
        return mne.make_bem_solution(mne.read_bem_surfaces(files[0]))
    layers = CONDUCTIVITY[: len(files)]
    return mne.make_bem_solution(
        mne.make_bem_model(subject.name, 4, layers, subject.parent)
    )


def no_bem(subject: Path) -> str:
    """Say that a subject lacks a head model, and how to get one."""
    return f"{subject} has no BEM for these sensors. Make one with `mne watershed_bem`."


def _warn_if_off_scalp(info: mne.Info, trans: Transform, scalp: dict | None) -> None:
    gap = residual(info, trans["trans"], scalp) if scalp else None
    if gap is not None and gap > OFF_OWN_SCALP:
        warn(
            f"trans leaves the digitised points {1e3 * gap:.0f} mm from the scalp (median). "
            "Check that it is of this person and this MRI, with mne.viz.plot_alignment."
        )


def check_subject(folder: Path) -> None:
    """Raise if a subject of `make_subject` is of a later format, or has lost a part."""
    if not (folder / RECORD).exists():
        return
    try:
        record = json.loads((folder / RECORD).read_bytes())
        version = int(record["format_version"])
        _ = record["checksum"]
        if version <= RECORD_VERSION:
            np.asarray(nibabel.load(folder / "mri/T1.mgz").dataobj)
            mne.read_talxfm(folder.name, folder.parent, verbose="error")
            if not (find_bem(folder, 3) and scalp_of(folder)):
                raise FileNotFoundError("its head model is missing")
    except (
        Exception
    ) as error:  # The readers raise many types of exception for damaged files.
        raise DamagedSubjectError(
            f"The subject {folder} is damaged ({error}). Remove that folder, and make it again."
        ) from error
    if version > RECORD_VERSION:
        raise ValueError(
            f"The subject {folder} is from a later release. Upgrade mne-beamplus."
        )


def check_on_head(info: mne.Info, trans: Transform, bem: ConductorModel) -> None:
    """Raise if a transform leaves sensors inside the head, or far from it."""
    channels = sensors_of(info)
    points = apply_trans(trans, channels.head_positions(info))
    eeg = channels.types == "eeg"
    good = eeg & ~channels.among(info["bads"])
    names = np.compress(good, channels.names).tolist()
    outer, inner = (gaps_from(bem["surfs"][i], points) for i in (0, -1))
    # Electrodes lie on the scalp, so only MEG coils are tested against it. They get 5 mm of
    # tolerance, because the mesh is coarse.
    if (inside := (inner < 0) | (~eeg & (outer < -0.005))).any():
        fault = f"{inside.sum()} sensor(s) inside the head"
    elif eeg.any() and (gap := np.median(abs(outer[eeg]))) > FARTHEST_ELECTRODES:
        fault = f"the electrodes {1e3 * gap:.0f} mm from the scalp (median)"
    elif not eeg.all() and (gap := np.median(inner[~eeg])) > FARTHEST_COILS:
        fault = f"the MEG sensors {1e3 * gap:.0f} mm from the brain (median)"
    elif np.linalg.det(trans["trans"]) < 0:
        fault = "the head mirrored"
    elif (angle := turn_from_names(names, points[good])) > FARTHEST_TURN:
        fault = f"the electrodes turned {angle:.0f}° from where their names belong"
    else:
        return
    raise ValueError(
        f"trans leaves {fault}. Check that it is of this person and this recording, with "
        "mne.viz.plot_alignment."
    )


def placed_sensors(info: mne.Info) -> mne.Info:
    """Return a header of the sensors that have a position, and the MEG references."""
    check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
    channels = sensors_of(info)
    positions = channels.positions(info)
    unplaced = np.isnan(positions[:, 0])
    refuse_pairs(np.compress(channels.types == "eeg", channels.names).tolist())
    if unplaced.all():
        raise ValueError(
            "No sensor has a position. Call prepare_raw(raw) or raw.set_montage."
        )
    check_metres(positions[channels.types == "eeg"])
    channels = channels.without(unplaced, "without a position", loud=True)
    if (channels.types != "eeg").any() and info["dev_head_t"] is None:
        raise ValueError(
            "The recording has no head position (info['dev_head_t']), as in an "
            "empty room. Use a recording of a person, or set one."
        )
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=())
    picks = np.union1d(channels.index_in(info["ch_names"]), references)
    return mne.pick_info(info, picks, verbose="error")
