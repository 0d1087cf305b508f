from itertools import pairwise

import numpy as np
import pytest
from scenes import ball_grid, sphere_forward
from scipy.stats import kurtosis

from mne_beamplus._simulation.background import meg_helmet
from mne_beamplus._spikes.kurtosis.filter_bank import TOLERANCE, FilterBank


@pytest.mark.parametrize("n_samples", [10, 10**9], ids=["dense", "factored"])
def test_block_kurtosis_equals_scipy(n_samples):
    forward = sphere_forward(meg_helmet("ctf275", 100.0), ball_grid(0.009))
    weights = forward["sol"]["data"].T[::3]
    data = np.random.default_rng(0).standard_t(3, (weights.shape[1], 4000))
    data[:, 1000:] += 0.5
    bank = FilterBank.build(
        weights, forward["source_rr"], data.std(axis=1), n_samples, 2
    )
    assert all((patch.basis is None) == (n_samples == 10) for patch in bank.patches)

    edges = np.array([0, 37, 137, 237, 337, 1000, 3500, 4000])
    moments, outputs = (
        bank.moments(bank.sphere @ data, edges),
        (weights @ data)[bank.order],
    )
    tolerance = 1e-5 if n_samples == 10 else 2 * TOLERANCE
    for ours, theirs in [
        (
            moments.kurtosis(),
            [kurtosis(outputs[:, a:b], axis=1) for a, b in pairwise(edges)],
        ),
        (moments.total().kurtosis(), [kurtosis(outputs, axis=1)]),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=tolerance * np.max(theirs))
