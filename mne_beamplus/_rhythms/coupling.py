"""Sliding cross-correlation and coherence."""

from collections.abc import Callable
from numbers import Integral

import mne
import numpy as np
from scipy import ndimage, signal

from .._inputs.reading.reader import check_raw
from .._inputs.reading.recording import Recording
from .._inputs.samples import check_output_size
from .._linalg.filters import divide, unit_rows
from .._linalg.types import Array
from .._utils.checks import check_choice, check_positive
from .._utils.docs import fill_doc
from .bank import FrameBank
from .coupling_result import Coupling
from .sensors import frame_spectra

NONLINEARITIES: dict[str | None, Callable[[Array], Array]] = {
    None: np.asarray,
    "square": np.square,
    "abs": np.abs,
    "log": lambda x: np.log(
        np.maximum(abs(x), 1e-6 * x.std(axis=1, keepdims=True) + 1e-300)
    ),
}


def sliding_correlation(
    raw: mne.io.BaseRaw,
    first: str,
    second: str,
    *,
    window: float = 4.0,
    step: float = 0.25,
    max_lag: float = 0.5,
    nonlinearity: str | None = None,
    smoothing: float = 0.0,
) -> Coupling:
    """Cross-correlate two channels in a sliding window.

    Virtual sensors leak into each other, which shows at lag 0.

    Parameters
    ----------
    raw : mne.io.Raw
        Any recording, such as that of :func:`virtual_sensors`.
    first, second : str
        The channels' names.
    window, step, max_lag : float
        The length of a window, the time from one to the next, and the largest lag, in
        seconds. Values fall off with the lag, as less of the window overlaps.
    nonlinearity : None | "square" | "abs" | "log"
        What to apply first, to correlate envelopes; ``"log"`` is of the absolute value.
    smoothing : float
        The length in seconds of a moving average that follows it.

    Returns
    -------
    Coupling
        With ``lags``.

    References
    ----------
    Stabenau M (2016). Using beamforming techniques for EEG source analysis. Bachelor's
    thesis, Kiel University. Equation 6.11.
    """
    check_raw(raw)
    check_choice(nonlinearity, tuple(NONLINEARITIES), "nonlinearity")
    for name, value in {
        "window": window,
        "step": step,
        "max_lag": max_lag,
        "smoothing": smoothing,
    }.items():
        check_positive(value, name, or_zero=name in ("max_lag", "smoothing"))
    sfreq = raw.info["sfreq"]
    length = round(window * sfreq)
    hop = max(round(step * sfreq), 1)
    reach = round(max_lag * sfreq)
    if not reach + 1 < length <= raw.n_times or smoothing >= window:
        raise ValueError(
            f"window must be longer than max_lag and smoothing, and at most the recording's "
            f"{raw.n_times / sfreq:g} s; got {window!r}."
        )
    starts = np.arange(0, raw.n_times - length + 1, hop)
    check_output_size(2 * reach + 1, len(starts))
    values = np.full((2 * reach + 1, len(starts)), np.nan)
    recording = Recording.of_channels(raw, [first, second])
    for start, stop in recording.stretches:
        data = NONLINEARITIES[nonlinearity](recording.read(start, stop))
        data = ndimage.uniform_filter1d(data, round(smoothing * sfreq) | 1)
        for i in np.flatnonzero((start <= starts) & (starts + length <= stop)):
            part = data[:, starts[i] - start :][:, :length]
            a, b = unit_rows(part - part.mean(axis=1, keepdims=True))
            values[:, i] = signal.correlate(np.pad(b, reach), a, "valid")
    lags = np.arange(-reach, reach + 1) / sfreq
    return Coupling(
        values, (starts + (length - 1) / 2) / sfreq, lags, None, (first, second)
    )


@fill_doc
def sliding_coherence(
    raw: mne.io.BaseRaw,
    first: str,
    second: str,
    *,
    n_frames: int = 17,
    taper: str = "hann",
    window: float = 1.024,
    overlap: float = 0.75,
    fmax: float | None = 50.0,
) -> Coupling:
    """Compute the squared coherence of two channels over a sliding set of frames.

    Few, overlapping frames give unrelated signals a high coherence: about 0.2 by default.

    Parameters
    ----------
    raw : mne.io.Raw
        Any recording, such as that of :func:`virtual_sensors`.
    first, second : str
        The channels' names.
    n_frames : int
        The odd number of frames in each estimate.
    taper : "hann" | "boxcar"
        How they are weighted.
    %(window_mvdr, overlap_mvdr, fmax_mvdr)s

    Returns
    -------
    Coupling
        With ``freqs``.

    References
    ----------
    Stabenau M (2016). Using beamforming techniques for EEG source analysis. Bachelor's
    thesis, Kiel University. Equation 6.12.
    """
    check_raw(raw)
    check_choice(taper, ("hann", "boxcar"), "taper")
    bank = FrameBank.design(raw.info["sfreq"], window, overlap).between(0.0, fmax)
    most = (raw.n_times - bank.length) // bank.hop
    if (
        not isinstance(n_frames, Integral)
        or not 3 <= n_frames <= most
        or n_frames % 2 == 0
    ):
        raise ValueError(
            f"n_frames must be odd, and from 3 to {most}; got {n_frames!r}."
        )
    a, b = frame_spectra(Recording.of_channels(raw, [first, second]), bank)
    weights = signal.get_window(taper, n_frames + 2, fftbins=False)[1:-1]
    cross = a.conj() * b
    re, im, first_power, second_power = ndimage.convolve1d(
        np.array([cross.real, cross.imag, abs(a) ** 2, abs(b) ** 2]),
        weights,
        mode="constant",
        cval=np.nan,
    )
    times = np.arange(a.shape[1]) * bank.hop / bank.sfreq
    return Coupling(
        divide(re**2 + im**2, first_power * second_power),
        times,
        None,
        bank.freqs,
        (first, second),
    )
