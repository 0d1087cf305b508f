"""The rates by hour and by stage, and the strip of rhythms."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

import mne_beamplus as bp
from mne_beamplus._spikes.strip import HERTZ


def findings_of(scan):
    return vars(scan)["_findings"]


def test_rates_by_stage(simulation, template, tmp_path):
    notes = mne.Annotations(
        [5, 20, 30, 40], [15, 0, 4, 10], ["Sleep stage W", "N2", "BAD", "Stage - REM"]
    )
    scan = bp.scan_spikes(simulation.raw.copy().set_annotations(notes), template)
    table = scan.rates("stage")
    assert list(table) == ["stage", "focus", "minutes", "n_spikes", "per_minute"]
    first = table[table.focus == 1].set_index("stage")
    assert first.index.tolist() == ["W", "N2", "REM", "unscored"]
    np.testing.assert_allclose(60 * first.minutes, [15, 16, 10, 15], atol=1)
    counts = np.histogram(scan.foci[0].times, [5, 20, 40, 50])[0]
    assert first.n_spikes.tolist() == [*counts, len(scan.foci[0].times) - counts.sum()]
    scan.save(tmp_path)
    stored = pd.read_csv(tmp_path / "rates-by-stage.tsv", sep="\t")
    pd.testing.assert_frame_equal(stored, table, atol=1e-3, check_dtype=False)
    heights = [
        bar.get_height() for bar in scan.plot_rates("stage").axes[0].containers[0]
    ]
    np.testing.assert_allclose(heights, first.per_minute)


def test_rates_by_hour_count_pauses(scan):
    paused = replace(findings_of(scan).provenance, pauses=[[20.0, 7200.0]])
    table = bp.SpikeScan(replace(findings_of(scan), provenance=paused)).rates()
    first, times = table[table.focus == 1], scan.foci[0].times
    assert first.hour.tolist() == [0, 2]
    assert first.n_spikes.tolist() == [np.sum(times < 20), np.sum(times >= 20)]
    np.testing.assert_allclose(60 * first.minutes, [20, 40], atol=0.5)
    with pytest.raises(ValueError, match="No note of the recording gives a stage"):
        scan.rates("stage")
    with pytest.raises(ValueError, match="by must be one of"):
        scan.rates("day")


def test_the_strip_shows_an_unmarked_rhythm_on_its_side(simulation, template, tmp_path):
    raw = simulation.raw.copy().set_annotations(mne.Annotations(10, 4, "BAD"))
    gain = template["sol"]["data"][:, 3 * template["source_rr"][:, 0].argmax()]
    rhythm = np.sin(2 * np.pi * 6 * raw.times) * (abs(raw.times - 45) < 5)
    raw[:, :] = raw.get_data() + 1e-4 * np.outer(gain / abs(gain).max(), rhythm)
    bp.scan_spikes(raw, template).save(tmp_path)
    scan = bp.read_spike_scan(tmp_path)
    strip = findings_of(scan).strip
    side, row, column = np.unravel_index(
        np.nanargmax(strip.decibels), strip.decibels.shape
    )
    assert (side, HERTZ[row]) == (1, 6)
    assert 40 <= column * strip.step < 50
    assert np.isnan(strip.decibels[..., round(12 / strip.step)]).all()
    assert scan.seizures == []


def test_the_strip_has_no_gap_between_blocks():
    raw = bp.simulate_spikes(duration=250, seed=0).raw
    scan = bp.scan_spikes(raw, bp.make_template_forward(raw.info, spacing=20))
    assert np.isfinite(findings_of(scan).strip.decibels[..., 2:-3]).all()
