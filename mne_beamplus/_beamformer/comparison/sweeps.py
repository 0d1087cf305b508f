"""Simulate the paper's conditions on a head model, and measure estimators in them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._forward.sources import VOXEL_REACH
from ..._inputs.places import gain_at
from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from .estimators import Estimator
from .measures import add_source, snr_gain

TRIAL = 12.0  # seconds; the source is on in the second half
OFFSETS = np.arange(-46.0, 47.0, 2.0)  # mm
ANGLES = np.linspace(-90.0, 90.0, 47)
TURNS = np.linspace(-90.0, 90.0, 11)
SNRS = (0.12, 0.35, 1.0, 3.45, 8.8, 35.3)
FREQUENCIES = (2.0, 5.0, 10.0, 20.0, 50.0)
# Each measure, and the title of what it varies.
MEASURES = {
    "spatial": "Distance of the filter from the source (mm)",
    "directional": "Angle of the filter from the source (°)",
    "depth": "Distance from the sensor above the sources (mm)",
    "magnitude": "Input SNR (power ratio)",
    "orientation": "Orientation of the source (°)",
    "frequency": "Frequency (Hz)",
}


@dataclass(frozen=True)
class Condition:
    """One simulated trial."""

    trial: int
    place: int
    turn: float
    snr: float
    frequency: float


@dataclass(frozen=True)
class Bench:
    """Backgrounds, and the gains along a line of sources."""

    trials: list[Array]  # each (rank, n_times), whitened
    depths: Array  # (n_places,), mm
    plane: Array  # (n_places, 2, rank): the fields along the main and the sideways axis
    beside: Array  # (n_places, n_offsets, rank): NaN outside the source space
    frequencies: tuple[float, ...]

    @classmethod
    def build(
        cls,
        model: SourceModel,
        trials: list[Array],
        sfreq: float,
        places: Array,
        ori: Array,
        sensors: Array,
    ) -> "Bench":
        """Place sources; pass-bands run along head x, or along y for a source along x."""
        sideways = np.eye(3)[int(abs(ori[0]) > 0.9)]
        axes = np.array([ori, unit_rows(sideways - ori * (ori @ sideways))])
        probes = places[:, None] + 1e-3 * OFFSETS[:, None] * sideways
        inside = (
            model.sources.tree.query(probes)[0] <= VOXEL_REACH * model.sources.spacing
        )
        plane = axes @ gain_at(model, places)
        inside[:, OFFSETS == 0] = True
        beside = np.full((*inside.shape, model.rank), np.nan)
        beside[inside] = ori @ gain_at(model, probes[inside])
        strength = np.linalg.norm(plane, axis=2)
        if (strength[:, 0] <= 1e-3 * strength[:, 1]).any():
            raise ValueError(
                "The sources are silent in this orientation. Choose another ori."
            )
        distances = np.linalg.norm(places[:, None] - sensors, axis=2)
        depths = 1e3 * distances[:, distances.min(axis=0).argmin()]
        return cls(
            trials,
            depths,
            plane,
            beside,
            tuple(f for f in FREQUENCIES if f < sfreq / 2),
        )

    def draw(self, n: int, rng: np.random.Generator) -> list[Condition]:
        """Draw conditions in which each level of each factor is about equally frequent."""
        factors = (
            range(len(self.trials)),
            range(len(self.depths)),
            TURNS,
            SNRS,
            self.frequencies,
        )
        columns = [
            rng.permutation(np.resize(rng.permutation(levels), n)) for levels in factors
        ]
        return [Condition(*row) for row in zip(*columns, strict=True)]

    def _field(self, place: int, degrees: Array | float) -> Array:
        angle = np.radians(degrees)
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1) @ self.plane[place]

    def _cases(self, base: Condition) -> Iterator[tuple[str, Array, Condition, Array]]:
        """Yield the measure, its values, the condition and the filters' gains."""
        straight = replace(base, turn=0.0)
        inside = np.isfinite(self.beside[base.place, :, 0])
        yield "spatial", OFFSETS[inside], straight, self.beside[base.place, inside]
        yield "directional", ANGLES, straight, self._field(base.place, ANGLES)
        varied = [
            *(
                ("depth", depth, replace(base, place=i))
                for i, depth in enumerate(self.depths)
            ),
            *(("magnitude", snr, replace(base, snr=snr)) for snr in SNRS),
            *(("orientation", turn, replace(base, turn=turn)) for turn in TURNS),
            *(("frequency", f, replace(base, frequency=f)) for f in self.frequencies),
        ]
        for measure, value, case in varied:
            yield (
                measure,
                np.array([value]),
                case,
                self._field(case.place, case.turn)[None],
            )

    def measure(
        self, base: Condition, estimators: Mapping[str, Estimator]
    ) -> list[tuple]:
        """Vary each factor around a condition; return (method, measure, value, gain) rows."""
        rows = []
        for measure, values, case, gain in self._cases(base):
            cycles = round(case.frequency * TRIAL / 2)
            field = self._field(case.place, case.turn)
            data = add_source(self.trials[case.trial], field, cycles, case.snr)
            for name, estimator in estimators.items():
                gains = snr_gain(checked(name, estimator, data, gain), cycles, case.snr)
                rows += [
                    (name, measure, *pair) for pair in zip(values, gains, strict=True)
                ]
        return rows


def checked(name: str, estimator: Estimator, data: Array, gain: Array) -> Array:
    """Call an estimator, which may be the user's, on copies, and check its result."""
    outputs = np.asarray(estimator(data.copy(), gain.copy()))
    if outputs.shape != (len(gain), data.shape[1]) or not np.isfinite(outputs).all():
        raise ValueError(
            f"The estimator {name!r} must return finite time courses of shape "
            f"{(len(gain), data.shape[1])}, one for each row of gain; got {outputs.shape}."
        )
    return outputs


def default_places(model: SourceModel) -> Array:
    """Return eight points from the middle of the source space to near its back."""
    positions = model.sources.positions
    centre = positions.mean(axis=0)
    on_axis = (
        np.linalg.norm((positions - centre)[:, [0, 2]], axis=1)
        < 1.5 * model.sources.spacing
    )
    back = positions[on_axis, 1].min(initial=centre[1]) - centre[1]
    return centre + np.outer(np.linspace(0.85, 0.15, 8), [0.0, back, 0.0])
