"""Channels of any type that a user names, such as EMG or virtual sensors."""

from collections.abc import Sequence

import mne
import numpy as np

from .band import BandFilter
from .channels import Channels
from .feedback import listing
from .recording import Recording
from .stretches import annotated_gaps, subtract, survey, time_span


def picked_recording(raw: mne.io.BaseRaw, names: str | Sequence[str]) -> Recording:
    """Return the clean stretches of these channels, as they are stored."""
    names = [names] if isinstance(names, str) else list(names)
    if missing := [str(name) for name in names if name not in raw.ch_names]:
        raise ValueError(
            f"The recording has no channel {listing(missing)}. It has {listing(raw.ch_names)}."
        )
    channels = Channels(tuple(names), np.full(len(names), "misc"), {})
    picks = channels.index_in(raw.ch_names)
    stretches = subtract(time_span(raw, None, None), annotated_gaps(raw))
    if not len(stretches):
        raise ValueError("All of the recording is inside BAD spans. Remove some.")
    recording = Recording(raw, picks, stretches, BandFilter(), 1)
    seen = survey(recording.read_unfiltered, stretches, channels, raw.info["sfreq"], 1)
    if seen.constant.any():
        raise ValueError(
            f"Channel {names[seen.constant.argmax()]} is flat. Choose another."
        )
    return Recording(raw, picks, seen.stretches, BandFilter(), 1)
