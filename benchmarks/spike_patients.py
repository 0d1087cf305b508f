"""The real patients of the data folder, and what is known of each.

docs/development.md names their sources. The classes are their publishers' or their experts'.
The sides, and the kind of the spike-and-wave, are model-labelled.
"""

from dataclasses import dataclass
from pathlib import Path

import mne

import mne_beamplus as bp


@dataclass(frozen=True)
class Patient:
    """A recording, whose ``kind`` is "focal", "generalised", "discharges" or "slow"."""

    file: str
    kind: str
    side: str = ""
    lobe: str = ""

    def read(self, data: Path, *, whole: bool = False) -> mne.io.BaseRaw:
        """Load the recording, up to its seizure unless it is wanted whole."""
        raw = bp.prepare_raw(mne.io.read_raw(data / self.file, preload=True))
        return raw.crop(0, 349) if "michigan" in self.file and not whole else raw

    def is_right(self, scan: bp.SpikeScan) -> bool:
        """Ask of the first focus what a reader would."""
        if not scan.foci or scan.foci[0].grade != "likely":
            return self.kind == "slow"
        first = scan.foci[0]
        if self.kind == "focal":
            side = "left" if scan.to_data_frame().x_mm[0] < 0 else "right"
            return (
                not first.generalised
                and side == self.side
                and self.lobe in str(first.region)
            )
        return self.kind == "discharges" or (
            self.kind == "generalised" and first.generalised
        )


PATIENTS = (
    Patient("epilepsy/michigan_tle_raw.fif", "focal", "right", "temporal"),
    Patient("epilepsy/mayo_temporal_raw.fif", "focal", "left", "temporal"),
    *(Patient(f"periodic/lpd-{i}.edf", "focal", "right") for i in "12"),
    *(Patient(f"periodic/lpd-{i}.edf", "focal", "left") for i in "34"),
    *(Patient(f"voted/{i}.edf", "focal", "left") for i in "ce"),
    *(Patient(f"spike-wave/spike-wave-{i}.edf", "generalised") for i in "1234"),
    *(Patient(f"periodic/gpd-{i}.edf", "generalised") for i in "1234"),
    Patient("voted/i.edf", "generalised"),
    *(Patient(f"voted/{i}.edf", "discharges") for i in "dg"),
    *(Patient(f"rhythmic/grda-{i}.edf", "slow") for i in "1234"),
    # The third has sharp waves among its slow ones, so it is no example of their absence.
    *(Patient(f"rhythmic/lrda-{i}.edf", "slow") for i in "124"),
    *(Patient(f"voted/{i}.edf", "slow") for i in "mpqr"),
)
