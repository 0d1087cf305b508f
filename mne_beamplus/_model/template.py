"""A forward model on the fsaverage head, for recordings without an MRI."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .channels import check_metres, sensors_of
from .feedback import Verbose, check_memory, check_positive, check_type, logger, warn
from .gain_field import Conductor
from .labels import match_electrodes
from .montage import standard_positions
from .template_bem import fsaverage_file, fsaverage_surface, template_bem

CLEARANCE = 0.005  # metres; closer to the skull, the gains are poor
BRAIN_VOLUME = 2e6  # mm³ inside the grid
# Metres. Medians beyond these mean a wrong frame, and not an unusual head.
OFF_STANDARD, OFF_SCALP = 0.030, 0.020


@dataclass(frozen=True)
class TemplateHead(Conductor):
    """A recording's sensors on the fsaverage head."""

    @classmethod
    def fit(cls, info: mne.Info) -> "TemplateHead":
        """Check the sensors, and align them with the template."""
        info = placed_sensors(info)
        channels = sensors_of(info)
        eeg, positions = channels.types == "eeg", channels.positions(info)
        trans = mne.read_trans(fsaverage_file("trans"), verbose="error")
        if eeg.all():
            trans["trans"] = trans["trans"] @ _correct_frame(channels.names, positions)
        if eeg.any():
            _check_on_scalp(apply_trans(trans, positions[eeg]))
        return cls(info, trans, template_bem(3 if eeg.any() else 1))

    def forward(self, src: mne.SourceSpaces, mindist: float = 0.0) -> mne.Forward:
        """Compute the gain of a source space in the MRI frame."""
        try:
            return super().forward(src, mindist)
        except RuntimeError as error:
            raise ValueError(
                f"The sensors do not fit the template head ({error}). Check "
                "info['dev_head_t'], or make a forward model from the person's MRI."
            ) from error

    def gain_at(self, positions: Array) -> tuple[list[str], Array]:
        """Return channel names and the exact gain (n, 3, n_channels) in the head frame."""
        names = sensors_of(self.info).names
        gain = self.gain_inside(positions, names)
        if np.isnan(gain).any():
            raise ValueError(
                "A position is outside the template's skull. Positions are in metres, "
                "in the head frame."
            )
        return list(names), gain


def template_grid(spacing: float) -> mne.SourceSpaces:
    """Fill the skull with sources ``spacing`` mm apart, 5 mm clear of it."""
    skull = fsaverage_surface("inner_skull-bem")
    centre = skull["rr"].mean(axis=0)
    radius = np.linalg.norm(skull["rr"] - centre, axis=1).max()
    # MNE makes a volume (and not a discrete) source space only beside an MRI,
    # of which it reads the geometry: here FreeSurfer's 1 mm cube.
    cube = [[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]]
    image = nibabel.MGHImage(np.zeros((256,) * 3, np.uint8), np.array(cube, float))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fsaverage", "mri", "T1.mgz")
        path.parent.mkdir(parents=True)
        nibabel.save(image, path)
        src = mne.setup_volume_source_space(
            "fsaverage",
            spacing,
            mri=path,  # or MNE would take a T1.mgz in the working directory
            sphere=(*centre, radius),
            subjects_dir=folder,
            add_interpolator=False,
            verbose="error",
        )
    (grid,) = src
    # MNE's own test against a surface this dense takes a minute. But a ray from the
    # centre meets the skull once, so the vertex in a point's direction tells as much.
    points, wall = grid["rr"][grid["vertno"]] - centre, skull["rr"] - centre
    ahead = wall[KDTree(unit_rows(wall)).query(unit_rows(points))[1]]
    inside = np.vecdot(points, points) < np.vecdot(ahead, ahead)
    distance = KDTree(wall).query(points, distance_upper_bound=2 * CLEARANCE)[0]
    grid["inuse"][grid["vertno"][~inside | (distance < CLEARANCE)]] = 0
    grid["neighbor_vert"][grid["inuse"][grid["neighbor_vert"]] == 0] = -1
    grid["neighbor_vert"][grid["inuse"] == 0] = -1
    vertno = np.flatnonzero(grid["inuse"])
    grid.update(vertno=vertno, nuse=len(vertno), mri_volume_name="T1.mgz")
    return src


def placed_sensors(info: mne.Info) -> mne.Info:
    """Return a header of the sensors that have a position, and the MEG references."""
    check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
    channels = sensors_of(info)
    positions = channels.positions(info)
    unplaced = np.isnan(positions[:, 0])
    if unplaced.all():
        match_electrodes(list(channels.names), standard_positions())  # bipolar?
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


def check_spacing(spacing: float, n_channels: int) -> None:
    """Refuse a grid that is no grid, or that the memory cannot hold."""
    check_positive(spacing, "spacing")
    n_sources = BRAIN_VOLUME / spacing**3
    check_memory(
        n_sources * (100 * n_channels + 4000),
        f"A grid of {spacing:g} mm ({n_sources:,.0f} sources)",
        "Use a larger spacing; it is in mm, and 5 is usual.",
    )
    if spacing > 50:
        raise ValueError(
            f"spacing={spacing:g} mm leaves no grid in a head; 5 is usual."
        )


def make_template_forward(
    info: mne.Info, *, spacing: float = 5.0, verbose: Verbose = None
) -> mne.Forward:
    """Make a forward model on a volume grid in fsaverage, without any download.

    MEG gets a one-layer boundary-element model. EEG, alone or with MEG, gets three
    layers (0.3, 0.006 and 0.3 S/m): the full fsaverage model where it is installed,
    else one built from the inner skull and scalp that MNE ships. The first call
    solves the model and caches it in the user's cache folder, or in the folder
    that the environment variable ``MNE_BEAMPLUS_CACHE`` names.

    Parameters
    ----------
    info : mne.Info
        The sensors. They are aligned with the template through the fiducials.
        Those without a position are named and left out.
    spacing : float
        The distance between sources, in mm.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    mne.Forward
        Free orientations in the head frame, of subject ``"fsaverage"``, whose MRI
        coordinates are MNI305.

    See Also
    --------
    prepare_raw : Give clinical electrodes their positions.
    """
    check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
    check_spacing(spacing, len(sensors_of(info)))
    with mne.use_log_level(verbose):
        head = TemplateHead.fit(info)
        src = template_grid(spacing)
        logger.info(f"Computing the template forward model, {src[0]['nuse']} sources")
        return head.forward(src)


def _correct_frame(names: tuple[str, ...], positions: Array) -> Array:
    """Return a rigid correction for electrodes whose fiducials cannot be right.

    Files without fiducials come with other origins and axes, and MNE takes
    those for the head frame. Standard names give that away.
    """
    standard, fix = standard_positions(), np.eye(4)
    named = [i for i, name in enumerate(names) if name.upper() in standard]
    if len(named) < max(len(names) / 2, 6):
        return fix
    have, want = positions[named], np.array([standard[names[i].upper()] for i in named])

    def offset() -> float:
        return float(np.median(np.linalg.norm(apply_trans(fix, have) - want, axis=1)))

    before = offset()
    if before > OFF_STANDARD:
        turn = Rotation.align_vectors(
            want - want.mean(axis=0), have - have.mean(axis=0)
        )[0]
        fix[:3, :3] = turn.as_matrix()
        fix[:3, 3] = want.mean(axis=0) - turn.apply(have.mean(axis=0))
        if offset() > OFF_STANDARD:
            raise ValueError(
                f"The electrodes are {1e3 * before:.0f} mm from where their names belong, "
                "and no rotation mends that. Check the montage for mirrored axes or "
                "shifted labels."
            )
        warn(
            f"By the fiducials, the electrodes are {1e3 * before:.0f} mm from where their "
            "names belong, so they were aligned with the template by name instead."
        )
    return fix


def _check_on_scalp(electrodes: Array) -> None:
    gap = np.median(KDTree(fsaverage_surface("head")["rr"]).query(electrodes)[0])
    if gap > OFF_SCALP:
        warn(
            f"The electrodes are {1e3 * gap:.0f} mm from the template's scalp (median) "
            "and are projected onto it. Check the montage's fiducials."
        )
