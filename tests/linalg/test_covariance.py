import numpy as np
import pytest

from mne_beamplus._linalg.covariance import Scatter, covariance_error, numerical_rank


def test_pooled_scatter_equals_numpy_despite_an_offset():
    data = np.random.default_rng(0).normal(size=(5, 1000)) + 1e8
    pooled = Scatter.pool(map(Scatter.of, np.split(data, [1, 300, 710], axis=1)))
    np.testing.assert_allclose(pooled.covariance, np.cov(data), atol=1e-7)


@pytest.mark.parametrize("snr", [0.0, 4.0])
def test_error_bound_against_monte_carlo(snr):
    rng, n, samples = np.random.default_rng(0), 20, 500
    field, errors = np.sqrt(snr) * np.ones((n, 1)), []
    for _ in range(200):
        source = rng.normal(size=samples)
        data = field * source / source.std() + rng.normal(size=(n, samples))
        error = data @ data.T / samples - field @ field.T - np.eye(n)
        errors.append(np.linalg.norm(error) / np.sqrt(n))
    assert np.mean(errors) == pytest.approx(covariance_error(n, samples, snr), rel=0.04)


@pytest.mark.parametrize(
    ("values", "rank"),
    [
        (np.logspace(0, -10, 64), 64),  # steep, but without a cliff
        (np.r_[1.0, np.full(63, 1e-9)], 64),  # one strong source
        (np.r_[np.logspace(0, -4, 60), np.full(4, 1e-9)], 60),  # float32 rounding
        (np.r_[1.0, 0.5, np.full(62, -1e-17)], 2),
        (np.zeros(4), 0),
    ],
)
def test_numerical_rank(values, rank):
    assert numerical_rank(values) == rank
