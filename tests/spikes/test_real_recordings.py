"""Each kind of real MEG, as the background of a known source, through the methods."""

import mne
import numpy as np
import pytest
from scenes import Scene, distance

import mne_beamplus as bp

pytestmark = pytest.mark.filterwarnings("ignore:The data are too short")
FILES = {
    "ctf-grade-3": "meg_other/somatosensory_avg_raw.fif",
    "ctf-275": "meg_other/test_ctf_comp_raw.fif",
    "kit": "meg_other/Example_PQA160C_1001-export_anonymyze.con",
    "maxfilter": "meg_sample/sample_audvis_trunc_raw_sss.fif",
    "empty-room": "meg_other/141027_cropped_90Hz_raw.fif",
    "meg-and-eeg": "meg_sample/test-ave.fif.gz",
}


@pytest.fixture(scope="module", params=FILES)
def scene(request, data):
    path = data / FILES[request.param]
    if "ave" in path.name.split("-")[-1]:
        evoked = mne.read_evokeds(path, 0, verbose="error")
        raw = mne.io.RawArray(evoked.data, evoked.info)
    else:
        raw = mne.io.read_raw(path, preload=True, verbose="error")
    raw.pick(["meg", "ref_meg", *["eeg"] * (request.param == "meg-and-eeg")])
    if request.param in (
        "kit",
        "empty-room",
    ):  # no head position: put one in the helmet
        sensors = np.array(
            [
                raw.info["chs"][i]["loc"][:3]
                for i in mne.pick_types(raw.info, meg=True, ref_meg=False)
            ]
        )
        shift = [0, 0, 0.04] - sensors.mean(axis=0) + [0, 0, 0.04]
        raw.info["dev_head_t"] = mne.transforms.Transform(
            "meg", "head", mne.transforms.translation(*shift)
        )
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.08 if "eeg" in raw else None)
    src = mne.setup_volume_source_space(pos=14.0, sphere=(0, 0, 0.04, 0.07), exclude=15)
    forward = mne.make_forward_solution(
        raw.info, None, src, sphere, ignore_ref=not raw.compensation_grade
    )
    source = np.linalg.norm(forward["source_rr"] - [0.04, 0.01, 0.07], axis=1).argmin()
    field, rows = (
        forward["sol"]["data"][:, 3 * source + 1],
        [raw.ch_names.index(n) for n in forward.ch_names],
    )
    course = np.random.default_rng(0).standard_t(3, raw.n_times)
    size = 3 * np.median(raw.get_data(rows).std(axis=1) / np.maximum(abs(field), 1e-30))
    raw[rows, :] = raw.get_data(rows) + size * np.outer(field, course)
    return Scene(raw, forward, None, forward["source_rr"][source], course)


def test_maps_and_fits_find_the_source(scene):
    raw, forward = scene.raw, scene.forward
    samples = raw.get_data() - raw.get_data().mean(axis=1, keepdims=True)
    cov = mne.Covariance(
        np.cov(samples), raw.ch_names, [], raw.info["projs"], raw.n_times - 1
    )
    evoked = mne.EvokedArray((samples @ scene.times)[:, None] / raw.n_times, raw.info)
    filters = bp.make_beamformer(raw.info, forward, cov, method="wnmv")
    maps = {
        "wnmv": bp.apply_beamformer(cov, filters),
        "pseudo-z": bp.sam_kurtosis(
            raw,
            forward,
            metric="pseudo-z",
            band=None,
            window=min(raw.duration / 2, 2.0),
        ),
        "music": bp.music(raw, forward, n_signal=6),
        "pd": bp.pd_beamformer(raw, forward),
        "agmn": bp.agmn_rug(evoked, forward, reg=0.01),
    }
    assert {name: scene.error(stc) < 25 for name, stc in maps.items()} == dict.fromkeys(
        maps, True
    )
    assert (
        distance(bp.fit_dipoles(evoked, forward, n_dipoles=1)[0].pos[0], scene.pos) < 10
    )
    bound = bp.crlb_map(forward, mne.make_ad_hoc_cov(raw.info), info=raw.info)
    assert 1e-4 < np.median(bound.data) < 0.1


def test_time_courses_follow_the_source(scene):
    raw, forward = scene.raw, scene.forward
    row = np.linalg.norm(forward["source_rr"] - scene.pos, axis=1).argmin()
    options = {
        "pick_ori": [0, 1, 0],
        "label": mne.Label(forward["src"][0]["vertno"][[row]], hemi="lh"),
    }
    courses = [
        bp.gsc(raw, forward, **options),
        bp.pd_beamformer(raw, forward, output="time-series", **options),
        bp.stft_mvdr(
            raw, forward, window=32 / raw.info["sfreq"], fmax=None, reg=10, **options
        ),
    ]
    assert min(np.corrcoef(stc.data[0], scene.times)[0, 1] for stc in courses) > 0.7
    g2 = bp.sam_kurtosis(raw, forward, band=None, window=min(raw.duration / 2, 2.0))
    assert g2.data[row, 0] > 1
    spectrum = bp.time_eigenspectrum(raw, max_width=5 / raw.info["sfreq"])
    assert 0.2 < np.nanmedian(spectrum.fractions[0, -1]) < 1
