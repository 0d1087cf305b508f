"""The scan on real patients: with the shipped weights, and with their dataset left out.

Usage: python spike_patients.py DATA FOLDER

FOLDER is from train_grades.py. benchmarks/README.md names the recordings' sources. The classes
are their publishers' or their experts'. The sides, and the kind of the spike-and-wave, are
model-labelled.
"""

import json
import sys
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import mne
import pandas as pd
from joblib import Parallel, delayed

import mne_beamplus as bp
from mne_beamplus._spikes.grading import regression


@dataclass(frozen=True)
class Patient:
    """A recording, whose ``kind`` is "focal", "generalised", "discharges" or "slow"."""

    file: str
    kind: str
    side: str = ""
    lobe: str = ""
    timing: str = "periodic"  # or "sporadic", or "runs" of spike-and-wave

    @property
    def dataset(self) -> str:
        """The name under which it is left out of a fit, with all of its folder."""
        folder, name = self.file.split("/")
        return name.split("_")[0] if folder == "epilepsy" else folder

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
    Patient("epilepsy/michigan_tle_raw.fif", "focal", "right", "temporal", "sporadic"),
    Patient("epilepsy/mayo_temporal_raw.fif", "focal", "left", "temporal", "sporadic"),
    *(Patient(f"periodic/lpd-{i}.edf", "focal", "right") for i in "12"),
    *(Patient(f"periodic/lpd-{i}.edf", "focal", "left") for i in "34"),
    *(Patient(f"voted/{i}.edf", "focal", "left") for i in "ce"),
    *(
        Patient(f"spike-wave/spike-wave-{i}.edf", "generalised", timing="runs")
        for i in "1234"
    ),
    *(Patient(f"periodic/gpd-{i}.edf", "generalised") for i in "1234"),
    Patient("voted/i.edf", "generalised"),
    *(Patient(f"voted/{i}.edf", "discharges") for i in "dg"),
    *(Patient(f"rhythmic/grda-{i}.edf", "slow") for i in "1234"),
    # The third has sharp waves among its slow ones, so it is no example of their absence.
    *(Patient(f"rhythmic/lrda-{i}.edf", "slow") for i in "124"),
    *(Patient(f"voted/{i}.edf", "slow") for i in "mpqr"),
)


def weights_without(name: str, folder: Path) -> AbstractContextManager:
    """Let the scan grade with the weights that were fitted without one dataset."""
    folds = json.loads((folder / "left_out.json").read_text())
    weights = regression.Weights.of(folds[name])
    return patch.object(regression, "shipped_weights", lambda: weights)


def judged(patient: Patient, data: Path, folder: Path) -> dict:
    """Scan a whole recording with both sets of weights."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    raw = patient.read(data, whole=True)
    forward = bp.make_template_forward(raw.info, spacing=8)
    shipped = bp.scan_spikes(raw, forward, n_jobs=1)
    with weights_without(patient.dataset, folder):
        unseen = bp.scan_spikes(raw, forward, n_jobs=1)
    right = {"shipped": patient.is_right(shipped), "left_out": patient.is_right(unseen)}
    return {
        "file": patient.file,
        "kind": patient.kind,
        **right,
        "said": unseen.verdict[:150],
    }


def main() -> None:
    """Print each recording, and the counts for each kind."""
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    work = (delayed(judged)(patient, *map(Path, sys.argv[1:3])) for patient in PATIENTS)
    table = pd.DataFrame(Parallel(-1)(work))
    print(table.to_string(index=False))
    print(table.groupby("kind")[["shipped", "left_out"]].agg(["sum", "size"]))


if __name__ == "__main__":
    main()
