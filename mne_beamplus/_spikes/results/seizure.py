"""One seizure, and where it begins."""

from dataclasses import dataclass

import numpy as np

from ..._forward.sources import Estimate
from ..._linalg.types import Array


@dataclass(frozen=True, repr=False, eq=False)
class Seizure:
    """A marked seizure, from :func:`locate_seizures` or in :attr:`SpikeScan.seizures`.

    Attributes
    ----------
    onset : float
        When its rhythm begins, in seconds like ``raw.times``. It is the mark itself where
        no rhythm is found, or no time before it was recorded.
    duration : float
        The seconds to the end that a note gives, or else to where the rhythm fades. It is 0
        where there is neither.
    frequency : float | None
        The Hz of the first rhythm, or None if there is none.
    side : "left" | "right" | "both" | None
        The side of the earliest activity. ``"both"`` is a generalised or bilateral onset, or
        one at the midline. It is None where the data do not show a side.
    pos : ndarray, shape (3,) | None
        The place of that activity, in metres in the head frame. It is None without a side,
        and so are ``radius``, ``region`` and ``lobes``.
    radius : float | None
        The metres around ``pos`` that hold the source nine times in ten.
    region : str | None
        The side, lobe and region in plain words, or None without an atlas.
    lobes : dict | None
        From names such as ``"right temporal"`` to the chance that the source lies there, the
        likeliest first. It is empty without an atlas and for a generalised onset.
    image : SourceEstimate | None
        The rhythm's power over the baseline's, for each of the first seconds. It is
        None where the mark has no usable data.
    reasons : tuple of str
        Short sentences on how the answer came about, with the notes that were taken.
    """

    onset: float
    duration: float = 0.0
    frequency: float | None = None
    side: str | None = None
    pos: Array | None = None
    radius: float | None = None
    region: str | None = None
    lobes: dict[str, float] | None = None
    image: Estimate | None = None
    reasons: tuple[str, ...] = ()

    def __repr__(self) -> str:
        where = self.region if is_lateral(self) and self.region else f"side {self.side}"
        rhythm = f", {self.frequency:.1f} Hz" if self.frequency else ""
        return f"<Seizure | {self.onset:.1f} s, lasting {self.duration:.0f} s{rhythm}, {where}>"


def is_lateral(seizure: Seizure) -> bool:
    """Tell whether a seizure begins on one side. Only then is a reader shown its place."""
    return seizure.side in ("left", "right")


@dataclass(frozen=True)
class SeizureTraces:
    """What the report shows of a seizure. Both start at seconds like ``raw.times``."""

    sfreq: float
    names: list[str]
    sensors_start: float
    sensors: Array  # (n_names, n): the seconds around the onset, without a unit
    source_start: float
    source: (
        Array  # (n,): the virtual sensor at the image's peak, over all that was read
    )

    @classmethod
    def none(cls) -> "SeizureTraces":
        """Return what a mark without usable data has."""
        return cls(1.0, [], 0.0, np.zeros((0, 0)), 0.0, np.zeros(0))
