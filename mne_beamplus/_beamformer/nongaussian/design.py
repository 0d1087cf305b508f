"""Set up the kernel density along each source's lead field (its "line")."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from ..._inputs.gate import Gate
from ..._inputs.orientation import PickOri, check_pick_ori, pick_directions
from ..._inputs.samples import Samples
from ..._inputs.spectrum import Spectrum
from ..._inputs.stream import Stream
from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import divide, max_power
from ..._linalg.types import Array
from ..._utils.checks import check_auto_or_positive, check_choice, warn_unused
from ..._utils.messages import logger, warn
from ..constraints import Constraints
from ..nulls import with_nulls
from .kernel import (
    KERNELS,
    Neighbourhoods,
    kernel_covariance,
    rewarding_bandwidth,
    spread_over,
)
from .mixture import Lines

FEWEST_EFFECTIVE = 10
LOADING, LIGHT_LOADING = 0.05, 0.001


@dataclass(frozen=True)
class DensityOptions:
    """The arguments that shape the density."""

    bandwidth: float | str
    kernel: str
    n_signal: int | str
    max_centres: int
    pick_ori: PickOri
    reg: float | str
    output: str = "power"

    def check(self, gate: Gate) -> None:
        """Raise for any that cannot be used."""
        check_choice(self.output, ("power", "kurtosis", "time-series"), "output")
        check_choice(self.kernel, KERNELS, "kernel")
        check_pick_ori(self.pick_ori, gate, ("max-power", "normal"))
        check_auto_or_positive(self.reg, "reg", or_zero=True)
        check_auto_or_positive(self.bandwidth, "bandwidth")
        if not isinstance(self.bandwidth, str) and not 1e-4 <= self.bandwidth <= 1e6:
            raise ValueError(
                f"bandwidth must be from 1e-4 to 1e6, got {self.bandwidth!r}. It has no "
                "unit, and 2 to 5 is usual."
            )
        if self.kernel != "subspace":
            warn_unused("unless kernel='subspace'", n_signal=(self.n_signal, "auto"))
        if gate.data_cov is not None and isinstance(self.bandwidth, str):
            warn(
                "bandwidth='auto' follows the data, so conditions that share only data_cov "
                "cannot be compared. Give all of them one bandwidth, such as 3."
            )
        if not isinstance(self.max_centres, Integral) or self.max_centres < 100:
            raise ValueError(
                f"max_centres must be an integer from 100, got {self.max_centres!r}."
            )


@dataclass(frozen=True)
class DensityDesign:
    """The lines, with what is needed to read the densities along them."""

    lines: Lines
    centres: Array  # the index of the samples that carry a kernel in a time series
    lcmv_power: Array  # (n,)

    @classmethod
    def of(
        cls,
        gate: Gate,
        clean: Stream | Samples,
        model: SourceModel,
        fixed: Constraints,
        options: DensityOptions,
    ) -> "DensityDesign":
        """Choose the orientations, the kernel and its bandwidth."""
        if clean.count < 4:
            raise ValueError(
                f"A density needs more than {clean.count} samples. Use more data."
            )
        n_channels, n_threads = len(model.channels), gate.n_threads
        centres = spread_over(int(clean.count), options.max_centres)
        samples = _take(clean.chunks(), centres)
        moment, count = clean.moment, float(clean.count)
        if gate.data_cov is not None:
            moment = model.whiten_covariance(model.channels.matrix(gate.data_cov))
            count = gate.n_covariance_samples
        options, reg = _settled(options, samples, moment, n_channels, fixed)
        inverse = loaded_inverse(moment, reg, n_channels)
        directions = pick_directions(
            options.pick_ori,
            gate,
            model,
            lambda: max_power(
                model.gain,
                fixed.basis_of(model.gain, model.basis),
                with_nulls(inverse, fixed.span),
                n_threads,
            ),
        )
        basis = fixed.basis_of(directions.gain, directions.basis)

        spectrum = Spectrum.of(
            moment, gate.count_independent(count), gate.noise_variance
        )
        loading = reg * moment.trace() / n_channels
        kernel = np.linalg.inv(
            kernel_covariance(options.kernel, spectrum, loading, options.n_signal)
        )
        bandwidth = _bandwidth(options, _root(kernel, fixed) @ samples)

        def lines(inverse: Array) -> Lines:
            return _lines(directions.gain[:, 0] * (basis[:, 0] != 0), inverse, fixed)

        return cls(lines(kernel / bandwidth**2), centres, lines(inverse).variance)


def _settled(
    options: DensityOptions,
    samples: Array,
    moment: Array,
    n_channels: int,
    fixed: Constraints,
) -> tuple[DensityOptions, float]:
    """Choose the loading, and a narrow kernel if that fits the samples much better."""
    if not isinstance(options.reg, str):
        return options, options.reg
    if (options.output, options.bandwidth, options.kernel) == (
        "time-series",
        "auto",
        "covariance",
    ):
        root = _root(loaded_inverse(moment, LIGHT_LOADING, n_channels), fixed)
        if narrow := rewarding_bandwidth(root @ samples):
            return replace(options, bandwidth=narrow), LIGHT_LOADING
    return options, LOADING


def _root(inverse: Array, fixed: Constraints) -> Array:
    """Return the whitener of a kernel, with the constrained fields marginalised out."""
    values, vectors = np.linalg.eigh(with_nulls(inverse, fixed.span))
    return (vectors * np.sqrt(values.clip(0))).T[len(fixed.span) :]


def _lines(gain: Array, inverse: Array, fixed: Constraints) -> Lines:
    """Return the lines of fields (n, rank), for a kernel with this inverse covariance.

    A mixture component's mean is the output of the constrained minimum-variance filter for the
    kernel's covariance, and its variance is that filter's power (equations 18 and 38).
    """
    metric = _root(inverse, fixed)
    fields = gain @ metric.T
    length = np.linalg.norm(fields, axis=1)
    adapted = fixed.fields @ inverse
    dual = np.linalg.solve(adapted @ fixed.fields.T, fixed.responses)
    scale = divide(1 - gain @ (dual @ adapted), length)
    return Lines(
        metric,
        divide(fields, length[:, None]) @ metric,
        scale,
        dual @ adapted if fixed.responses.any() else None,
        (scale**2 + dual @ fixed.responses) * (length > 0),
    )


def _bandwidth(options: DensityOptions, centres: Array) -> float:
    asked = options.bandwidth
    around = Neighbourhoods(centres, around_samples=options.output == "time-series")
    bandwidth = around.automatic_bandwidth() if isinstance(asked, str) else float(asked)
    counts = around.effective_counts(bandwidth)
    logger.info(
        f"Bandwidth {bandwidth:.3g}: in effect, about {1 / np.mean(1 / counts):.0f} of "
        f"{around.n_centres} samples carry each estimate"
    )
    if np.median(counts) < FEWEST_EFFECTIVE:
        warn(
            f"Bandwidth {bandwidth:.3g} leaves about {np.median(counts):.0f} samples to a "
            "typical estimate, so the result is mostly noise. Use a larger bandwidth, or "
            "'auto', or more data."
        )
    return bandwidth


def _take(chunks: Iterable[Array], index: Array) -> Array:
    """Return the samples with this rising index, as (rank, n)."""
    parts, first = [], 0
    for chunk in chunks:
        low, high = np.searchsorted(index, [first, first + chunk.shape[1]])
        parts.append(chunk[:, index[low:high] - first])
        first += chunk.shape[1]
    return np.hstack(parts)
