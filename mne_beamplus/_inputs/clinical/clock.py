"""Convert between the time of stored samples and the time of day.

Inside the package every time counts stored samples, like ``raw.times``. A clock adds the
recording's start and its pauses for what comes in or goes out as a time of day.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import mne
import numpy as np

from ..._linalg.types import Array
from .edf import edf_headers
from .pauses import Pauses
from .persyst import persyst_pauses


@dataclass(frozen=True)
class Clock:
    """When the first sample was taken, and where the recording has paused since."""

    start: datetime | None
    pauses: Pauses

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> "Clock":
        """Read the header, and what the recording's file holds beyond it."""
        headers, first = edf_headers(raw), raw.first_time
        pauses = headers[0].pauses if len(headers) == 1 else persyst_pauses(raw)
        pauses = pauses or Pauses(np.zeros(0), np.zeros(0), ())
        start = raw.info["meas_date"]
        if start is not None:
            fraction = headers[0].fraction if headers and not start.microsecond else 0.0
            start += timedelta(
                seconds=fraction + float(pauses.including(np.array([first]))[0])
            )
        later = (pauses.stored > first) & (pauses.stored < first + raw.duration)
        return cls(
            start, Pauses(pauses.stored[later] - first, pauses.lengths[later], ())
        )

    @classmethod
    def from_stored(cls, start: str | None, pauses: list[list[float]]) -> "Clock":
        """Undo `stored`."""
        times, lengths = np.reshape(pauses, (-1, 2)).T
        return cls(
            datetime.fromisoformat(start) if start else None, Pauses(times, lengths, ())
        )

    def stored(self) -> tuple[str | None, list[list[float]]]:
        """Return the start in ISO form, and each pause's time and length."""
        rows = np.column_stack([self.pauses.stored, self.pauses.lengths]).tolist()
        return self.start.isoformat() if self.start else None, rows

    def elapsed(self, times: Array) -> Array:
        """Turn stored seconds into those that have passed since the first sample."""
        return self.pauses.including(np.asarray(times, dtype=float))

    def at(self, elapsed: Array) -> Array:
        """Undo `elapsed`. A time within a pause has no sample, and becomes NaN."""
        times = self.pauses.without(elapsed)
        return np.where(abs(self.elapsed(times) - elapsed) < 1e-3, times, np.nan)

    @property
    def since_midnight(self) -> float:
        """The seconds of the day at the first sample; 0 without a date."""
        if self.start is None:
            return 0.0
        midnight = self.start.replace(hour=0, minute=0, second=0, microsecond=0)
        return (self.start - midnight).total_seconds()
