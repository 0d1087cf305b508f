"""Compare beamformers on the user's own head model and background."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.gain_field import interpolate
from ..._inputs.gate import Gate
from ..._inputs.reading.reader import check_raw
from ..._inputs.stream import Stream
from ..._inputs.whitening.sensors import Rank
from ..._linalg.filters import unit_rows
from ..._linalg.threads import serial_blas, thread_map
from ..._linalg.types import Array
from ..._utils.checks import check_choice, check_positive, check_type
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose, progress
from .estimators import NAMES, BuiltInMethods, Estimator
from .measurements import Measurements
from .noise_maps import white_noise_maps
from .result import Comparison
from .sweeps import TRIAL, Bench, default_places


@fill_doc
def compare_beamformers(
    background: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    methods: Sequence[str] | Mapping[str, str | Estimator] = (
        "mv",
        "wnmv",
        "esmv",
        "gsc",
        "sloreta",
    ),
    positions: ArrayLike | None = None,
    ori: ArrayLike | None = None,
    n_repeats: int = 24,
    normalize: bool = False,
    seed: int | np.random.Generator | None = 0,
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Comparison:
    """Measure how well methods recover a known source from your own background.

    A sine is added to the second half of 12 s of background. Gain is the SNR of a
    method's output over that at the sensors. It is measured with the filter moved
    or turned away from the source (the pass-bands), and over the source's depth,
    magnitude, orientation and frequency. White noise shows location bias.

    Parameters
    ----------
    background : mne.io.Raw
        Resting data with at least one clean stretch of 12 s, filtered as your data
        will be. Join recordings with :func:`mne.concatenate_raws`.
    forward : mne.Forward
        A volume forward model with free orientations, 7 mm or finer if possible.
    %(noise_cov)s
    methods : list of str | dict
        Methods of :func:`make_beamformer`, ``"gsc"``, ``"gsc-rls"`` or ``"agmn-rug"``
        (pooled over the trial). A dict maps titles to these, or to any function
        ``f(data, gain)`` that takes whitened data (rank, n_times) and scalar gains
        (n, rank) and returns time courses (n, n_times). It is called from threads.
    positions : array-like, shape (n, 3) | None
        Sources on a line inward, in metres in the head frame. None is eight, from
        the back of the brain to near its middle.
    ori : array-like, shape (3,) | None
        Their orientation. None is along that line with EEG, and upward for MEG alone.
    n_repeats : int
        The random conditions around which each factor is varied.
    normalize : bool
        Whether methods get gains of unit length, as in the paper. This changes the
        white-noise maps only.
    seed : int | numpy.random.Generator | None
        The seed of the conditions.
    %(reg, rank, reduce_rank, n_jobs, verbose)s

    Returns
    -------
    Comparison
        The measures, with tables, plots and a report.

    References
    ----------
    Jonmohamadi Y et al. (2014). Comparison of beamformers for EEG source signal
    reconstruction. doi:10.1016/j.bspc.2014.07.014. Sections 3 and 4.
    """
    check_raw(background)
    check_type(n_repeats, Integral, "n_repeats", "an integer")
    check_positive(n_repeats, "n_repeats")
    check_positive(reg, "reg", or_zero=True)
    chosen = _by_title(methods)
    rng = np.random.default_rng(seed)
    sfreq = background.info["sfreq"]
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            background, forward, noise_cov, rank, reduce_rank, None, n_jobs
        )
        stream = Stream.open(gate, shortest=TRIAL)
        model = gate.model(stream.space)
        if interpolate(model) is None:
            raise ValueError(
                "Pass-bands need gains between the sources. Use a volume forward model with "
                "free orientations, such as that of make_template_forward."
            )
        places = (
            default_places(model)
            if positions is None
            else _vectors(positions, "positions")
        )
        has_eeg = "eeg" in model.channels.types
        axis = (
            np.eye(3)[1 if has_eeg else 2]
            if ori is None
            else unit_rows(_vectors(ori, "ori")[0])
        )
        sensors = model.channels.head_positions(forward["info"])
        trials = _cut_trials(stream, n_repeats)
        bench = Bench.build(model, trials, sfreq, places, axis, sensors)

        library = BuiltInMethods(model, sfreq, reg)
        built_in = {title: how for title, how in chosen.items() if isinstance(how, str)}
        estimators = {
            title: library.estimator(how) if isinstance(how, str) else how
            for title, how in chosen.items()
        }
        batches = thread_map(
            lambda c: bench.measure(c, estimators),
            bench.draw(n_repeats, rng),
            gate.n_threads,
        )
        rows = [
            row for batch in progress(batches, n_repeats, "Comparing") for row in batch
        ]
        maps = white_noise_maps(library, estimators, built_in, normalize, rng)
    setting = {
        "Background": f"{len(trials)} trials of {TRIAL:g} s at {sfreq:g} Hz",
        "Channels": f"{len(model.channels)}, rank {model.rank}, {model.whitening.noise}",
        "Sources": f"{len(places)}, {bench.depths.min():.0f}-{bench.depths.max():.0f} mm "
        f"from the sensors, along {axis.round(2).tolist()}",
        "Settings": f"{n_repeats} repeats, reg {reg:g}, normalize {normalize}",
    }
    return Comparison(Measurements(rows, maps, model.sources, setting))


def _by_title(
    methods: Sequence[str] | Mapping[str, str | Estimator],
) -> dict[str, str | Estimator]:
    names = [methods] if isinstance(methods, str) else methods
    chosen = dict(names) if isinstance(names, Mapping) else {str(n): n for n in names}
    if not chosen:
        raise ValueError("methods is empty. Name at least one.")
    for how in chosen.values():
        if not callable(how):
            check_choice(how, NAMES, "A method (if not a function)")
    return {str(title): how for title, how in chosen.items()}


def _vectors(value: ArrayLike, name: str) -> Array:
    array = np.atleast_2d(np.asarray(value, dtype=float))
    if array.shape[1:] != (3,) or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be finite, with three columns; got shape {array.shape}."
        )
    return array


def _cut_trials(stream: Stream, most: int) -> list[Array]:
    """Read whitened trials, from all over the clean data."""
    size = 2 * round(TRIAL * stream.recording.sfreq / 2)
    starts = [
        i for a, b in stream.recording.usable for i in range(a, b - size + 1, size)
    ]
    if not starts:
        raise ValueError(
            f"The background has no clean stretch of {TRIAL:g} s. Use more data."
        )
    picks = np.linspace(0, len(starts) - 1, min(most, len(starts))).astype(int)
    trials = [stream.read(starts[i], starts[i] + size) for i in picks]
    return [trial - trial.mean(axis=1, keepdims=True) for trial in trials]
