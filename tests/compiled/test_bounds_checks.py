"""A compiled loop checks no index, so whatever would lead it astray is refused before."""

import ast
from pathlib import Path

import numpy as np
import pytest

from mne_beamplus import _compiled

if not _compiled.can_compile():
    pytest.skip("no loop can be compiled here", allow_module_level=True)

from mne_beamplus._compiled.bisection import bisect_each
from mne_beamplus._compiled.mvdr_rows import mixing_rows
from mne_beamplus._compiled.mvdr_tile import CompiledTile
from mne_beamplus._compiled.power_sums import Samples, packed


def power_sums(n_dims=4, edges=(0, 6, 12), integers=False):
    samples = Samples.of(np.ones((12, 4), np.float32), integers=False)
    return samples.power_sums(packed(np.eye(n_dims), integers=integers), edges)


def step(rank=4, slot=0, dtype=complex, stride=1):
    tile = CompiledTile(np.ones((5, 1, 4)), np.ones((5, 1, 1)), 2, 3)
    spectrum = np.ones((2, rank * stride), dtype)[:, ::stride]
    return tile.step(spectrum, slot, np.zeros((2, 4, 3), complex))


def rows(width=3, column=0):
    return mixing_rows(np.zeros((3, width, 2), complex), column, 0, 0.1, 10.0)


def eigenvalues(width=8, n_top=1):
    return bisect_each(np.diag(np.arange(1.0, width + 1))[None], n_top, 4)


@pytest.mark.parametrize(
    ("loop", "mistake"),
    [
        (power_sums, {"n_dims": 5}),
        (power_sums, {"edges": (0, 18)}),
        (power_sums, {"edges": (0, 7, 12)}),
        (power_sums, {"edges": (0, 18, 12)}),
        (power_sums, {"integers": True}),
        (step, {"rank": 3}),
        (step, {"slot": 3}),
        (step, {"dtype": np.complex64}),
        (step, {"stride": 2}),
        (rows, {"width": 2}),
        (rows, {"column": 3}),
        (eigenvalues, {"width": 6}),
        (eigenvalues, {"n_top": 0}),
    ],
)
def test_mistakes_are_refused(loop, mistake):
    assert np.isfinite(loop()).all()
    with pytest.raises(ValueError, match="A compiled loop needs"):
        loop(**mistake)


def test_no_check_is_an_assert():
    """``python -O`` would remove it."""
    for path in Path(_compiled.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        assert not any(isinstance(node, ast.Assert) for node in nodes), path.name
