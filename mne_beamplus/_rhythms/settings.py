"""The keywords that the live and the offline MVDR share."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from .._inputs.gate import Gate
from .._inputs.orientation import PickOri, check_pick_ori, pick_directions
from .._inputs.whitening.source_model import SourceModel
from .._linalg.covariance import loaded_inverse
from .._linalg.filters import max_power
from .._linalg.types import Array
from .._utils.checks import (
    check_auto_or_positive,
    check_choice,
    check_memory,
    one_of,
    warn_unused,
)
from .bank import FMAX, Bands, FrameBank
from .engine import Engine, Output
from .mvdr import SlidingFilters

ORIENTATION_LOADING, MEMORY = 0.05, 9


@dataclass(frozen=True)
class Settings:
    """The arguments of :class:`StreamingMVDR` that shape the result."""

    window: float = 1.024
    overlap: float = 0.75
    memory: int = MEMORY
    fmin: float = 0.0
    fmax: float | None = FMAX
    reg: float | str = "auto"
    pick_ori: PickOri = "vector"
    weights: str = "mvdr"
    causal: bool = False
    output: str = "time-series"
    bands: Bands = None
    n_frames: int | None = None

    @property
    def frames(self) -> int:
        """The number of frames in a cross-spectrum, by either spelling."""
        return one_of(n_frames=self.n_frames, memory=(self.memory, MEMORY))

    def ori_for(self, gate: Gate) -> PickOri:
        """Let the default mean the one orientation of a forward model that has only one."""
        default = isinstance(self.pick_ori, str) and self.pick_ori == "vector"
        return None if default and gate.is_fixed else self.pick_ori

    def check(self, gate: Gate) -> tuple[FrameBank, dict[str, Array] | None, Output]:
        """Raise for any that cannot be used; return the bank, band weights and output."""
        check_choice(self.output, ("time-series", "spectra", "power"), "output")
        check_choice(self.weights, ("mvdr", "quiescent"), "weights")
        check_pick_ori(ori := self.ori_for(gate), gate)
        check_auto_or_positive(self.reg, "reg", or_zero=True)
        if not isinstance(self.reg, str) and self.reg < 1e-9:
            raise ValueError(
                "reg must be at least 1e-9: so few frames give no full rank."
            )
        if not isinstance(self.frames, Integral) or not 1 <= self.frames <= 256:
            raise ValueError(
                f"n_frames or memory must be from 1 to 256 frames, got {self.frames!r}."
            )
        magnitude = ori is None and not gate.is_fixed
        if magnitude and self.output == "spectra":
            raise ValueError("A magnitude has no spectrum. Use pick_ori='vector'.")
        bank = FrameBank.design(gate.info["sfreq"], self.window, self.overlap)
        bands = None
        if self.output == "power":
            bank, bands = bank.for_bands(self.bands)
        else:
            bank = bank.between(self.fmin, self.fmax)
        three = magnitude or (
            isinstance(ori, str) and ori in ("vector", "three-scalar")
        )
        shape = (gate.n_sources, 3 if three else 1)
        check_memory(
            8.0
            * np.prod(shape)
            * (2 * len(bank.bins) * (self.frames + 3) + 2 * bank.length),
            f"The filters of {shape[0]:,} sources",
            "Use a label, a coarser grid, a lower fmax or a shorter memory.",
        )
        weights = None if bands is None else np.array(list(bands.values()))
        return bank, bands, Output(self.output, shape, magnitude, weights)

    def engine(self, gate: Gate, model: SourceModel, cov: Array | None) -> Engine:
        """Set the filters up; ``cov`` is a whitened data covariance, if there is one."""
        bank, _, output = self.check(gate)
        if self.output == "power":
            warn_unused("with bands", fmin=(self.fmin, 0.0), fmax=(self.fmax, FMAX))
        else:
            warn_unused("unless output='power'", bands=(self.bands, None))
        if self.weights == "quiescent":
            warn_unused(
                "on quiescent weights",
                reg=(self.reg, "auto"),
                memory=(self.memory, MEMORY),
                n_frames=(self.n_frames, None),
                causal=(self.causal, False),
            )

        def strongest() -> Array:
            if cov is None:
                raise ValueError(
                    "pick_ori='max-power' needs data_cov, from a stretch recorded before. "
                    "Give it, or use 'vector'."
                )
            inverse = loaded_inverse(cov, ORIENTATION_LOADING, len(model.channels))
            return max_power(model.gain, model.basis, inverse, gate.n_threads)

        directions = pick_directions(self.ori_for(gate), gate, model, strongest)
        adaptive = self.weights == "mvdr"
        memory = self.frames if adaptive else 1
        loading = (
            self.reg if isinstance(self.reg, str) else self.reg / len(model.channels)
        )
        filters = SlidingFilters(
            directions.gain,
            directions.basis,
            len(bank.bins),
            memory,
            loading if adaptive else None,
            gate.n_threads,
        )
        return Engine(bank, filters, 0 if self.causal else (memory - 1) // 2, output)
