"""One pass over the unfiltered samples, to find the bad channels and the bad spans."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ..._linalg.threads import thread_map
from ..._linalg.types import Array
from ..._utils.messages import listing, logger, progress, warn
from ..channels import Channels
from ..reading.reader import Reader
from ..stretches import (
    VALUES_PER_READ,
    cut,
    merged,
    refuse_non_finite,
    runs_of,
    subtract,
    within,
)
from .electrodes import (
    BAD_TIME_FRACTION,
    FAULTS,
    FEWEST,
    HUMMING,
    IDLE,
    RECOVERY,
    RELATED,
    SLOW_RATE,
    Windows,
    clipped_runs,
    electrode_faults,
    warn_of_amplitudes,
)
from .packets import lost_packets
from .wiring import crossed_leads, idle_inputs, rows_out_of_step

# Seconds. No live amplifier holds every channel still for this long.
SHORTEST_FLAT = 0.05
SHORTEST_READ = 2.0  # seconds
# Seconds. A shorter fault of an electrode is treated as an ordinary artefact.
SHORTEST_FAULT = 10.0


@dataclass(frozen=True)
class Survey:
    """What the samples show. Spans are rows ``(start, stop)``."""

    stretches: Array  # without the spans that are left out
    constant: Array  # a mask of the channels that never change
    faulty: dict[str, Array] = field(default_factory=dict)  # a mask for each fault
    left_out: dict[str, Array] = field(default_factory=dict)  # spans for each reason


@dataclass(frozen=True)
class _ChunkQuality:
    """The quality measures of one chunk."""

    moves: Array
    still: Array  # spans in which no channel moves
    lost: Array  # brief spans that an amplifier has filled in
    level: Array  # each channel's RMS over the first second
    clipped: Array  # rows (channel, start, stop)
    windows: Windows | None


def survey(
    reader: Reader,
    stretches: Array,
    channels: Channels,
    n_threads: int,
    excused: Array | None = None,
) -> Survey:
    """Refuse samples that are not finite, and find padding, clipping and faulty electrodes.

    Faults within the ``excused`` spans are ignored.
    """
    sfreq, eeg = reader.sfreq, channels.types == "eeg"
    picks = channels.index_in(reader.info["ch_names"])
    first_of_stretch = set(stretches[:, 0].tolist())

    def check_chunk(span: tuple[int, int]) -> _ChunkQuality:
        start = span[0] - (span[0] not in first_of_stretch)
        data = reader.read(picks, start, span[1])
        low, high = data.min(axis=1), data.max(axis=1)
        if not (np.isfinite(low) & np.isfinite(high)).all():
            refuse_non_finite(data, channels.names, start / sfreq, sfreq)
        liveliest = data[np.argmax(high - low)]
        still = np.flatnonzero(liveliest[1:] == liveliest[:-1])
        still = still[(data[:, still] == data[:, still + 1]).all(axis=0)]
        held = merged(still[:, None] + [0, 1])
        return _ChunkQuality(
            low < high,
            start + held,
            start + lost_packets(data, held),
            data[:, : round(sfreq)].std(axis=1),
            clipped_runs(data, low, high, sfreq) + np.array([0, start, start]),
            Windows.of(data if eeg.all() else data[eeg], start, sfreq),
        )

    size = max(
        VALUES_PER_READ // len(channels), round(SHORTEST_READ * sfreq * eeg.any()), 256
    )
    spans = cut(stretches, size)
    chunks = []
    total = np.zeros((eeg.sum(),) * 2)
    for chunk in progress(
        thread_map(check_chunk, spans, n_threads), len(spans), "Checking"
    ):
        # The chunks share one running sum of covariances, so that memory does not grow.
        if chunk.windows is not None:
            total += chunk.windows.cov
            chunk = replace(chunk, windows=replace(chunk.windows, cov=total))
        chunks.append(chunk)

    constant = ~np.any([chunk.moves for chunk in chunks], axis=0)
    flat = merged(np.vstack([chunk.still for chunk in chunks])) + np.array([0, 1])
    flat = flat[flat[:, 1] - flat[:, 0] >= max(SHORTEST_FLAT * sfreq, 4)]
    warn_of_amplitudes(
        np.median([chunk.level for chunk in chunks], axis=0), channels.types
    )
    lost = subtract(merged(np.vstack([chunk.lost for chunk in chunks])), flat)
    alive = subtract(stretches, np.vstack([flat, lost]))
    faulty, left_out = _judge(chunks, reader, channels, alive, constant, excused)
    left_out = {"every channel is flat": flat, "samples were lost": lost} | left_out
    left_out = {reason: found for reason, found in left_out.items() if len(found)}
    for reason, found in left_out.items():
        logger.info(f"Left out {np.diff(found).sum() / sfreq:.1f} s in which {reason}")
        alive = subtract(alive, found)
    return Survey(alive, constant, faulty, left_out)


def _judge(
    chunks: list[_ChunkQuality],
    reader: Reader,
    channels: Channels,
    alive: Array,
    constant: Array,
    excused: Array | None,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the bad channels by fault, and the bad spans by reason.

    A fault that lasts long in one channel drops the channel. Any other fault drops the span.
    """
    vouched, trusted = reader.trusted(channels.names)
    if excused is not None:
        trusted = np.vstack([trusted, excused])
    judged = ~vouched & ~constant
    # ``own`` holds spans by fault and channel, and ``shared`` those of no one channel.
    own: dict[tuple[str, int], Array] = {}
    shared: dict[str, Array] = {}

    clipped = np.vstack([chunk.clipped for chunk in chunks])
    recovery = round(RECOVERY * reader.sfreq) * np.array([-1, 1])
    for row in np.unique(clipped[:, 0]):
        runs = within(clipped[clipped[:, 0] == row, 1:], alive)
        own[FAULTS[0], row] = merged(runs + recovery)
    if parts := [chunk.windows for chunk in chunks if chunk.windows is not None]:
        windows = Windows.join(parts)
        rows = np.flatnonzero(channels.types == "eeg")
        positions = channels.positions(reader.info)[rows]
        n_samples = round(SLOW_RATE * np.diff(windows.spans).sum() / reader.sfreq)
        idle = idle_inputs(windows.cov, positions, n_samples) & judged[rows]
        own |= {(IDLE, row): alive for row in rows[idle]}
        # The others are compared only with each other.
        live = ~idle & ~constant[rows] if (~constant[rows]).sum() > 1 else ~idle
        windows, rows = windows.of_electrodes(live), rows[live]
        faults, silent = electrode_faults(
            windows, positions[live], reader.info["highpass"]
        )
        for fault, column in np.argwhere(faults.any(axis=1)):
            spans = windows.spans[faults[fault, :, column] & ~silent]
            spans = merged(spans)
            lasting = np.diff(spans)[:, 0] >= min(
                SHORTEST_FAULT * reader.sfreq, np.diff(alive).sum() / 4
            )
            own[FAULTS[fault], rows[column]] = spans[lasting]
        # A partly silent window is not detected, so the adjacent windows are dropped too.
        around = windows.spans[ndimage.binary_dilation(silent)]
        all_flat = len(within(merged(windows.spans[silent]), alive)) == 0
        shared["the EEG is all but silent"] = merged(around[: 0 if all_flat else None])
    own = {
        key: subtract(within(spans, alive), trusted)
        for key, spans in own.items()
        if judged[key[1]]
    }

    faulty = _faulty_channels(own, len(channels), np.diff(alive).sum())
    judged &= ~np.any(list(faulty.values()), axis=0)
    if parts and np.diff(subtract(alive, trusted)).sum():
        _warn_of_leads(
            windows.of_electrodes(judged[rows]), rows[judged[rows]], channels, reader
        )
    for fault in FAULTS:
        brief = {
            row: spans
            for (kind, row), spans in own.items()
            if kind == fault and judged[row] and len(spans)
        }
        if brief:
            names = listing([channels.names[row] for row in brief], 6)
            shared[f"a channel is {fault} ({names})"] = merged(
                np.vstack(list(brief.values()))
            )
    return faulty, {
        reason: subtract(within(spans, alive), trusted)
        for reason, spans in shared.items()
    }


def _faulty_channels(
    own: dict[tuple[str, int], Array], n_channels: int, length: int
) -> dict[str, Array]:
    """Return a mask for each fault. ``own`` holds the spans by fault and channel.

    A fault that many channels have at the same time does not count against them, except against
    those that have it nearly all the time.
    """
    each: dict[int, Array] = {}
    for (_, row), spans in own.items():
        each[row] = merged(np.vstack([each.get(row, spans), spans]))
    always = {
        row
        for row in each
        if np.diff(each[row]).sum() > (1 - BAD_TIME_FRACTION) * length
    }
    crowded = _crowded(
        [each[row] for row in each if row not in always],
        max((n_channels - len(always)) // 4, 3),
    )
    faulty = {fault: np.zeros(n_channels, dtype=bool) for fault in (*FAULTS, IDLE)}
    named = set()
    for (fault, row), spans in own.items():
        blamed = spans if row in always else subtract(spans, crowded)
        if np.diff(blamed).sum() >= BAD_TIME_FRACTION * length and row not in named:
            faulty[fault][row] = True
            named.add(row)
    return faulty


def _warn_of_leads(
    windows: Windows, rows: Array, channels: Channels, reader: Reader
) -> None:
    """Name the leads that seem to be in the wrong sockets. ``rows`` index the channels."""
    positions = channels.positions(reader.info)[rows]
    if (
        len(rows) < 2 * FEWEST
        or not np.isfinite(positions).all()
        or not windows.cov.any()
    ):
        return
    if step := rows_out_of_step(windows.cov, positions):
        warn(
            f"The positions seem to be {abs(step)} row(s) out of step with the channels: each "
            "signal follows the neighbours of another. Check the order of the montage, since a "
            "focus may be centimetres off."
        )
        return
    # The test needs electrodes that their neighbours can predict.
    if np.median(windows.likeness) < RELATED:
        return
    if np.quantile(windows.fast, 0.75) > HUMMING:
        return
    names = [channels.names[rows[i]] for i in crossed_leads(windows.cov, positions)]
    if len(names) == 2:
        warn(
            f"The leads {names[0]} and {names[1]} may be exchanged: each follows the other's "
            "neighbours. They are used as they are. If the traces agree, exchange their labels "
            "or mark both bad, since a focus may be centimetres off."
        )
    elif names:
        warn(
            f"The lead {names[0]} may be inverted: it mirrors its neighbours. It is used as it "
            "is. If the traces agree, change its sign or mark it bad."
        )


def _crowded(each: list[Array], many: int) -> Array:
    """Return the spans in which at least ``many`` of the lists have one."""
    edges = np.vstack([np.zeros((0, 2), dtype=np.int64), *each]).ravel()
    order = np.argsort(edges, kind="stable")
    depth = np.cumsum(np.where(order % 2, -1, 1))
    return edges[order][runs_of(depth >= many)]
