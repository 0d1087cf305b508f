"""Every method as a function from whitened data and gains to time courses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.filters import audible_basis
from ..._linalg.types import Array
from ..gram_update import GramUpdate, array_gain_filters, automatic_loading
from ..gsc import MEMORY, STEP, rls_settings
from ..methods import METHODS, FilterDesign, gram_matrix
from ..recursions import nlms, rls

# (data (rank, n_times), gain (n, rank)) -> time courses (n, n_times)
Estimator = Callable[[Array, Array], Array]
NAMES = (*METHODS, "gsc", "gsc-rls", "agmn-rug")


@dataclass(frozen=True)
class BuiltInMethods:
    """The built-in methods for one head model, with their defaults."""

    model: SourceModel
    sfreq: float
    reg: float

    @cached_property
    def gram(self) -> Array:
        """The Gram matrix of all sources."""
        return gram_matrix(self.model.gain)

    def filters(self, name: str, data: Array, gain: Array) -> Array:
        """Return scalar or vector filters for a gain of shape (n, 1 or 3, rank)."""
        model, basis = self.model, audible_basis(gain)
        if name == "agmn-rug":  # pooled over the trial
            loading = automatic_loading(data, None)
            inverse = GramUpdate.of(model, slice(None), loading, 1).last_inverse(
                data, 8
            )
            return array_gain_filters(gain, basis, inverse)
        n_samples = data.shape[1]
        cov = data @ data.T / n_samples
        no_nulls = np.zeros((0, model.rank))
        design = FilterDesign(
            name, cov, self.gram, no_nulls, self.reg, len(model.channels), n_samples
        )
        return design.weights(gain, basis)

    def estimator(self, name: str) -> Estimator:
        """Return the scalar form of a method."""

        def run(data: Array, gain: Array) -> Array:
            if name == "gsc":
                return nlms(gain, data, STEP)
            if name == "gsc-rls":
                memory = MEMORY * self.sfreq
                n_channels = len(self.model.channels)
                return rls(
                    gain, data, *rls_settings(data, memory, self.reg, n_channels)
                )
            return self.filters(name, data, gain[:, None])[:, 0] @ data

        return run
