import mne
import numpy as np
import pytest
from scenes import distance

import mne_beamplus as bp
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._simulation.background import meg_helmet


def test_seed_and_copy():
    first, again = (bp.simulate_spikes(duration=10, seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.raw.get_data(), again.raw.get_data())
    more = bp.simulate_spikes(first.raw, seed=4)
    np.testing.assert_array_equal(first.raw.get_data(), again.raw.get_data())
    assert abs(more.raw.get_data() - first.raw.get_data()).max() > 1e-5


def test_mne_fits_the_simulated_dipole():
    info, pos = meg_helmet("neuromag", 1000.0), [0.04, 0.01, 0.07]
    silence = mne.io.RawArray(np.zeros((306, 10000)), info)
    truth = bp.simulate_spikes(
        silence, pos=pos, ori=[0, 2, 0], amplitude=1e-7, rate=6, seed=0
    )
    sample, head = round(1000 * truth.times[0][0]), TemplateHead.fit(info)
    evoked = mne.EvokedArray(truth.raw.get_data()[:, [sample]], info)
    dipole = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(info), head.bem, head.trans)[0]
    assert distance(dipole.pos[0], pos) < 1
    assert dipole.amplitude[0] * dipole.ori[0, 1] == pytest.approx(1e-7, rel=0.1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"pos": [40, 10, 70]}, "outside the template's skull"),
        ({"rate": [1, 2, 3]}, "shape"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        bp.simulate_spikes(duration=5, **keywords)
