"""One seizure, and where it begins."""

import dataclasses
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
        When its first rhythm begins, in seconds like ``raw.times``. That can be half a minute
        after the first sign of the seizure. It is the mark itself for an unlikely one.
    duration : float
        The seconds to the end that a note gives, or else to where the seizure fades. It is 0
        where there is neither.
    frequency : float | None
        The Hz of the first rhythm, or None if there is none.
    side : "left" | "right" | "both" | None
        The side of the first rhythm. ``"both"`` is a generalised or bilateral onset, or
        one at the midline. It is None where the data do not show a side.
    pos : ndarray, shape (3,) | None
        The place of that rhythm, in metres in the head frame. It is None without a side,
        and so are ``radius``, ``region`` and ``lobes``.
    radius : float | None
        The metres around ``pos`` that hold the source at least nine times in ten.
    region : str | None
        The side, lobe and region in plain words. It is None without an atlas, and for an
        onset on both sides.
    lobes : dict | None
        From names such as ``"right temporal"`` to the chance that the source lies there, the
        likeliest first. It is empty where there is no region.
    image : SourceEstimate | None
        The rhythm's power over that of the frequencies beside it, for each of the first
        seconds. It is None where the mark has no usable data.
    reasons : tuple of str
        Short sentences on how the answer came about, with the notes that were taken.
    grade : "likely" | "uncertain" | "unlikely"
        Whether the mark holds a seizure's rhythm from the brain. An unlikely one has no side,
        which does not rule out a seizure. One without usable data, or from a scan that was
        stored without grades, is uncertain.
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
    grade: str = "uncertain"

    def __repr__(self) -> str:
        where = self.region if is_lateral(self) and self.region else f"side {self.side}"
        rhythm = f", {self.frequency:.1f} Hz" if self.frequency else ""
        when = f"{self.onset:.1f} s, lasting {self.duration:.0f} s"
        return f"<Seizure | {when}{rhythm}, {where}, {self.grade}>"


def is_lateral(seizure: Seizure) -> bool:
    """Tell whether a seizure begins on one side. Only then is a reader shown its place."""
    return seizure.side in ("left", "right")


@dataclass(frozen=True)
class SeizureTraces:
    """What the report shows of a seizure. Both start at seconds like ``raw.times``."""

    sfreq: float
    names: list[str]
    sensors_start: float
    sensors: Array  # (n_names, n): the seconds around the onset, in SI units
    source_start: float
    source: Array  # (n,): the virtual sensor of the rhythm, over all that was read
    # Scans that were stored without grades lack the rest, and their sensors have no unit.
    # The columns of ``line`` are seconds and Hz, and those of ``field`` x, y, z and value.
    line: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))
    field: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 4)))
    kind: str = ""  # the type of the sensors

    @classmethod
    def none(cls) -> "SeizureTraces":
        """Return what a mark without usable data has."""
        return cls(1.0, [], 0.0, np.zeros((0, 0)), 0.0, np.zeros(0))
