"""The gaps of a pruned Persyst recording, which only its layout file shows."""

import re
from pathlib import Path

import mne
import numpy as np

from .pauses import Pauses

DAY = 86400.0
JITTER, DRIFT = 0.05, 1e-3  # seconds, and a share of the time between two stamps


def persyst_pauses(raw: mne.io.BaseRaw) -> Pauses | None:
    """Read the section SampleTimes, which gives the time of day of some samples."""
    path = Path(raw.filenames[0] or "")
    if path.suffix.lower() != ".dat" or len(raw.filenames) > 1:
        return None
    layouts = sorted(
        path.parent.glob("*.[lL][aA][yY]"), key=lambda p: p.stem != path.stem
    )
    for layout in layouts:
        text = layout.read_text(encoding="latin-1")
        if re.search(rf"(?im)^File=(.*[\\/])?{re.escape(path.name)}\s*$", text):
            return _pauses_of(text)
    return None


def _pauses_of(text: str) -> Pauses | None:
    rate = re.search(r"(?im)^SamplingRate=([\d.]+)", text)
    section = re.search(r"(?is)\[SampleTimes\]([^\[]*)", text)
    if not rate or not section:
        return None
    rows = re.findall(r"(?m)^(\d+)=([\d.]+)", section[1].replace(",", "."))
    samples, clock = np.array(rows, dtype=float).reshape(-1, 2).T
    stored = samples / float(rate[1])
    skipped = np.diff(clock) % DAY - np.diff(stored)
    # The stamps of an unbroken recording drift against its samples.
    late = abs(skipped) > np.maximum(JITTER, DRIFT * np.diff(stored))
    return Pauses(stored[1:][late], skipped[late], ()) if late.any() else None
