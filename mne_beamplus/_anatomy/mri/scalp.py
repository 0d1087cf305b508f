"""Measure the scalp along rays through the inner skull's vertices. All is in mm."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from .image import Volume

STEP, REACH = 0.5, 110.0  # along a ray
SKIN = 0.33  # the brightness at which the head ends, where the brain has about 0.7
THINNEST = 6.0  # from the inner skull to the scalp
# The scalp is missing, as in a defaced or cropped image, where it lies deeper than the
# template's by this much plus this share.
MISSING = (5.0, 0.3)
NASION = (-62.0, -22.0)  # the heights in MNI305 between which it lies
STIFFNESS = 2.0  # of the smoothing, against the weight of one measured ray


def scalp_thickness(
    volume: Volume, head: Array, inner: Array, triangles: Array, expected: Array
) -> tuple[Array, Array]:
    """Return each vertex's distance to the scalp, and a mask of those that were measured.

    Elsewhere the ``expected`` thickness is used, with a smooth correction toward the measured
    one.
    """
    rays = unit_rows(inner - inner.mean(axis=0))
    steps = np.arange(0, REACH, STEP)
    points = inner[:, None] + steps[:, None] * rays[:, None]
    inside = (volume.at(points) > SKIN) & (
        Volume(head.astype(np.float32), volume.affine).at(points) > 0.1
    )
    # Without this limit, a ray could go on into the shoulders.
    inside &= steps < 1.5 * expected[:, None] + 15
    found = steps[::-1][inside[:, ::-1].argmax(axis=1)] * inside.any(axis=1) + STEP / 2
    measured = found > np.maximum(THINNEST, (1 - MISSING[1]) * expected - MISSING[0])
    measured &= found < np.minimum(1.5 * expected + 14, REACH - 1)

    edges = np.vstack([triangles[:, [i, (i + 1) % 3]] for i in range(3)]).T
    links = sparse.csr_array((np.ones(edges.shape[1]), tuple(edges)), (len(inner),) * 2)
    weights = measured + 1e-3
    system = sparse.diags_array(weights) + STIFFNESS / 6 * sparse.csgraph.laplacian(
        links
    )
    change = spsolve(system.tocsc(), measured * (found - expected))
    return np.maximum(expected + change, THINNEST), measured


def nasion_of(scalp: Array) -> int | None:
    """Index the dip between forehead and nose among vertices in MNI305, if there is one."""
    x, y, z = scalp.T
    line = np.flatnonzero((abs(x) < 4) & (y > 50) & (z > NASION[0]) & (z < NASION[1]))
    if not len(line):
        return None
    dip = line[y[line].argmin()]
    below = line[z[line] < z[dip]]
    if not len(below) or y[below].max() < y[dip] + 1.5:
        return None
    return int(line[np.hypot(x[line], z[line] - z[dip]).argmin()])
