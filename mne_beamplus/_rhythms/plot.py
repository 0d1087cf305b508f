"""The views of Stabenau (2016) that MNE lacks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._inputs.reading.reader import check_raw
from .._inputs.reading.recording import Recording
from .._utils.docs import fill_doc
from .._utils.figures import new_figure, plain
from .bank import Bands, FrameBank
from .sensors import frame_spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNITS = {
    "mag": (1e15, "fT"),
    "grad": (1e13, "fT/cm"),
    "dipole": (1e9, "nA·m"),
} | dict.fromkeys(("eeg", "emg", "eog", "ecg"), (1e6, "µV"))


@fill_doc
def plot_rhythms(
    raw: mne.io.BaseRaw,
    picks: str | Sequence[str],
    *,
    bands: Bands = None,
    window: float = 1.024,
    overlap: float = 0.75,
    fmax: float | None = 50.0,
) -> "Figure":
    """Plot each channel's trace, spectrogram and band powers on one time axis.

    Parameters
    ----------
    raw : mne.io.Raw
        Any recording, such as that of :func:`virtual_sensors`. BAD spans stay blank.
    picks : str | list of str
        The channels' names; each gets a column.
    %(bands_mvdr, window_mvdr, overlap_mvdr, fmax_mvdr)s

    Returns
    -------
    matplotlib.figure.Figure
        A pyplot figure, whose panels zoom together.
    """
    check_raw(raw)
    recording = Recording.of_channels(raw, picks)
    bank = FrameBank.design(raw.info["sfreq"], window, overlap)
    shown = bank.between(0.0, fmax)
    (banded, weights) = bank.for_bands(bands)
    spectra = abs(frame_spectra(recording, shown))
    powers = frame_spectra(recording, banded, weights=np.array(list(weights.values())))
    if np.isnan(spectra).all():
        raise ValueError(
            f"No clean stretch holds a window of {window:g} s. Use a shorter one."
        )
    times = np.arange(spectra.shape[2]) * bank.hop / bank.sfreq
    figure = new_figure(1 + 5.5 * len(spectra), 6)
    columns = figure.subplots(3, len(spectra), sharex=True, squeeze=False).T
    for i, (pick, (top, middle, bottom)) in enumerate(
        zip(recording.picks, columns, strict=True)
    ):
        scale, unit = UNITS.get(raw.get_channel_types([pick])[0], (1.0, "a.u."))
        for start, stop in recording.stretches:
            top.plot(
                raw.times[start:stop],
                scale * recording.read(start, stop)[i],
                "k",
                lw=0.4,
            )
        top.set(title=plain(raw.ch_names[pick]), ylabel=unit)
        level = 20 * np.log10(2 * scale * spectra[i] + 1e-30)
        high = np.nanquantile(level, 0.999)
        mesh = middle.pcolormesh(
            times, shown.freqs, level, vmin=high - 40, vmax=high, rasterized=True
        )
        middle.set_ylabel("Frequency (Hz)")
        figure.colorbar(mesh, ax=middle, label=f"dB re 1 {unit}")
        for name, power in zip(weights, powers[i], strict=True):
            bottom.semilogy(times, scale**2 * power, lw=1, label=plain(name))
        bottom.set(xlabel="Time (s)", ylabel=f"Power (({unit})²)")
    figure.legend(
        *bottom.get_legend_handles_labels(), loc="outside lower center", ncols=6
    )
    return figure
