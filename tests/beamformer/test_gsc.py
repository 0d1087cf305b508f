import mne
import numpy as np
import pytest
from estimators import covariance
from scenes import assert_same
from scipy.linalg import null_space

import mne_beamplus as bp
from mne_beamplus._beamformer.recursions import nlms, rls


@pytest.mark.parametrize("adapt", ["nlms", "rls"])
def test_equals_the_textbook_canceller(adapt):
    rng = np.random.default_rng(0)
    data, gain = (
        rng.normal(size=(9, 9)) @ rng.normal(size=(9, 300)),
        rng.normal(size=(3, 9)),
    )
    ours = nlms(gain, data, 0.3) if adapt == "nlms" else rls(gain, data, 0.98, 5.0)
    floor = 0.1 * (data**2).sum() / 300
    for lead, row in zip(gain, ours, strict=True):
        blocking, side, p, expected = (
            null_space(lead[None]),
            np.zeros(8),
            np.eye(8) / 5.0,
            [],
        )
        for b in data.T:
            u = blocking.T @ b
            expected.append(error := lead @ b / (lead @ lead) - side @ u)
            if adapt == "nlms":
                side += 0.3 * error * u / (floor + u @ u)
            else:
                k = p @ u / (0.98 + u @ p @ u)
                side, p = side + k * error, (p - np.outer(k, u @ p)) / 0.98
        assert_same(row, np.array(expected), 1e-8)


def test_rls_tends_to_the_minimum_variance_filter(eeg):
    data = eeg.raw.get_data()
    raw, options = (
        eeg.with_data(data - data.mean(axis=1, keepdims=True)).raw,
        {"reg": 0, "pick_ori": [0, 1, 0]},
    )
    ours = bp.gsc(raw, eeg.forward, adapt="rls", memory=1e6, **options)
    filters = bp.make_beamformer(raw.info, eeg.forward, covariance(raw), **options)
    assert_same(
        ours.data[:, -50:], bp.apply_beamformer(raw, filters).data[:, -50:], 0.03
    )


@pytest.mark.parametrize("adapt", ["nlms", "rls"])
def test_learns_to_cancel_an_interferer(eeg, adapt):
    rng, gain = np.random.default_rng(0), eeg.forward["sol"]["data"][-32:]
    wanted, other = 5e-8 * rng.normal(size=(2, 5000))
    data = np.outer(gain[:, 301], wanted) + np.outer(gain[:, 601], 10 * other)
    evoked = mne.EvokedArray(data + 1e-7 * rng.normal(size=data.shape), eeg.raw.info)
    stc = bp.gsc(evoked, eeg.forward, adapt=adapt, pick_ori="three-scalar")
    error = stc.data[100, 1] - wanted
    assert error[:5].std() > wanted.std() > 3 * error[2500:].std()
    assert_same(
        bp.gsc(evoked, eeg.forward, adapt=adapt, pick_ori=None), stc.magnitude()
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"adapt": "lms"}, "'nlms', 'rls'"),
        ({"step": 2}, "below 2"),
        ({"adapt": "rls", "memory": 0.1}, "as long"),
    ],
)
def test_bad_arguments(eeg, keywords, message):
    with pytest.raises(ValueError, match=message):
        bp.gsc(eeg.raw, eeg.forward, **keywords)
