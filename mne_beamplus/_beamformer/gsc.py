"""The generalised sidelobe canceller."""

from __future__ import annotations

import mne
import numpy as np

from .._forward.sources import Estimate, Labels
from .._inputs.gate import Gate
from .._inputs.orientation import PickOri, check_pick_ori, pick_directions
from .._inputs.samples import Samples, check_output_size, count_samples
from .._inputs.sensor_gate import Instance, check_instance
from .._inputs.whitening.sensors import Rank
from .._linalg.covariance import loaded_inverse
from .._linalg.filters import max_power
from .._linalg.threads import serial_blas, thread_map, tiles
from .._linalg.types import Array
from .._utils.checks import check_choice, check_positive, one_of, warn_unused
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, progress
from .recursions import nlms, rls

STEP, MEMORY = 0.02, 20.0
FILTERS_PER_TILE = 2048


@fill_doc
def gsc(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    adapt: str = "nlms",
    step: float = STEP,
    memory: float = MEMORY,
    time_constant: float | None = None,
    pick_ori: PickOri = "max-power",
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | list[Estimate]:
    """Estimate source time courses with filters that adapt sample by sample.

    Each filter starts as the quiescent one, and learns to subtract what the part
    of the data orthogonal to its source predicts. It follows interference that
    changes; on steady data it tends to the minimum-variance filter.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data. They are not changed. Each clean stretch of a Raw loses its
        mean, and BAD spans give 0. What was learnt carries over gaps and epochs.
    %(forward, noise_cov)s
    adapt : "nlms" | "rls"
        Normalised least mean squares, or recursive least squares, which learns
        much faster.
    step : float
        The step of ``"nlms"``, between 0 and 2. Larger ones adapt faster, and
        cancel more of a smooth signal.
    memory : float
        The released spelling of ``time_constant``.
    time_constant : float | None
        How long ``"rls"`` remembers, in seconds. None takes ``memory``.
    %(pick_ori)s
        This filter has no ``"vector"`` form, so None is the magnitude of ``"three-
        scalar"``.
    reg : float
        The loading for ``"max-power"``, and that with which ``"rls"`` starts.
    %(rank, reduce_rank, label, n_jobs, verbose)s

    Returns
    -------
    source estimate | list of source estimates
        Time courses with unit gain, in A·m, as a list for Epochs.

    Notes
    -----
    Use it when the interference changes during the recording, and :func:`make_beamformer`
    when it does not. With the quiescent filter ``q = l / l'l`` and the projector ``B`` that
    removes the source's field, the output for the data ``x`` is::

        y(t) = q'x(t) - a(t)' B x(t)

    The weights ``a`` follow the least power of ``y``. The first seconds are little better
    than the quiescent filter's, and ``"rls"`` adapts faster than ``"nlms"``. As with any
    adaptive filter, an error of the head model lets a strong source cancel itself.

    References
    ----------
    Jonmohamadi Y et al. (2014). Comparison of beamformers for EEG source signal
    reconstruction. doi:10.1016/j.bspc.2014.07.014. Section 2.6.

    Examples
    --------
    %(simulated)s
    >>> stc = bp.gsc(raw, forward, label=truth.pos)
    >>> stc.data.shape
    (1, 10000)
    """
    check_instance(inst)
    check_choice(adapt, ("nlms", "rls"), "adapt")
    memory = one_of(time_constant=time_constant, memory=(memory, MEMORY))
    for name, value in {"step": step, "memory": memory}.items():
        check_positive(value, name)
    check_positive(reg, "reg", or_zero=True)
    if step >= 2:
        raise ValueError(f"step must be below 2, or the filters diverge; got {step!r}.")
    with mne.use_log_level(verbose), serial_blas:
        if adapt == "rls":
            warn_unused("with adapt='rls'", step=(step, STEP))
        else:
            name = "memory" if time_constant is None else "time_constant"
            warn_unused("with adapt='nlms'", **{name: (memory, MEMORY)})
            if not (isinstance(pick_ori, str) and pick_ori == "max-power"):
                warn_unused("with adapt='nlms' and this pick_ori", reg=(reg, 0.05))
        gate = Gate.open(inst, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        check_pick_ori(pick_ori, gate, ("max-power", "normal", "three-scalar", None))
        form = "three-scalar" if pick_ori is None else pick_ori
        three = isinstance(form, str) and form == "three-scalar"
        check_output_size(
            (4 if three else 2) * gate.n_sources + len(gate.channels),
            count_samples(inst),
        )
        samples = Samples.read(gate, inverted=True)
        model, data = gate.model(samples.space), samples.data

        def strongest() -> Array:
            inverse = loaded_inverse(samples.moment, reg, len(model.channels))
            return max_power(model.gain, model.basis, inverse, gate.n_threads)

        gain = pick_directions(form, gate, model, strongest).gain[:, 0]
        outputs = np.empty((len(gain), data.shape[1]))
        settings = (
            rls_settings(data, memory * samples.sfreq, reg, len(model.channels))
            if adapt == "rls"
            else None
        )

        def solve(tile: slice) -> None:
            outputs[tile] = (
                rls(gain[tile], data, *settings)
                if settings
                else nlms(gain[tile], data, step)
            )

        parts = tiles(len(gain), FILTERS_PER_TILE)
        list(progress(thread_map(solve, parts, gate.n_threads), len(parts), "GSC"))
        by_source = outputs.reshape(len(model.gain), -1, data.shape[1])
        return samples.estimates(by_source, model.sources, vector=pick_ori is not None)


def rls_settings(
    data: Array, memory: float, reg: float, n_channels: int
) -> tuple[float, float]:
    """Return the forgetting factor and the start for a memory given in samples."""
    if memory < 2 * len(data):
        raise ValueError(
            f"A memory of {memory:.0f} samples cannot learn {len(data)} dimensions. Make it "
            f"at least {2 * len(data) / memory:.1f} times as long."
        )
    loading = max(reg, 1e-6) * np.vecdot(data, data).sum() / data.shape[1] / n_channels
    return 1 - 1 / memory, loading * min(memory, data.shape[1])
