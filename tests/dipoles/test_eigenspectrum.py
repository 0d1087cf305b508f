import mne
import numpy as np
import pytest
from rings import NOISE, rings
from scenes import distance

import mne_beamplus as bp

PLACES = np.array([[-0.01, 0, 0.075], [0.01, 0, 0.075]])


@pytest.mark.parametrize("n_channels", [2, 14, 37])
@pytest.mark.filterwarnings("ignore:.*which no head makes")
def test_equals_one_svd_for_each_window(n_channels):
    data = np.random.default_rng(0).normal(size=(n_channels, 120))
    data[0, 30:50] *= 100
    raw = mne.io.RawArray(data, mne.create_info(n_channels, 100.0, "mag"))
    found = bp.time_eigenspectrum(
        raw.set_annotations(mne.Annotations(0.8, 0.1, "BAD")), max_width=0.3
    )
    expected = np.full((3, 30, 120), np.nan)
    for first, last in ((0, 80), (90, 120)):
        piece = data - data[:, first:last].mean(axis=1, keepdims=True)
        for end in range(first, last):
            for width in range(1, min(30, end - first + 1) + 1):
                power = np.linalg.svdvals(piece[:, end - width + 1 : end + 1]) ** 2
                expected[:, width - 1, end] = [
                    power[:j].sum() / power.sum() for j in (1, 2, 3)
                ]
    np.testing.assert_allclose(found.fractions, expected, atol=1e-5)
    np.testing.assert_allclose(found.times, raw.times)
    assert found.widths[-1] == pytest.approx(0.3)


@pytest.mark.parametrize("known", [True, False])
def test_two_dipoles_in_turn_are_cut_apart_and_fitted(known):
    r, pulse = rings(), np.r_[np.zeros(5), np.hamming(40), np.zeros(45)]
    sources = [
        (pos, np.outer([0, 1e-8, 0], c))
        for pos, c in zip(PLACES, [pulse, pulse[::-1]], strict=True)
    ]
    evoked = r.evoked(sources, np.random.default_rng(0)).shift_time(-0.02)
    cov = r.cov if known else None
    spectrum = bp.time_eigenspectrum(evoked, cov, max_width=0.09)
    segments = spectrum.segments()
    assert list(segments.description) == ["rank_1"] * 2
    np.testing.assert_allclose(
        segments.onset + segments.duration / 2, [0.005, 0.045], atol=0.004
    )
    found = bp.fit_dipoles(evoked, r.forward, cov, segments=segments)
    assert all(
        distance(d.pos[0], pos) < 1.5 for d, pos in zip(found, PLACES, strict=True)
    )
    assert found[1].times[0] == pytest.approx(segments.onset[1])
    assert len(spectrum.plot().axes) == 5


def test_noise_has_no_segment():
    r = rings()
    epochs = mne.EpochsArray(
        NOISE * np.random.default_rng(0).normal(size=(4, 37, 300)), r.info
    )
    assert not len(bp.time_eigenspectrum(epochs, r.cov, max_width=0.05).segments())


def test_absurd_sizes_are_refused(eeg):
    raw = mne.concatenate_raws([eeg.raw.copy() for _ in range(8)])
    with pytest.raises(ValueError, match="max_width, which is in seconds"):
        bp.time_eigenspectrum(raw, max_width=500)
