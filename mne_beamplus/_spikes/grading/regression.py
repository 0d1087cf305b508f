"""The fitted models, from named measures to the chances of classes."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import log_softmax

from ..._linalg.types import Array

WEIGHTS = "weights.json"


def about_centres(values: Array, centres: Array) -> Array:
    """Split values (..., n) into their parts below and above the centres, (..., 2, n)."""
    return np.stack(
        [(values - centres).clip(max=0), (values - centres).clip(0)], axis=-2
    )


@dataclass(frozen=True)
class Regression:
    """One weighted sum of the measures for each class.

    A measure is clipped to its range in the training data. It has one slope below its centre
    and another above, so that its effect can saturate.
    """

    measures: list[str]
    classes: list[str]
    ranges: Array  # (n_measures, 2)
    centres: Array  # (n_measures,)
    weights: Array  # (n_classes, 2, n_measures): the slopes below and above the centres
    offsets: Array  # (n_classes,)

    @classmethod
    def of(cls, entry: dict) -> "Regression":
        """Read an entry of the weights' file."""
        names = ("ranges", "centres", "weights", "offsets")
        arrays = (np.array(entry[name]) for name in names)
        return cls(entry["measures"], entry["classes"], *arrays)

    def log_chances(self, measures: dict[str, float]) -> Array:
        """Return the log probability of each class."""
        values = np.nan_to_num([measures[name] for name in self.measures])
        parts = about_centres(values.clip(*self.ranges.T), self.centres)
        return np.asarray(
            log_softmax((self.weights * parts).sum(axis=(1, 2)) + self.offsets)
        )


@dataclass(frozen=True)
class Network:
    """One layer of a few tanh units, whose weighted sum is the log odds of a discharge."""

    measures: list[str]
    ranges: Array  # (n_measures, 2), in the training data; a measure is clipped to its range
    centres: Array  # (n_measures,)
    weights: Array  # (n_units, n_measures)
    offsets: Array  # (n_units,)
    output_weights: Array  # (n_units,)
    output_offset: Array

    @classmethod
    def of(cls, entry: dict) -> "Network":
        """Read an entry of the weights' file."""
        arrays = {name: np.array(x) for name, x in entry.items() if name != "measures"}
        return cls(entry["measures"], **arrays)

    def averages(self, names: Collection[str]) -> dict[str, float]:
        """Return the centres of some measures."""
        return {name: self.centres[self.measures.index(name)] for name in names}

    def log_odds(self, measures: dict[str, float]) -> float:
        """Return the output."""
        values = np.nan_to_num([measures[name] for name in self.measures])
        values = values.clip(*self.ranges.T) - self.centres
        units = np.tanh(self.weights @ values + self.offsets)
        return float(self.output_weights @ units + self.output_offset)


@dataclass(frozen=True)
class Weights:
    """All that was fitted."""

    grade: Network  # whether a cluster holds discharges
    cause: Regression  # which kind of discharge or mimic it is
    extent: Regression  # focal or generalised

    @classmethod
    def of(cls, stored: dict) -> "Weights":
        """Read the content of the weights' file."""
        return cls(
            Network.of(stored["grade"]),
            Regression.of(stored["cause"]),
            Regression.of(stored["extent"]),
        )


@cache
def shipped_weights() -> Weights:
    """Read what benchmarks/train_grades.py has written."""
    return Weights.of(json.loads(files(__package__).joinpath(WEIGHTS).read_bytes()))
