"""MNE's ``Beamformer``: putting filters into one, and checking data against one."""

from copy import deepcopy

import mne
import numpy as np
from mne.beamformer import Beamformer
from mne.time_frequency import BaseTFR, CrossSpectralDensity
from scipy.linalg import orth

from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.messages import listing
from .channels import Channels, compensation_grade
from .gate import Gate
from .sensor_gate import Instance
from .whitening.sensors import make_projector
from .whitening.source_model import SourceModel

# The version of the keys that we add to MNE's. Beamformer.save stores it with them.
FORMAT_VERSION = 1
WEIGHT_NORMS = {"wnmv": "unit-noise-gain", "nai": "nai"}


def pack_filters(
    gate: Gate,
    model: SourceModel,
    weights: Array,
    ori: Array | None,
    *,
    method: str,
    form: str | None,
    csd: CrossSpectralDensity | None = None,
) -> Beamformer:
    """Wrap weights (n_outputs, rank), which act on whitened data, as MNE would.

    With a ``csd`` they are DICS filters, and weights and ``ori`` have its frequencies first.
    """
    channels, sources, projs = model.channels, model.sources, gate.info["projs"]
    names, is_vector = list(channels.names), ori is None

    def covariance(matrix: Array, given: mne.Covariance | None) -> mne.Covariance:
        nfree = 0 if given is None else given.nfree
        return mne.Covariance(
            matrix, names.copy(), [], deepcopy(projs), nfree, verbose="error"
        )

    data_cov = gate.data_cov
    filters = Beamformer(
        kind="LCMV",
        weights=weights,
        data_cov=None
        if data_cov is None
        else covariance(channels.matrix(data_cov), data_cov),
        noise_cov=covariance(model.whitening.noise_matrix, gate.noise_cov),
        whitener=model.whitening.matrix,
        weight_norm=WEIGHT_NORMS.get(method),
        pick_ori="vector" if form == "three-scalar" else form,
        ch_names=names,
        proj=make_projector(channels, projs, average=False),
        is_ssp=bool(projs),
        vertices=[vertices.copy() for vertices in sources.vertices],
        is_free_ori=is_vector,
        n_sources=len(sources),
        src_type=sources.kind,
        source_nn=np.tile(np.eye(3), (len(sources), 1)) if is_vector else ori,
        subject=sources.subject,
        rank=model.rank,
        max_power_ori=ori if form == "max-power" else None,
        inversion="single" if form == "three-scalar" else "matrix",
        method=method,
        ch_types=channels.types.tolist(),
        compensation_grade=_grade(gate.info, names),
        beamplus_format=FORMAT_VERSION,
    )
    if csd is not None:
        del filters["data_cov"]
        filters.update(kind="DICS", csd=csd.copy().pick_channels(names, ordered=True))
        if ori is not None:
            filters["source_nn"] = model.normals if form == "max-power" else ori[0]
    return filters


def _grade(info: mne.Info, names: list[str]) -> int:
    return max(compensation_grade(info, name) for name in names)


def check_filters(
    filters: Beamformer, inst: Instance | BaseTFR | mne.Covariance
) -> Channels:
    """Raise unless the filters, ours or MNE's, suit the data; return their channels."""
    check_type(filters, Beamformer, "filters", "a Beamformer (see make_beamformer)")
    if filters.get("beamplus_format", 1) > FORMAT_VERSION:
        raise ValueError(
            "These filters are from a later release. Upgrade mne-beamplus."
        )
    names = list(filters["ch_names"])
    header = inst if isinstance(inst, mne.Covariance) else inst.info
    for reason, lost in {
        "missing from": [name for name in names if name not in inst.ch_names],
        "marked bad in": [name for name in names if name in header["bads"]],
    }.items():
        if lost:
            raise ValueError(
                f"The filters use channels that are {reason} the data: {listing(lost)}. "
                "Make the filters again without them."
            )
    channels = Channels(
        tuple(names), np.array(filters.get("ch_types", ["misc"] * len(names))), {}
    )

    # Our filters apply the average reference themselves, so the data may or may not have its
    # projector.
    def removed(projector: Array) -> Array:
        eeg = (channels.types == "eeg") / np.sqrt(len(names))
        both = np.c_[np.eye(len(names)) - projector, eeg]
        span = orth(both, 1e-3) if abs(both).max() > 1e-9 else both[:, :0]
        return span @ span.T

    now = make_projector(channels, header["projs"], average=False)
    if not np.allclose(now, filters["proj"], atol=1e-6) and not np.allclose(
        removed(now), removed(filters["proj"]), atol=1e-5
    ):
        raise ValueError(
            "The data's projectors are not those that the filters were made with. Make "
            "the filters again from this data's info."
        )
    made_for = filters.get("compensation_grade")
    if (
        header is not inst
        and made_for is not None
        and _grade(header, names) != made_for
    ):
        raise ValueError(
            f"The data have CTF compensation grade {_grade(header, names)} and the filters "
            f"grade {made_for}. Call apply_gradient_compensation({made_for})."
        )
    return channels
