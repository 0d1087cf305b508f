"""The scan's output on a few simulations, so that no change to it goes unnoticed.

pinned.json is a record and no proof: the other tests compare with the truth. After a change
that is meant to alter the output, write it again with `python -m pytest --pin` on this file,
and say in the commit what has moved.
"""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
from scenes import CLINICAL
from simulated.discharges import SphereHead, Waveform, add_discharges
from simulated.mimics import Mimics

import mne_beamplus as bp
from mne_beamplus._simulation import signals

RECORD = Path(__file__).with_name("pinned.json")


def clinical(seed):
    info = mne.create_info(CLINICAL, 200.0, "eeg").set_montage("colin27_1005")
    rng = np.random.default_rng(seed)
    raw = bp.simulate_spikes(info, rate=0, duration=60, seed=rng).raw
    return raw, SphereHead(raw.info, rng), rng


def two_foci_with_artefacts():
    return bp.simulate_spikes(
        rate=[16, 10], duration=60, artefacts=True, seed=1
    ).raw, {}


def own_marks():
    truth = bp.simulate_spikes(duration=40, seed=2)
    return truth.raw, {"events": np.concatenate(truth.times) + 0.01}


def meg():
    info = bp.make_sensors("neuromag")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    return bp.simulate_spikes(info, duration=40, artefacts=True, seed=3).raw, {}


def sharp_waves_among_mimics():
    raw, head, rng = clinical(4)
    times = signals.random_times(9, 60, rng)
    add_discharges(raw, head.patches(rng)[1], Waveform(0.13), times, 8, rng)
    for kind in ("muscle", "wicket", "vertex waves"):
        Mimics(raw, head, rng).add(kind)
    return raw, {}


def periodic_discharges():
    raw, head, rng = clinical(5)
    times = np.arange(1, 59, 1.2) + rng.uniform(-0.1, 0.1, 49)
    add_discharges(raw, head.patches(rng)[1], Waveform(0.09), times, 6, rng)
    return raw, {}


@pytest.mark.parametrize(
    "case",
    [
        two_foci_with_artefacts,
        own_marks,
        meg,
        sharp_waves_among_mimics,
        periodic_discharges,
    ],
)
def test_output_is_pinned(case, request):
    raw, keywords = case()
    forward = bp.make_template_forward(raw.info, spacing=12)
    found = [
        {
            "words": [f.grade, f.pattern, f.generalised, f.region, *f.flags],
            "mm": (1e3 * np.r_[f.pos, f.radius]).round(2).tolist(),
            "score": round(f.score, 4),
            "times": f.times.round(3).tolist(),
        }
        for f in bp.scan_spikes(raw, forward, **keywords).foci
    ]
    record = json.loads(RECORD.read_text())
    if request.config.getoption("--pin"):
        record[case.__name__] = found
        RECORD.write_text(json.dumps(record).replace('{"words', '\n{"words') + "\n")
    pinned = record[case.__name__]
    assert [f["words"] for f in found] == [f["words"] for f in pinned]
    for ours, theirs in zip(found, pinned, strict=True):
        # The tolerances allow for the float32 sums of another processor.
        np.testing.assert_allclose(ours["times"], theirs["times"], atol=0.006)
        np.testing.assert_allclose(ours["mm"], theirs["mm"], atol=0.3)
        assert ours["score"] == pytest.approx(theirs["score"], abs=2e-3)
