"""What a comparison measured, as plain data and tables."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._forward.sources import Sources
from ..._linalg.types import Array
from .measures import fall_of, full_width, sensitivity
from .noise_maps import location_bias

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Measurements:
    """Every gain that was measured, and the white-noise maps."""

    rows: list[tuple]  # method, measure, value, gain
    noise_maps: dict[str, dict[str, Array]]  # by method, then by form
    sources: Sources
    setting: dict[str, str]  # for the report

    def curves(self) -> "pandas.DataFrame":
        """Return the mean gain and its 95 % interval at each value of each measure."""
        import pandas

        keys = ["method", "measure", "value"]
        gains = (
            pandas.DataFrame(self.rows, columns=[*keys, "gain"])
            .groupby(keys, sort=False)
            .gain
        )
        table = gains.agg(gain="mean", ci95="sem", n="count").reset_index()
        table["ci95"] *= 1.96
        order = {
            name: i
            for i, name in enumerate(dict.fromkeys([*table.method, *table.measure]))
        }
        table = table.sort_values(
            keys, key=lambda c: c if c.name == "value" else c.map(order)
        )
        return table.reset_index(drop=True)

    def summary(self, *, numeric: bool = False) -> "pandas.DataFrame":
        """Return one row for each method."""
        import pandas

        rows = {}
        for method, table in self.curves().groupby("method", sort=False):
            curve = {
                m: (t.value.to_numpy(), t.gain.to_numpy())
                for m, t in table.groupby("measure")
            }
            maps = self.noise_maps[method]
            rows[method] = {
                "gain": curve["magnitude"][1].mean(),
                "spatial_fwhm_mm": full_width(*curve["spatial"]),
                "directional_fwhm_deg": full_width(*curve["directional"]),
                **{
                    m: (fall_of if numeric else sensitivity)(curve[m][1])
                    for m in ("depth", "magnitude", "orientation", "frequency")
                },
                "bias_scalar": location_bias(maps["three-scalar"]),
                "bias_vector": location_bias(maps["vector"])
                if "vector" in maps
                else np.nan,
            }
        return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("method")
