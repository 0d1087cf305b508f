"""The minutes around a seizure's mark, whitened and split into narrow bands."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..._inputs.gate import Gate
from ..._inputs.stream import Stream
from ..._linalg.types import Array
from ..blocks import brain_dimensions
from ..head import Head
from ..sensors import SensorArray
from .notes import SeizureMark
from .parameters import (
    AFTER,
    BAND,
    BANDWIDTH,
    BEFORE,
    CENTRES,
    EARLIEST,
    RATE,
    SHORTEST_BASELINE,
)


@dataclass(frozen=True)
class Excerpt:
    """Whitened data, which are 0 where they were left out."""

    data: Array  # (n_dims, n), float32
    clean: Array  # (n,): a mask
    first: int  # the first column's sample, at ``sfreq``
    sfreq: float
    head: Head
    array: SensorArray
    bands: Array  # (n_bands, n_dims, n_steps): analytic signals, about `RATE` times a second

    @classmethod
    def read(cls, gate: Gate, mark: SeizureMark) -> "Excerpt":
        """Read only the time around a mark."""
        reader = gate.reader
        last = (
            mark.onset + AFTER
            if mark.end is None
            else min(mark.end + EARLIEST, mark.onset + AFTER)
        )
        # A rhythm at one electrode looks like a fault, which only the time before it can tell.
        ictal = np.array([[mark.onset - EARLIEST, last]]) * reader.sfreq
        has_baseline = mark.onset > EARLIEST + SHORTEST_BASELINE
        stream = Stream.open(
            gate,
            band=(BAND[0], min(BAND[1], reader.sfreq / 2)),
            tmin=max(mark.onset - BEFORE, 0),
            tmax=last,
            inverted=False,
            excused=ictal.round().astype(int) if has_baseline else None,
        )
        model, recording = gate.model(stream.space), stream.recording
        basis = brain_dimensions(model.gain, stream.cov)
        first, stop = -(-stream.span // recording.band.step)
        data = np.zeros((len(basis), stop - first), np.float32)
        clean = np.zeros(stop - first, dtype=bool)
        read = stream.outputs_of(basis)
        for start, end in recording.chunks(with_edges=True):
            data[:, start - first : end - first] = read(start, end)
            clean[start - first : end - first] = True
        data /= data.std() or 1.0
        array = SensorArray.of(
            model.channels.layout(gate.info, gate.forward), model.sources
        )
        head = Head(model, basis)
        return cls(
            data,
            clean,
            int(first),
            recording.sfreq,
            head,
            array,
            _bands(data, recording.sfreq),
        )

    @property
    def times(self) -> Array:
        """The seconds of the bands' steps, like ``raw.times``."""
        return (
            self.first + _step(self.sfreq) * np.arange(self.bands.shape[2])
        ) / self.sfreq

    @property
    def colorer(self) -> Array:
        """From the dimensions back to the sensors, (n_channels, n_dims)."""
        return self.head.model.unwhiten(self.head.basis.T)

    def steps(self, start: float, stop: float) -> Array:
        """Mask the clean steps between two times."""
        clean = self.clean[:: _step(self.sfreq)]
        return np.asarray(clean & (self.times >= start) & (self.times < stop))

    def columns(self, start: float, stop: float) -> slice:
        """Index the samples between two times."""
        return slice(
            *(max(round(t * self.sfreq) - self.first, 0) for t in (start, stop))
        )

    def levelled(self, steps: Array) -> Array:
        """Return the bands at some steps, with no moment louder than a usual one.

        So blinks and bursts of muscle do not rule a covariance.
        """
        bands = self.bands[..., steps]
        power = ndimage.uniform_filter1d((abs(bands) ** 2).sum(axis=1), RATE // 2)
        usual = np.median(power, axis=1, keepdims=True)
        return np.asarray(
            bands * np.sqrt(usual / np.maximum(power, usual).clip(1e-20))[:, None]
        )


def covariances(bands: Array) -> Array:
    """Return each band's real covariance, (n_bands, n_dims, n_dims)."""
    return np.asarray(
        (bands @ bands.conj().mT).real / max(bands.shape[2], 1), dtype=float
    )


def _step(sfreq: float) -> int:
    return round(sfreq / RATE)


def _bands(data: Array, sfreq: float) -> Array:
    """Apply Gaussian filters. Folding a spectrum gives every so many samples of its signal."""
    step = _step(sfreq)
    n_steps = math.ceil(data.shape[1] / step)
    length = fft.next_fast_len(n_steps + 2 * RATE)
    spectrum = fft.rfft(data, length * step)
    spectrum = np.pad(spectrum, ((0, 0), (0, -spectrum.shape[1] % length)))
    hertz = np.arange(spectrum.shape[1]) * sfreq / (length * step)
    bands = []
    for centre in CENTRES:
        width = BANDWIDTH * max(centre, 2)
        stop = length * math.ceil(np.sum(hertz < centre + 4 * width) / length)
        gain = np.exp(-(((hertz[:stop] - centre) / width) ** 2) / 2).astype(np.float32)
        folded = (spectrum[:, :stop] * gain).reshape(len(data), -1, length).sum(axis=1)
        bands.append(fft.ifft(folded)[:, :n_steps] / step)
    return np.array(bands)
