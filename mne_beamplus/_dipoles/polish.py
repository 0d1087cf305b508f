"""Finish fits with exact gains, at the cost of few evaluations."""

from collections.abc import Sequence

import numpy as np

from .._forward.dipole_model import DipoleModel, Sites, descend
from .._forward.field import FunctionField, TangentField
from .._linalg.types import Array

MOST_ROUNDS = 12
SETTLED = 0.004  # of the field's spacing


def polish(
    starts: Sequence[Sites], datas: Sequence[Array], exact: FunctionField
) -> list[DipoleModel | None]:
    """Refit each start to its data; None for one that is outside the field.

    A BEM takes about as long for a thousand positions as for one. So each round
    evaluates all fits at once, and then moves each within its tangent field.
    """
    best: list[DipoleModel | None] = [None] * len(starts)
    trials = dict(enumerate(starts))
    for _ in range(MOST_ROUNDS):
        if not trials:
            break
        gains, slopes = exact(np.vstack([sites.positions for sites in trials.values()]))
        ends = np.cumsum([len(sites) for sites in trials.values()])[:-1]
        parts = zip(
            trials.items(), np.split(gains, ends), np.split(slopes, ends), strict=True
        )
        trials = {}
        for (i, sites), gain, slope in parts:
            new, old = DipoleModel(sites, gain, slope), best[i]
            known = bool(np.isfinite(gain).all())
            if known and (old is None or new.cost(datas[i]) <= old.cost(datas[i])):
                best[i] = old = new
                near = TangentField(
                    sites.positions, gain, slope, exact.spacing, exact.n_audible
                )
                sites = descend(sites, near, datas[i]).sites
            elif old is not None:  # too far: go half the way
                sites = Sites((sites.positions + old.sites.positions) / 2, sites.ori)
            if old is not None and (
                abs(sites.positions - old.sites.positions).max()
                > SETTLED * exact.spacing
            ):
                trials[i] = sites
    return best
