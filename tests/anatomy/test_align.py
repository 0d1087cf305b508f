"""Caps in any frame end on the same place of the template, or are refused with the cause."""

import re
import warnings

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

import mne_beamplus as bp
from mne_beamplus._anatomy.align import fiducials_of
from mne_beamplus._anatomy.coregister import gaps_from
from mne_beamplus._anatomy.montage import FIDUCIALS, FRAMES, in_head_frame
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._anatomy.template_bem import fsaverage_surface, standard_to_template
from mne_beamplus._bids.recording import _frame_of
from mne_beamplus._simulation.background import eeg_cap

CLINICAL = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]
ALS = from_matvec(np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1.0]]))
CAUSES = "mirrored|upside down|on its side|turned|where their names belong"


def cap(dense=True):
    info = (
        eeg_cap()
        if dense
        else mne.create_info(CLINICAL, 250, "eeg").set_montage("colin27_1005")
    )
    return (
        info.ch_names,
        np.array([ch["loc"][:3] for ch in info["chs"]]),
        fiducials_of(info),
    )


def on_template(names, positions, fiducials=None, frame="head"):
    """Where the electrodes end in MNI305 millimetres, by the way that users take."""
    given = {"ch_pos": dict(zip(names, positions, strict=True)), **(fiducials or {})}
    raw = mne.io.RawArray(
        np.zeros((len(names), 2)), mne.create_info(list(names), 100.0, "eeg")
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(by name instead|neither fiducials)")
        head = TemplateHead.fit(
            bp.prepare_raw(raw, montage=in_head_frame(given, frame)).info
        )
    return 1e3 * apply_trans(
        np.linalg.inv(head.from_template), [ch["loc"][:3] for ch in head.info["chs"]]
    )


def numbered(names):
    return [f"E{i}" for i in range(len(names))]


@pytest.mark.parametrize("seed", range(48))
def test_turned_shifted_scaled_and_relabelled(seed):
    rng = np.random.default_rng(seed)
    names, positions, fiducials = cap(dense=seed % 3 > 0)
    expected = on_template(names, positions, fiducials)
    frame = rng.choice(["head", "unknown", "CapTrak", "Other", "MNI152Lin", *FRAMES])
    if frame == "MNI152Lin":
        frame = _frame_of({"EEGCoordinateSystem": frame, "EEGCoordinateUnits": "m"})
    matrix = {"ALS": ALS, "MNI": standard_to_template()}.get(
        FRAMES.get(frame), np.eye(4)
    )
    has_names, has_fiducials, turned = seed & 1, seed & 2, seed & 4
    turn = Rotation.from_rotvec(rng.normal(0, 1.0 if turned else 0, 3)).as_matrix()
    matrix = from_matvec(rng.uniform(0.7, 1.1) * turn, rng.normal(0, 0.015, 3)) @ matrix
    matrix[:3] *= rng.choice([1, 100, 1000])
    style = rng.choice(["{}", "EEG {}-REF", "{}."])
    labels = (
        [style.format(name.upper()) for name in names] if has_names else numbered(names)
    )
    marks = {
        key: apply_trans(matrix, pos) for key, pos in fiducials.items() if has_fiducials
    }
    try:
        found, refusal = (
            on_template(labels, apply_trans(matrix, positions), marks, frame),
            "",
        )
    except ValueError as error:
        refusal = str(error)
    if refusal:
        assert (turned, has_names, has_fiducials) == (4, 0, 0)
        assert re.search(CAUSES, refusal)
    else:
        assert np.linalg.norm(found - expected, axis=1).max() < 5


@pytest.mark.parametrize("degrees", [20, 45, 90, 180, 270])
@pytest.mark.parametrize("dense", [False, True])
def test_a_numbered_cap_that_is_turned_is_refused(degrees, dense):
    names, positions, _ = cap(dense)
    with pytest.raises(ValueError, match="turned by about"):
        on_template(
            numbered(names),
            Rotation.from_euler("z", degrees, degrees=True).apply(positions),
        )


def test_swapped_ears():
    names, positions, marks = cap()
    swapped = marks | {"lpa": marks["rpa"], "rpa": marks["lpa"]}
    np.testing.assert_allclose(
        on_template(names, positions, swapped),
        on_template(names, positions, marks),
        atol=1,
    )
    with pytest.raises(ValueError, match=r"upside down.*swapped"):
        on_template(numbered(names), positions, swapped)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p * [-1, 1, 1], "mirrored"),
        (lambda p: p[:, [1, 0, 2]], "mirrored"),
        (lambda p: np.roll(p, 5, axis=0), "where their names belong"),
        (lambda p: p[[63, *range(1, 63), 0]], "Fp1, O2"),
    ],
)
def test_names_that_contradict_the_positions(change, message):
    names, positions, _ = cap()
    with pytest.raises(ValueError, match=message):
        on_template(names, change(positions))


@pytest.mark.parametrize("has_names", [False, True])
@pytest.mark.parametrize("radius", [0.085, 1.0])
def test_an_ideal_sphere(has_names, radius):
    names, positions, marks = cap()
    ideal = mne.channels.make_standard_montage(
        "spherical_1005", head_size=radius
    ).get_positions()["ch_pos"]
    found = on_template(
        names if has_names else numbered(names),
        np.array([ideal[name] for name in names]),
    )
    assert (
        np.median(np.linalg.norm(found - on_template(names, positions, marks), axis=1))
        < 2
    )


@pytest.mark.parametrize(
    "name", [m for m in mne.channels.get_builtin_montages() if "artinis" not in m]
)
def test_every_cap_of_mne_fits(name):
    montage = mne.channels.make_standard_montage(name)
    places = montage.get_positions()
    names = list(places["ch_pos"])
    found = on_template(
        names,
        list(places["ch_pos"].values()),
        {k: places[k] for k in FIDUCIALS},
        places["coord_frame"],
    )
    assert np.median(abs(gaps_from(fsaverage_surface("head"), found / 1e3))) < 0.008


@pytest.mark.parametrize("has_fiducials", [False, True])
def test_a_real_digitised_cap(data, has_fiducials):
    info = mne.io.read_info(data / "meg_sample/test-ave.fif.gz")
    eeg = mne.pick_info(info, mne.pick_types(info, eeg=True))
    positions = np.array([ch["loc"][:3] for ch in eeg["chs"]])
    found = on_template(
        eeg.ch_names, positions, fiducials_of(info) if has_fiducials else None
    )
    assert np.median(abs(gaps_from(fsaverage_surface("head"), found / 1e3))) < 0.008
    with pytest.raises(ValueError, match="turned by about"):
        on_template(eeg.ch_names, apply_trans(ALS, positions))
