"""Turn the user's own marks into events, and say why any of them cannot be used."""

from dataclasses import replace

import numpy as np

from ..._linalg.threads import tiles
from ..._linalg.types import Array
from ..._utils.messages import listing, warn
from ..blocks import EPOCHS_AT_ONCE, Blocks
from ..events import Events, GivenMarks
from ..noise import NoiseModel
from ..parameters import LARGEST_OFFSET, WHOLE_SECOND
from ..wavelets import transform

N_CHECKED = 50  # the marks that are checked for lying on a discharge
# A mark has missed its event if it has less than this fraction of the peak power around it.
MIN_RELATIVE_POWER = 1 / 16


def usable_marks(
    given: GivenMarks, blocks: Blocks, span: Array, *, needed: bool
) -> tuple[Events, Array, tuple[list, ...]]:
    """Return the events, their labels, and the time and the fault of each unused mark.

    ``span`` holds the samples of the ``Raw`` that were asked for. If the marks are ``needed``,
    one at least must be usable.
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
    # An accepted mark from an earlier scan may lie just outside the searched data, because
    # marks are moved onto their peaks. It is moved back inside.
    nearest = np.argmin(abs(samples[:, None] - pieces.ravel()), axis=1) // 2
    snapped = samples.clip(pieces[nearest, 0], pieces[nearest, 1] - 1)
    is_kept = (given.states[kept] == "accepted") & (
        abs(snapped - samples) <= blocks.samples_in(LARGEST_OFFSET)
    )
    samples = np.where(is_kept, snapped, samples)
    owners = np.where(is_kept, nearest, owners)
    in_raw = centres * reader.sfreq
    faults = {
        "it has no time, or lies in a pause": ~np.isfinite(centres),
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
        if needed and not len(index):
            raise ValueError(f"No mark can be used: {text}.")
        warn(f"{len(unused)} mark(s) cannot be used: {text}.")
    index = index[np.argsort(samples[index])]
    lengths = np.round(durations[index] * blocks.sfreq).astype(int)
    starts = samples[index] - lengths // 2
    return (
        Events(starts, lengths, np.zeros(len(index)), blocks.sfreq),
        given.labels[kept][index],
        tuple(unused),
    )


def on_discharges(marks: Events, blocks: Blocks, noise: NoiseModel) -> Events:
    """Move marks in whole seconds onto their discharges, and warn if others miss theirs."""
    if len(marks) < 3 or marks.durations.any():
        return marks
    half = blocks.samples_in(WHOLE_SECOND[1])
    lags = np.arange(-half, half + 1) / blocks.sfreq

    def power_around(samples: Array) -> Array:
        """Return the whitened power above its median, at each sample's best scale."""
        data = blocks.basis @ blocks.cut(samples, half)[:, : blocks.rank]
        waves = np.array([transform(rows, blocks.wavelets) for rows in data])
        power = ((noise.whiteners @ waves) ** 2).sum(axis=2)
        power -= np.median(power, axis=2, keepdims=True)
        return np.asarray(power.max(axis=1) * (lags >= WHOLE_SECOND[0]))

    power = power_around(marks.thinned(N_CHECKED).samples)
    is_near = abs(lags) <= 2 * LARGEST_OFFSET
    at_marks = power[:, is_near].max(axis=1)
    share = np.median(at_marks / power.max(axis=1))
    seconds = marks.times - marks.times[0]
    if (abs(seconds - seconds.round()) > 1.5 / blocks.sfreq).any():
        if share < MIN_RELATIVE_POWER:
            warn(
                "Most marks miss what stands out in the second around them. They must be "
                f"within {1e3 * LARGEST_OFFSET:.0f} ms of their peaks, so check their clock."
            )
        return marks
    # The marks may be exact although they are whole seconds apart. Then the median power over
    # marks peaks at lag 0, even if artefacts are larger in single epochs.
    usual = np.median(power, axis=0)
    if usual[is_near].max() > 4 * usual[abs(lags) > WHOLE_SECOND[1] / 3].max():
        return marks
    warn(
        "The marks are in whole seconds, which is too coarse for a discharge. Each was "
        "moved to what stands out most from half a second before to a second after it. Look "
        "at the events."
    )
    moves = [
        power_around(marks.samples[tile]).argmax(axis=1) - half
        for tile in tiles(len(marks), EPOCHS_AT_ONCE)
    ]
    starts, stops = blocks.pieces[
        np.searchsorted(blocks.pieces[:, 1], marks.samples, "right")
    ].T
    return replace(
        marks, samples=(marks.samples + np.concatenate(moves)).clip(starts, stops - 1)
    )
