"""The minutes around a seizure's mark, and their spectra."""

from dataclasses import dataclass

import numpy as np
from mne.transforms import apply_trans
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from ..._inputs.gate import Gate
from ..._inputs.stream import Stream
from ..._inputs.stretches import merged
from ..._linalg.types import Array
from ..blocks import brain_dimensions
from ..head import ReducedHead
from ..sensors import SensorArray
from .notes import SeizureMark
from .pairs import SensorPairs, midline_frame
from .parameters import (
    BASELINE_GAP,
    FLANK_STOP,
    FREQUENCY_STEP,
    HIGH_PASS,
    HIGHEST_RHYTHM,
    READ_AFTER,
    READ_BEFORE,
    SHORTEST_BASELINE,
    TIME_STEP,
    WINDOW,
)


@dataclass(frozen=True)
class Excerpt:
    """Whitened data, which are 0 where they were left out."""

    data: Array  # (n_dims, n), float32
    clean: Array  # (n,): a mask
    first: int  # the first column's sample, at ``sfreq``
    sfreq: float
    top: float  # Hz: the highest frequency that was read
    head: ReducedHead
    array: SensorArray
    colorer: Array  # (n_channels, n_dims): back to the sensors, in SI units
    pairs: SensorPairs
    midline: Array  # (4, 4), see `midline_frame`

    @classmethod
    def read(cls, gate: Gate, mark: SeizureMark, earlier: Array) -> "Excerpt":
        """Read the time around a mark. ``earlier`` (n, 2) holds other seizures' seconds."""
        reader = gate.reader
        start, stop = mark.covered
        stop = max(stop, min(mark.end or np.inf, start + READ_AFTER)) + WINDOW
        highest = mark.band[1] if mark.band else 0.0
        top = min(max(highest, HIGHEST_RHYTHM) + FLANK_STOP, reader.sfreq / 2)
        # An ictal rhythm at one electrode resembles a bad channel. So if there is a baseline,
        # the seizures are exempt from the quality check.
        ictal = (
            merged(np.vstack([earlier, [start - BASELINE_GAP, stop]])) * reader.sfreq
        )
        has_baseline = start > BASELINE_GAP + SHORTEST_BASELINE
        stream = Stream.open(
            gate,
            band=(HIGH_PASS, top),
            tmin=max(start - READ_BEFORE, 0),
            tmax=stop,
            inverted=False,
            excused=ictal.round().astype(int) if has_baseline else None,
        )
        model = gate.model(stream.space)
        recording = stream.recording
        basis = brain_dimensions(model.gain, stream.cov)
        first, last = np.ceil(stream.span / recording.band.step).astype(int)
        data = np.zeros((len(basis), last - first), np.float32)
        clean = np.zeros(last - first, dtype=bool)
        read = stream.outputs_of(basis)
        for begin, end in recording.chunks(with_edges=True):
            data[:, begin - first : end - first] = read(begin, end)
            clean[begin - first : end - first] = True
        size = float(data.std(dtype=float)) or 1.0
        layout = model.channels.layout(gate.info, gate.forward)
        array = SensorArray.of(layout, model.sources)
        colorer = size * model.unwhiten(basis.T)
        midline = midline_frame(gate.sources)
        positions = apply_trans(midline, model.channels.head_positions(layout))
        return cls(
            data / size,
            clean,
            int(first),
            recording.sfreq,
            top,
            ReducedHead(model, basis),
            array,
            colorer,
            SensorPairs.of(colorer, positions, array.types),
            midline,
        )

    @property
    def frequencies(self) -> Array:
        """The Hz of the `spectra`."""
        return np.arange(0, self.top, self.sfreq / self._n_fft)

    @property
    def times(self) -> Array:
        """The centres of all windows, in seconds like ``raw.times``."""
        start, stop = (self.first + np.array([0, len(self.clean)])) / self.sfreq
        return TIME_STEP * np.arange(
            np.ceil((start + WINDOW / 2) / TIME_STEP),
            np.floor((stop - WINDOW / 2) / TIME_STEP) + 1,
        )

    def columns(self, start: float, stop: float) -> slice:
        """Index the samples between two times."""
        return slice(
            *(max(round(t * self.sfreq) - self.first, 0) for t in (start, stop))
        )

    def is_clean(self, times: Array) -> Array:
        """Mask the windows around some times in which nothing was left out."""
        return np.asarray(self._windows(self.clean, times).all(axis=-1))

    def spectra(self, signals: Array, times: Array) -> Array:
        """Transform rows that are timed like the data, to (n_rows, n_times, n_frequencies)."""
        windows = self._windows(signals, times)
        windows *= signal.get_window("hann", windows.shape[-1]).astype(np.float32)
        return np.array(fft.rfft(windows, self._n_fft)[..., : len(self.frequencies)])

    @property
    def _n_fft(self) -> int:
        return round(self.sfreq / FREQUENCY_STEP)

    def _windows(self, values: Array, times: Array) -> Array:
        length = round(WINDOW * self.sfreq)
        starts = np.round(times * self.sfreq).astype(int) - self.first - length // 2
        windows = sliding_window_view(values, length, axis=-1)
        return np.asarray(windows[..., starts.clip(0, windows.shape[-2] - 1), :])
