"""The gain field of a head: interpolated from a forward model, or exact."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import TypeAlias

import mne
import numpy as np
from mne.bem import ConductorModel
from mne.transforms import Transform

from .._forward.conductor import Conductor
from .._forward.field import FunctionField, GainField, InterpolatedField
from .._linalg.filters import audible_basis, stacked_matmul
from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.messages import warn
from .channels import compensation_grade, header_of
from .gate import Gate
from .whitening.source_model import SourceModel

Bem: TypeAlias = ConductorModel | str | PathLike[str] | None

# Metres: the scale of an exact field. Its derivative is taken over a fiftieth.
EXACT_SPACING = 0.005
# A conductor whose gains differ by more than this share is not the forward model's.
OTHER_CONDUCTOR = 0.2


def interpolate(model: SourceModel) -> InterpolatedField | None:
    """Interpolate a model's volume sources; None if it has too few."""
    if model.is_fixed:
        return None
    audible = model.basis.any(axis=1).sum(axis=1)
    rows = np.flatnonzero(model.sources.in_volume & (audible > 0))
    return InterpolatedField.through(
        model.sources.positions, model.gain, rows, int(audible.max())
    )


@dataclass(frozen=True)
class HeadGains:
    """The lead field between a forward model's sources: interpolated, exact or both."""

    model: SourceModel  # of all sources
    interpolated: InterpolatedField | None
    conductor: Conductor | None
    exact: FunctionField | None

    @classmethod
    def of(cls, gate: Gate, model: SourceModel, bem: Bem) -> "HeadGains":
        """Raise unless there is a volume to interpolate or a ``bem``."""
        interpolated = interpolate(model)
        if bem is None:
            if interpolated is None:
                raise ValueError(
                    "This needs gains between the sources, which only a volume forward "
                    "model with free orientations and at least 60 sources gives. Use one, "
                    "or pass the BEM or sphere as bem."
                )
            return cls(model, interpolated, None, None)
        conductor = _conductor(gate, model, bem)

        def gain_at(positions: Array) -> Array:
            gain = conductor.gain_inside(positions, model.channels.names)
            return stacked_matmul(gain, model.whitening.matrix.T)

        n_audible = _compare(model, gain_at)
        if gate.reduce_rank is True or model.basis.any(axis=1).sum(axis=1).max() == 2:
            n_audible = 2
        exact = FunctionField(gain_at, EXACT_SPACING, n_audible)
        return cls(model, interpolated, conductor, exact)

    @property
    def field(self) -> GainField:
        """The best field there is."""
        field = self.exact or self.interpolated
        assert field is not None
        return field

    def at(self, positions: Array) -> tuple[Array, Array]:
        """Evaluate the best field; the gain is NaN where it cannot be known."""
        gain, slope = self.field(positions)
        if self.exact is None and self.interpolated is not None:
            gain[~self.interpolated.covers(positions)] = np.nan
        return gain, slope

    def at_dipoles(self, positions: Array) -> tuple[Array, Array]:
        """Evaluate the best field where a user has put dipoles, or raise."""
        if not np.isfinite(positions).all():
            raise ValueError("A dipole's position is NaN or infinite.")
        gain, slope = self.at(positions)
        if (unknown := np.isnan(gain[:, 0, 0])).any():
            where = "the skull" if self.exact else "the forward model's volume"
            raise ValueError(
                f"The position {positions[unknown][0].round(4).tolist()} is outside "
                f"{where}. Positions are in metres, in the head frame."
            )
        return gain, slope


def _conductor(gate: Gate, model: SourceModel, bem: Bem) -> Conductor:
    """Put the forward model's sensors around a conductor."""
    if isinstance(bem, str | PathLike):
        bem = mne.read_bem_solution(bem, verbose="error")
    check_type(
        bem, ConductorModel, "bem", "a BEM solution, its path, or a sphere model"
    )
    channels, info = model.channels, header_of(gate.forward)
    if any(compensation_grade(info, name) for name in channels.names):
        if not gate.info["comps"]:
            raise ValueError(
                "Exact gains of compensated CTF data need the reference sensors. Pass "
                "info=raw.info with those channels, or leave bem out."
            )
        info = gate.info
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=())
    picks = np.union1d(channels.index_in(info["ch_names"]), references)
    trans = Transform("head", "mri", model.sources.head_to_mri)
    return Conductor(mne.pick_info(info, picks, verbose="error"), trans, bem)


def _compare(model: SourceModel, gain_at: Callable[[Array], Array]) -> int:
    """Warn if exact gains differ from the forward model's; return the rank of a source."""
    nonzero = np.flatnonzero(model.basis.any(axis=(1, 2)))
    probes = nonzero[np.linspace(0, len(nonzero) - 1, 16).astype(int)]
    try:
        exact = gain_at(model.sources.positions[probes])
    except RuntimeError as error:
        raise ValueError(
            f"bem does not suit these sensors ({error}). Pass the conductor that the "
            "forward model was made with."
        ) from error
    exact, known = np.nan_to_num(exact), model.gain[probes]
    ours = model.normals[probes, None] @ exact if model.is_fixed else exact
    misfit = np.linalg.norm(ours - known, axis=(1, 2)) / np.linalg.norm(
        known, axis=(1, 2)
    )
    if np.median(misfit) > OTHER_CONDUCTOR:
        warn(
            f"The gains of bem differ from the forward model's by {np.median(misfit):.0%}, "
            "and the result follows bem. Pass the conductor that the forward model was "
            "made with."
        )
    return max(int(audible_basis(exact).any(axis=1).sum(axis=1).max()), 2)
