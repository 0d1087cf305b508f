"""A few seconds of all sensors around single events, for a reader to look at."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._linalg.filters import divide
from ..._linalg.threads import tiles
from ..._linalg.types import Array
from ..blocks import Blocks
from .focus import Focus

HALF_SNIPPET = 1.5  # seconds
# Seconds. Taking a mean over this long away is a high-pass near 0.5 Hz.
DRIFT = 1.0
# Samples of all snippets together, a byte each. This bounds the report's size.
MOST_VALUES = 7_000_000
PER_UNLIKELY_FOCUS = 3


@dataclass(frozen=True)
class Snippets:
    """Events in the order in which to show them. The sensors come first, then ECG and EOG."""

    events: Array  # (n, 2): the index of the focus, and of the mark within it
    codes: Array  # (n, n_channels, n_times), int8
    steps: Array  # (n, n_channels): what one code is, in SI units
    sfreq: float
    auxiliary: list[str]  # names

    @classmethod
    def none(cls) -> "Snippets":
        """Return what a scan without foci, or one in format 1, has."""
        return cls(
            np.zeros((0, 2), int),
            np.zeros((0, 0, 0), np.int8),
            np.zeros((0, 0)),
            1.0,
            [],
        )

    @classmethod
    def cut(cls, blocks: Blocks, foci: list[Focus]) -> "Snippets":
        """Give each focus its turn, until all events are in or the room is used up."""
        if not foci:
            return cls.none()
        half, colorer = blocks.samples_in(HALF_SNIPPET), blocks.colorer
        room = MOST_VALUES // ((len(colorer) + len(blocks.auxiliary)) * (2 * half + 1))
        turns = sorted(
            (turn, i, mark)
            for i, focus in enumerate(foci)
            for turn, mark in enumerate(
                telling_first(focus.heights)[
                    : PER_UNLIKELY_FOCUS if focus.grade == "unlikely" else room
                ]
            )
        )
        events = np.array(turns)[: max(room, len(foci)), 1:]
        codes, steps = [], []
        for part in tiles(len(events), 32):
            times = np.array([foci[i].times[mark] for i, mark in events[part]])
            data = blocks.cut(np.round(times * blocks.sfreq).astype(int), half)
            data = np.concatenate(
                [colorer @ data[:, : blocks.rank], data[:, blocks.rank :]], axis=1
            )
            data -= ndimage.uniform_filter1d(data, blocks.samples_in(DRIFT) | 1)
            steps.append(abs(data).max(axis=2) / 127)
            codes.append(np.round(divide(data, steps[-1][..., None])).astype(np.int8))
        names = blocks.recording.reader.info["ch_names"]
        auxiliary = [names[i] for i in blocks.recording.picks[len(colorer) :]]
        return cls(
            events,
            np.concatenate(codes),
            np.concatenate(steps),
            blocks.sfreq,
            auxiliary,
        )


def telling_first(heights: Array) -> Array:
    """Order marks: the best, a typical one and the weakest, then evenly between those."""
    ranked = np.argsort(-abs(heights), kind="stable")
    shares = [0.0, 0.5, 1.0]
    for depth in range(2, max(len(ranked), 2).bit_length() + 2):
        shares += (np.arange(1, 2**depth, 2) / 2**depth).tolist()
    places = np.round(np.array(shares) * (len(ranked) - 1)).astype(int)
    return ranked[places[np.sort(np.unique(places, return_index=True)[1])]]
