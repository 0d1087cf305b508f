"""The flashes of photic stimulation, from their channel or from the recording's notes."""

import re

import numpy as np

from ..._linalg.types import Array
from ..stretches import VALUES_PER_READ, cut
from .reader import Reader

PHOTIC = re.compile(r"phot|flash|strob|\b(IPS|IFS|SLI|foto\w*)\b|^PH\b", re.IGNORECASE)
RATE = re.compile(r"(\d+(?:[.,]\d+)?) ?(hz|/s)", re.IGNORECASE)
USUAL_TRAIN = 10.0  # seconds, if a note gives no duration
PULSE = 10.0  # times the usual step of the channel


def flash_trains(reader: Reader) -> list[Array]:
    """Return the flashes in seconds, in groups within which their delay is the same.

    A note such as "Photic 3 Hz" is a group of its own, since it is not timed to a flash.
    """
    notes = [note for note in reader.notes() if PHOTIC.search(note[2])]
    trains, single = [], []
    for onset, duration, text in notes:
        if (rate := RATE.search(text)) and (hertz := float(rate[1].replace(",", "."))):
            trains.append(onset + np.arange(0, max(duration, USUAL_TRAIN), 1 / hertz))
        else:
            single.append(onset)
    trains.append(np.array(single))
    trains += [
        _pulses(reader, i)
        for i, name in enumerate(reader.info["ch_names"])
        if PHOTIC.search(name)
    ]
    return [train for train in trains if len(train) > 1]


def _pulses(reader: Reader, channel: int) -> Array:
    """Return the seconds at which a channel's pulses, of either sign, begin."""
    edges = []
    for start, stop in cut(reader.span(), VALUES_PER_READ):
        steps = abs(
            np.diff(np.nan_to_num(reader.read(np.array([channel]), start, stop)[0]))
        )
        least = max(PULSE * np.median(steps), steps.max() / 4) if len(steps) else 0
        edges.append(start + 1 + np.flatnonzero(steps > least))
    times = np.concatenate(edges) / reader.sfreq
    # An edge soon after another is the end of a pulse, and not a new flash.
    return np.asarray(times[np.diff(times, prepend=-1) > 0.06])
