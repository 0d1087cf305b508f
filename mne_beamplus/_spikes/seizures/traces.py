"""The evidence that a report shows of a seizure."""

from itertools import pairwise

import numpy as np

from ..._linalg.types import Array
from ..results.montages import double_banana
from ..results.seizure import SeizureTraces
from .excerpt import Excerpt
from .grade import Rhythm

SHOWN = (-2.0, 8.0)  # seconds from the onset
MOST_SHOWN = 24  # sensors


def traces_of(excerpt: Excerpt, rhythm: Rhythm) -> SeizureTraces:
    """Keep the sensors at the onset, the virtual sensor, the line and its field."""
    main = np.flatnonzero(excerpt.array.main)
    layout = excerpt.array.layout
    field = excerpt.colorer[main] @ rhythm.field.fields[:, -1]
    names, rows = _montage([layout.ch_names[i] for i in main], field)
    columns = excerpt.columns(*np.add(rhythm.line.times[0], SHOWN))
    sensors = rows @ excerpt.colorer[main] @ excerpt.data[:, columns]
    return SeizureTraces(
        excerpt.sfreq,
        names,
        (excerpt.first + columns.start) / excerpt.sfreq,
        sensors.astype(np.float32),
        excerpt.first / excerpt.sfreq,
        (rhythm.field.filter @ excerpt.data).astype(np.float32),
        line=np.column_stack([rhythm.line.times, rhythm.line.hertz]),
        field=np.column_stack(
            [excerpt.array.positions[main], field / abs(field).max()]
        ),
        kind=str(excerpt.array.types[main[0]]),
    )


def _montage(names: list[str], field: Array) -> tuple[list[str], Array]:
    """Return the bipolar chains, or else the sensors with the largest field, as weights."""
    single = dict(zip(names, np.eye(len(names)), strict=True))
    pairs = [pair for chain in double_banana(names) for pair in pairwise(chain)]
    if pairs:
        rows = np.array([single[a] - single[b] for a, b in pairs])
        return [f"{a} - {b}" for a, b in pairs], rows
    largest = np.sort(np.argsort(-abs(field))[:MOST_SHOWN])
    return [names[i] for i in largest], np.eye(len(names))[largest]
