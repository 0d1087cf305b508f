"""Find faulty electrodes, and spans that are clipped or hold no brain signal.

Electrodes are judged window by window, below about 20 Hz, where muscle is weak and
neighbours agree. Sizes are medians, so that spikes do not make a channel look bad.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array
from ..._utils.messages import logger, warn
from ..stretches import runs_of

WINDOW, SLOW_RATE = 2.0, 40.0  # seconds, and Hz
LASTING = 9  # a fault is one that fills most of so many windows in a row
LONG = (
    0.1  # an electrode that is faulty for this share of the time is left out altogether
)
FEWEST, N_NEIGHBOURS = 8, 5  # electrodes
# Times the size of the neighbours.
TOO_SMALL, TOO_LARGE = 1 / 8, 6.0
# The best correlation with another electrode, and what a
# quarter of the electrodes must reach for that to mean anything.
UNRELATED, RELATED = 0.4, 0.7
# The variance of the difference to another electrode, as a share of the typical least one.
BRIDGED = 0.005
# The rank, as a share of the electrodes, up to which bridges are not sought. So few components
# leave neighbours nothing of their own, and sound ones look bridged.
LOW_RANK = 0.5
# With so many times more fast than slow variance, folded mains hum rivals the slow fields.
HUMMING = 10.0
SILENT, SILENT_VOLTS = 0.1, 3e-7  # of the usual size, and at most
# Seconds at a rail that count as clipping, and that the amplifier needs to recover.
RAIL, RECOVERY = 0.05, 0.25
# The RMS of a typical channel that a head can make, in V, T and T/m.
PLAUSIBLE = {"eeg": (5e-8, 2e-3), "mag": (1e-15, 5e-10), "grad": (2e-14, 1e-8)}
FAULTS = ("clipped", "dead", "far larger than its neighbours", "only noise", "bridged")
IDLE = "dead or not connected"  # the fault of several inputs at once


@dataclass(frozen=True)
class Windows:
    """Measures of the electrodes in some windows, each (n_windows, n_electrodes)."""

    spans: Array  # (n_windows, 2)
    size: Array
    likeness: Array  # the largest correlation with another electrode
    distance: Array  # the least variance of the difference to another
    fast: Array  # the variance above the slow rate, over that below it
    cov: Array  # (n_electrodes, n_electrodes): the sum of the covariances, each of unit mean

    @classmethod
    def of(cls, data: Array, start: int, sfreq: float) -> "Windows | None":
        """Measure samples (n_electrodes, n), if they are enough."""
        step, n_windows = (
            max(round(sfreq / SLOW_RATE), 1),
            round(data.shape[1] / sfreq / WINDOW),
        )
        if len(data) < FEWEST or not n_windows or data.shape[1] < 40 * step * n_windows:
            return None
        length = data.shape[1] // n_windows // step
        kept = data[:, : n_windows * length * step]
        slow = (
            (kept.reshape(len(data), -1, step) @ np.full(step, 1 / step))
            .reshape(len(data), n_windows, length)
            .swapaxes(0, 1)
        )
        ramp = unit_rows(np.linspace(-1, 1, length))
        slow = slow - slow.mean(axis=2, keepdims=True)
        slow -= (slow @ ramp)[..., None] * ramp
        cov = slow @ slow.mT / length
        power, itself = np.einsum("wii->wi", cov), np.eye(len(data), dtype=bool)
        correlation = divide(cov, np.sqrt(power[:, None] * power[..., None]))
        apart = power[:, None] + power[..., None] - 2 * cov
        # A mean over a tenth of a second holds no mains hum.
        calm = abs(ndimage.uniform_filter1d(slow, max(round(0.1 * sfreq / step), 1)))
        size = np.partition(calm, length // 2)[..., length // 2]
        heard = np.sort(size, axis=1)[:, -FEWEST // 2] > SILENT_VOLTS
        fast = (
            kept[:, : length * step]
            .reshape(len(data), -1, step)
            .var(axis=2)
            .mean(axis=1)
        )
        edges = start + np.r_[length * step * np.arange(n_windows), data.shape[1]]
        return cls(
            np.c_[edges[:-1], edges[1:]],
            size.astype(np.float32),
            np.where(itself, 0, abs(correlation)).max(axis=2).astype(np.float32),
            np.where(itself, np.inf, apart).min(axis=2).astype(np.float32),
            np.tile(divide(fast, power[0]).astype(np.float32), (n_windows, 1)),
            divide(cov, power.mean(axis=1)[:, None, None])[heard].sum(axis=0),
        )

    def of_electrodes(self, kept: Array) -> "Windows":
        """Keep the electrodes of a mask."""
        measures = (
            x[:, kept] for x in (self.size, self.likeness, self.distance, self.fast)
        )
        size, likeness, distance, fast = measures
        return Windows(
            self.spans, size, likeness, distance, fast, self.cov[np.ix_(kept, kept)]
        )

    @classmethod
    def join(cls, parts: list["Windows"]) -> "Windows":
        """Lay windows end to end. The first part must hold the sum of all their ``cov``."""
        names = ("spans", "size", "likeness", "distance", "fast")
        spans, size, likeness, distance, fast = (
            np.concatenate([getattr(part, name) for part in parts]) for name in names
        )
        return cls(spans, size, likeness, distance, fast, parts[0].cov)


def clipped_runs(data: Array, low: Array, high: Array, sfreq: float) -> Array:
    """Return ``(row, start, stop)`` wherever a channel stays at one of its extremes."""
    shortest = max(round(RAIL * sfreq), 6)
    probe, runs = data[:, :: shortest // 2], [np.zeros((0, 3), dtype=np.int64)]
    held = probe[:, 1:] == probe[:, :-1]
    held &= (probe[:, 1:] == low[:, None]) | (probe[:, 1:] == high[:, None])
    for row in np.flatnonzero(held.any(axis=1) & (low < high)):
        for rail in (low[row], high[row]):
            spans = runs_of(data[row] == rail)
            spans = spans[spans[:, 1] - spans[:, 0] >= shortest]
            # A baseline without noise is no rail.
            if rail != 0 and rail != np.median(data[row]):
                runs.append(np.c_[np.full(len(spans), row), spans])
    return np.vstack(runs)


def electrode_faults(
    windows: Windows, positions: Array, highpass: float
) -> tuple[Array, Array]:
    """Return masks (n_faults, n_windows, n) in the order of `FAULTS`, and silent windows."""
    size, n = windows.size, windows.size.shape[1]
    faults = np.zeros((len(FAULTS), *size.shape), dtype=bool)
    typical, variance = np.median(size, axis=1), np.diag(windows.cov)
    if np.isfinite(positions).all():
        near = np.argsort(cdist(positions, positions), axis=1)[:, 1 : N_NEIGHBOURS + 1]
        around = np.column_stack([np.median(size[:, row], axis=1) for row in near])
    else:
        around = np.repeat(typical[:, None], n, axis=1)
    # Near the reference all channels are small, and at the eyes all are large.
    faults[1] = size < TOO_SMALL * np.minimum(around, typical[:, None])
    faults[2] = size > TOO_LARGE * np.maximum(around, typical[:, None])
    # Without the slow fields, sound electrodes are less alike, so half must be related.
    rest = 0.75 if highpass < SLOW_RATE / 4 else 0.5
    related = np.quantile(windows.likeness, rest, axis=1, keepdims=True) > RELATED
    # If all sensors have the same noise, one that is far from every source is sound.
    floor = np.linalg.eigvalsh(windows.cov)[[1, n // 3]]
    at_floor = (floor[1] < 2 * floor[0]) & (variance < 3 * floor[1])
    faults[3] = (windows.likeness < UNRELATED) & related & ~at_floor
    faults[4] = _bridged(windows)
    if len(size) < LASTING // 2:
        faults[:] = False
    share = ndimage.uniform_filter1d(faults, LASTING, axis=1, output=np.float32)
    silent = typical < min(SILENT * np.quantile(typical, 0.75), SILENT_VOLTS)
    return share > 0.5, ndimage.binary_opening(silent, np.ones(3))


def _bridged(windows: Windows) -> Array:
    """Return a mask (n_windows, n) of the electrodes that are nearly copies of another."""
    n, variance = len(windows.cov), np.diag(windows.cov)
    correlation = divide(windows.cov, np.sqrt(np.outer(variance, variance)))
    rank = np.linalg.matrix_rank(correlation, rtol=1e-9, hermitian=True)
    if rank <= LOW_RANK * n:
        logger.info(f"Bridges cannot be found in {n} electrodes of rank {rank}")
        return np.zeros(windows.distance.shape, dtype=bool)
    spread = np.median(windows.distance, axis=1)
    close = windows.distance < BRIDGED * spread[:, None]
    # A bridge does not come and go, and two quiet neighbours may pass for one now and then.
    # So may two that see a huge discharge alike.
    quiet = spread <= np.quantile(spread, 0.15)
    return close & (np.minimum(close.mean(axis=0), close[quiet].mean(axis=0)) > 0.4)


def warn_of_amplitudes(levels: Array, types: Array) -> None:
    """Warn if the channels' RMS is nothing that a head can make."""
    for kind in sorted(set(types) & set(PLAUSIBLE)):
        level, (low, high) = float(np.median(levels[types == kind])), PLAUSIBLE[kind]
        if level and not low < level < high:
            unit = {"eeg": "V", "mag": "T", "grad": "T/m"}[kind]
            warn(
                f"The {kind} channels have an amplitude of {level:.2g} {unit}, which no head "
                "makes, so their unit is probably wrong. Positions do not depend on it, but "
                "moments do. Rescale the data with raw.rescale."
            )
