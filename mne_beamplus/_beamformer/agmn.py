"""The array-gain minimum-norm filter with a recursively updated Gram matrix."""

from __future__ import annotations

from numbers import Integral

import mne
import numpy as np

from .._forward.sources import Estimate, Labels
from .._inputs.gate import Gate
from .._inputs.orientation import check_pick_ori
from .._inputs.places import Places, in_region
from .._inputs.samples import Samples, check_output_size, count_samples
from .._inputs.sensor_gate import Instance, Moments
from .._inputs.whitening.sensors import Rank
from .._inputs.whitening.source_model import SourceModel
from .._linalg.threads import serial_blas, thread_map
from .._linalg.types import Array
from .._utils.checks import (
    check_choice,
    check_positive,
    check_type,
    check_work,
    warn_unused,
)
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, progress
from .gram_update import FEW_DIMS, GramUpdate, automatic_loading


@fill_doc
def agmn_rug(
    inst: Instance | Moments,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    n_iter: int = 8,
    reg: float | str = "auto",
    window: float | None = None,
    region: Places = None,
    pick_ori: str | None = None,
    info: mne.Info | None = None,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | list[Estimate]:
    """Estimate focal sources from few samples, even if they are fully correlated.

    Starting from ``P = I``, each step forms ``G = Σ L P L' + γ λmax I`` over all
    sources, makes array-gain filters from it, and sets ``P`` to their squared
    outputs. No data covariance is inverted.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw | mne.Covariance
        The data. They are not changed. Each clean stretch of a Raw loses its
        mean, and BAD spans give 0.
    %(forward, noise_cov)s
        An Evoked's ``nave`` is allowed for. Without one, the data show the noise's
        level.
    n_iter : int
        The number of steps.
    reg : float | "auto"
        The loading γ. ``"auto"`` is ten times the noise variance over the largest eigenvalue
        of the whitened data.
    window : float | None
        None runs the recursion for every sample. Seconds pool ``P`` over
        consecutive windows, at the cost of one recursion each.
    %(region)s
    pick_ori : "vector" | None
        For free orientations: three components, or their magnitude.
    %(info_cov, rank, reduce_rank)s
    label : mne.Label | str | list | None
        The sources to return. The others take part in ``G`` too.
    %(n_jobs, verbose)s

    Returns
    -------
    source estimate | list of source estimates
        Each source's moment times the norm of its whitened gain, as a list for
        Epochs. That is in multiples of the noise, or in the sensors' unit if they are of
        one type and there is no ``noise_cov``.
        A Covariance gives the square of that, as one time point.

    Notes
    -----
    Use it for an average or a single sample, where no data covariance can be estimated, and
    for correlated sources, which a beamformer cancels. With the normalised gain ``l``, each
    step's filter is::

        w = G⁻¹l / l'G⁻¹l

    It is slow, because every sample gets its own recursion, so crop the data or set
    ``window``. For a few weak sources, :func:`fit_dipoles` and :func:`music` are more often
    right.

    References
    ----------
    Jonmohamadi Y et al. (2014). Comparison of beamformers for EEG source signal
    reconstruction. doi:10.1016/j.bspc.2014.07.014. Section 2.8.

    Examples
    --------
    %(simulated)s
    %(averaged)s
    >>> stc = bp.agmn_rug(evoked.crop(0, 0), forward, noise_cov)
    %(peak)s
    """
    check_type(n_iter, Integral, "n_iter", "an integer")
    check_positive(n_iter, "n_iter")
    check_choice(pick_ori, ("vector", None), "pick_ori")
    if isinstance(reg, str):
        check_choice(reg, ("auto",), "reg (if not a number)")
    else:
        check_positive(reg, "reg")
    if window is not None:
        check_positive(window, "window")
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            inst, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
        )
        check_pick_ori(pick_ori, gate)

        def run(
            model: SourceModel, data: Array, spans: list[slice], nave: int
        ) -> Array:
            loading = _loading(reg, data, None if noise_cov is None else 1 / nave)
            inside = in_region(model, forward, region)
            return _outputs(model, gate, inside, data, spans, loading, n_iter)

        if gate.data_cov is not None:
            warn_unused(
                "on a covariance", window=(window, None), pick_ori=(pick_ori, None)
            )
            model, moment = gate.everywhere().from_covariance(inverted=False)
            assert moment is not None
            values, vectors = np.linalg.eigh(moment)
            # Surrogate samples whose second moment is the covariance.
            data = vectors * np.sqrt(model.rank * values.clip(0))
            power = (run(model, data, [slice(None)], 1) ** 2).mean(axis=2).sum(axis=1)
            return model.sources.subset(gate.keep).estimate(power)

        n_samples = count_samples(inst)
        size = (
            1
            if window is None
            else max(round(min(window * inst.info["sfreq"], n_samples)), 1)
        )
        check_output_size(4 * gate.n_sources + len(gate.channels), n_samples)
        n_steps = n_iter * n_samples / size
        check_work(
            1.5
            * n_steps
            * forward["sol"]["data"].shape[1]
            * min(len(gate.channels), FEW_DIMS) ** 2,
            f"{n_steps:,.0f} steps of AGMN-RUG",
            "Pool samples with window=, crop the data, or use a coarser grid.",
        )
        samples = Samples.read(gate, inverted=False)
        model = gate.everywhere().model(samples.space)
        spans = [
            slice(i, min(i + size, b))
            for a, b in samples.pieces
            for i in range(a, b, size)
        ]
        outputs = run(model, samples.data, spans, samples.nave)
        sources = model.sources.subset(gate.keep)
        return samples.estimates(outputs, sources, vector=pick_ori == "vector")


def _loading(reg: float | str, data: Array, noise: float | None) -> float:
    if not isinstance(reg, str):
        return reg
    if noise is None and data.shape[1] < 5:
        raise ValueError(
            "So few samples do not show the noise level. Give noise_cov, or reg as a number."
        )
    return automatic_loading(data, noise)


def _outputs(
    model: SourceModel,
    gate: Gate,
    inside: Array | slice,
    data: Array,
    spans: list[slice],
    loading: float,
    n_iter: int,
) -> Array:
    """Return (n_sources in the label, n_orient, n_samples)."""
    update = GramUpdate.of(model, inside, loading, gate.n_threads)
    out = np.empty((gate.n_sources, model.gain.shape[1], data.shape[1]))

    def solve(span: slice) -> None:
        inverse = update.last_inverse(data[:, span], n_iter)
        out[:, :, span] = update.outputs(inverse, data[:, span], gate.keep)

    list(progress(thread_map(solve, spans, gate.n_threads), len(spans), "AGMN-RUG"))
    return out
