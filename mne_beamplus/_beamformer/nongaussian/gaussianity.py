"""How far the sensors' signals are from Gaussian."""

from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy.stats import chi2

from ..._inputs.samples import read_for_map
from ..._inputs.sensor_gate import Instance, SensorGate, check_instance
from ..._linalg.filters import divide
from ..._linalg.moments import Moments
from ..._linalg.types import Array
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose

if TYPE_CHECKING:
    import pandas


@fill_doc
def check_gaussianity(
    inst: Instance, *, n_jobs: int | None = None, verbose: Verbose = None
) -> "pandas.DataFrame":
    """Tabulate the skewness, kurtosis and Jarque-Bera test of every good channel.

    Where the kurtosis is near 0 throughout, :func:`pd_beamformer` gives what LCMV does.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data. They are read without their BAD spans, and with the
        projectors and the average reference applied.
    %(n_jobs, verbose)s

    Returns
    -------
    pandas.DataFrame
        One row for each ``channel``, with its ``type``, ``skewness``, excess
        ``kurtosis``, ``jarque_bera`` and ``p_value``. The test counts the samples that
        are independent by the header's band, and still rejects most long recordings.
        Printed, it ends with a verdict.

    References
    ----------
    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Figure 8.
    """
    from .verdict import Gaussianity  # loads pandas

    check_instance(inst)
    with mne.use_log_level(verbose):
        gate = SensorGate.open_sensors(inst, None, None, n_jobs)
        clean = read_for_map(gate)
        colour = clean.space.unwhiten(np.eye(clean.space.rank))
        moments = reduce(add, (_moments(colour @ chunk) for chunk in clean.chunks()))
    _, second, third, _ = moments.sums[:, 0] / clean.count
    skewness = divide(third, second**1.5)
    kurtosis = moments.kurtosis()[0]
    statistic = (
        gate.count_independent(clean.count) / 6 * (skewness**2 + kurtosis**2 / 4)
    )
    return Gaussianity(
        {
            "channel": clean.space.channels.names,
            "type": clean.space.channels.types,
            "skewness": skewness,
            "kurtosis": kurtosis,
            "jarque_bera": statistic,
            "p_value": chi2.sf(statistic, 2),
        }
    )


def _moments(data: Array) -> Moments:
    mean = data.mean(axis=1)
    centred = data - mean[:, None]
    square = centred * centred
    sums = [
        mean,
        square.sum(axis=1),
        np.vecdot(square, centred),
        np.vecdot(square, square),
    ]
    return Moments(np.array([data.shape[1]]), np.array(sums)[:, None])
