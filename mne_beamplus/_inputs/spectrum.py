"""The eigenvalues of the data, and how many of them are signal."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from .._linalg.order import signal_order
from .._linalg.types import Array
from .._utils.messages import logger, warn
from .samples import read_for_map
from .sensor_gate import SensorGate
from .whitening.sensors import SensorSpace


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues, falling, and eigenvectors (columns) of a second moment."""

    values: Array
    vectors: Array
    order: int  # how many stand out of the noise
    n_samples: float  # independent ones

    @classmethod
    def of(cls, moment: Array, n_samples: float, noise: float | None) -> "Spectrum":
        """Decompose; the arguments after the first are those of `signal_order`."""
        values, vectors = np.linalg.eigh(moment)
        values = values[::-1].clip(0)
        return cls(
            values, vectors[:, ::-1], signal_order(values, n_samples, noise), n_samples
        )

    @property
    def root(self) -> Array:
        """Data (n_dims, n) whose sum of outer products is the moment."""
        kept = self.values > 1e-14 * self.values[0]
        return self.vectors[:, kept] * np.sqrt(self.values[kept])

    def choose(self, n_signal: int | str) -> int:
        """Check the ``n_signal`` argument, and resolve "auto"."""
        if isinstance(n_signal, str) and n_signal == "auto":
            if not self.order:
                warn(
                    "No component stands out of the noise, so the map shows the largest "
                    "one of the noise. Average more trials, or choose other times."
                )
            logger.info(f"The signal subspace has {max(self.order, 1)} dimension(s)")
            return max(self.order, 1)
        most = min(self.root.shape[1], len(self.values) - 1)
        if not isinstance(n_signal, Integral) or not 1 <= int(n_signal) <= most:
            raise ValueError(
                f"n_signal must be 'auto' or from 1 to {most}, as the data have rank "
                f"{self.root.shape[1]} in {len(self.values)} dimensions; got {n_signal!r}."
            )
        return int(n_signal)


def read_spectrum(gate: SensorGate) -> tuple[SensorSpace, Spectrum]:
    """Return the whitened space, and the spectrum of the gate's data or covariance."""
    if gate.data_cov is None:
        data = read_for_map(gate)
        space = data.space
        moment = data.moment
        count = float(data.count)
    else:
        space, cov = gate.covariance_space(inverted=False)
        assert cov is not None
        moment, count = cov, gate.n_covariance_samples
    return space, Spectrum.of(
        moment, gate.count_independent(count), gate.noise_variance
    )
