"""A forward model on the fsaverage head, for recordings without an MRI."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._forward.conductor import Conductor
from .._inputs.channels import check_metres, sensors_of
from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger, warn
from .grid import check_spacing, template_grid
from .labels import match_electrodes
from .montage import standard_positions
from .template_bem import fsaverage_file, fsaverage_surface, template_bem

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


@fill_doc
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
    %(verbose)s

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
