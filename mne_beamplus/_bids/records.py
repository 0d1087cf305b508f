"""What one method leaves of one recording: maps, and a record of how they were made."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._anatomy.nifti import find_grid, make_image
from .._forward.sources import Sources
from .._linalg.types import Array
from .._spikes.files.store import scan_files
from .._utils.folders import Files, staged_folder, within
from .._utils.text import fif_name
from .analyses import Result
from .layout import VERSION, VERSION_KEY, check_version, write_json
from .sidecars import read_json

OWN_ENDINGS = (
    "record.json",
    "arrays.npz",
    "desc-noise_cov.fif",
    "desc-*_map.nii.gz",
    "desc-*_map-*",
)
SPIKE_COLUMNS = {
    "onset": {
        "Description": "Seconds of stored data from the first sample, without pauses."
    },
    "focus": {"Description": "The rank of the focus that marked the event."},
    "height_sd": {
        "Description": "Its height in standard deviations of the background."
    },
    "status": {"Description": "Whether a review has accepted the event."},
    "recording": {"Description": "The name of the file that was scanned."},
    "recording_start": {"Description": "The clock at its first sample."},
    "recording_signal": {"Description": "A fingerprint of its signal."},
    "proposed": {"Description": "Whether the search has added it to a reader's marks."},
    "grade": {
        "Description": "Whether that focus is epileptiform.",
        "Levels": {
            grade: f"The focus is {grade}."
            for grade in ("likely", "uncertain", "unlikely")
        },
    },
}


def label_of(text: str) -> str:
    """Make a BIDS label of any name."""
    words = re.findall(r"[A-Za-z0-9]+", text) or ["x"]
    return "".join([words[0], *(word[0].upper() + word[1:] for word in words[1:])])


@dataclass(frozen=True)
class Record:
    """The files of one method and recording. The record itself arrives last."""

    folder: Path
    stem: str  # the recording's entities
    method: str

    @classmethod
    def all_in(cls, folder: Path, stem: str = "*") -> list["Record"]:
        """List the records in a folder, of one recording or of all."""
        paths = sorted(folder.glob(f"{stem}_model-*_record.json"))
        return [
            cls(folder, p.name.split("_model-")[0], read_json(p)["Method"])
            for p in paths
        ]

    @property
    def prefix(self) -> str:
        """What the names of the files start with."""
        return f"{self.stem}_model-{label_of(self.method)}"

    @property
    def path(self) -> Path:
        """The record's file."""
        return self.folder / f"{self.prefix}_record.json"

    @property
    def scan_folder(self) -> Path:
        """Where kurtosis keeps its whole scan."""
        return self.folder / f"{self.prefix}_scan"

    def read(self) -> dict[str, Any]:
        """Return the record."""
        content = read_json(self.path)
        check_version(content, self.path)
        return content

    def is_current(self, fingerprint: str) -> bool:
        """Tell whether all files are there, and from these inputs and options."""
        try:
            content = read_json(self.path)
        except (OSError, ValueError):
            return False
        check_version(content, self.path)
        return content.get("Fingerprint") == fingerprint and all(
            (self.folder / name).is_file() and (self.folder / name).stat().st_size > 0
            for name in content["Files"]
        )

    def maps(self) -> tuple[Sources, Array, list[tuple[dict[str, str], Array]]]:
        """Return the sources, their map to MNI305, and each map's description and values."""
        content = self.read()
        with np.load(self.folder / f"{self.prefix}_arrays.npz") as arrays:
            sources = Sources.from_stored(content["SourceSpace"], arrays)
            maps = list(zip(content["Maps"], arrays["maps"], strict=True))
            return sources, arrays["head_to_template"], maps

    def write(
        self,
        result: Result,
        sources: Sources,
        to_template: Array,
        content: dict[str, Any],
    ) -> None:
        """Replace this method's files, all or nothing."""
        events = f"{self.stem}_desc-spikes_events"
        self.folder.mkdir(parents=True, exist_ok=True)
        with staged_folder(
            self.folder, self._files, self.path.name, overwrite=True
        ) as stage:
            described = [
                self._write_map(stage, i, result, sources)
                for i in range(len(result.maps))
            ]
            header, arrays = sources.stored()
            values = np.array([one.stc.data[:, 0] for one in result.maps])
            np.savez_compressed(
                stage / f"{self.prefix}_arrays.npz",
                maps=values,
                head_to_template=to_template,
                **arrays,
            )
            if result.noise_cov is not None:
                noise_cov = result.noise_cov.copy()
                for key in ("names", "bads"):
                    noise_cov[key] = list(map(fif_name, noise_cov[key]))
                noise_cov.save(
                    stage / f"{self.prefix}_desc-noise_cov.fif", verbose="error"
                )
            if result.scan is not None:
                result.scan.save(stage / self.scan_folder.name)
                shutil.copyfile(
                    stage / self.scan_folder.name / "spikes.tsv",
                    stage / f"{events}.tsv",
                )
                write_json(
                    {"Description": result.scan.verdict} | SPIKE_COLUMNS,
                    stage / f"{events}.json",
                )
            files = sorted(
                p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file()
            )
            top = {VERSION_KEY: VERSION, "Method": self.method, "Maps": described}
            write_json(
                top | content | {"SourceSpace": header, "Files": files},
                stage / self.path.name,
            )

    def _files(self, folder: Path) -> Files:
        """Return what the record lists. Without a sound one, the method's own names count."""
        try:
            names = dict.fromkeys([*read_json(self.path)["Files"], self.path.name])
        except (OSError, ValueError, KeyError, TypeError):
            patterns = [f"{self.prefix}_{end}" for end in OWN_ENDINGS]
            if self.method == "kurtosis":
                patterns += [
                    f"{self.stem}_desc-spikes_events.{end}" for end in ("tsv", "json")
                ]
            found = [path for pattern in patterns for path in folder.glob(pattern)]
            return dict.fromkeys(found) | scan_files(self.scan_folder)
        # The scan's own list knows which of its tables have been edited.
        return within(folder, names) | scan_files(self.scan_folder)

    def _write_map(
        self, stage: Path, index: int, result: Result, sources: Sources
    ) -> dict[str, str]:
        one = result.maps[index]
        labels = [label_of(m.name).casefold() for m in result.maps]
        # Names that differ only in punctuation or case must not share a file.
        label = label_of(one.name)
        if labels.count(labels[index]) > 1:
            label += f"v{index + 1}"
        stem = f"{self.prefix}_desc-{label}_map"
        one.stc.save(
            stage / stem,
            ftype="h5" if sources.kind == "mixed" else "stc",
            verbose="error",
        )
        if find_grid(sources) is not None:
            make_image(one.stc, sources).to_filename(stage / f"{stem}.nii.gz")
        return {
            "Name": one.name,
            "Label": label,
            "Quantity": one.quantity,
            "Peak": one.peak,
        }
