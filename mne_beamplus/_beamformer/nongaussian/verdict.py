"""A table of the sensors' moments that ends with what they mean."""

import pandas

# Above this excess kurtosis of a typical channel, the PD beamformer may be worth its cost.
BURSTY = 1.0


class Gaussianity(pandas.DataFrame):
    """A data frame that prints a verdict below its rows."""

    def _verdict(self) -> str:
        kurtosis = self["kurtosis"].median() if "kurtosis" in self else float("nan")
        advice = (
            "The data have bursts, so pd_beamformer may do better than LCMV."
            if kurtosis > BURSTY
            else "The data have few bursts, so use LCMV, which is far quicker."
        )
        return f"The median excess kurtosis is {kurtosis:.2f}. {advice}"

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._verdict()}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{self._verdict()}</p>"
