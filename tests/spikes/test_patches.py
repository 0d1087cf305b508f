import warnings
from itertools import pairwise

import mne
import numpy as np
import pytest
from scenes import ball_grid, sphere_forward
from scipy.stats import kurtosis

import mne_beamplus as bp
from mne_beamplus._inputs.gate import Gate
from mne_beamplus._simulation.background import meg_helmet
from mne_beamplus._spikes.kurtosis import filter_bank
from mne_beamplus._spikes.kurtosis.filter_bank import TOLERANCE, FilterBank
from mne_beamplus._spikes.kurtosis.maps import (
    MAPS,
    compute_maps,
    open_stream,
    sam_weights,
)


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


@pytest.mark.parametrize(
    "name",
    [
        "controls/motor-S007.edf",
        "controls/sleep-06.edf",
        "epilepsy/mayo_temporal_raw.fif",
    ],
)
def test_the_shortcuts_keep_the_maps_of_real_eeg(data, name, monkeypatch):
    """Real artefacts lie in the dimensions that a patch drops, and simulated ones do not."""
    with warnings.catch_warnings(action="ignore"):
        raw = bp.prepare_raw(mne.io.read_raw(data / name, preload=True))
        gate = Gate.open(raw, bp.make_template_forward(raw.info, spacing=8))
        stream, model = open_stream(gate, band="auto")
    weights, maps = sam_weights(stream, model, 0.05), []
    for small_job in (np.inf, 0):
        monkeypatch.setattr(filter_bank, "SMALL_JOB", small_job)
        maps.append(compute_maps(stream, model.sources, weights, MAPS, 2.0))
    for metric in MAPS:
        exact, quick = (one[metric].data for one in maps)
        np.testing.assert_allclose(quick, exact, rtol=0, atol=1e-3 * exact.max())
