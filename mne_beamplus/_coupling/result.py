"""The result of a sliding correlation or coherence."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._linalg.types import Array
from .._viz.rhythms import draw_coupling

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
        return draw_coupling(self.values, self.times, self.lags, self.freqs, self.names)
