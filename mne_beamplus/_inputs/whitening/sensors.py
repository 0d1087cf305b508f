"""Projectors, the EEG reference, the rank, and the whitener into that rank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import mne
import numpy as np
from scipy.linalg import block_diag

from ..._linalg.covariance import fewest_after_cleaning, numerical_rank
from ..._linalg.types import Array
from ..._utils.checks import check_choice
from ..._utils.messages import logger
from ..channels import Channels

Rank = Mapping[str, int] | str | None

# A direction of the data is shared with the noise covariance if this much of it
# (a squared cosine) lies in the noise's span.
SHARED = 0.9
WHITE = "white noise"


@dataclass(frozen=True)
class Whitening:
    """The map from sensors to a space where the noise is white and of full rank."""

    matrix: Array  # (rank, n_channels), with the projectors included
    projector: Array  # (n_channels, n_channels)
    ranks: Mapping[str, int]  # of "meg" and "eeg"
    noise: str  # the noise model, in words
    noise_matrix: Array  # (n_channels, n_channels)

    @property
    def has_level(self) -> bool:
        """Whether whitened noise has unit variance, and not just some variance."""
        return self.noise != WHITE


@dataclass(frozen=True)
class SensorSpace:
    """The channels in use, and their whitener."""

    channels: Channels
    whitening: Whitening

    @property
    def rank(self) -> int:
        """The number of whitened dimensions."""
        return len(self.whitening.matrix)

    def whiten_covariance(self, cov: Array) -> Array:
        """Carry a covariance of the channels into whitened space."""
        return self.whitening.matrix @ cov @ self.whitening.matrix.T

    def unwhiten(self, data: Array) -> Array:
        """Carry (rank, n) back to the channels."""
        matrix, eeg = self.whitening.matrix, self.channels.types == "eeg"
        sizes = np.where(
            eeg, *(np.linalg.norm(matrix[:, kind]) for kind in (eeg, ~eeg))
        )
        return np.linalg.pinv(matrix / sizes) @ data / sizes[:, None]

    def turned(self, axes: Array) -> "SensorSpace":
        """Take orthonormal columns as the new axes; the noise stays white."""
        matrix = axes.T @ self.whitening.matrix
        return SensorSpace(self.channels, replace(self.whitening, matrix=matrix))


def make_projector(
    channels: Channels, projs: Sequence[mne.Projection], *, average: bool = True
) -> Array:
    """Combine all projectors, active or not, with the average EEG reference."""
    eeg = [n for n, t in zip(channels.names, channels.types, strict=True) if t == "eeg"]
    eeg = eeg if average else []
    if len(eeg) == 1:
        raise ValueError(
            f"{eeg[0]} is the only EEG channel, and a potential needs two. Mark it "
            "bad, or add the other electrodes."
        )
    vectors = [proj["data"] for proj in projs]
    if eeg:
        row = np.full((1, len(eeg)), len(eeg) ** -0.5)
        vectors.append(
            {
                "nrow": 1,
                "ncol": len(eeg),
                "row_names": None,
                "col_names": eeg,
                "data": row,
            }
        )
    identity = np.eye(len(channels))
    if not vectors:
        return identity
    with mne.use_log_level("error"):
        info = mne.create_info(list(channels.names), 1.0, list(channels.types))
        probe = mne.EvokedArray(identity, info)
        probe.add_proj(
            [mne.Projection(data=v, desc=str(i)) for i, v in enumerate(vectors)]
        )
        return probe.apply_proj().data


def make_whitening(
    info: mne.Info,
    channels: Channels,
    data: Array | None,
    noise_cov: mne.Covariance | None,
    rank: Rank,
    projs: Sequence[mne.Projection],
) -> Whitening:
    """Whiten into the subspace that the data and the noise share.

    ``data`` is the data covariance, or None where there are too few samples for
    it to show the rank. As in MNE, MEG and EEG are whitened apart.
    """
    _check_rank(rank)
    projector = make_projector(channels, projs)
    noise, description = _noise_model(info, channels, noise_cov)
    blocks, order, ranks = [], [], {}
    for kind in ("meg", "eeg"):
        index = np.flatnonzero((channels.types == "eeg") == (kind == "eeg"))
        if not len(index):
            continue
        square, types = np.ix_(index, index), channels.types[index]
        # In units of each type's noise level, the units of the input cancel.
        level = _typical(np.diag(noise[square]), types) ** 0.5
        scaled = projector[square] / level[:, None]
        block_noise = scaled @ noise[square] @ scaled.T
        noise_span = _span(block_noise, types)
        span = noise_span
        if data is not None:
            held = _span(scaled @ data[square] @ scaled.T, types)
            # So low a rank means noise-free simulated sources, and not ICA or MaxFilter. Then
            # the span of the noise is kept.
            if rank is not None or held.shape[1] >= fewest_after_cleaning(len(index)):
                span = held
        free = round(np.trace(projector[square]))
        span = span[:, : _choose_rank(rank, info, kind, types, span.shape[1], free)]
        span = _shared(span, noise_span, kind)
        values, vectors = np.linalg.eigh(span.T @ block_noise @ span)
        # The part of a lead field outside the span is projected out orthogonally in SI units,
        # as SSP projectors and MNE's whitener do.
        inside = np.linalg.qr(span * level[:, None])[0]
        blocks.append(
            (span @ (vectors / np.sqrt(values))).T / level @ inside @ inside.T
        )
        order.append(index)
        ranks[kind] = len(values)
    matrix = block_diag(*blocks) @ projector[np.concatenate(order)]
    logger.info(f"Using {len(channels)} channels, rank {ranks}, {description}")
    return Whitening(matrix, projector, ranks, description, noise)


def _noise_model(
    info: mne.Info, channels: Channels, noise_cov: mne.Covariance | None
) -> tuple[Array, str]:
    if noise_cov is not None:
        return channels.matrix(noise_cov), "the given noise covariance"
    if len(set(channels.types)) == 1:
        return np.eye(len(channels)), WHITE
    ad_hoc = mne.make_ad_hoc_cov(info, verbose="error")
    return channels.matrix(ad_hoc), "MNE's ad hoc noise levels"


def _typical(variance: Array, types: Array) -> Array:
    """Give each channel the median variance of its type."""
    medians = {kind: np.median(variance[types == kind]) for kind in set(types)}
    return np.array([medians[kind] for kind in types])


def _span(cov: Array, types: Array) -> Array:
    """Return an orthonormal basis of a covariance's range, strongest first."""
    # Scale large channels down, so that one of them cannot hide the weak dimensions.
    variance = np.diag(cov)
    scale = np.sqrt(np.maximum(variance, _typical(variance, types)))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    kept = vectors[:, ::-1][:, : numerical_rank(values[::-1])]
    return np.linalg.qr(kept * scale[:, None])[0]


def _shared(span: Array, noise_span: Array, kind: str) -> Array:
    """Keep the part of ``span`` in which the noise covariance is known."""
    overlap = span.T @ noise_span
    if span.shape[1] and np.vecdot(overlap, overlap).min() > 1 - 1e-9:
        return span
    cosines, vectors = np.linalg.eigh(overlap @ overlap.T)
    kept = cosines > SHARED
    if not kept.any():
        raise ValueError(
            f"The {kind.upper()} data and the noise covariance have no dimension in "
            "common. Compute the noise covariance from data cleaned in the same way."
        )
    if not kept.all():
        logger.info(
            f"The noise covariance spans {kept.sum()} of the {len(kept)} "
            f"{kind.upper()} dimensions of the data; using those"
        )
    return span @ vectors[:, kept]


def _check_rank(rank: Rank) -> None:
    if not isinstance(rank, Mapping):
        if not isinstance(rank, str | None):
            raise TypeError(
                "rank must be None, 'info', 'full' or a dict such as {'meg': 70}, "
                f"got {rank!r}."
            )
        check_choice(rank, (None, "info", "full"), "rank")
        return
    for key, value in rank.items():
        check_choice(key, ("meg", "mag", "grad", "eeg"), "A key of rank")
        if not isinstance(value, Integral) or value < 1:
            raise ValueError(
                f"rank[{key!r}] must be a positive integer, got {value!r}."
            )


def _choose_rank(
    rank: Rank, info: mne.Info, kind: str, types: Array, held: int, free: int
) -> int:
    """Pick the rank, given what the data hold and what the projectors leave free."""
    asked = None
    if rank == "full":
        asked = free
    elif rank == "info":
        asked = min(_header_rank(info, kind), len(types)) - (len(types) - free)
    elif isinstance(rank, Mapping) and kind in rank:
        asked = rank[kind]
    elif isinstance(rank, Mapping) and set(types) <= set(rank):
        asked = sum(rank[name] for name in set(types))
    elif isinstance(rank, Mapping) and set(types) & set(rank):
        raise ValueError("Give rank for both 'mag' and 'grad', or for 'meg'.")
    if asked is None:
        return min(held, _header_rank(info, kind))
    if asked > held:
        raise ValueError(
            f"rank={rank!r} asks for {asked} {kind.upper()} dimensions, but the data "
            f"hold only {held}. Use rank=None to find the rank from the data."
        )
    return asked


def _header_rank(info: mne.Info, kind: str) -> int:
    """Return the rank that MaxFilter left, or else the number of channels."""
    if kind == "meg" and info["proc_history"]:
        with mne.use_log_level("error"):
            cov = mne.make_ad_hoc_cov(info)
            ranks = mne.compute_rank(cov, "info", info=info, proj=False)
        return sum(n for name, n in ranks.items() if name != "eeg")
    return int(info["nchan"])
