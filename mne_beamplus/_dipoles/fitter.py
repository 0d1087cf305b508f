"""Fit any of the dipole models to a span of whitened samples."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._forward.dipole_model import DipoleModel
from .._forward.field import InterpolatedField
from .._forward.grid import Grid
from .._inputs.gain_field import HeadGains
from .._inputs.gate import Gate
from .._linalg.filters import audible_basis, stacked_matmul, unit_rows
from .._linalg.types import Array
from .._utils.messages import progress, warn
from .polish import polish
from .search import Search, cancel
from .solution import Solution

# Metres: the grid that is laid around the sources of a forward model without a volume,
# and how far from them it reaches.
SURROUND_SPACING, SURROUND_REACH = 0.008, 0.024
# A residual counts as coloured if its mean power along the lead fields exceeds its mean power
# by this factor. White noise stays below 1 after a fit.
COLOURED = 1.0


@dataclass(frozen=True)
class Fitter:
    """A head, with a grid to scan and a field that is cheap to evaluate."""

    head: HeadGains
    grid: Grid
    field: InterpolatedField
    oversampling: float
    noise: float | None  # the variance of the whitened noise, if it is known

    @classmethod
    def of(
        cls, gate: Gate, head: HeadGains, oversampling: float, noise: float | None
    ) -> "Fitter":
        """Choose where fits may start: at the sources in the label."""
        model, field = head.model, head.interpolated
        whole = model.sources.in_volume[gate.keep].all()
        if field is not None and (whole or head.exact is None):
            starts = gate.keep & model.sources.in_volume
            starts[starts] = _spread(field, model.sources.positions[starts])
            if starts.any():
                grid = model.subset(starts).grid(gate.n_threads)
                return cls(head, grid, field, oversampling, noise)
        if head.exact is None:
            raise ValueError(
                "The sources to fit from fill no volume, so gains between them are not "
                "known. Use a volume forward model, or pass the BEM or sphere as bem."
            )
        return cls(head, *_surrounding_grid(gate, head), oversampling, noise)

    def check_count(self, n_dipoles: int) -> None:
        """Raise if so many dipoles have more unknowns than one sample has numbers."""
        each, rank = self.field.n_audible + 3, self.head.model.rank
        if n_dipoles * each >= rank:
            raise ValueError(
                f"{n_dipoles} dipole(s) have {n_dipoles * each} unknowns, and data of rank "
                f"{rank} allow at most {(rank - 1) // each}. Ask for fewer, or use more "
                "channels."
            )

    def fit(
        self, data: Array, seconds: Array, n_dipoles: int | None, kind: str
    ) -> tuple[list[mne.Dipole], Array]:
        """Return the dipoles, and what they explain of (rank, n_times)."""
        if not data.any(axis=0).all() if kind == "moving" else not data.any():
            raise ValueError("The data to fit are zero. Choose other times.")
        if kind == "moving":
            return self._moving(data, seconds, n_dipoles or 1)
        parts = [data]
        if kind == "pca":
            spectrum = self._search(data).spectrum
            vectors = spectrum.vectors[:, : spectrum.choose(n_dipoles or "auto")]
            parts = [np.outer(v, v @ data) for v in vectors.T]
            n_dipoles = 1
            kind = "fixed"
        solutions = self._solve(parts, n_dipoles, kind)
        fitted = np.sum([solution.fitted for solution in solutions], axis=0)
        return [
            solution.to_dipole(i, data, fitted, seconds, self._centre)
            for solution in solutions
            for i in solution.strongest_first
        ], fitted

    def leaves_colour(self, residual: Array) -> bool:
        """Tell whether a residual is more like sources' fields than white noise is."""
        gain = self.grid.gain[:: max(len(self.grid.gain) // 500, 1)]
        fields = unit_rows(gain.reshape(-1, len(residual)))
        return bool(np.mean((fields @ residual) ** 2) > COLOURED * np.mean(residual**2))

    @property
    def _centre(self) -> Array:
        conductor = self.head.conductor
        return conductor.centre if conductor else self.field.tree.data.mean(axis=0)

    def _search(self, data: Array) -> Search:
        n_samples = max(data.shape[1] / self.oversampling, 1.0)
        return Search(data, self.grid, self.field, n_samples, self.noise)

    def _solve(
        self, parts: list[Array], n_dipoles: int | None, kind: str
    ) -> list[Solution]:
        searches = [self._search(part) for part in parts]
        if len(parts) == 1 and not searches[0].spectrum.order:
            warn(
                "No component stands out of the noise, so the dipoles may fit only noise. "
                "Average more trials, or choose other times."
            )
        models: list[DipoleModel] = [
            search.fit(n_dipoles, kind)
            for search in progress(searches, len(parts), "Fitting")
        ]
        if self.head.exact is not None:
            starts, roots = [m.sites for m in models], [s.root for s in searches]
            exact = polish(starts, roots, self.head.exact)
            if any(model is None for model in exact):
                warn(
                    "A dipole ended outside the skull, so its fit keeps interpolated gains."
                )
            models = [new or old for new, old in zip(exact, models, strict=True)]
        if any(cancel(m, s.root) for m, s in zip(models, searches, strict=True)):
            warn(
                "The dipoles are huge and cancel each other, which is a sign of overfitting. "
                "Lower n_dipoles."
            )
        return [
            Solution.of(model, search.data, search.noise_after(model), self.noise)
            for model, search in zip(models, searches, strict=True)
        ]

    def _moving(
        self, data: Array, seconds: Array, n_dipoles: int
    ) -> tuple[list[mne.Dipole], Array]:
        """Fit each sample by itself, and join each dipole to its nearest successor."""
        parts = np.split(data, data.shape[1], axis=1)
        solutions = self._solve(parts, n_dipoles, "rotating")
        order, steps = solutions[0].strongest_first, []
        last = solutions[0].model.sites.positions[order]
        for solution, part, time in zip(
            solutions, parts, seconds[:, None], strict=True
        ):
            positions = solution.model.sites.positions
            order = linear_sum_assignment(cdist(last, positions, "sqeuclidean"))[1]
            last = positions[order]
            steps.append(
                [
                    solution.to_dipole(i, part, solution.fitted, time, self._centre)
                    for i in order
                ]
            )
        tracks = [_join(track) for track in zip(*steps, strict=True)]
        return tracks, np.hstack([solution.fitted for solution in solutions])


def _spread(field: InterpolatedField, positions: Array) -> bool:
    """Tell from a few of them whether the positions lie in the field's volume."""
    probes = positions[:: max(len(positions) // 20, 1)]
    return bool(len(probes) and field.covers(probes).mean() > 0.5)


def _join(steps: tuple[mne.Dipole, ...]) -> mne.Dipole:
    names = ("times", "pos", "amplitude", "ori", "gof", "khi2", "nfree")
    fields = {name: np.concatenate([getattr(s, name) for s in steps]) for name in names}
    conf = {key: np.concatenate([s.conf[key] for s in steps]) for key in steps[0].conf}
    return mne.Dipole(name="moving", conf=conf, **fields)


def _surrounding_grid(gate: Gate, head: HeadGains) -> tuple[Grid, InterpolatedField]:
    """Compute a volume grid around the sources from the conductor."""
    assert head.conductor is not None
    assert head.exact is not None
    model, step = head.model, SURROUND_SPACING
    wanted = model.sources.positions[gate.keep]
    low, high = wanted.min(axis=0) - SURROUND_REACH, wanted.max(axis=0) + SURROUND_REACH
    axes = [np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    distance = KDTree(wanted).query(points)[0]
    points, distance = (x[distance <= SURROUND_REACH] for x in (points, distance))
    gain = head.conductor.gain_inside(points, model.channels.names, mindist=4.0)
    gain = stacked_matmul(gain, model.whitening.matrix.T)
    rows = np.flatnonzero(np.isfinite(gain.sum(axis=(1, 2))))
    field = InterpolatedField.through(points, gain, rows, head.exact.n_audible)
    if field is None:
        raise ValueError(
            "The forward model's sources are not inside bem. Pass the conductor that the "
            "forward model was made with."
        )
    rows = rows[distance[rows] <= max(2 * step, distance[rows].min())]
    basis = audible_basis(gain[rows], drop_weakest=field.n_audible < 3)
    return Grid(points[rows], gain[rows], basis, gate.n_threads), field
