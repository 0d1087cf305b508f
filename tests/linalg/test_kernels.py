"""The compiled loops and the fourth-moment tensor against SciPy."""

import numpy as np
import pytest
from scipy.stats import kurtosis

from mne_beamplus._linalg.filters import unit_rows
from mne_beamplus._linalg.moments import product_sums, tensor_kurtosis
from mne_beamplus._spikes.kurtosis.filter_bank import FilterBank, Patch

EDGES = np.array([0, 1, 98, 195, 800])


def assert_matches_scipy(bank, weights, data, **tolerance):
    blocks, outputs = (
        bank.moments(bank.sphere @ data, EDGES),
        (weights @ data)[bank.order],
    )
    np.testing.assert_allclose(
        blocks.total().kurtosis()[0], kurtosis(outputs, axis=1), **tolerance
    )
    np.testing.assert_allclose(
        blocks.pair_kurtosis()[1], kurtosis(outputs[:, 1:195], axis=1), **tolerance
    )


@pytest.mark.parametrize(
    ("n_filters", "n_dims"), [(1, 1), (3, 18), (33, 7), (1301, 40)]
)
def test_moments_of_any_shape(n_filters, n_dims):
    rng = np.random.default_rng(0)
    data = rng.standard_t(5, (n_dims, 800)) + np.linspace(0, 5, 800)
    weights, positions = (
        rng.standard_normal((n_filters, n_dims)),
        rng.random((n_filters, 3)),
    )
    bank = FilterBank.build(weights, positions, data.std(axis=1), 800, 1)
    assert_matches_scipy(bank, weights, data, atol=1e-3)


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize(("n_dims", "span"), [(1, 1), (19, 19), (75, 9), (306, 70)])
def test_factored_and_rounded_filters(integers, n_dims, span):
    """The largest sample that unit variance allows lies along a filter, and one is 0."""
    rng = np.random.default_rng(0)
    weights = unit_rows(
        rng.standard_normal((333, span)) @ rng.standard_normal((span, n_dims))
    )
    data = rng.standard_t(5, (n_dims, 800))
    data[:, 500], data[:, 600] = 800**0.5 * weights[0], 0
    patch, order = Patch.factor(weights, integers=integers)
    assert (patch.basis is None) == (span == n_dims)
    bank = FilterBank(np.eye(n_dims), [patch], order)
    assert_matches_scipy(bank, weights, data, atol=5e-3, rtol=5e-3)


def test_kurtosis_from_the_tensor():
    rng = np.random.default_rng(0)
    data, weights = rng.standard_t(5, (18, 2000)), rng.standard_normal((50, 18))
    data -= data.mean(axis=1, keepdims=True)
    sums = product_sums(data[:, :700]) + product_sums(data[:, 700:])
    np.testing.assert_allclose(
        tensor_kurtosis(sums, weights), kurtosis(weights @ data, axis=1)
    )
