"""No argument is ignored in silence: it changes the result, or a warning names it."""

import warnings

import mne
import numpy as np
import pytest
from estimators import average, covariance

import mne_beamplus as bp


def linear(s, **keywords):
    return bp.make_beamformer(s.raw.info, s.forward, covariance(s.raw), **keywords)[
        "weights"
    ]


def on_raw(run):
    return lambda s, **keywords: run(s.raw, s.forward, **keywords).data


def agmn_on_covariance(s, **keywords):
    return bp.agmn_rug(covariance(s.raw), s.forward, info=s.raw.info, **keywords).data


def alpha_power(s, **keywords):
    return bp.band_power(s.raw, s.forward, **keywords)["alpha"].data


def music(s, **keywords):
    return bp.music(average(s), s.forward, n_signal=1, **keywords).data


LINEAR = {"n_signal": 2, "order": 2, "reg": 0.3}
MVDR = {"reg": 0.3, "memory": 3, "n_frames": 3, "causal": True, "fmin": 4}
GSC = {"step": 0.1, "memory": 2, "time_constant": 2, "reg": 0.5}
CASES = [
    *(
        (linear, {"method": m}, LINEAR)
        for m in ("wnmv", "esmv", "hoc", "quiescent", "sloreta")
    ),
    (linear, {"eigenspace": True}, LINEAR),
    (on_raw(bp.gsc), {}, GSC),
    (on_raw(bp.gsc), {"adapt": "rls"}, GSC),
    (on_raw(bp.gsc), {"pick_ori": None}, GSC),
    (on_raw(bp.pd_beamformer), {}, {"n_signal": 2, "reg": 0.3, "bandwidth": 9}),
    (on_raw(bp.pd_beamformer), {"kernel": "subspace"}, {"n_signal": 2}),
    (on_raw(bp.sam_kurtosis), {}, {"window": 1, "reg": 0.3}),
    (on_raw(bp.sam_kurtosis), {"metric": "sum"}, {"window": 1}),
    (on_raw(bp.stft_mvdr), {"fmax": 12}, MVDR),
    (on_raw(bp.stft_mvdr), {"fmax": 12, "weights": "quiescent"}, MVDR),
    (alpha_power, {"weights": "quiescent"}, {"fmin": 4, "fmax": 12}),
    (agmn_on_covariance, {}, {"window": 1, "pick_ori": "vector", "n_iter": 2}),
    (music, {}, {"info": mne.create_info(2, 100, "eeg")}),
]


@pytest.mark.parametrize(("run", "base", "changes"), CASES)
def test_an_argument_matters_or_is_named(eeg, run, base, changes):
    scene = eeg.but(raw=eeg.raw.copy().crop(0, 8))
    base = base | {"label": [eeg.pos]}
    plain = run(scene, **base)
    for name, value in changes.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            changed = run(scene, **base, **{name: value})
        is_named = any(
            str(w.message).startswith(f"{name} has no effect") for w in caught
        )
        assert is_named == np.array_equal(plain, changed), name
