import numpy as np
from scenes import distance
from simulated.discharges import Waveform

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields
from mne_beamplus._spikes.results.focus import has_spread


def spreading(template, info, millimetres, amplitude=6e-7):
    """Spikes that start at one place, and peak 25 ms later at another."""
    raw = bp.simulate_spikes(info, rate=0, duration=60, seed=0).raw
    places = np.array([[-0.045, 0.0, 0.065], [-0.045, millimetres / 1e3, 0.065]])
    names, gain = TemplateHead.fit(info).gain_at(places)
    times = signals.random_times(20, 60, np.random.default_rng(0))
    courses = [
        size * signals.train(Waveform(0.07).sharp, times + delay, raw.n_times, 250)
        for size, delay in ((0.7, 0.0), (1.0, 0.025))
    ]
    add_fields(
        raw, names, amplitude * np.array([-0.9, 0, 0.4]) @ gain, np.array(courses)
    )
    return bp.scan_spikes(raw, template), places[0]


def test_the_onset_is_nearer_to_the_origin_of_a_spread(template, simulation):
    scan, origin = spreading(template, simulation.raw.info, 30)
    focus = scan.foci[0]
    assert distance(focus.onset_pos, origin) < distance(focus.pos, origin) - 5
    assert "may spread" in "".join(scan.report().html)


def test_no_spread_is_claimed_without_one(template, simulation):
    focus = spreading(template, simulation.raw.info, 0)[0].foci[0]
    assert focus.onset_pos is not None
    assert not has_spread(focus)


def test_the_radius_grows_with_depth_and_with_fewer_sensors(template):
    radii = {}
    for name, pos in {
        "shallow": [-0.055, 0.0, 0.07],
        "deep": [-0.02, 0.01, 0.03],
    }.items():
        raw = bp.simulate_spikes(
            pos=[pos], ori=[-1, 0, 0.3], amplitude=1e-6, duration=40, seed=0
        ).raw
        radii[name] = bp.scan_spikes(raw, template).foci[0].radius
    few = bp.scan_spikes(raw.pick(range(0, 64, 3)), template).foci[0]
    assert 0.01 < radii["shallow"] < radii["deep"] < few.radius
    assert few.radius > 3 * few.error
