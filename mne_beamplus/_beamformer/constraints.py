"""The ``nulls`` and ``constraints`` arguments, as fields in whitened space."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._forward.dipole_model import span_of
from .._inputs.gate import Gate
from .._inputs.places import Dipoles, Places, dipole_fields, null_space
from .._inputs.whitening.source_model import SourceModel
from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .nulls import clear_of

Responses: TypeAlias = tuple[Dipoles | ArrayLike, ArrayLike] | None


@dataclass(frozen=True)
class Constraints:
    """Fields to which every filter gives a set response."""

    fields: Array  # (k, rank), of unit length
    responses: Array  # (k,); 0 for a null

    @classmethod
    def gather(
        cls, gate: Gate, model: SourceModel, nulls: Places, constraints: Responses
    ) -> "Constraints":
        """Check the arguments; ``model`` must hold all sources if there are any."""
        fields = null_space(model, gate.forward, nulls)
        responses = np.zeros(len(fields))
        if constraints is None:
            return cls(fields, responses)
        if not isinstance(constraints, tuple | list) or len(constraints) != 2:
            raise TypeError("constraints must be a pair (sources, responses).")
        more = _fields_of(constraints[0], gate, model)
        wanted = np.atleast_1d(np.asarray(constraints[1], dtype=float))
        if wanted.shape != (len(more),) or not np.isfinite(np.c_[more, wanted]).all():
            raise ValueError(
                f"constraints need {len(more)} finite fields and as many responses."
            )
        fields = np.vstack([fields, more])
        responses = np.r_[responses, wanted]
        n_free = np.linalg.matrix_rank(unit_rows(fields), 1e-6)
        if not n_free == len(fields) < model.rank:
            raise ValueError(
                "The fields of constraints and nulls are silent, repeat each other or leave no "
                "dimension free. Remove some."
            )
        sizes = np.linalg.norm(fields, axis=1)
        return cls(fields / sizes[:, None], responses / sizes)

    @cached_property
    def span(self) -> Array:
        """Orthonormal rows that span the fields."""
        return span_of(self.fields)

    def basis_of(self, gain: Array, basis: Array) -> Array:
        """Return a gain's basis without the orientations that lie in the fields' span."""
        return clear_of(gain, self.span) if len(self.fields) else basis


def _fields_of(sources: Any, gate: Gate, model: SourceModel) -> Array:
    if isinstance(sources, mne.Dipole) or isinstance(sources[0], mne.Dipole):
        return dipole_fields(model, sources)
    given = np.atleast_2d(np.asarray(sources, dtype=float))
    if given.shape[1:] != (gate.info["nchan"],):
        raise ValueError(
            f"The fields of constraints must have shape (n, {gate.info['nchan']}), one "
            f"column for each channel of info; got {given.shape}."
        )
    return (
        given[:, model.channels.index_in(gate.info["ch_names"])]
        @ model.whitening.matrix.T
    )
