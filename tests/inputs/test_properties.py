"""Seeded draws of all that must not matter, applied at once, to every estimator."""

import estimators
import mne
import numpy as np
import pytest
from scenes import assert_same

from mne_beamplus._inputs.quality import survey
from mne_beamplus._inputs.reading import recording

EVERY = estimators.MAPS + estimators.NO_DATA + estimators.NO_FORWARD


def disguised(scene, rng):
    """Another unit for each type, another EEG reference, and three channel orders."""
    types, names = np.array(scene.raw.get_channel_types()), scene.raw.ch_names
    units = {kind: 10 ** rng.uniform(-3, 13) for kind in ("eeg", "mag", "grad")}
    scale, data = np.array([[units[kind]] for kind in types]), scene.raw.get_data()
    data[types == "eeg"] -= rng.dirichlet(np.full(32, 0.3)) @ data[types == "eeg"]
    forward, cov = scene.forward.copy(), scene.noise_cov.copy()
    forward["sol"]["data"], cov["data"] = (
        scale * forward["sol"]["data"],
        scale * cov.data * scale.T,
    )
    orders = [list(rng.permutation(names)) for _ in range(3)]
    return scene.but(
        raw=scene.with_data(scale * data).raw.reorder_channels(orders[0]),
        forward=mne.pick_channels_forward(forward, orders[1], ordered=True),
        noise_cov=mne.pick_channels_cov(cov, orders[2], ordered=True),
    )


def state(scene):
    notes = scene.raw.annotations
    parts = (
        scene.raw.get_data(),
        scene.raw.info,
        notes.onset,
        scene.noise_cov,
        scene.forward["sol"],
    )
    return mne.utils.object_hash(
        [*parts, scene.forward["source_nn"], scene.forward["info"]["bads"]]
    )


@pytest.mark.parametrize("run", EVERY, ids=lambda run: run.__name__)
@pytest.mark.filterwarnings("ignore:.*which no head makes")
def test_order_units_reference_chunks_and_threads(run, both, monkeypatch):
    expected = run(both)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        scene = disguised(both, rng)
        monkeypatch.setattr(recording, "LONGEST_CHUNK", int(rng.integers(300, 9000)))
        for reader in (recording, survey):  # each has its own copy of the name
            monkeypatch.setattr(
                reader, "VALUES_PER_READ", int(rng.integers(10**4, 10**6))
            )
        before = state(scene)
        assert_same(run(scene, n_jobs=int(rng.integers(1, 5))), expected, 1e-4)
        assert state(scene) == before
