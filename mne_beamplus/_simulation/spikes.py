"""A recording with epileptic spikes from known places."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from .._anatomy.template import TemplateHead
from .._linalg.filters import field_along, unit_rows
from .._linalg.types import Array
from .._utils.checks import check_positive, check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose
from . import signals
from .background import add_artefacts, add_fields, eeg_cap, resting_raw

# MNI305, metres: left temporal and right frontal, both between grid points.
DEFAULT_FOCI = np.array([[-0.0523, -0.0121, -0.0134], [0.0327, 0.0276, 0.0382]])


@dataclass(frozen=True, repr=False, eq=False)
class SpikeSimulation:
    """A simulated recording, and the truth about it.

    Attributes
    ----------
    raw : mne.io.Raw
        The recording.
    pos : ndarray, shape (n_foci, 3)
        The foci, in metres in the head frame.
    ori : ndarray, shape (n_foci, 3)
        Their unit orientations.
    times : list of ndarray
        Each focus's spikes, in seconds from the first sample.
    artefacts : dict of ndarray
        The times of ``"ocular"``, ``"cardiac"`` and ``"single-channel"`` events.
    """

    raw: mne.io.BaseRaw
    pos: Array
    ori: Array
    times: list[Array]
    artefacts: dict[str, Array]

    def __repr__(self) -> str:
        counts = [len(times) for times in self.times]
        return (
            f"<SpikeSimulation | {self.raw.duration:.0f} s, spikes per focus: {counts}>"
        )


@fill_doc
def simulate_spikes(
    background: mne.io.BaseRaw | mne.Info | None = None,
    *,
    pos: ArrayLike | None = None,
    ori: ArrayLike | None = None,
    amplitude: ArrayLike = 400e-9,
    rate: ArrayLike = 12.0,
    duration: float = 120.0,
    artefacts: bool = False,
    seed: int | np.random.Generator | None = None,
    verbose: Verbose = None,
) -> SpikeSimulation:
    """Simulate spike-and-wave discharges on the template head.

    The gain of each focus is computed at its own position, so the foci lie on no
    grid of :func:`make_template_forward`.

    Parameters
    ----------
    background : mne.io.Raw | mne.Info | None
        A recording to add the spikes to (it is copied), or sensors for which
        resting activity is simulated. None is a 64-channel EEG cap at 250 Hz.
    pos : array-like, shape (n_foci, 3) | None
        Positions in metres in the head frame. None is one left temporal and one
        right frontal focus.
    ori : array-like, shape (n_foci, 3) | None
        Orientations in the head frame. None draws them at random.
    amplitude : float | array-like, shape (n_foci,)
        The moment at the peak of a spike, in A·m.
    rate : float | array-like, shape (n_foci,)
        Spikes per minute, at irregular times.
    duration : float
        The length in seconds, unless ``background`` is a recording.
    artefacts : bool
        Whether to add blinks, a heartbeat and pops of one sensor.
    seed : int | numpy.random.Generator | None
        The same seed gives the same recording.
    %(verbose)s

    Returns
    -------
    SpikeSimulation
        The recording and the truth.
    """
    kinds = mne.io.BaseRaw | mne.Info | None
    check_type(background, kinds, "background", "a Raw, an Info or None")
    check_positive(duration, "duration")
    rng = np.random.default_rng(seed)
    with mne.use_log_level(verbose):
        if isinstance(background, mne.io.BaseRaw):
            head = TemplateHead.fit(background.info)
            raw = background.copy().load_data(verbose="error")
        else:
            head = TemplateHead.fit(eeg_cap() if background is None else background)
            raw = resting_raw(head, duration, rng)
    if pos is None:
        pos = apply_trans(head.from_template, DEFAULT_FOCI)
    n_foci = len(np.atleast_2d(pos))
    places = _per_focus(pos, (n_foci, 3), "pos")
    if ori is None:
        ori = signals.on_sphere(n_foci, rng)
    directions = unit_rows(_per_focus(ori, (n_foci, 3), "ori"))
    moments = directions * _per_focus(amplitude, (n_foci,), "amplitude")[:, None]

    times = []
    for per_minute in _per_focus(rate, (n_foci,), "rate"):
        check_positive(per_minute, "rate", or_zero=True)
        times.append(
            signals.random_times(
                round(per_minute * raw.duration / 60), raw.duration, rng
            )
        )
    courses = [
        signals.train(signals.spike_and_wave, at, raw.n_times, raw.info["sfreq"])
        for at in times
    ]
    names, gain = head.gain_at(places)
    add_fields(raw, names, field_along(gain, moments), np.array(courses))
    added = add_artefacts(raw, rng) if artefacts else {}
    return SpikeSimulation(raw, places, directions, times, added)


def _per_focus(value: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    array = np.asarray(value, dtype=float)
    if array.shape not in (shape, shape[1:]) or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be finite, of shape {shape} or {shape[1:]}; got {array.shape}."
        )
    return np.broadcast_to(array, shape).copy()
