"""The result of a sliding correlation or coherence."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._linalg.types import Array
from .._utils.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Coupling:
    """How two signals go together, over time.

    Attributes
    ----------
    values : ndarray, shape (n_lags, n_times) or (n_freqs, n_times)
        Correlations from -1 to 1, or squared coherences from 0 to 1. NaN where a window is
        not wholly inside clean data.
    times : ndarray, shape (n_times,)
        The windows' centres in seconds, like ``raw.times``.
    lags : ndarray, shape (n_lags,) | None
        For a correlation, the seconds by which the second signal follows the first.
    freqs : ndarray, shape (n_freqs,) | None
        For a coherence, the frequencies in Hz.
    names : tuple of str
        The two channels.
    """

    values: Array
    times: Array
    lags: Array | None
    freqs: Array | None
    names: tuple[str, str]

    def __repr__(self) -> str:
        kind = "coherence" if self.lags is None else "correlation"
        return f"<Coupling | {kind} of {' and '.join(self.names)}, {len(self.times)} windows>"

    def plot(self) -> "Figure":
        """Draw the values over time.

        Returns
        -------
        matplotlib.figure.Figure
            A pyplot figure.
        """
        return _draw(self)


def _draw(coupling: Coupling) -> "Figure":
    """Draw a correlation by lag, or else a coherence by frequency."""
    figure = new_figure(7, 3.2)
    (first, second) = map(plain, coupling.names)
    ax = figure.subplots()
    if coupling.lags is not None:
        rows, colours, lowest = coupling.lags, "RdBu_r", -1
        label, quantity = f"Lag of {second} (s)", "Correlation"
    else:
        assert coupling.freqs is not None
        rows, colours, lowest = coupling.freqs, "viridis", 0
        label, quantity = "Frequency (Hz)", "Squared coherence"
    mesh = ax.pcolormesh(
        coupling.times,
        rows,
        coupling.values,
        cmap=colours,
        vmin=lowest,
        vmax=1,
        rasterized=True,
    )
    ax.set(xlabel="Time (s)", ylabel=label, title=f"{first} and {second}")
    figure.colorbar(mesh, label=quantity)
    return figure
