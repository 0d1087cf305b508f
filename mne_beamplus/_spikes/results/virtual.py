"""Each focus's own activity, in the wide band without its drift."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial

import mne
import numpy as np

from ..._inputs.reading.band import BandFilter
from ..._inputs.reading.recording import Recording
from ..._inputs.samples import check_output_size
from ..._inputs.stretches import subtract
from ..._linalg.threads import spread_out
from ..._linalg.types import Array
from ..wavelets import wide_top
from .focus import focus_name

HIGH_PASS = 3.0  # Hz
# Up to MOST_HELD values, about 25 minutes of ten foci, every sample is kept. Beyond that, only
# EXCERPT seconds on either side of MOST_EXCERPTS marks of each focus are kept.
MOST_HELD, EXCERPT, MOST_EXCERPTS = 2**22, 0.5, 60


def without_drift(narrow: Recording) -> Recording:
    """Return the wide band above `HIGH_PASS`, at the recording's own rate.

    Unfiltered data stay so.
    """
    band, sfreq = narrow.band, narrow.reader.sfreq
    if band.limits is None:
        return narrow
    limits = (min(band.limits[0], HIGH_PASS), wide_top(band.limits, sfreq))
    return narrow.through(
        BandFilter.design(limits, band.notches, sfreq, decimate=False)
    )


@dataclass(frozen=True)
class VirtualSensors:
    """The foci's activity in A·m: all of a short recording, and excerpts of a long one."""

    sfreq: float
    first_samp: int  # that of the scanned span, as MNE counts
    n_times: int
    date: datetime | None
    spans: Array  # (n, 2): the samples that are held, counted from the first
    data: Array  # (n_foci, n_held): those spans, end to end
    read_whole: Callable[[], Array] | None = None  # while the recording is at hand

    @classmethod
    def read(
        cls, recording: Recording, weights: Array, span: Array, marks: list[Array]
    ) -> "VirtualSensors":
        """Apply filters (n_foci, n_channels). The outputs are 0 where data were left out."""
        (first, stop), reader = span, recording.reader
        about = (
            recording.sfreq,
            reader.first_samp + int(first),
            int(stop - first),
            reader.info["meas_date"],
        )
        if len(weights) * (stop - first) <= MOST_HELD:
            return cls(
                *about,
                np.array([[0, stop - first]]),
                _outputs(recording, weights, span),
            )
        half = round(EXCERPT * recording.sfreq)
        centres = (
            np.concatenate([spread_out(times, MOST_EXCERPTS) for times in marks])
            * recording.sfreq
        )
        around = centres.round().astype(int)[:, None] + [-half, half + 1]
        spans = subtract(recording.stretches, subtract(span[None], around))
        parts = recording.map(
            lambda *part: recording.read(*part, mixing=weights),
            spans.tolist(),
            "Virtual sensors",
        )
        whole = partial(
            _outputs, replace(recording, reader=reader.detached()), weights, span
        )
        return cls(*about, spans - first, np.hstack(list(parts)), whole)

    @property
    def is_whole(self) -> bool:
        """Whether every sample is held."""
        return bool(self.data.shape[1] == self.n_times)

    def to_raw(self) -> mne.io.RawArray:
        """Return them as a Raw, which is 0 where they were not kept and cannot be read."""
        if self.is_whole or self.read_whole:
            data = self.read_whole() if self.read_whole else self.data
        else:
            # Pages of zeros that are never written take no memory.
            data = np.zeros((len(self.data), self.n_times))
            data[:, self._held] = self.data
        # MNE has no Raw without channels.
        names = [focus_name(i) for i in range(len(data))] or ["none"]
        data = data if len(data) else np.zeros((1, self.n_times))
        info = mne.create_info(names, self.sfreq, "dipole")
        return mne.io.RawArray(
            data, info, self.first_samp, verbose="error"
        ).set_meas_date(self.date)

    def around(self, index: int, times: Array, lags: Array) -> tuple[Array, Array]:
        """Cut one focus at seconds from the first sample; also tell which of them are held."""
        centres = np.round(times * self.sfreq).astype(int)
        columns = np.searchsorted(self._held, centres).clip(max=len(self._held) - 1)
        held = self._held[columns] == centres
        offsets = np.round(lags * self.sfreq).astype(int)
        return self.data[index].take(columns[held, None] + offsets, mode="clip"), held

    @cached_property
    def _held(self) -> Array:
        return np.concatenate([np.arange(*span) for span in self.spans])


def _outputs(recording: Recording, weights: Array, span: Array) -> Array:
    first, stop = span
    check_output_size(len(weights), stop - first)
    data = np.zeros((len(weights), stop - first))

    def fill(start: int, stop: int) -> None:
        data[:, start - first : stop - first] = recording.read(
            start, stop, mixing=weights
        )

    if len(weights):
        list(recording.map(fill, recording.chunks(with_edges=True), "Virtual sensors"))
    return data
