"""Find how many dipoles whitened data hold, where, and which of them rotate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .._forward.dipole_model import DipoleModel, Sites, descend, span_of
from .._forward.field import GainField
from .._forward.grid import Grid
from .._inputs.spectrum import Spectrum
from .._linalg.filters import unit_rows
from .._linalg.order import independent_samples, noise_edge
from .._linalg.types import Array

MOST_DIPOLES = 8  # that "auto" tries
# Less than this share of the power is error of the head model, however clean the data.
NEGLIGIBLE = 1e-3
# The error of a head model spans at most about MISFIT_DIMS dimensions, and the best-fitting
# extra dipole absorbs about CHANCE_DIMS of them by chance.
MISFIT_DIMS, CHANCE_DIMS = 60, 20
# The share of the signal that the misfit of a template can make look like a dipole. With
# less, the real auditory response of MNE's sample gets a third dipole beside its two.
MISFIT_SHARE = 0.08
SPLIT = 0.15  # of the grid's extent: how far the halves of a dipole start from it
# The number of independent samples that the residual shows is used only if it is below this
# fraction of the number that the header's pass band implies.
CLEARLY_FEWER = 0.7
# A refit must bring the cost below this share to replace a dipole; less is rounding.
IMPROVED = 0.999
# A second orientation with less than this fraction of the first's power is model error.
MIN_ROTATING_POWER = 0.01
# Dipoles whose own fields have this many times the power of their sum cancel each other.
CANCELLING = 10.0


def cancel(model: DipoleModel, data: Array) -> bool:
    """Tell whether the dipoles' fields mostly cancel, as they do in a fit of noise."""
    fields = model.gain.mT @ model.moments(model.unmixing @ data)
    return bool(np.sum(fields**2) > CANCELLING * np.sum(fields.sum(axis=0) ** 2))


@dataclass(frozen=True)
class Noise:
    """The noise, as the residual of a fit shows it."""

    variance: float
    n_samples: float  # independent ones

    @classmethod
    def left_by(
        cls, model: DipoleModel, data: Array, n_times: int, most: float
    ) -> "Noise":
        """Measure it; ``most`` is how many samples the header calls independent."""
        n_dims = max(len(data) - len(model.fields), 1)
        values = np.zeros(len(data))
        sizes = np.linalg.svd(model.residual(data), compute_uv=False)
        values[: len(sizes)] = sizes**2
        estimated = independent_samples(values[:n_dims])
        n_samples = max(estimated if estimated < CLEARLY_FEWER * most else most, 1.0)
        fitted = min(model.sites.positions.size / (n_dims * n_samples), 0.9)
        return cls(values.sum() / (n_dims * n_times * (1 - fitted)), n_samples)


@dataclass(frozen=True)
class Search:
    """Whitened data (n_dims, n_times), with the places and the field to fit them by."""

    data: Array
    grid: Grid
    field: GainField
    n_samples: float  # independent ones, by the header
    noise: float | None  # the variance, if it is known

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectrum of the data's mean outer product."""
        moment = self.data @ self.data.T / self.data.shape[1]
        return Spectrum.of(moment, self.n_samples, self.noise)

    @cached_property
    def root(self) -> Array:
        """The data reduced to fewer columns, on which every model has the same cost."""
        n_dims, n_times = self.data.shape
        return self.data if n_times <= n_dims else self.spectrum.root * np.sqrt(n_times)

    def noise_after(self, model: DipoleModel) -> Noise:
        """Measure the noise in a model's residual."""
        return Noise.left_by(model, self.root, self.data.shape[1], self.n_samples)

    def fit(self, n_dipoles: int | None, kind: str) -> DipoleModel:
        """Fit "rotating", "fixed" or "mixed" dipoles; None finds their number."""
        model = self._add(None)
        while len(model.sites) < (n_dipoles or self._most_dipoles(model)):
            more = self._add(model)
            if n_dipoles is None and not self._is_needed(model, more):
                break
            model = more
        if kind == "rotating" or model.gain.shape[1] == 1:
            return model
        ori, rotates = self._orientations(model)
        ori[rotates & (kind == "mixed")] = 0.0
        return descend(Sites(model.sites.positions, ori), self.field, self.root)

    def _most_dipoles(self, model: DipoleModel) -> int:
        """Leave at least as many dimensions as the dipoles take."""
        each = len(model.fields) / len(model.sites) + model.sites.positions.shape[1]
        return min(int(len(self.data) / each / 2), MOST_DIPOLES)

    def _add(self, model: DipoleModel | None) -> DipoleModel:
        """Add a dipole."""
        more = self._place(model)
        if model is not None and len(more.sites) > self.spectrum.order:
            more = min(more, *self._splits(model), key=lambda fit: fit.cost(self.root))
        # An earlier dipole may lie between two sources. So each is removed in turn and placed
        # again, given the others.
        for _ in range(len(more.sites) - 1):
            rest = Sites(more.sites.positions[1:], more.sites.ori[1:])
            again = self._place(DipoleModel(rest, more.gain[1:], more.slope[1:]))
            if again.cost(self.root) > IMPROVED * more.cost(self.root):
                order = np.roll(np.arange(len(more.sites)), -1)
                sites = Sites(more.sites.positions[order], more.sites.ori)
                again = DipoleModel(sites, more.gain[order], more.slope[order])
            more = again
        return more

    def _splits(self, model: DipoleModel) -> Iterator[DipoleModel]:
        """Refit with each dipole split in two, since a scan misses synchronous sources."""
        held = model.sites.positions
        steps = np.diag(SPLIT * np.ptp(self.grid.positions, axis=0))
        for i, step in product(range(len(held)), steps):
            positions = np.vstack([np.delete(held, i, axis=0), held[i] + [step, -step]])
            yield self._refit(self.field.confine(positions))

    def _refit(self, positions: Array) -> DipoleModel:
        start = Sites(positions, np.zeros((len(positions), self.grid.gain.shape[1])))
        return descend(start, self.field, self.root)

    def _place(self, model: DipoleModel | None) -> DipoleModel:
        """Scan beside a model by MUSIC and by least squares, and refit from each peak."""
        grid, left = self.grid, self.root
        held = grid.positions[:0]
        n_left = max(self.spectrum.order, 1)
        if model is not None:
            grid = grid.beside(span_of(model.fields))
            left = model.residual(left)
            held = model.sites.positions
            n_left = max(n_left - len(model.sites), 1)
        vectors, sizes, _ = np.linalg.svd(left, full_matrices=False)
        correlation = grid.correlation(vectors[:, :n_left])
        explained = grid.explained((vectors * sizes)[:, : n_left + 3])
        peaks = grid.positions[sorted({correlation.argmax(), explained.argmax()})]
        fits = [self._refit(np.vstack([held, peak])) for peak in peaks]
        return min(fits, key=lambda fit: fit.cost(self.root))

    def _is_needed(self, model: DipoleModel, more: DipoleModel) -> bool:
        """Tell whether one more dipole explains more than noise and model error would.

        The error of the head model grows with the signal, and has the sources' time courses. So
        it is estimated from the residual along the new dipole's own time course.
        """
        before, after = model.residual(self.root), more.residual(self.root)
        gained = np.sum(before**2) - np.sum(after**2)
        course = np.linalg.eigh(before.T @ before - after.T @ after)[1][:, -1]
        n_dims = max(len(self.data) - len(more.fields), 1)
        # The noise's power in one dimension and one independent sample.
        unit = self.noise_after(more).variance * self.data.shape[1] / self.n_samples
        # The power that a dipole gains from noise is about chi-squared in its degrees of
        # freedom. The margin allows for the search over positions.
        n_free = (len(more.fields) - len(model.fields)) * self.n_samples + 3
        by_noise = (n_free + 6 * np.sqrt(n_free) + 12) * unit
        misfit = max(np.sum((after @ course) ** 2) - n_dims * unit, 0)
        by_misfit = misfit * CHANCE_DIMS / min(n_dims, MISFIT_DIMS)
        # The misfit can also be dipolar. Where the fit leaves more than noise, a dipole with
        # a small share of the signal must stand out from all that is left.
        floor = self.noise or self.spectrum.values[self.spectrum.order :].mean()
        excess = np.sum(after**2) - floor * n_dims * self.data.shape[1]
        by_misfit = max(by_misfit, min(excess, MISFIT_SHARE * np.sum(self.root**2)))
        least = max(by_noise + by_misfit, NEGLIGIBLE * np.sum(self.root**2))
        return not (gained < least or more.confounded.any() or cancel(more, self.root))

    def _orientations(self, model: DipoleModel) -> tuple[Array, Array]:
        """Return each dipole's main orientation, and whether it also has another."""
        (owner, moments) = model.components
        noise = self.noise_after(model)
        ori, rotates = np.zeros(model.gain.shape[:2]), np.zeros(len(model.sites), bool)
        for i in np.unique(owner):
            unmixing = model.unmixing[owner == i]
            # In these coordinates the errors of the dipole's series are white.
            sizes, turn = np.linalg.eigh(unmixing @ unmixing.T)
            colour = turn * np.sqrt(sizes.clip(1e-12))
            series = np.linalg.solve(colour, unmixing @ self.root)
            power, axes = np.linalg.eigh(series @ series.T / self.data.shape[1])
            ori[i] = unit_rows(colour @ axes[:, -1] @ moments[owner == i])
            chance = noise.variance * noise_edge(len(power), noise.n_samples)
            rotates[i] = len(power) > 1 and power[-2] > max(
                chance, MIN_ROTATING_POWER * power[-1]
            )
        return ori, rotates
