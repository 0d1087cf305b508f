"""Show the recording in MNE's browser in a clinical montage, and read back edited marks."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..._inputs.reading.reader import timed_notes
from ..._inputs.stretches import annotate
from ..._linalg.types import Array
from ..._utils.checks import check_memory
from ..._utils.messages import warn
from ..results.findings import Findings
from ..results.focus import focus_name
from ..results.montages import double_banana

if TYPE_CHECKING:
    import pandas

WIDTH = 0.1  # seconds; the browser cannot pick a mark without a duration
ADDED = "added"  # the description that is offered for new marks


def open_browser(
    findings: Findings,
    virtual: mne.io.BaseRaw,
    raw: mne.io.BaseRaw,
    marks: "pandas.DataFrame",
    span: tuple[float, float],
) -> mne.io.BaseRaw:
    """Show some seconds until the window is closed, and return them with their annotations."""
    check_memory(
        32.0 * raw.info["nchan"] * raw.info["sfreq"] * (span[1] - span[0]),
        "The recording",
        "Review a part at a time, with --tmin and --tmax.",
    )
    offset = findings.provenance.span[0]
    last = min(span[1], raw.times[-1], offset + virtual.times[-1])
    shown = _clinical_montage(raw.copy().crop(span[0], last).load_data(verbose="error"))
    names = [
        focus_name(i) for i, f in enumerate(findings.foci) if f.grade != "unlikely"
    ]
    if names:
        first = round((span[0] - offset) * raw.info["sfreq"])
        data = virtual.get_data(names, first, first + shown.n_times)
        info = mne.create_info(names, raw.info["sfreq"], "dipole")
        added = mne.io.RawArray(data, info, shown.first_samp, verbose="error")
        shown.add_channels([added], force_update_info=True)
    # The browser's times are those of the tables.
    shown = mne.io.RawArray(
        shown.get_data(),
        shown.info,
        round(span[0] * raw.info["sfreq"]),
        verbose="error",
    )
    date = shown.set_meas_date(findings.provenance.clock.start or 0).info["meas_date"]
    live = marks[_are_shown(marks)]
    notes = timed_notes(raw) + [
        (t - WIDTH / 2, WIDTH, name)
        for t, name in zip(live.onset, live.trial_type, strict=True)
    ]
    notes.append((span[0], 0.0, ADDED))
    shown.set_annotations(annotate(date, 0.0, notes), emit_warning=False)
    options: dict[str, Any] = {
        "title": "EEG is negative up. Press 'a' to add or remove marks.",
        "n_channels": min(shown.info["nchan"], 32),
        "group_by": "original",
        "highpass": 0.5,
        "scalings": {
            "eeg": 50e-6,
            "dipole": findings.foci[0].amplitude if names else 1e-7,
        },
    }
    options |= {"duration": 10.0, "block": True, "verbose": "error"}
    try:
        shown.plot(**options)
    except RuntimeError as error:
        warn(f"MNE's usual browser does not open ({error}), so Matplotlib's is tried.")
        with mne.viz.use_browser_backend("matplotlib"):
            shown.plot(**options)
    return shown


def _clinical_montage(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Turn the EEG into the double banana, or else the average reference, with negative up."""
    eeg = [raw.ch_names[i] for i in mne.pick_types(raw.info, eeg=True)]
    others = [
        raw.ch_names[i]
        for i in mne.pick_types(raw.info, meg=True, ref_meg=False, ecg=True, eog=True)
    ]
    pairs = [pair for chain in double_banana(eeg) for pair in pairwise(chain)]
    rows = {f"{a}-{b}": raw.get_data(b)[0] - raw.get_data(a)[0] for a, b in pairs}
    if eeg and not pairs:
        data = raw.get_data(eeg)
        rows = dict(zip(eeg, data.mean(axis=0) - data, strict=True))
    types = ["eeg"] * len(rows) + (raw.get_channel_types(others) if others else [])
    rows |= {name: raw.get_data(name)[0] for name in others}
    info = mne.create_info(list(rows), raw.info["sfreq"], types)
    return mne.io.RawArray(
        np.array(list(rows.values())), info, raw.first_samp, verbose="error"
    )


def edited(
    marks: "pandas.DataFrame", shown: mne.io.BaseRaw, raw: mne.io.BaseRaw
) -> "pandas.DataFrame":
    """Reject the marks that were removed in the browser, and accept those that were added."""
    import pandas

    notes = shown.annotations
    own = {text for _, _, text in timed_notes(raw)}
    labels = set(marks.trial_type)
    rows = [
        (onset + duration / 2, text)
        for onset, duration, text in zip(
            notes.onset, notes.duration, notes.description, strict=True
        )
        if (text in labels or text not in own)
        and not text.lower().startswith("bad")
        and duration > 0
    ]
    times = np.array([time for time, _ in rows])
    onsets = marks.onset.to_numpy(float)
    were_shown = _are_near(times, onsets[_are_shown(marks)])
    start, stop = shown.first_time, shown.first_time + shown.times[-1]
    is_removed = _are_shown(marks) & marks.onset.between(start, stop)
    is_removed &= ~_are_near(onsets, times)
    marks = marks.assign(status=marks.status.mask(is_removed, "rejected"))
    new = [
        {"onset": time, "duration": 0.0, "trial_type": text, "status": "accepted"}
        for (time, text), is_old in zip(rows, were_shown, strict=True)
        if not is_old
    ]
    return pandas.DataFrame(
        [*marks.to_dict("records"), *new], columns=marks.columns
    ).sort_values("onset")


def _are_shown(marks: "pandas.DataFrame") -> "pandas.Series":
    """Mask the marks that the browser holds. Those of unlikely foci would crowd it."""
    is_open = (marks.status != "rejected") & (marks.grade != "unlikely")
    return is_open | (marks.status == "accepted")


def _are_near(times: Array, others: Array) -> Array:
    """Mask the times that one of the others is within half a mark's width of."""
    others = np.sort(others)
    first, last = np.searchsorted(others, times + np.array([[-WIDTH / 2], [WIDTH / 2]]))
    return np.asarray(last > first)
