"""Position errors in recorded background, whose spectrum a covariance does not describe."""

from collections.abc import Iterator
from typing import TypeAlias

import mne
import numpy as np

from ..._forward.dipole_model import DipoleModel
from ..._inputs.reading.recording import Recording
from ..._inputs.samples import read_trials
from ..._inputs.whitening.sensors import SensorSpace
from ..._linalg.filters import divide
from ..._linalg.threads import spread_out
from ..._linalg.types import Array
from ..._utils.checks import check_type
from ..._utils.messages import listing, warn

Background: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

FEWEST_PIECES, MOST_PIECES = 10, 400
# Above this mean correlation between channels, the noise is not just sensor noise.
SHARED = 0.1


def scatter_in(
    background: Background,
    space: SensorSpace,
    model: DipoleModel,
    series: Array,
    times: Array,
) -> Array:
    """Return the covariance of least-squares positions, to first order, in this noise."""
    check_type(background, Background, "background", "an mne.io.Raw or mne.Epochs")
    if missing := [
        name for name in space.channels.names if name not in background.ch_names
    ]:
        raise ValueError(
            f"background lacks {listing(missing)}. Use the recording that noise_cov is of."
        )
    rows = np.linalg.svd(series, full_matrices=False)[2]
    lags = np.round((times - times[0]) * background.info["sfreq"]).astype(int)
    along = np.array(
        [
            piece[:, lags] @ rows.T
            for piece in _pieces(background, space.channels.names, lags[-1] + 1)
        ]
    )
    along = space.whitening.matrix @ (along - along.mean(axis=0))
    changes = model.residual(model.changes(series @ rows.T))
    errors = along.reshape(len(along), -1) @ np.linalg.pinv(
        changes.reshape(len(changes), -1)
    )
    return errors.T @ errors / (len(errors) - 1)


def _pieces(
    background: Background, names: tuple[str, ...], length: int
) -> Iterator[Array]:
    """Yield clean pieces (n_channels, length) from all over, which may overlap."""
    if isinstance(background, mne.BaseEpochs):
        trials = read_trials(background, names)
        info = mne.create_info(list(names), background.info["sfreq"])
        joins = np.arange(1, len(trials)) * trials.shape[2] / info["sfreq"]
        background = mne.io.RawArray(np.hstack(list(trials)), info, verbose="error")
        background.set_annotations(mne.Annotations(joins, 0.0, "EDGE boundary"))
    recording = Recording.of_channels(background, names)
    stretches, read = recording.stretches, recording.read_unfiltered
    if (room := (np.diff(stretches) // length).sum()) < FEWEST_PIECES:
        raise ValueError(
            f"background holds {room} clean pieces as long as the dipoles' time courses "
            f"({length / background.info['sfreq']:.3g} s). Give at least {FEWEST_PIECES}."
        )
    step = max(length // 4, 1)
    starts = np.concatenate(
        [np.arange(start, stop - length + 1, step) for start, stop in stretches]
    )
    return (read(start, start + length) for start in spread_out(starts, MOST_PIECES))


def warn_if_real(noise_cov: mne.Covariance, names: tuple[str, ...]) -> None:
    """Warn if the noise is correlated between channels, as brain background is."""
    if noise_cov["diag"] or len(names) < 2:
        return
    rows = [noise_cov.ch_names.index(name) for name in names]
    cov = noise_cov.data[np.ix_(rows, rows)]
    correlation = divide(cov, np.sqrt(np.outer(np.diag(cov), np.diag(cov))))
    if abs(correlation[np.triu_indices(len(cov), 1)]).mean() > SHARED:
        warn(
            "noise_cov looks like real background, whose samples are less independent than "
            "its pass band suggests. So fits of a slow time course scatter up to several "
            "times as widely as this bound. Pass the recording of the noise as background."
        )
