import numpy as np
import pytest

import mne_beamplus as bp

MILLS = np.random.default_rng(0).uniform(-12, 12, (31, 2))
GRID = np.stack(np.meshgrid(*[np.arange(-10.0, 11)] * 2, [2.0, 4, 6]), axis=-1).reshape(
    -1, 3
)
STORMS = np.array([[-4.3, 2.2, 4.0], [5.1, -3.4, 4.4]])


def charge(pos):
    return pos[2] / (((MILLS - pos[:2]) ** 2).sum(axis=1) + pos[2] ** 2) ** 1.5


def test_point_charges():
    rng, noise = np.random.default_rng(1), np.linspace(1e-3, 3e-3, 31)
    charges = 10 + 3 * rng.normal(size=(2, 20))
    clean, model = (
        np.transpose([charge(p) for p in STORMS]) @ charges,
        bp.GainModel(charge, GRID, noise**2),
    )
    fits = [
        model.fit(clean + noise[:, None] * rng.normal(size=clean.shape))
        for _ in range(60)
    ]
    errors = [fit.positions[np.argsort(fit.positions[:, 0])] - STORMS for fit in fits]
    rms = np.sqrt(np.mean(np.square(errors).sum(axis=2), axis=0))
    np.testing.assert_allclose(rms, model.crlb(STORMS, charges).rms, rtol=0.2)
    np.testing.assert_allclose(
        np.sort(fits[0].moments[:, 0], axis=0), np.sort(charges, axis=0), atol=0.5
    )
    assert np.std(fits[0].residual / noise[:, None]) == pytest.approx(1, abs=0.1)

    scan = model.music(clean)
    for storm in STORMS:
        side = GRID[:, 0] * storm[0] > 0
        assert np.linalg.norm(GRID[side][scan[side].argmax()] - storm) < 1
    assert np.isinf(model.crlb(STORMS[[0, 0]], charges).rms).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.GainModel(charge, GRID[0]), "n_points, n_axes"),
        (lambda: bp.GainModel(lambda p: 1.0, GRID), "must return shape"),
        (
            lambda: bp.GainModel(lambda p: charge(p) * np.nan, GRID),
            "NaN or infinite at",
        ),
        (lambda: bp.GainModel(charge, GRID, -1), "positive"),
        (
            lambda: bp.GainModel(charge, GRID).music(np.ones((20, 31))),
            r"\(31, n_times\)",
        ),
        (lambda: bp.GainModel(charge, GRID).fit(np.ones(31), n_sources=8), "at most 7"),
        (lambda: bp.GainModel(charge, GRID).crlb(STORMS, [1, 1]), "noise level"),
        (lambda: bp.GainModel(charge, GRID, 1).crlb(STORMS, np.ones((4, 2))), "shapes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
