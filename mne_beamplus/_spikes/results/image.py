"""The source image of one focus, held as a few maps and their time courses."""

from dataclasses import dataclass

import numpy as np

from ..._linalg.filters import stacked_matmul
from ..._linalg.types import Array

N_COMPONENTS = 3  # the rest of a mean event is mostly noise


@dataclass(frozen=True)
class FocusImage:
    """What a focus's mean event, and its single events, look like in the brain."""

    maps: Array  # (n_sources, n_orient, n_components), float16
    courses: Array  # (n_components, n_times), at the times of the mean event
    scatter: Array  # (n, 3), head frame: the dipoles of single events or small averages

    @classmethod
    def of(cls, filters: Array, mean: Array, scatter: Array) -> "FocusImage":
        """Apply filters (n_sources, n_orient, n_dims) to a mean event (n_dims, n_times)."""
        # The components come from the tapered time derivative, in which the discharge outweighs
        # any drift.
        taper = np.hanning(mean.shape[1] - 1) ** 4
        fields = np.linalg.svd(np.diff(mean) * taper, full_matrices=False)[0][
            :, :N_COMPONENTS
        ]
        maps = stacked_matmul(filters, fields)
        size = abs(maps).max() or 1.0
        return cls((maps / size).astype(np.float16), size * fields.T @ mean, scatter)

    def magnitudes(self, columns: slice | list[int] = slice(None)) -> Array:
        """Return the image (n_sources, n_times) at some of its times."""
        moments = stacked_matmul(self.maps.astype(float), self.courses[:, columns])
        return np.sqrt(np.einsum("iot,iot->it", moments, moments))

    @property
    def at_peak(self) -> Array:
        """The image (n_sources,) at the peak of the mean event."""
        return self.magnitudes([self.courses.shape[1] // 2])[:, 0]
