"""The forward model in whitened space: what every estimator computes with."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from ..._forward.grid import Grid
from ..._forward.sources import Sources
from ..._linalg.filters import (
    SILENT,
    SOURCES_PER_TILE,
    audible_basis,
    by_tiles,
    divide,
    unit_rows,
)
from ..._linalg.threads import thread_map, tiles
from ..._linalg.types import Array
from ..._utils.checks import check_choice
from ..._utils.messages import logger, warn
from .sensors import SensorSpace

# A source this many times weaker than the median one has only rounding error for a gain.
FAINT = 1e6
FEWEST_SENSORS = 8
RADIAL = 0.3  # of the strongest direction; a BEM leaves the radial one about a tenth


@dataclass(frozen=True)
class SourceModel(SensorSpace):
    """Channels, whitener and gain, all aligned."""

    sources: Sources
    gain: Array  # (n_sources, n_orient, rank); free orientations are head x, y, z
    basis: Array  # (n_sources, n_orient, n_orient), see audible_basis
    normals: Array  # (n_sources, 3): the fixed orientation, the normal, or else z

    @classmethod
    def build(
        cls,
        forward: mne.Forward,
        sources: Sources,
        keep: Array,
        space: SensorSpace,
        reduce_rank: bool | str,
        n_threads: int,
        *,
        keep_radial: bool = False,
    ) -> "SourceModel":
        """Whiten the gain of the sources where the mask ``keep`` is set."""
        check_choice(reduce_rank, ("auto", True, False), "reduce_rank")
        channels, whitening = space.channels, space.whitening
        if len(channels) < FEWEST_SENSORS:
            warn(
                f"Only {len(channels)} channels are in use, too few to place a source: a "
                f"dipole has six unknowns. Use at least {FEWEST_SENSORS}, spread over the head."
            )
        n_orient = 1 if mne.forward.is_fixed_orient(forward) else 3
        rows = channels.index_in(forward["sol"]["row_names"])
        lead = forward["sol"]["data"].T.reshape(len(sources), n_orient, -1)
        same_rows = np.array_equal(rows, np.arange(lead.shape[2]))
        axes = forward["source_nn"].reshape(len(sources), n_orient, 3)
        drop_weakest = bool(reduce_rank)
        if reduce_rank == "auto":
            probes = np.nan_to_num(_probes(lead)[:, :, rows]) @ whitening.matrix.T
            drop_weakest = not keep_radial and _nearly_silent(probes, space)
        index = np.flatnonzero(keep)
        gain = np.empty((len(index), n_orient, len(whitening.matrix)))
        basis = np.empty((len(index), n_orient, n_orient))

        def whiten(tile: slice) -> None:
            chosen = tile if len(index) == len(keep) else index[tile]
            part = lead[chosen] if same_rows else lead[chosen][:, :, rows]
            out = gain[tile]
            with np.errstate(invalid="ignore"):
                flat = part.reshape(-1, len(rows))
                np.matmul(flat, whitening.matrix.T, out=out.reshape(len(flat), -1))
            # MNE's EEG sphere model gives NaN for a source at its centre.
            out[~np.isfinite(out.sum(axis=(1, 2)))] = 0.0
            if n_orient == 3 and forward["surf_ori"]:
                out[:] = axes[chosen].mT @ out
            basis[tile] = audible_basis(out, drop_weakest)
            if drop_weakest:
                out[:] = _along(basis[tile], out)

        list(thread_map(whiten, tiles(len(index), SOURCES_PER_TILE), n_threads))
        _silence_faint(gain, basis)
        n_audible = basis.any(axis=1).sum(axis=1)
        if not reduce_rank and ((n_audible > 0) & (n_audible < n_orient)).any():
            raise ValueError(
                "Some sources have a silent direction, as in a spherical MEG model. "
                "Use reduce_rank='auto' or True."
            )
        normals = (axes[:, 0] if n_orient == 1 else _normals(forward))[index].astype(
            float
        )
        return cls(channels, whitening, sources.subset(keep), gain, basis, normals)

    @property
    def is_fixed(self) -> bool:
        """Whether each source has one given orientation."""
        return bool(self.gain.shape[1] == 1)

    def without_radial(self, n_threads: int) -> "SourceModel":
        """Drop the direction that ``keep_radial`` has kept."""
        if not _nearly_silent(_probes(self.gain), self):
            return self
        basis = self.basis * [0, 1, 1]
        gain = by_tiles(
            lambda tile: _along(basis[tile], self.gain[tile]), len(basis), n_threads
        )
        return replace(self, gain=gain, basis=basis)

    def grid(self, n_threads: int) -> Grid:
        """Return the sources as places to scan."""
        return Grid(self.sources.positions, self.gain, self.basis, n_threads)

    def subset(self, keep: Array) -> "SourceModel":
        """Keep the sources where the mask ``keep`` is set."""
        if keep.all():
            return self
        parts = {
            name: getattr(self, name)[keep] for name in ("gain", "basis", "normals")
        }
        return replace(self, sources=self.sources.subset(keep), **parts)


def _probes(gain: Array) -> Array:
    return gain[:: max(len(gain) // 64, 1)]


def _along(basis: Array, gain: Array) -> Array:
    """Return the gain of the moments that the basis spans."""
    kept = unit_rows(basis.mT)
    return np.asarray(kept.mT @ kept @ gain)


def _nearly_silent(gain: Array, space: SensorSpace) -> bool:
    """Tell whether MEG-only sources have a very weak, but not zero, radial orientation.

    In a realistic head the radial lead field is small, so noise along it would be estimated as
    a huge moment. One that is exactly zero is already left out by `audible_basis`.
    """
    if "eeg" in space.channels.types:
        return False
    sizes = np.linalg.svd(gain, compute_uv=False)
    shares = divide(sizes[:, -1], sizes[:, 0])
    return bool(
        sizes.shape[1] == 3 and shares.max() > SILENT and np.median(shares) < RADIAL
    )


def _normals(forward: mne.Forward) -> Array:
    """Return the source space's normals, and head z where they mean nothing."""
    parts = [s["nn"][s["vertno"]] for s in forward["src"]]
    up = np.array([0.0, 0.0, 1.0])
    return np.vstack(
        [nn if (nn != nn[:1]).any() else np.tile(up, (len(nn), 1)) for nn in parts]
    )


def _silence_faint(gain: Array, basis: Array) -> None:
    """Zero, in place, the sources whose whole gain is rounding error."""
    # The norm of the basis's last column is 1 over the largest singular value of the gain.
    weakness = np.linalg.norm(basis[:, :, -1], axis=1)
    if not weakness.any():
        raise ValueError(
            "The forward model gives no signal at the channels in use. Check the "
            "sensor positions and the head model."
        )
    silent = (weakness == 0) | (weakness > FAINT * np.median(weakness[weakness > 0]))
    if silent.any():
        logger.info(f"{silent.sum()} silent source(s) will be 0")
        gain[silent], basis[silent] = 0.0, 0.0
