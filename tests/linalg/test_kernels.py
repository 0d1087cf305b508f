"""The compiled loop against SciPy."""

import numpy as np
import pytest
from scipy.stats import kurtosis

from mne_beamplus._spikes.patches import FilterBank


@pytest.mark.parametrize(
    ("n_filters", "n_dims"), [(1, 1), (3, 18), (33, 7), (1301, 40)]
)
def test_moments_of_any_shape(n_filters, n_dims):
    rng, edges = np.random.default_rng(0), np.array([0, 1, 98, 195, 800])
    data = rng.standard_t(5, (n_dims, 800)) + np.linspace(0, 5, 800)
    weights = rng.standard_normal((n_filters, n_dims))
    bank = FilterBank.build(
        weights, rng.random((n_filters, 3)), np.cov(data).reshape(n_dims, -1), 800, 1
    )
    blocks, outputs = (
        bank.moments(bank.sphere @ data, edges),
        (weights @ data)[bank.order],
    )
    np.testing.assert_allclose(
        blocks.total().kurtosis()[0], kurtosis(outputs, axis=1), atol=1e-3
    )
    pair = blocks.pair_kurtosis()[1]
    np.testing.assert_allclose(pair, kurtosis(outputs[:, 1:195], axis=1), atol=1e-3)
