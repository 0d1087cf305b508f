"""One place from which discharges come."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._linalg.types import Array


@dataclass(frozen=True, repr=False, eq=False)
class Focus:
    """A place from which spikes come.

    Attributes
    ----------
    pos : ndarray, shape (3,)
        The dipole fitted to the events, in metres in the head frame. It is off
        the grid in a volume with free orientations, and else the best source.
    grid_pos : ndarray, shape (3,)
        The source of highest g2 within 25 mm of ``pos``.
    ori : ndarray, shape (3,)
        The unit direction of the current at the spikes' peak, in the head frame.
    g2 : float
        The excess kurtosis at ``grid_pos``.
    times : ndarray, shape (n_spikes,)
        The marks, in seconds from the first sample, like ``raw.times``.
    gof : float
        The percentage of the events' whitened topography that the dipole
        explains.
    flags : tuple of str
        The artefacts that it resembles: ``"cardiac"``, ``"ocular"``,
        ``"muscle"``, ``"single-channel"`` or ``"photic"``. A focus with a flag is unlikely.
    amplitude : float
        The moment at the peak of the mean spike in the wide band, in A·m.
    heights : ndarray, shape (n_spikes,)
        The size of each mark in standard deviations of the background; negative
        where its sign is opposite to that of most.
    score : float
        What the foci are ranked by, from 0 to 1. It is above 2/3 for likely foci and
        below 1/3 for unlikely ones, and is no probability.
    position_cov : ndarray, shape (3, 3)
        The Cramér-Rao bound on the covariance of ``pos``, in m², from the background
        noise alone. It is inf where ``pos`` could not leave the grid.
    grade : "likely" | "uncertain" | "unlikely"
        Whether the events are epileptiform. Foci of scans in format 1 are uncertain.
    reasons : tuple of str
        Short sentences on what speaks for the focus and against it.
    width : float
        The duration of the mean discharge at its base, in seconds. It is twice the
        duration at half its height, and NaN in scans of format 1.
    pattern : "sporadic" | "periodic" | "spike-and-wave"
        Periodic discharges come at least six in a row, at nearly regular intervals of up to
        three seconds. Spike-and-wave comes in runs of 1.5 to 6 Hz without a pause.
    generalised : bool
        Whether both hemispheres fire together, so that ``pos``, ``radius`` and ``region``
        mean little. The verdict, the tables and the pictures leave the last two out.
    radius : float
        The metres around ``pos`` that hold the source nine times in ten, with the error
        of the head model included. It is NaN in scans of format 1.
    region : str | None
        The side, lobe and region in plain words, or None without an atlas. It is the region
        nearest to ``pos`` in the likeliest of the ``lobes``.
    nearby_regions : tuple of str
        The other regions within ``radius``, nearest first.
    onset_pos : ndarray, shape (3,) | None
        The dipole at half the rise, before the discharge has spread, in metres in the
        head frame. It is None where that is too weak to fit, and for unlikely and
        generalised foci.
    onset_error : float
        The RMS error of ``onset_pos`` in metres, from the background noise alone.
    frequency : float | None
        The Hz of periodic discharges or of spike-and-wave, and otherwise None.
    runs : ndarray, shape (n_runs, 2)
        The start and the end of each run of such discharges, timed like ``times``.
    lobes : dict
        From names such as ``"right temporal"`` to the chance that the source lies there, the
        likeliest first. It is empty without an atlas and for generalised discharges.
    electrode : str | None
        The sensor with the largest peak: an electrode if there is EEG, and else a
        magnetometer or a gradiometer. It is None in scans of formats 1 and 2.
    voltage : float
        That peak, with its sign, in V (against the average reference), T or T/m.
    status : tuple of str
        For each mark, ``"accepted"`` if a review has accepted it, and else ``"unreviewed"``.
        It is empty if the marks were detected.
    proposed : tuple of bool
        For each mark, whether ``find_more`` has added it to yours. It is empty like ``status``.
    coordinates : ndarray, shape (3,) | None
        The millimetres of ``pos`` in the tables, the images and the report.
    """

    pos: Array
    grid_pos: Array
    ori: Array
    g2: float
    times: Array
    gof: float
    flags: tuple[str, ...]
    amplitude: float
    heights: Array
    score: float
    position_cov: Array
    grade: str = "uncertain"
    reasons: tuple[str, ...] = ()
    width: float = float("nan")
    pattern: str = "sporadic"
    generalised: bool = False
    radius: float = float("nan")
    region: str | None = None
    nearby_regions: tuple[str, ...] = ()
    onset_pos: Array | None = None
    onset_error: float = float("inf")
    frequency: float | None = None
    runs: Array = field(default_factory=lambda: np.zeros((0, 2)))
    lobes: dict[str, float] = field(default_factory=dict)
    electrode: str | None = None
    voltage: float = float("nan")
    status: tuple[str, ...] = ()
    coordinates: Array | None = None
    proposed: tuple[bool, ...] = ()

    @property
    def error(self) -> float:
        """The RMS bound on ``pos`` in metres. `radius` adds the head model's error."""
        return float(self.position_cov.trace() ** 0.5)

    def __repr__(self) -> str:
        parts = [
            self.grade,
            "generalised" if self.generalised else self.region or "no region",
        ]
        if not self.generalised and self.coordinates is not None:
            parts.append("({:.0f}, {:.0f}, {:.0f}) mm".format(*self.coordinates))
        parts += [
            f"g2 {self.g2:.1f}",
            f"{len(self.times)} spikes",
            f"fit {self.gof:.0f} %",
        ]
        return f"<Focus | {', '.join([*parts, *self.flags])}>"


def focus_name(index: int) -> str:
    """Name a focus's marks and virtual sensor; the best is ``focus_1``."""
    return f"focus_{index + 1}"


def status_of(focus: Focus) -> tuple[str, ...]:
    """Return what a review has said of each mark."""
    return focus.status or ("unreviewed",) * len(focus.times)


def proposals_of(focus: Focus) -> tuple[bool, ...]:
    """Return whether each mark was added to the reader's by the search."""
    return focus.proposed or (False,) * len(focus.times)


def shown_region(focus: Focus) -> str | None:
    """Return the region to show a reader. Generalised discharges have none."""
    return None if focus.generalised else focus.region


def shown_radius(focus: Focus) -> float:
    """Return the radius to show a reader, which is NaN for generalised discharges."""
    return np.nan if focus.generalised else focus.radius


def has_place(focus: Focus) -> bool:
    """Tell whether a reader is shown where a focus lies."""
    return focus.grade != "unlikely" and not focus.generalised


def has_spread(focus: Focus) -> bool:
    """Tell whether the onset lies farther from the peak than noise explains."""
    if focus.onset_pos is None or focus.generalised:
        return False
    # Twice the RMS error is exceeded about one time in a hundred.
    error = np.hypot(focus.error, focus.onset_error)
    return bool(np.linalg.norm(focus.onset_pos - focus.pos) > 2 * error)
