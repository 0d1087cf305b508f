"""A spike scan in MNE's browser."""

from typing import Any

import mne
import numpy as np

from ..._inputs.reading.reader import check_raw
from ..._utils.checks import check_memory, check_positive
from ..results.findings import Findings
from ..results.focus import focus_name


def review(
    findings: Findings,
    virtual: mne.io.BaseRaw,
    raw: mne.io.BaseRaw,
    n_foci: int,
    options: dict[str, Any],
) -> Any:
    """Join the recording with the virtual sensors and marks, and plot it."""
    check_raw(raw)
    check_positive(n_foci, "n_foci")
    foci = findings.foci[:n_foci]
    first = virtual.first_samp - raw.first_samp
    same_rate = np.isclose(raw.info["sfreq"], virtual.info["sfreq"])
    if not same_rate or first < 0 or virtual.last_samp > raw.last_samp:
        raise ValueError(
            "This is not the recording that was scanned: its sampling rate or its samples "
            "differ. Pass it as it was given to scan_spikes."
        )
    check_memory(
        24.0 * raw.info["nchan"] * virtual.n_times,
        "The scanned span",
        "Scan a part, with tmin and tmax.",
    )
    joined = (
        raw.copy()
        .crop(*raw.times[[first, first + virtual.n_times - 1]])
        .load_data(verbose="error")
    )
    # With a measurement date, the origin of the annotations' onsets is unambiguous.
    joined.set_meas_date(raw.info["meas_date"] or 0)
    names = [focus_name(i) for i in range(len(foci))]
    defaults: dict[str, Any] = {"n_channels": 24, "duration": 10.0}
    if foci:
        info = mne.create_info(names, raw.info["sfreq"], "dipole")
        added = mne.io.RawArray(
            virtual.get_data(names), info, joined.first_samp, verbose="error"
        )
        joined.add_channels([added], force_update_info=True)
        for name, focus in zip(names, foci, strict=True):
            joined.annotations.append(focus.times + raw.first_time, 0.0, name)
        average = findings.averages[0]
        size = np.ptp(average.data, axis=1)
        types = np.array(average.get_channel_types())
        for kind in set(types):
            size[types == kind] /= size[types == kind].max()
        best = [average.ch_names[i] for i in np.argsort(-size)]
        order = dict.fromkeys(
            name for name in (*names, *best, *raw.ch_names) if name in joined.ch_names
        )
        defaults |= {
            "order": [joined.ch_names.index(name) for name in order],
            "group_by": "original",
            "start": max(foci[0].times[0] - raw.times[first] - 2.0, 0.0),
            "scalings": {"dipole": foci[0].amplitude, "eeg": 50e-6},
        }
    return joined.plot(**(defaults | options))
