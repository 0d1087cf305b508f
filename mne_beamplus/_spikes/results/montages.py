"""The channels that a reader is shown, and their order."""

from collections.abc import Sequence

import mne
import numpy as np

from ..._inputs.clinical.labels import SYNONYMS, Derivation
from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array
from ..sensors import CENTRE

# The longitudinal bipolar montage: the temporal, the parasagittal and the midline chains.
CHAINS = (
    "FP1 F7 T7 P7 O1",
    "FP2 F8 T8 P8 O2",
    "FP1 F3 C3 P3 O1",
    "FP2 F4 C4 P4 O2",
    "FZ CZ PZ",
)
# In the head frame: the directions around which MEG sensors are grouped.
SECTORS = {
    f"{side} {name}": (sign * x, y, z)
    for name, (x, y, z) in {
        "frontal": (0.4, 0.8, 0.4),
        "temporal": (1, 0, 0),
        "parietal": (0.4, -0.2, 0.9),
        "occipital": (0.4, -0.9, 0.1),
    }.items()
    for side, sign in (("Left", -1), ("Right", 1))
}
MOST_SHOWN = 32  # channels of one type
FEWEST_PAIRS = 8


def double_banana(names: Sequence[str]) -> list[list[str]]:
    """Return the chains that these electrodes allow, or none if they are too few."""
    keys = {Derivation.parse(name).electrode: name for name in names}
    known = {SYNONYMS.get(key, key): name for key, name in keys.items()} | keys
    chains = [[known[key] for key in chain.split() if key in known] for chain in CHAINS]
    chains = [chain for chain in chains if len(chain) > 1]
    return chains if sum(len(chain) - 1 for chain in chains) >= FEWEST_PAIRS else []


def sectors_of(positions: Array) -> Array:
    """Index the nearest of the `SECTORS` for each sensor."""
    directions = unit_rows(np.array(list(SECTORS.values())))
    return np.asarray((unit_rows(positions - CENTRE) @ directions.T).argmax(axis=1))


def channels_to_show(averages: list[mne.Evoked], positions: Array) -> Array:
    """Index the 10-20 electrodes and, in each sector, the sensors that see the foci best."""
    if not averages:
        return np.zeros(0, int)
    names = averages[0].ch_names
    types = np.array(averages[0].get_channel_types())
    peaks = np.array([abs(one.data[:, len(one.times) // 2]) for one in averages])
    shown = []
    for kind in np.unique(types):
        own = np.flatnonzero(types == kind)
        sizes = divide(peaks[:, own], peaks[:, own].max(axis=1, keepdims=True))
        own = own[
            np.argsort(-(sizes / np.arange(1, len(sizes) + 1)[:, None]).max(axis=0))
        ]
        sectors = sectors_of(positions[own])
        turns = [np.sum(sectors[:i] == sector) for i, sector in enumerate(sectors)]
        chains = double_banana([names[i] for i in own]) if kind == "eeg" else []
        first = [names.index(name) for chain in chains for name in chain]
        shown += list(dict.fromkeys([*first, *own[np.argsort(turns, kind="stable")]]))[
            :MOST_SHOWN
        ]
    return np.sort(shown)
