"""The result of a comparison."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne

from ..._forward.sources import Estimate
from ..._utils.checks import check_choice
from .measurements import Measurements
from .sweeps import MEASURES

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Tables, plots and a report, from :func:`compare_beamformers`."""

    _measured: Measurements

    @property
    def noise_maps(self) -> dict[str, dict[str, Estimate]]:
        """The RMS output for white noise: by method, then "three-scalar" or "vector"."""
        wrap = self._measured.sources.estimate
        return {
            method: {form: wrap(values.copy()) for form, values in forms.items()}
            for method, forms in self._measured.noise_maps.items()
        }

    def __repr__(self) -> str:
        return f"<Comparison | {', '.join(self._measured.noise_maps)}>"

    def to_data_frame(self) -> "pandas.DataFrame":
        """Tabulate the curves.

        Returns
        -------
        pandas.DataFrame
            The mean ``gain``, half its 95 % interval ``ci95`` and the count ``n``, for
            each ``method``, ``measure`` and ``value``. Values are mm (spatial, depth),
            degrees (directional, orientation), a power ratio (magnitude) or Hz.
        """
        return self._measured.curves()

    def summary(self, *, numeric: bool = False) -> "pandas.DataFrame":
        """Sum each method up in one row, like the paper's Table 1.

        Parameters
        ----------
        numeric : bool
            Whether to give each fall in gain as a share from 0 to 1, and not in words.

        Returns
        -------
        pandas.DataFrame
            The mean gain; the pass-bands' widths at half maximum (inf if wider than
            the range); the fall in gain with each factor; and the location bias, which
            is the 95th over the 5th percentile of the white-noise map.
        """
        return self._measured.summary(numeric=numeric)

    def plot(self, measure: str | None = None) -> "Figure":
        """Plot gain against one factor, or against all six.

        Parameters
        ----------
        measure : str | None
            ``"spatial"``, ``"directional"``, ``"depth"``, ``"magnitude"``,
            ``"orientation"`` or ``"frequency"``.

        Returns
        -------
        matplotlib.figure.Figure
            A pyplot figure.
        """
        from matplotlib import pyplot

        from .report import plot_curves

        check_choice(measure, (*MEASURES, None), "measure")
        return plot_curves(
            pyplot.figure(), self._measured, [measure] if measure else list(MEASURES)
        )

    def report(self) -> "mne.Report":
        """Lay out the table, the curves and the white-noise maps.

        Returns
        -------
        mne.Report
            The report; write it with its ``save`` method.
        """
        from .report import comparison_report

        return comparison_report(self._measured)
