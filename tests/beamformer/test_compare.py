import matplotlib.pyplot as plt
import numpy as np
import pytest

import mne_beamplus as bp
from mne_beamplus._beamformer.comparison.measures import full_width

TITLE = "<i>$mine_{</i>"


def matched(data, gain):
    return gain @ data / (gain**2).sum(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def white(eeg):
    noise = np.random.default_rng(0).normal(size=(32, 10000))
    methods = {
        name: name for name in ("mv", "wnmv", "quiescent", "gsc-rls", "agmn-rug")
    }
    raw = eeg.with_data(1e-6 * noise).raw
    return bp.compare_beamformers(
        raw, eeg.forward, methods=methods | {TITLE: matched}, n_repeats=3
    )


def test_gain_of_a_matched_filter_in_white_noise_is_the_rank(white):
    curves = white.to_data_frame().set_index("method")
    np.testing.assert_allclose(curves.loc[TITLE].gain, curves.loc["quiescent"].gain)
    steady = curves.loc["quiescent"].query("measure not in ('spatial', 'directional')")
    np.testing.assert_allclose(steady.gain, 31, rtol=0.1)


def test_summary(white):
    table = white.summary()
    assert table.loc["quiescent", "magnitude"].startswith("minimal")
    assert table.loc["mv", "magnitude"].startswith("high")
    assert (
        table.loc["mv", "spatial_fwhm_mm"]
        < table.loc["quiescent", "spatial_fwhm_mm"] / 2
    )
    assert table.loc["wnmv", ["bias_scalar", "bias_vector"]].tolist() == pytest.approx(
        [1, 1]
    )
    assert table.loc["mv", "bias_scalar"] > 1.2


def test_white_noise_map_is_the_norm_of_the_weights(white, eeg):
    filters = bp.make_beamformer(
        eeg.raw.info, eeg.forward, method="quiescent", pick_ori="vector"
    )
    norms = np.linalg.norm(
        filters["weights"].reshape(eeg.forward["nsource"], -1), axis=1
    )
    np.testing.assert_allclose(
        white.noise_maps["quiescent"]["vector"].data[:, 0], norms
    )


def test_full_width():
    x = np.linspace(-10, 10, 201)
    assert full_width(x, np.exp(-((x - 1) ** 2) / 8)) == pytest.approx(
        2 * 2.3548, rel=1e-3
    )
    assert full_width(x, 10 - x) == np.inf


def test_plots_and_report_keep_titles_as_text(white):
    assert white.plot("depth").axes[0].get_xlabel().endswith("(mm)")
    plt.close("all")
    page = "".join(white.report().html)
    assert (TITLE in page, "&lt;i&gt;" in page, page.count("data:image/png")) == (
        False,
        True,
        2,
    )


def test_meg_defaults_avoid_the_silent_direction(meg):
    table = bp.compare_beamformers(
        meg.raw, meg.forward, methods=["mv"], n_repeats=2
    ).summary()
    assert table.gain["mv"] > 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"methods": ["music"]}, "'sloreta', 'gsc'"),
        ({"methods": {"a": lambda d, g: d}}, "one for each row"),
    ],
)
def test_bad_arguments(eeg, keywords, message):
    with pytest.raises(ValueError, match=message):
        bp.compare_beamformers(eeg.raw, eeg.forward, **keywords)


def test_needs_a_volume(spaces):
    with pytest.raises(ValueError, match="volume forward model"):
        bp.compare_beamformers(spaces["surface"].raw, spaces["surface"].forward)
