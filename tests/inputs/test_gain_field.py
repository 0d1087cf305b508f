import numpy as np
from scenes import CENTRE, ball_grid, sphere_forward

from mne_beamplus._inputs.gain_field import interpolate
from mne_beamplus._inputs.gate import Gate
from mne_beamplus._inputs.stream import Stream
from mne_beamplus._simulation.signals import in_ball


def model_on(scene, points):
    forward = sphere_forward(scene.raw.info, points)
    gate = Gate.open(scene.raw, forward, scene.noise_cov)
    return gate.model(Stream.open(gate).space)


def test_gain_and_derivative_match_the_exact_model(both):
    field = interpolate(model_on(both, ball_grid(0.007)))
    points = CENTRE + in_ball(20, 0.05, np.random.default_rng(0))
    steps = 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    exact = model_on(both, (points[:, None] + steps).reshape(-1, 3)).gain.reshape(
        20, 7, 3, -1
    )
    for gain, slope, near in zip(*field(points), exact, strict=True):
        true_slope = (near[1:4] - near[4:]) / 2e-4
        assert np.linalg.norm(gain - near[0]) < 0.003 * np.linalg.norm(near[0])
        assert np.linalg.norm(slope - true_slope) < 0.02 * np.linalg.norm(true_slope)


def test_a_flat_sheet_of_sources_is_not_interpolated(eeg):
    grid = ball_grid(0.007)
    field = interpolate(model_on(eeg, grid[np.isclose(grid[:, 2], CENTRE[2] + 0.0035)]))
    assert not field.covers(CENTRE[None])
