"""Turn the user's own marks into events, and say why any of them cannot be used."""

from dataclasses import replace

import numpy as np

from ..._linalg.types import Array
from ..._utils.messages import listing, warn
from ..blocks import Blocks
from ..events import Events, GivenMarks


def usable_marks(
    given: GivenMarks, blocks: Blocks, span: Array
) -> tuple[Events, Array, GivenMarks]:
    """Return the events, their labels, and the marks with a note of those that are unused.

    ``span`` holds the samples of the ``Raw`` that were asked for.
    """
    kept = given.states != "rejected"
    onsets, durations = given.onsets[kept], given.durations[kept]
    centres = onsets + durations / 2
    finite = np.nan_to_num(centres, posinf=-1, neginf=-1).clip(-1, 1e9)
    samples = np.round(finite * blocks.sfreq).astype(int)
    pieces, reader = blocks.pieces, blocks.recording.reader
    owners = np.searchsorted(pieces[:, 1], samples, "right").clip(max=len(pieces) - 1)
    repeated = np.ones(len(samples), dtype=bool)
    repeated[np.unique(samples, return_index=True)[1]] = False
    in_raw = centres * reader.sfreq
    faults = {
        "it has no time": ~np.isfinite(centres),
        "it lies outside the recording; times are in seconds": (in_raw < 0)
        | (in_raw >= reader.n_times),
        "it lies outside tmin and tmax": (in_raw < span[0]) | (in_raw >= span[1]),
        "it lies in or beside data that were left out, or at an end of the recording": (
            (samples < pieces[owners, 0]) | (samples >= pieces[owners, 1])
        ),
        "it repeats another mark": repeated,
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    unused = [
        [float(time) if np.isfinite(time) else None, str(reason)]
        for time, reason in zip(onsets, reasons, strict=True)
        if reason
    ]
    index = np.flatnonzero(reasons == "")
    if unused:
        text = listing(
            [f"{'?' if t is None else f'{t:g}'} s ({why})" for t, why in unused], 4
        )
        if not len(index):
            raise ValueError(f"No mark can be used: {text}.")
        warn(f"{len(unused)} mark(s) cannot be used: {text}.")
    index = index[np.argsort(samples[index])]
    lengths = np.round(durations[index] * blocks.sfreq).astype(int)
    starts = samples[index] - lengths // 2
    return (
        Events(starts, lengths, np.zeros(len(index)), blocks.sfreq, "given"),
        given.labels[kept][index],
        replace(given, unused=tuple(unused)),
    )
