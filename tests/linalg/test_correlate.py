import numpy as np
import pytest
from scipy.signal import correlate as scipy_correlate

from mne_beamplus._linalg.correlate import correlate


@pytest.mark.parametrize(("n_times", "step"), [(31, 1), (500, 1), (777, 3), (1000, 7)])
def test_equals_scipy(n_times, step):
    rng = np.random.default_rng(0)
    data, kernels = rng.normal(size=(3, n_times)), rng.normal(size=(2, 31))
    expected = [
        scipy_correlate(data, kernel[None], "valid")[:, ::step] for kernel in kernels
    ]
    np.testing.assert_allclose(correlate(data, kernels, step), expected, atol=1e-12)
