"""What each method makes of white noise (Jonmohamadi et al. 2014, section 4.4)."""

from collections.abc import Mapping

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.threads import tiles
from ..._linalg.types import Array
from .estimators import BuiltInMethods, Estimator
from .sweeps import checked


def white_noise_maps(
    library: BuiltInMethods,
    estimators: Mapping[str, Estimator],
    built_in: Mapping[str, str],
    normalize: bool,
    rng: np.random.Generator,
) -> dict[str, dict[str, Array]]:
    """Return each method's RMS output (equation 40) in each form that it has."""
    model = library.model
    noise = rng.standard_normal((model.rank, max(20 * model.rank, 1000)))
    # Exactly white, so that the maps show the methods and not this draw.
    noise = np.linalg.qr(noise.T)[0].T * np.sqrt(noise.shape[1])
    rows = model.gain.reshape(-1, model.rank)
    audible = np.flatnonzero(rows.any(axis=1))
    maps: dict[str, dict[str, Array]] = {}
    for name, estimator in estimators.items():
        power = np.zeros(len(rows))
        for tile in tiles(len(audible), 8192):
            part = rows[audible[tile]]
            outputs = checked(
                name, estimator, noise, unit_rows(part) if normalize else part
            )
            power[audible[tile]] = np.vecdot(outputs, outputs) / noise.shape[1]
        maps[name] = {"three-scalar": np.sqrt(power.reshape(-1, 3).sum(axis=1))}
        if name in built_in and not built_in[name].startswith("gsc"):
            gain = unit_rows(model.gain) if normalize else model.gain
            weights = library.filters(built_in[name], noise, gain)
            maps[name]["vector"] = np.linalg.norm(weights, axis=(1, 2))
    return maps


def location_bias(values: Array) -> float:
    """Return the 95th over the 5th percentile of a white-noise map; 1 is no bias."""
    live = values[values > 0]
    return (
        float(np.quantile(live, 0.95) / np.quantile(live, 0.05))
        if len(live)
        else np.nan
    )
