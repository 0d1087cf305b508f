"""Band power of the sensors, on the frames that the sources have."""

import math

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._inputs.reading.reader import check_raw
from .._inputs.reading.recording import Recording
from .._inputs.samples import check_output_size
from .._inputs.sensor_gate import SensorGate
from .._inputs.stream import Stream
from .._linalg.threads import tiles
from .._linalg.types import Array
from .._utils.docs import fill_doc
from .._utils.messages import Verbose
from .bank import BANDS, Bands, FrameBank


def frame_spectra(
    recording: Recording,
    bank: FrameBank,
    mixing: Array | None = None,
    weights: Array | None = None,
) -> Array:
    """Return (n_channels, n_bins, n_frames), with NaN where a frame is not all clean.

    ``weights`` (n_bands, n_bins) ask for their sums of the squares instead.
    """
    n_frames = bank.n_centres(recording.reader.n_times)
    n_rows = len(bank.bins) if weights is None else len(weights)
    check_output_size(2 * len(recording.picks) * n_rows, n_frames)
    out = np.full(
        (len(recording.picks), n_rows, n_frames),
        np.nan,
        complex if weights is None else float,
    )
    for start, stop in recording.stretches:
        first = math.ceil((start + bank.length // 2) / bank.hop)
        count = (stop - bank.length - bank.start_of(first)) // bank.hop + 1
        for part in tiles(count, 64):
            low, high = first + part.start, first + part.stop
            data = recording.read(
                bank.start_of(low), bank.start_of(high - 1) + bank.length, mixing=mixing
            )
            spectra = bank.analyse(
                sliding_window_view(data, bank.length, axis=1)[:, :: bank.hop]
            ).mT
            out[:, :, low:high] = (
                spectra if weights is None else weights @ abs(spectra) ** 2
            )
    return out


@fill_doc
def sensor_band_power(
    raw: mne.io.BaseRaw,
    *,
    bands: Bands = None,
    window: float = 1.024,
    overlap: float = 0.75,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> "mne.time_frequency.RawTFR":
    """Compute the sensors' power in frequency bands, over time.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is streamed, with the projectors and the average reference.
    %(bands_mvdr, window_mvdr, overlap_mvdr, n_jobs, verbose)s

    Returns
    -------
    mne.time_frequency.RawTFR
        Mean squares in SI units, of shape (n_channels, n_bands, n_frames), for MNE's
        ``plot_topomap``. Each band, in order, stands at its middle frequency. A frame that
        is not wholly inside clean data is 0.
    """
    check_raw(raw)
    bank, weights = FrameBank.design(raw.info["sfreq"], window, overlap).for_bands(
        bands
    )
    with mne.use_log_level(verbose):
        gate = SensorGate.open_sensors(raw, None, None, n_jobs)
        stream = Stream.open(gate, shortest=window, inverted=False)
        projector = stream.space.whitening.projector
        power = frame_spectra(
            stream.recording, bank, projector, np.array(list(weights.values()))
        )
        info = mne.pick_info(raw.info, stream.recording.picks, verbose="error")
        # A header's sampling rate can only be changed by resampling data with it.
        blank = mne.io.RawArray(
            np.zeros((info["nchan"], 4 * bank.hop)), info, verbose="error"
        )
        info = blank.resample(bank.sfreq / bank.hop, verbose="error").info
        times = np.arange(power.shape[2]) * bank.hop / bank.sfreq
        centres = np.mean(list((bands or BANDS).values()), axis=1)
        return mne.time_frequency.RawTFRArray(
            info, np.nan_to_num(power), times, centres
        )
