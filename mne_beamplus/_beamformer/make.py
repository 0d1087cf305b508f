"""Make any of the linear filters."""

from __future__ import annotations

from functools import partial
from numbers import Integral

import mne
import numpy as np
from mne.beamformer import Beamformer
from mne.time_frequency import CrossSpectralDensity

from .._forward.sources import Labels
from .._inputs.filters import pack_filters
from .._inputs.gate import Gate
from .._inputs.orientation import PickOri, check_pick_ori, pick_directions
from .._inputs.places import Places, in_region
from .._inputs.sensor_gate import Moments
from .._inputs.whitening.sensors import Rank
from .._inputs.whitening.source_model import SourceModel
from .._linalg.threads import serial_blas
from .._linalg.types import Array
from .._utils.checks import (
    check_auto_or_positive,
    check_choice,
    check_type,
    warn_unused,
)
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger
from .constraints import Constraints, Responses
from .habits import knows_mnes_keywords
from .methods import (
    ADAPTIVE,
    METHODS,
    UNIT_GAIN,
    FilterDesign,
    automatic_loading,
    gram_matrix,
)
from .nulls import with_responses

# For a covariance that does not say how many samples it is from.
ASSUMED_SAMPLES = 10_000


@knows_mnes_keywords
@fill_doc
def make_beamformer(
    info: mne.Info,
    forward: mne.Forward,
    data_cov: mne.Covariance | CrossSpectralDensity | None = None,
    noise_cov: mne.Covariance | CrossSpectralDensity | None = None,
    *,
    method: str = "mv",
    pick_ori: PickOri = "max-power",
    nulls: Places = None,
    constraints: Responses = None,
    eigenspace: bool = False,
    n_signal: int | str = "auto",
    order: int = 3,
    region: Places = None,
    reg: float | str = "auto",
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Beamformer:
    """Make a spatial filter for every source.

    ``C`` is the loaded data covariance and ``l`` a source's gain, both whitened.

    Parameters
    ----------
    info : mne.Info
        The header of the data.
    %(forward)s
    data_cov : mne.Covariance | mne.time_frequency.CrossSpectralDensity | None
        The data covariance. A CSD gives a filter for each of its frequencies, from its real
        part. ``"quiescent"`` and ``"sloreta"`` need it only for ``pick_ori="max-power"``.
    %(noise_cov)s
        A CSD gives its real part, as a mean over its frequencies.
    method : str
        ``"mv"`` or ``"lcmv"``
            Minimum variance with unit gain, ``C⁻¹l / l'C⁻¹l``. Gives A·m.
        ``"array-gain"``
            MV for the normalised gain. Gives multiples of the noise, or the sensors'
            unit if they are of one type and there is no ``noise_cov``.
        ``"wnmv"``
            MV scaled to unit noise gain. Gives the unit of ``"array-gain"``.
        ``"nai"``
            WNMV over the noise level that the data covariance shows, as in MNE.
            Has no unit.
        ``"smv"``
            Standardised MV, ``C⁻¹l / √(l'C⁻¹l)``. Has no unit, and its power on
            ``data_cov`` is flat.
        ``"esmv"``
            MV with ``eigenspace=True``. It is for the time course of a known place, since
            unit gain draws a map's peak to the centre of the head. Gives A·m.
        ``"hoc"``
            MV with ``C`` raised to ``order``. Gives A·m.
        ``"quiescent"``
            ``l / l'l``, which does not adapt. Gives A·m.
        ``"sloreta"``
            SMV with the loaded Gram matrix of all sources in place of ``C``.
            Gives A·m, scaled by a weight of the source that is at most 1.
    %(pick_ori, nulls, constraints)s
    eigenspace : bool
        Whether to project an adaptive filter onto the signal subspace before it is
        normalised. With ``method="wnmv"`` this is ESMV as a map.
    n_signal : int | "auto"
        The size of that subspace. ``"auto"`` chooses one for each source, large
        enough to keep a weak one.
    order : int
        The power of the covariance in ``"hoc"``.
    %(region)s
    reg : float | "auto"
        The diagonal loading, as a share of the mean variance of the whitened channels.
        Larger values are more robust to errors of the head model, and blur more. ``"auto"``
        is 0.05. For ``"sloreta"`` it follows the noise: it is the noise's power over the
        signal's in ``data_cov``, from 0.05 to 1, and 1 without ``data_cov``.
    %(rank, reduce_rank, label)s
        Nulls may lie outside it.
    %(n_jobs, verbose)s

    Returns
    -------
    mne.beamformer.Beamformer
        The filters, for :func:`apply_beamformer` or MNE's ``apply_lcmv`` functions. Those
        of a CSD suit MNE's ``apply_dics`` functions instead.

    Notes
    -----
    Take ``"mv"`` for time courses in A·m, and for the ratio of two conditions through one
    filter. Take ``"wnmv"`` for a map of one condition, since the power of ``"mv"`` grows with
    depth, and add ``eigenspace=True`` if the head model is inexact and the source is strong.
    ``"array-gain"``, ``"nai"`` and ``"smv"`` give the same time courses at other scales. Take
    ``"sloreta"`` if there are few samples, or if sources are correlated. ``"hoc"`` and
    ``"quiescent"`` are for comparison.

    The call differs from :func:`mne.beamformer.make_lcmv`. The fourth argument is
    ``noise_cov``, where MNE has ``reg``. The defaults are unit gain and
    ``pick_ori="max-power"``, where MNE has unit noise gain and ``None``. The rank comes from
    the data too, and silent directions are dropped without your asking. With
    ``method="wnmv"`` and ``pick_ori="max-power"``, both give the same filters but for their
    signs.

    Every adaptive filter cancels a source that is correlated with another. Pass the other as
    ``nulls``, or use :func:`fit_dipoles`. The covariance needs five independent samples for
    each channel, so take it from single trials and not from their average.

    References
    ----------
    Jonmohamadi Y et al. (2014). Comparison of beamformers for EEG source signal
    reconstruction. doi:10.1016/j.bspc.2014.07.014.

    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Equations 17-19 and 38.

    Examples
    --------
    %(simulated)s
    >>> data_cov = mne.compute_raw_covariance(raw)
    >>> filters = bp.make_beamformer(raw.info, forward, data_cov, method="mv")
    >>> courses = bp.apply_beamformer(raw, filters)  # in A·m
    >>> power = bp.apply_beamformer(data_cov, filters)
    >>> courses.data.shape[1], power.data.shape[1]
    (10000, 1)
    """
    check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
    check_type(data_cov, Moments | None, "data_cov", "an mne.Covariance or a CSD")
    check_choice(method, (*METHODS, "lcmv"), "method")
    method = "mv" if method == "lcmv" else method
    if region is not None and method != "sloreta":
        raise ValueError(
            "region shapes the Gram matrix, which only method='sloreta' has."
        )
    check_type(eigenspace, bool | np.bool_, "eigenspace", "True or False")
    if eigenspace and (method not in ADAPTIVE or constraints is not None):
        raise ValueError(
            "eigenspace=True needs an adaptive method, such as 'wnmv', and no constraints."
        )
    check_auto_or_positive(reg, "reg", or_zero=True)
    if not isinstance(order, Integral) or not 1 <= order <= 4:
        raise ValueError(f"order must be 1, 2, 3 or 4; got {order!r}.")
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(
            data_cov, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
        )
        check_pick_ori(pick_ori, gate)
        form = pick_ori if pick_ori is None or isinstance(pick_ori, str) else "given"
        _check_needs(gate, method, form, constraints is not None)
        beyond_label = (
            method == "sloreta" or nulls is not None or constraints is not None
        )
        opened = gate.everywhere() if beyond_label else gate
        whole, cov = opened.from_covariance(inverted=method in ADAPTIVE)
        model = whole.subset(gate.keep[opened.keep])
        _check_n_signal(n_signal, model.rank)
        if not eigenspace and method != "esmv":
            warn_unused("without eigenspace=True", n_signal=(n_signal, "auto"))
        if method != "hoc":
            warn_unused("unless method='hoc'", order=(order, 3))
        if method == "quiescent":
            warn_unused("on quiescent filters", reg=(reg, "auto"))

        fixed = Constraints.gather(gate, whole, nulls, constraints)
        gram = None
        if method == "sloreta":
            gram = gram_matrix(whole.gain[in_region(whole, forward, region)])
        n_samples = gate.n_covariance_samples - 1

        def solve(cov: Array | None) -> tuple[Array, Array | None]:
            design = FilterDesign(
                method,
                cov,
                gram,
                fixed.span,
                automatic_loading(method, cov, gate.noise_variance)
                if isinstance(reg, str)
                else reg,
                len(model.channels),
                n_samples if np.isfinite(n_samples) else ASSUMED_SAMPLES,
                n_signal,
                order,
                gate.n_threads,
                eigenspace,
            )
            return _weights(design, pick_ori, gate, model, fixed)

        pack = partial(pack_filters, gate, model, method=method, form=form)
        if not isinstance(data_cov, CrossSpectralDensity):
            return pack(*solve(cov))
        picks = model.channels.index_in(data_cov.ch_names)
        spectra = (data_cov.get_data(index=i).real for i in range(len(data_cov)))
        weights, ori = zip(
            *(
                solve(model.whiten_covariance(one[np.ix_(picks, picks)]))
                for one in spectra
            ),
            strict=True,
        )
        return pack(
            np.stack(weights), None if ori[0] is None else np.stack(ori), csd=data_cov
        )


def _weights(
    design: FilterDesign,
    pick_ori: PickOri,
    gate: Gate,
    model: SourceModel,
    fixed: Constraints,
) -> tuple[Array, Array | None]:
    """Return the filters (n_outputs, rank), and the orientations of scalar ones."""
    directions = pick_directions(
        pick_ori,
        gate,
        model,
        lambda: design.strongest(model.gain, fixed.basis_of(model.gain, model.basis)),
    )
    basis = fixed.basis_of(directions.gain, directions.basis)
    weights = design.weights(directions.gain, basis).reshape(-1, model.rank)
    if fixed.responses.any():
        weights = with_responses(
            weights,
            directions.gain[:, 0],
            design.unconstrained,
            fixed.fields,
            fixed.responses,
        )
    if len(fixed.span):
        lost = (~weights.reshape(len(model.gain), -1).any(axis=1)).sum()
        logger.info(
            f"The nulls take {len(fixed.span)} dimensions; {lost} source(s) will be 0"
        )
    return weights, directions.ori


def _check_needs(gate: Gate, method: str, form: str | None, constrained: bool) -> None:
    free = not gate.is_fixed
    if gate.data_cov is None and method in ADAPTIVE:
        raise ValueError(
            f"method={method!r} needs data_cov. Only 'quiescent' and 'sloreta' do without."
        )
    if gate.data_cov is None and form == "max-power" and free:
        raise ValueError(
            "pick_ori='max-power' needs data_cov. Give it, or use 'vector', 'three-scalar', "
            "'normal', None or an array of orientations."
        )
    if constrained and (
        method not in UNIT_GAIN or (free and form in ("vector", "three-scalar", None))
    ):
        raise ValueError(
            "constraints need a scalar filter with unit gain: method 'mv', 'hoc' or "
            "'quiescent', and pick_ori 'max-power', 'normal' or an array."
        )


def _check_n_signal(n_signal: int | str, rank: int) -> None:
    if n_signal != "auto" and not (
        isinstance(n_signal, Integral) and 1 <= n_signal <= rank
    ):
        raise ValueError(
            f"n_signal must be 'auto' or from 1 to the rank, {rank}; got {n_signal!r}."
        )
