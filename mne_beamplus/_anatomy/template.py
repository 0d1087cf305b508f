"""A forward model on the fsaverage head, for recordings without an MRI."""

import hashlib
from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import Transform, apply_trans

from .._forward.conductor import Conductor
from .._inputs.channels import sensors_of
from .._linalg.types import Array
from .._utils.cache import cache_folder, cached
from .._utils.checks import check_choice, check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger, warn
from .._utils.text import fif_name
from .align import ASKEW, MIDDLE, align_cap, align_head_shape, fiducials_of, is_patch
from .cortex import CORTICAL_SPACINGS, template_cortex
from .grid import (
    check_spacing,
    resized_sources,
    template_grid,
    with_labels,
    with_voxels,
    write_bare,
)
from .subject import check_on_head, placed_sensors, with_places_of
from .surface_fit import angle_of, split_affine
from .template_bem import (
    CACHE_VERSION,
    resized_bem,
    standard_to_template,
    template_bem,
)

# Times the template's size: from a newborn's head to the largest.
SIZES = (0.5, 1.3)
CACHED = (4.0, 7.0)  # mm: the grids whose forward models are kept


@dataclass(frozen=True)
class TemplateHead(Conductor):
    """A recording's sensors on the fsaverage head, which takes the person's size.

    In ``info`` the electrodes are moved onto that head, and ``trans`` leads to it.
    """

    given: mne.Info  # the same sensors as they were
    size: float

    @classmethod
    def fit(cls, info: mne.Info, trans: Transform | None = None) -> "TemplateHead":
        """Check the sensors, and align them with the template unless ``trans`` does."""
        given = placed_sensors(info)
        channels, moved = sensors_of(given), given.copy()
        eeg = channels.types == "eeg"
        bem = template_bem(3 if eeg.any() else 1)
        if trans is not None:
            check_on_head(given, trans, bem)
            return cls(given, trans, bem, given, 1.0)
        if not eeg.all() and np.allclose(given["dev_head_t"]["trans"], np.eye(4)):
            warn(
                "No head position was measured: info['dev_head_t'] is the identity, so sources "
                "may be centimetres off. Unless the sensors' positions are in the head frame, "
                "read the recording with its marker coils, or set the transform."
            )
        matrix = None if eeg.all() else align_head_shape(given)
        # A bad electrode is often one whose position is wrong, and no estimate uses it.
        good = eeg & ~channels.among(given["bads"])
        if not eeg.all() and is_patch(channels.positions(given)[good]):
            # Too few electrodes to align: keep their positions in the MEG's head frame.
            good[:] = False
        if good.any():
            cap = align_cap(
                np.compress(good, channels.names).tolist(),
                channels.positions(given)[good],
                fiducials_of(given),
            )
            # The head frame of MEG is fixed by its coils, whatever the electrodes say.
            if matrix is None and (eeg.all() or angle_of(cap.matrix) < ASKEW):
                matrix = cap.matrix
        matrix = np.eye(4) if matrix is None else matrix
        matrix, scale = split_affine(matrix, apply_trans(np.linalg.inv(matrix), MIDDLE))
        if not SIZES[0] < (size := 1 / scale) < SIZES[1]:
            raise ValueError(
                f"The head is {size:.2f} times as large as the template's, which no head is. "
                "Check the unit of the positions."
            )
        if good.any():
            rows = channels.index_in(given["ch_names"])[good]
            for row, pos in zip(
                rows, apply_trans(np.linalg.inv(matrix), cap.electrodes), strict=True
            ):
                moved["chs"][row]["loc"][:3] = pos
        rigid = np.diag([size, size, size, 1.0]) @ standard_to_template() @ matrix
        return cls(
            moved, Transform("head", "mri", rigid), resized_bem(bem, size), given, size
        )

    @property
    def from_template(self) -> Array:
        """The map from MNI305 to the head frame, in metres."""
        return np.linalg.inv(self.trans["trans"]) @ np.diag([self.size] * 3 + [1.0])

    def forward_on(self, src: mne.SourceSpaces) -> mne.Forward:
        """Compute the gain of sources in MNI305, under the recording's own header."""
        forward = self.forward(resized_sources(src, self.size))
        forward["mri_head_t"] = Transform("mri", "head", self.from_template)
        forward["info"]["mri_head_t"]["trans"] = self.from_template
        return with_places_of(self.given, forward)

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


@fill_doc
def make_template_forward(
    info: mne.Info, *, spacing: float | str = 5.0, verbose: Verbose = None
) -> mne.Forward:
    """Make a forward model on a grid or the cortex of fsaverage, without any download.

    MEG gets a one-layer boundary-element model. EEG, alone or with MEG, gets three
    layers (0.3, 0.01 and 0.3 S/m), built from the inner skull and scalp that MNE ships.
    The template takes the size of the cap or of the digitised head shape. The first
    call solves the model and caches it in the user's cache folder, or in the folder
    that the environment variable ``MNE_BEAMPLUS_CACHE`` names. So are the last eight
    EEG forward models with a grid of 4 to 7 mm.

    Parameters
    ----------
    info : mne.Info
        The sensors. Electrodes are aligned by their fiducials, their names and the cap's
        shape, and a cap that cannot be aligned is an error. Sensors without a
        position are named and left out.
    spacing : float | "ico3" | "ico4" | "ico5"
        The distance between the sources of a volume grid, in mm. The others lie on the
        white-matter surface, with 642, 2562 or 10,242 sources in each hemisphere.
    %(verbose)s

    Returns
    -------
    mne.Forward
        Free orientations in the head frame, of subject ``"fsaverage"``, whose MRI
        coordinates are MNI305. Its ``mri_head_t`` includes the size of the head.

    See Also
    --------
    make_subject : Use the person's own MRI.
    template_subjects_dir : The anatomy for MNE's viewers and morphs.
    prepare_raw : Give clinical electrodes their positions.
    """
    check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
    with mne.use_log_level(verbose):
        forward = bare_template_forward(info, spacing)
        return forward if isinstance(spacing, str) else with_voxels(forward)


def template_sources(spacing: float | str) -> mne.SourceSpaces:
    """Return the template's grid or its cortex, in MNI305."""
    return (
        template_cortex(spacing) if isinstance(spacing, str) else template_grid(spacing)
    )


def bare_template_forward(info: mne.Info, spacing: float | str) -> mne.Forward:
    """Make that model without its link to the MRI's voxels, which only MNE's tools need."""
    if isinstance(spacing, str):
        check_choice(spacing, CORTICAL_SPACINGS, "spacing (if not a number of mm)")
        return TemplateHead.fit(info).forward_on(template_cortex(spacing))
    check_spacing(spacing, len(sensors_of(info)))
    head = TemplateHead.fit(info)

    def compute() -> mne.Forward:
        src = template_grid(spacing)
        logger.info(f"Computing the template forward model, {src[0]['nuse']} sources")
        return head.forward_on(src)

    # Only EEG is cached: standard caps recur, while MEG head positions do not. Coarse grids are
    # quick to compute anyway.
    if (
        set(head.info.get_channel_types()) != {"eeg"}
        or not CACHED[0] <= spacing <= CACHED[1]
    ):
        return compute()
    places = np.array([ch["loc"] for ch in (*head.given["chs"], *head.info["chs"])])
    key = [
        list(map(fif_name, head.info.ch_names)),
        head.info["bads"],
        float(spacing),
        CACHE_VERSION,
        mne.__version__,
    ]
    content = repr(key).encode() + places.tobytes() + head.from_template.tobytes()
    forward = cached(
        cache_folder(),
        f"fsaverage-{hashlib.sha256(content).hexdigest()[:24]}",
        "fwd.fif",
        lambda path: write_bare(path, compute()),
        mne.read_forward_solution,
    )
    return with_labels(forward, head.info.ch_names)
