"""What a user of MNE's beamformers types first, and the Gram matrix of a region."""

import mne
import numpy as np
import pytest
from scenes import assert_same, sphere_forward

import mne_beamplus as bp


@pytest.fixture(scope="module")
def prepared(eeg):
    raw = bp.prepare_raw(eeg.raw)
    return raw, mne.compute_raw_covariance(raw)


def test_lcmv_with_start_and_stop_as_in_mne(prepared, eeg):
    raw, cov = prepared
    filters = bp.make_beamformer(raw.info, eeg.forward, cov, method="lcmv")
    ours = bp.apply_beamformer(raw, filters, start=50, stop=90)
    theirs = mne.beamformer.apply_lcmv_raw(raw, filters, start=50, stop=90)
    assert_same(ours, theirs)
    np.testing.assert_allclose(ours.times, theirs.times)
    with pytest.raises(TypeError, match="tmin and tmax take seconds"):
        bp.apply_beamformer(raw, filters, start=0.5)
    assert len(bp.prepare_raw(raw).info["projs"]) == 1


@pytest.mark.parametrize(
    ("name", "ours"), [("weight_norm", "wnmv"), ("inversion", "three-scalar")]
)
def test_mnes_keywords_are_answered(prepared, eeg, name, ours):
    with pytest.raises(TypeError, match=ours):
        bp.make_beamformer(prepared[0].info, eeg.forward, prepared[1], **{name: None})


def test_results_print_with_their_units(scan, eeg):
    row = scan.to_data_frame().iloc[0]
    assert f"{row.region}, ({row.x_mm:.0f}, {row.y_mm:.0f}, {row.z_mm:.0f}) mm" in repr(
        scan.foci[0]
    )
    noise = np.random.default_rng(0).standard_normal((32, 3000)) * 1e-6
    for data, advice in ((noise, "use LCMV"), (noise**3 * 1e12, "pd_beamformer may")):
        assert (
            advice
            in repr(bp.check_gaussianity(eeg.with_data(data).raw)).splitlines()[-1]
        )


def test_the_gram_matrix_of_a_region_is_that_of_a_smaller_model(eeg):
    inside = np.linalg.norm(eeg.forward["source_rr"] - eeg.pos, axis=1) < 0.03
    label = mne.Label(eeg.forward["src"][0]["vertno"][inside], hemi="lh")
    small = sphere_forward(eeg.raw.info, eeg.forward["source_rr"][inside])
    evoked = mne.EvokedArray(eeg.raw.get_data(stop=20), eeg.raw.info)

    def both(forward, **keywords):
        filters = bp.make_beamformer(
            evoked.info, forward, method="sloreta", pick_ori=None, **keywords
        )
        return bp.apply_beamformer(evoked, filters).data, bp.agmn_rug(
            evoked, forward, window=1, **keywords
        ).data

    for region in (label, eeg.forward["source_rr"][inside]):
        for ours, theirs in zip(
            both(eeg.forward, region=region), both(small), strict=True
        ):
            assert_same(ours[inside], theirs, 1e-4)
