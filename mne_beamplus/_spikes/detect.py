"""The whole detection: from a stream and its maps to measured candidates."""

import mne
import numpy as np

from .._forward.sources import Estimate, Sources
from .._inputs.reading.band import Limits
from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .blocks import SCALES, Blocks
from .clustering.given import Sorter, usable_marks
from .clustering.templates import Search
from .detection.seeds import Template, find_seeds
from .files.marks import GivenMarks
from .grading.features import Evidence, Examiner
from .grading.topography import SensorArray
from .kurtosis.maps import SourceStream
from .sources.dipole import Locator

# The highest peaks of each kurtosis map that also start a search.
N_PEAKS = {"g2": 4, "sum": 2}


def detect(
    stream: SourceStream,
    band: Limits | None,
    layout: mne.Info,
    peak_fields: Array,
    threshold: float,
) -> tuple[Search, list[Evidence]]:
    """Search from the loudest instants, and from fields (n, rank) of the maps' peaks."""
    blocks = Blocks(stream, band)
    locator = Locator(stream.model_for_fits, blocks.basis)
    seeds, cov = find_seeds(blocks, locator)
    sharpest = np.eye(len(SCALES))[0]
    seeds += [
        Template(sign * pattern, sharpest)
        for pattern in unit_rows(peak_fields @ blocks.basis.T)
        for sign in (1, -1)
    ]
    search = Search(blocks, locator, cov)
    examine = Examiner(
        search, stream.space, SensorArray.of(layout, stream.model.sources)
    )
    return search, [
        examine(one, threshold) for one in search.candidates(seeds, threshold)
    ]


def localise(
    stream: SourceStream,
    band: Limits | None,
    layout: mne.Info,
    given: GivenMarks,
    most: int,
) -> tuple[Search, list[Evidence], list[list]]:
    """Measure the foci of the user's own marks, and list the marks that cannot be used."""
    blocks = Blocks(stream, band)
    index, samples, unused = usable_marks(given, blocks, stream.span)
    cov = sum(blocks.map(lambda view: view.cov, "Background"), np.zeros(())) / len(
        blocks.pieces
    )
    search = Search(blocks, Locator(stream.model_for_fits, blocks.basis), cov)
    if not len(index):
        return search, [], unused
    examine = Examiner(
        search, stream.space, SensorArray.of(layout, stream.model.sources)
    )
    found = Sorter(search, samples, given.durations[index]).candidates(
        given.labels[index], most
    )
    return search, [examine(one, threshold=0.0) for one in found], unused


def peak_fields(
    stream: SourceStream, weights: Array, maps: dict[str, Estimate]
) -> Array:
    """Return the whitened fields that the filters at the maps' peaks look for."""
    model = stream.model
    peaks = np.unique(
        np.concatenate(
            [
                local_maxima(maps[name].data[:, 0], model.sources, n)
                for name, n in N_PEAKS.items()
            ]
        )
    )
    fields = model.basis[peaks].mT @ model.gain[peaks]  # orthonormal
    return (fields.mT @ (fields @ (weights[peaks] @ stream.cov)[:, :, None]))[:, :, 0]


def local_maxima(values: Array, sources: Sources, n_peaks: int) -> Array:
    """Return the highest positive sources that no neighbour exceeds, best first."""
    neighbours = [*range(1, min(27, len(sources)) + 1)]
    tried = np.argsort(-values, kind="stable")[: max(len(values) // 4, 1000)]
    distance, near = sources.tree.query(sources.positions[tried], k=neighbours)
    around = np.where(distance <= 1.8 * sources.spacing, values[near], -np.inf)
    return tried[(values[tried] >= around.max(axis=1)) & (values[tried] > 0)][:n_peaks]
