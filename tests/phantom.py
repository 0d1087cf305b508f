"""A made-up T1."""

import nibabel
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from mne_beamplus._anatomy.mri.register import template_brain

TO_SCANNER = from_matvec(
    0.9 * np.array([[1, 0, 0], [0, 0.96, -0.28], [0, 0.28, 0.96]]), [12, -30, 25]
)


def write_phantom(path):
    """The template's brain in a dark skull and a bright scalp, tilted and of a smaller size."""
    brain = template_brain()[0]
    data = np.pad(brain.data, 6)
    away = ndimage.distance_transform_edt(~ndimage.binary_fill_holes(data > 0.2), 4)
    data[(away > 8) & (away <= 16)] = 0.9
    affine = TO_SCANNER @ brain.affine @ from_matvec(np.eye(3), [-6] * 3)
    nibabel.Nifti1Image(data, affine).to_filename(path)
