"""How far the sensors' signals are from Gaussian."""

from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy.stats import chi2

from .._linalg.filters import divide
from .._linalg.moments import Moments
from .._linalg.types import Array
from .._model.feedback import Verbose
from .._model.pooled import Pool
from .._model.sensor_gate import Instance, SensorGate, check_instance

if TYPE_CHECKING:
    import pandas


def check_gaussianity(
    inst: Instance, *, n_jobs: int | None = None, verbose: Verbose = None
) -> "pandas.DataFrame":
    """Tabulate the skewness, kurtosis and Jarque-Bera test of every good channel.

    Where the kurtosis is near 0 throughout, :func:`pd_beamformer` gives what LCMV does.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data, read as by :func:`pd_beamformer`: without BAD spans, and with the
        projectors and the average reference applied.
    n_jobs : int | None
        As in :func:`sam_kurtosis`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    pandas.DataFrame
        One row for each ``channel``, with its ``type``, ``skewness``, excess
        ``kurtosis``, ``jarque_bera`` and ``p_value``. The test counts the samples that
        are independent by the header's band, and still rejects most long recordings.

    References
    ----------
    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Figure 8.
    """
    import pandas

    check_instance(inst)
    with mne.use_log_level(verbose):
        pool = Pool.read(SensorGate.open_sensors(inst, None, None, n_jobs), inst)
        colour = pool.space.unwhiten(np.eye(pool.space.rank))
        moments = reduce(add, (_moments(colour @ chunk) for chunk in pool.chunks()))
    _, second, third, _ = moments.sums[:, 0] / pool.count
    skewness, kurtosis = divide(third, second**1.5), moments.kurtosis()[0]
    statistic = pool.n_samples / 6 * (skewness**2 + kurtosis**2 / 4)
    return pandas.DataFrame(
        {
            "channel": pool.space.channels.names,
            "type": pool.space.channels.types,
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
