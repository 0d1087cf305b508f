"""Whatever has happened to a cap, left stays left or a message names the cause."""

import re
import warnings

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from phantom import write_phantom
from scenes import CLINICAL
from scipy.spatial.transform import Rotation

import mne_beamplus as bp
from mne_beamplus._anatomy.coregister import coregister
from mne_beamplus._anatomy.mri.make import keep_subject, kept_folder
from mne_beamplus._anatomy.template import TemplateHead

CAUSES = "mirror|upside down|on its side|turned|names belong|left and right|exchanged"
STANDARD = (
    mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005").get_montage()
)


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    write_phantom(path := tmp_path_factory.mktemp("sides") / "T1.nii.gz")
    keep_subject(path, folder := kept_folder(path))
    return folder


def changed_cap(rng):
    """Return a recording whose first channel was recorded at T7, and its second at T8."""
    given = STANDARD.get_positions()
    names = ["T7", "T8", *(name for name in CLINICAL if name not in ("T7", "T8"))]
    turn = Rotation.from_rotvec(rng.normal(0, rng.choice([0.05, 1.5]), 3)).as_matrix()
    matrix = rng.uniform(0.8, 1.1) * turn * [rng.choice([-1, 1]), 1, 1]
    places = np.array([given["ch_pos"][name] for name in names])
    places = (places + rng.normal(0, 0.002, places.shape)) @ matrix.T
    marks = {key: matrix @ given[key] for key in ("nasion", "lpa", "rpa")}
    style = rng.choice(["{}", "EEG {}-REF"])
    labels = [style.format(name) for name in ["T3", "T4", *names[2:]]]
    montage = mne.channels.make_dig_montage(
        dict(zip(labels, places, strict=True)),
        **marks if rng.random() < 0.5 else {},
        coord_frame="head",
    )
    raw = mne.io.RawArray(np.zeros((19, 2)), mne.create_info(labels, 200.0, "eeg"))
    with warnings.catch_warnings(action="ignore"):
        return raw.set_montage(montage)


@pytest.mark.parametrize("head", ["template", "own"])
@pytest.mark.parametrize("seed", range(24))
def test_the_side_is_right_or_the_cause_is_named(seed, head, subject):
    raw = changed_cap(np.random.default_rng(seed))
    try:
        with warnings.catch_warnings(action="ignore"):
            info = bp.prepare_raw(raw).info
            if head == "own":
                info, trans = coregister(info, subject)
                to_mni = (
                    mne.read_talxfm(subject.name, subject.parent)["trans"]
                    @ trans["trans"]
                )
            else:
                fitted = TemplateHead.fit(info)
                info, to_mni = fitted.info, np.linalg.inv(fitted.from_template)
    except ValueError as error:
        assert re.search(CAUSES, str(error))  # ruff: ignore[pytest-assert-in-except]
        return
    left, right = apply_trans(to_mni, [ch["loc"][:3] for ch in info["chs"][:2]])[:, 0]
    assert left < -0.06 < 0.06 < right
