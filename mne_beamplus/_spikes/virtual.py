"""Each focus's own activity, in a band that keeps the slow waves."""

import mne
import numpy as np

from .._inputs.band import NARROWEST_SLOPE, BandFilter
from .._inputs.recording import Recording
from .._linalg.covariance import loaded_inverse
from .._linalg.filters import divide
from .._linalg.types import Array
from .findings import focus_name
from .search import Search

WIDE_BAND = (3.0, 70.0)
LOADING = 0.05


def wide_recording(narrow: Recording) -> Recording:
    """Widen the band of the maps, at the recording's own rate. Unfiltered data stay so."""
    band, sfreq = narrow.band, narrow.reader.sfreq
    if band.limits is None:
        return narrow
    low, high = min(band.limits[0], WIDE_BAND[0]), max(band.limits[1], WIDE_BAND[1])
    limits = (low, high if high < sfreq / 2 - NARROWEST_SLOPE else sfreq / 2)
    return narrow.through(
        BandFilter.design(limits, band.notches, sfreq, decimate=False)
    )


def virtual_filters(search: Search, fields: list[Array]) -> Array:
    """Return unit-gain filters (n, rank) against the background of all scales."""
    cov = search.cov.sum(axis=0)
    gains = np.reshape(fields, (-1, len(cov)))
    weights = gains @ loaded_inverse(cov, LOADING, len(cov))
    return divide(weights, np.vecdot(weights, gains)[:, None]) @ search.blocks.basis


def read_virtual_sensors(
    recording: Recording, weights: Array, span: Array
) -> mne.io.RawArray:
    """Return the outputs of filters (n, n_channels), which are 0 where data were left out."""
    first, stop = span
    # MNE has no Raw without channels.
    names = [focus_name(i) for i in range(len(weights))] or ["none"]
    data = np.zeros((len(names), stop - first))

    def fill(start: int, stop: int) -> None:
        data[:, start - first : stop - first] = recording.read(
            start, stop, mixing=weights
        )

    if len(weights):
        list(recording.map(fill, recording.chunks(with_edges=True), "Virtual sensors"))
    info, reader = mne.create_info(names, recording.sfreq, "dipole"), recording.reader
    raw = mne.io.RawArray(data, info, reader.first_samp + int(first), verbose="error")
    return raw.set_meas_date(reader.info["meas_date"])
