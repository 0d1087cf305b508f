"""Runs of spike-and-wave, periodic discharges and generalised discharges."""

import numpy as np
import pandas as pd
import pytest
from scenes import marked, with_runs

import mne_beamplus as bp
from mne_beamplus._simulation import signals
from mne_beamplus._spikes.summary.rhythm import periodic_pattern


@pytest.mark.parametrize("hertz", [1.8, 3, 4.5])
def test_generalised_spike_and_wave_is_one_finding(hertz):
    scan, runs = with_runs(hertz, generalised=True)
    (focus,) = [f for f in scan.foci if f.grade != "unlikely"]
    assert (focus.grade, focus.pattern, focus.generalised) == (
        "likely",
        "spike-and-wave",
        True,
    )
    assert focus.frequency == pytest.approx(hertz, rel=0.05)
    np.testing.assert_allclose(focus.runs, runs[:, [0, -1]], atol=1)
    assert marked(focus, runs.ravel()) > 0.85
    assert f"generalised spike-and-wave discharges at {hertz:.1f} Hz" in scan.verdict


def test_generalised_discharges_are_given_no_place(tmp_path):
    scan, _ = with_runs(3, generalised=True, seconds=15)  # half of the recording
    focus = scan.foci[0]
    assert (focus.grade, focus.generalised, focus.lobes) == ("likely", True, {})
    assert (type(focus.region), type(focus.radius)) == (str, float)  # as released
    scan.save(tmp_path)
    summary = bp.combine_scans([scan, scan])
    for table in (
        pd.read_csv(tmp_path / "foci.tsv", sep="\t"),
        summary.to_data_frame(),
    ):
        assert table.loc[0, ["region", "radius_mm"]].isna().all()
    assert "lobe" not in scan.verdict + summary.verdict
    for report in (scan.report(), summary.report()):
        assert "The circle" not in "".join(report.html)
    runs = pd.read_csv(tmp_path / "discharge_runs.tsv", sep="\t")
    np.testing.assert_allclose(
        runs[["onset", "duration"]], [[10, 15], [40, 15]], atol=1
    )


def test_focal_spike_and_wave_keeps_its_place():
    scan, _ = with_runs(3, generalised=False)
    focus = scan.foci[0]
    assert focus.grade != "unlikely"
    assert focus.pattern == "spike-and-wave"
    assert not focus.generalised
    assert next(iter(focus.lobes)).startswith("right")
    assert focus.electrode in ("T8", "C4")


@pytest.mark.xfail(
    reason="short focal runs are often only uncertain, as limits.md says"
)
def test_focal_spike_and_wave_is_likely():
    scan, _ = with_runs(3, generalised=False)
    focus = scan.foci[0]
    assert focus.grade == "likely"
    assert f"{abs(1e6 * focus.voltage):.0f} µV at {focus.electrode}" in scan.verdict


@pytest.mark.parametrize(
    ("n", "seconds", "most"), [(12, 60, 0.02), (20, 60, 0.1), (40, 120, 0.2)]
)
def test_frequent_spikes_at_random_times_are_seldom_periodic(n, seconds, most):
    def name(times):
        return periodic_pattern(times).name

    rng = np.random.default_rng(0)
    names = [name(signals.random_times(n, seconds, rng)) for _ in range(300)]
    assert names.count("periodic") < most * len(names)
    assert name(np.cumsum(rng.uniform(0.9, 1.3, 6))) == "periodic"


def test_an_explicit_band_keeps_the_runs():
    scan, _ = with_runs(3, generalised=True, band=(1, 60))
    assert scan.foci[0].pattern == "spike-and-wave"


def test_a_train_of_spikes_without_waves_is_periodic():
    focus = with_runs(3, generalised=False, slow=0.0)[0].foci[0]
    assert (focus.pattern, focus.frequency) == ("periodic", pytest.approx(3, rel=0.05))
