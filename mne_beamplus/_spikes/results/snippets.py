"""The traces around single events, for a reader to look at."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from ..._inputs.stretches import cut, runs_of
from ..._linalg.filters import divide
from ..._linalg.threads import thread_map
from ..._linalg.types import Array
from ..blocks import Blocks
from ..records import GRADES
from .focus import Focus

RATE = 200  # Hz
PAGE = 10  # seconds
# Seconds. Subtracting a moving average of this length is a high-pass near 0.5 Hz.
DRIFT = 1.0
# Samples of all snippets together, a byte each. This bounds the report's size.
MOST_VALUES = 12_000_000
FIRST_FEW = 3  # events of each focus
SECONDS_AT_ONCE = 60


@dataclass(frozen=True)
class Snippets:
    """Pieces of equal length, which hold some sensors and then ECG and EOG."""

    events: Array  # (n_events, 2): the focus and the mark of each event that has traces
    codes: Array  # (n, n_channels, n_times), int8
    steps: Array  # (n, n_channels): what one code is, in SI units
    starts: Array  # (n,): the seconds of each piece's first sample
    channels: Array  # the sensors that they hold, as indices of those that were scanned
    fields: Array  # (n_events, n_sensors): all sensors at each event, in SI units
    sfreq: float
    auxiliary: list[str]  # names

    @classmethod
    def none(cls) -> "Snippets":
        """Return what a scan without foci, or one in format 1, has."""
        codes, empty = np.zeros((0, 0, 0), np.int8), np.zeros((0, 0))
        events = np.zeros((0, 2), int)
        return cls(events, codes, empty, np.zeros(0), events[:, 0], empty, 1.0, [])

    @classmethod
    def around_events(
        cls, events: Array, codes: Array, steps: Array, foci: list[Focus], about: dict
    ) -> "Snippets":
        """Take the snippets of earlier scans, which hold all sensors around one event each."""
        if not len(events):
            return cls.none()
        middle = codes.shape[2] // 2
        n_sensors = codes.shape[1] - len(about["auxiliary"])
        starts = (
            np.array([foci[i].times[mark] for i, mark in events])
            - middle / about["sfreq"]
        )
        fields = (codes[:, :, middle] * steps)[:, :n_sensors]
        return cls(events, codes, steps, starts, np.arange(n_sensors), fields, **about)

    @classmethod
    def cut(cls, blocks: Blocks, foci: list[Focus], channels: Array) -> "Snippets":
        """Cut a page of data around each event, up to `MOST_VALUES` samples in all."""
        if not foci:
            return cls.none()
        n_rows = len(channels) + len(blocks.auxiliary)
        events, seconds = _choose(foci, MOST_VALUES // (n_rows * RATE))
        times = np.array([foci[i].times[mark] for i, mark in events])
        codes, steps, starts = [], [], []
        fields = np.zeros((len(events), len(blocks.colorer)), np.float32)
        spans = cut(runs_of(seconds), SECONDS_AT_ONCE)
        colorer = blocks.colorer[channels].astype(np.float32)
        n_threads = blocks.recording.n_threads
        parts = thread_map(lambda span: _read(blocks, *span), spans, n_threads)
        for (start, stop), data in zip(spans, parts, strict=True):
            inside = (times >= start) & (times < stop)
            at = (
                ((times[inside] - start) * RATE)
                .round()
                .astype(int)
                .clip(max=data.shape[1] - 1)
            )
            fields[inside] = (blocks.colorer @ data[: blocks.rank, at]).T
            shown = np.vstack([colorer @ data[: blocks.rank], data[blocks.rank :]])
            shown = shown.reshape(n_rows, -1, RATE).swapaxes(0, 1)
            steps.append(abs(shown).max(axis=2) / 127)
            codes.append(np.round(divide(shown, steps[-1][..., None])).astype(np.int8))
            starts.append(np.arange(start, stop, dtype=float))
        names = blocks.recording.reader.info["ch_names"]
        auxiliary = [names[i] for i in blocks.recording.picks[len(blocks.colorer) :]]
        codes_, steps_, starts_ = map(np.concatenate, (codes, steps, starts))
        return cls(
            events, codes_, steps_, starts_, channels, fields, float(RATE), auxiliary
        )


def _choose(foci: list[Focus], room: int) -> tuple[Array, Array]:
    """Return the events that get traces, and a mask of the seconds that those need.

    Every focus first gets `FIRST_FEW` events. The rest follow, the best grade first.
    """
    turns = sorted(
        (
            turn >= FIRST_FEW and len(GRADES) - GRADES.index(focus.grade),
            turn,
            i,
            mark,
        )
        for i, focus in enumerate(foci)
        for turn, mark in enumerate(representative_first(focus.heights))
    )
    seconds = np.zeros(math.ceil(max(focus.times.max() for focus in foci)) + PAGE, bool)
    events = []
    for *_, i, mark in turns:
        time = foci[i].times[mark]
        page = seconds[max(math.floor(time - PAGE / 2), 0) : math.ceil(time + PAGE / 2)]
        if (new := int(np.count_nonzero(~page))) <= room:
            room -= new
            page[:] = True
            events.append((i, mark))
    return np.array(events), seconds


def _read(blocks: Blocks, start: int, stop: int) -> Array:
    """Return whole seconds at `RATE`, without their drift, and 0 where data were left out."""
    out = np.zeros(
        (blocks.rank + len(blocks.auxiliary), (stop - start) * RATE), np.float32
    )
    margin = blocks.samples_in(DRIFT / 2)
    ratio = Fraction(RATE / blocks.sfreq).limit_denominator(200)
    for first, last in blocks.stretches_within(start, stop):
        edges = np.unique(np.r_[first, blocks.pieces.ravel().clip(first, last), last])
        parts = (blocks.recall(a, b, margin) for a, b in pairwise(edges.tolist()))
        data = np.hstack(
            [
                (part - ndimage.uniform_filter1d(part, 2 * margin + 1))[
                    :, margin:-margin
                ]
                for part in parts
            ]
        )
        if ratio != 1:
            data = signal.resample_poly(
                data, *ratio.as_integer_ratio(), axis=1, padtype="edge"
            )
        target = out[:, max(round((first / blocks.sfreq - start) * RATE), 0) :]
        target[:, : data.shape[1]] = data[:, : target.shape[1]]
    return out


def representative_first(heights: Array) -> Array:
    """Order marks: the best, a typical one and the weakest, then evenly between those."""
    ranked = np.argsort(-abs(heights), kind="stable")
    shares = [0.0, 0.5, 1.0]
    for depth in range(2, max(len(ranked), 2).bit_length() + 2):
        shares += (np.arange(1, 2**depth, 2) / 2**depth).tolist()
    places = np.round(np.array(shares) * (len(ranked) - 1)).astype(int)
    return ranked[places[np.sort(np.unique(places, return_index=True)[1])]]
