"""Find faulty electrodes, and spans that are clipped or hold no brain signal.

Electrodes are judged window by window, below about 20 Hz, where muscle activity is weak and
neighbours are correlated. Amplitudes are medians, so that spikes do not make a channel look
bad.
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
LASTING = 9  # a fault must be present in most of this many consecutive windows
# An electrode that is faulty for this share of the time is left out altogether.
BAD_TIME_FRACTION = 0.1
FEWEST, N_NEIGHBOURS = 8, 5  # electrodes
# The limits of an electrode's amplitude, relative to its neighbours'.
TOO_SMALL, TOO_LARGE = 1 / 8, 6.0
# An electrode is noise if its highest correlation with another is below UNRELATED. The test
# applies only if at least a quarter of the electrodes exceed RELATED.
UNRELATED, RELATED = 0.4, 0.7
# An electrode is bridged if its electrical distance (the least variance of its difference from
# another) is below this fraction of the median.
BRIDGED = 0.005
# Bridges are not sought if the rank is at most this fraction of the number of electrodes. In
# such data, good neighbours are nearly identical and would look bridged.
LOW_RANK = 0.5
# Above this ratio of high- to low-frequency variance, aliased line noise is as large as the
# low-frequency signal.
HUMMING = 10.0
# A window is silent below both this fraction of the usual amplitude and these volts.
SILENT, SILENT_VOLTS = 0.1, 3e-7
# Seconds at a rail that count as clipping, and that the amplifier needs to recover.
RAIL, RECOVERY = 0.05, 0.25
# The plausible range of a typical channel's RMS, in V, T and T/m.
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
    fast: Array  # the variance that decimation to `SLOW_RATE` removes, over the rest
    cov: Array  # (n_electrodes, n_electrodes): the sum of the covariances, each of unit mean

    @classmethod
    def of(cls, data: Array, start: int, sfreq: float) -> "Windows | None":
        """Measure samples (n_electrodes, n), if they are enough."""
        step = max(round(sfreq / SLOW_RATE), 1)
        n_windows = round(data.shape[1] / sfreq / WINDOW)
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
        power = np.einsum("wii->wi", cov)
        itself = np.eye(len(data), dtype=bool)
        correlation = divide(cov, np.sqrt(power[:, None] * power[..., None]))
        apart = power[:, None] + power[..., None] - 2 * cov
        # A moving average over 0.1 s removes line noise at both 50 and 60 Hz.
        smoothed = abs(
            ndimage.uniform_filter1d(slow, max(round(0.1 * sfreq / step), 1))
        )
        size = np.partition(smoothed, length // 2)[..., length // 2]
        has_signal = np.sort(size, axis=1)[:, -FEWEST // 2] > SILENT_VOLTS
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
            divide(cov, power.mean(axis=1)[:, None, None])[has_signal].sum(axis=0),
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
    probe = data[:, :: shortest // 2]
    runs = [np.zeros((0, 3), dtype=np.int64)]
    held = probe[:, 1:] == probe[:, :-1]
    held &= (probe[:, 1:] == low[:, None]) | (probe[:, 1:] == high[:, None])
    for row in np.flatnonzero(held.any(axis=1) & (low < high)):
        for rail in (low[row], high[row]):
            spans = runs_of(data[row] == rail)
            spans = spans[spans[:, 1] - spans[:, 0] >= shortest]
            # A constant value at 0 or at the median is a noise-free baseline, and not clipping.
            if rail != 0 and rail != np.median(data[row]):
                runs.append(np.c_[np.full(len(spans), row), spans])
    return np.vstack(runs)


def electrode_faults(
    windows: Windows, positions: Array, highpass: float
) -> tuple[Array, Array]:
    """Return masks (n_faults, n_windows, n) in the order of `FAULTS`, and silent windows."""
    size, n = windows.size, windows.size.shape[1]
    faults = np.zeros((len(FAULTS), *size.shape), dtype=bool)
    typical = np.median(size, axis=1)
    variance = np.diag(windows.cov)
    if np.isfinite(positions).all():
        near = np.argsort(cdist(positions, positions), axis=1)[:, 1 : N_NEIGHBOURS + 1]
        around = np.column_stack([np.median(size[:, row], axis=1) for row in near])
    else:
        around = np.repeat(typical[:, None], n, axis=1)
    # Channels are small near the reference and large near the eyes, so an electrode must differ
    # both from its neighbours and from the median of all.
    faults[1] = size < TOO_SMALL * np.minimum(around, typical[:, None])
    faults[2] = size > TOO_LARGE * np.maximum(around, typical[:, None])
    # High-pass filtering lowers the correlation of good electrodes, so then the test needs half
    # of them to be correlated.
    rest = 0.75 if highpass < SLOW_RATE / 4 else 0.5
    related = np.quantile(windows.likeness, rest, axis=1, keepdims=True) > RELATED
    # If the eigenvalues show a common noise floor, an electrode at that floor is not faulty. It
    # is only far from every source.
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
    # A real bridge persists, so it must show in many windows, including the quiet ones. Two
    # good neighbours can look bridged briefly, for example during a large discharge.
    quiet = spread <= np.quantile(spread, 0.15)
    return close & (np.minimum(close.mean(axis=0), close[quiet].mean(axis=0)) > 0.4)


def warn_of_amplitudes(levels: Array, types: Array) -> None:
    """Warn if the channels' RMS is physiologically implausible."""
    for kind in sorted(set(types) & set(PLAUSIBLE)):
        level = float(np.median(levels[types == kind]))
        (low, high) = PLAUSIBLE[kind]
        if level and not low < level < high:
            unit = {"eeg": "V", "mag": "T", "grad": "T/m"}[kind]
            warn(
                f"The {kind} channels have an amplitude of {level:.2g} {unit}, which no head "
                "makes, so their unit is probably wrong. Positions do not depend on it, but "
                "moments do. Rescale the data with raw.rescale."
            )
