"""A small fitted network, which turns named measures into the chances of named classes."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import log_softmax

from ..._linalg.types import Array

WEIGHTS = "weights.json"


@dataclass(frozen=True)
class Network:
    """One layer of rectified sums, and a weighted sum of those for each class.

    A measure is first clipped to the range that the fit has seen, and scaled to -1 to 1.
    """

    measures: list[str]
    classes: list[str]
    ranges: Array  # (n_measures, 2)
    hidden: Array  # (n_measures + 1, n_hidden); the last row is the offset
    output: Array  # (n_hidden + 1, n_classes), likewise

    @classmethod
    def of(cls, entry: dict) -> "Network":
        """Read an entry of the weights' file."""
        arrays = (np.array(entry[name]) for name in ("ranges", "hidden", "output"))
        return cls(entry["measures"], entry["classes"], *arrays)

    def __call__(self, measures: dict[str, float]) -> dict[str, float]:
        """Return the logarithm of each class's chance."""
        low, high = self.ranges.T
        values = np.nan_to_num([measures[name] for name in self.measures]).clip(
            low, high
        )
        units = np.r_[2 * (values - low) / (high - low) - 1, 1] @ self.hidden
        logs = log_softmax(np.r_[units.clip(0), 1] @ self.output)
        return dict(zip(self.classes, logs.tolist(), strict=True))


@dataclass(frozen=True)
class Weights:
    """All that was fitted."""

    cause: Network  # a discharge, or what else
    extent: Network  # focal or generalised
    likely: float  # the log odds of a discharge above which a focus is likely
    uncertain: float  # and above which it is at least uncertain

    @classmethod
    def of(cls, stored: dict) -> "Weights":
        """Read the content of the weights' file."""
        return cls(
            Network.of(stored["cause"]),
            Network.of(stored["extent"]),
            stored["likely"],
            stored["uncertain"],
        )


@cache
def shipped_weights() -> Weights:
    """Read what benchmarks/train_grades.py has written."""
    return Weights.of(json.loads(files(__package__).joinpath(WEIGHTS).read_bytes()))
