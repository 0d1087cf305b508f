"""The ``pick_ori`` argument: which directions of each source get a filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._linalg.filters import oriented, unit_rows
from .._linalg.types import Array
from .._utils.checks import check_choice
from .gate import Gate
from .whitening.source_model import SourceModel

PickOri = str | ArrayLike | None
CHOICES = ("max-power", "normal", "vector", "three-scalar", None)


@dataclass(frozen=True)
class Directions:
    """The gain that filters are made for: one row of it for each output."""

    gain: Array  # (n_filters, 1 or 3, rank)
    basis: Array
    ori: Array | None  # (n_sources, 3) in the head frame, for scalar filters


def check_orientation(
    choice: PickOri, gate: Gate, choices: Sequence[str | None], name: str
) -> None:
    """Raise unless the argument is one of the choices, or usable directions."""
    if choice is None or isinstance(choice, str):
        check_choice(choice, choices, f"{name} (if not an array)")
        if choice == "normal" and any(s["type"] == "vol" for s in gate.forward["src"]):
            raise ValueError(
                f"A volume has no normals. Use {name}={choices[0]!r}, or give orientations."
            )
        return
    ori = np.asarray(choice, dtype=float)
    shapes = ((3,), (gate.n_sources, 3))
    if ori.shape not in shapes or not (
        np.isfinite(ori).all() and ori.any(axis=-1).all()
    ):
        raise ValueError(
            f"Orientations must be finite and not zero, of shape {shapes[0]} or "
            f"{shapes[1]}; got shape {ori.shape}."
        )


def check_pick_ori(
    pick_ori: PickOri, gate: Gate, choices: Sequence[str | None] = CHOICES
) -> None:
    """Raise if the choice is unknown, or the forward model cannot give it."""
    check_orientation(pick_ori, gate, choices, "pick_ori")
    named = pick_ori is None or isinstance(pick_ori, str)
    needs_free = not named or pick_ori in ("vector", "three-scalar")
    if needs_free and gate.is_fixed:
        raise ValueError(
            "The forward model's orientations are fixed. Use pick_ori='normal', or a "
            "forward model with free orientations."
        )


def given_orientations(choice: PickOri, gate: Gate) -> Array:
    """Return unit directions (n_sources, 3) for "normal" or for an array."""
    if not isinstance(choice, str):
        return unit_rows(np.asarray(choice, dtype=float)) * np.ones((gate.n_sources, 1))
    forward = gate.forward
    if gate.is_fixed:
        return forward["source_nn"][gate.keep].astype(float)
    if not forward["surf_ori"]:  # as MNE does, averaged over cortical patches if it can
        forward = mne.convert_forward_solution(forward, surf_ori=True, verbose="error")
    return forward["source_nn"][2::3][gate.keep].astype(float)


def pick_directions(
    pick_ori: PickOri, gate: Gate, model: SourceModel, strongest: Callable[[], Array]
) -> Directions:
    """Resolve a checked choice; ``strongest`` gives the max-power orientations."""
    if model.is_fixed:
        return Directions(model.gain, model.basis, model.normals)
    if not isinstance(pick_ori, str | None) or pick_ori == "normal":
        ori = given_orientations(pick_ori, gate)
    elif pick_ori == "max-power":
        ori = strongest()
        ori *= np.where(np.vecdot(ori, model.normals) < 0, -1, 1)[:, None]
    elif pick_ori == "three-scalar":
        axes = [
            oriented(model.gain, np.tile(axis, (len(model.gain), 1)))
            for axis in np.eye(3)
        ]
        gain, basis = (np.stack(part, axis=1) for part in zip(*axes, strict=True))
        return Directions(
            gain.reshape(-1, 1, model.rank), basis.reshape(-1, 1, 1), None
        )
    else:
        return Directions(model.gain, model.basis, None)
    return Directions(*oriented(model.gain, ori), ori)
