"""Open a recording, with what its sidecars say of channels, events and electrodes."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.channels import DigMontage
from mne_bids import BIDSPath

from .._anatomy.montage import FIDUCIALS, FRAMES, in_head_frame
from .._anatomy.prepare import eeg_names
from .._inputs.clinical.labels import electrode_pairs
from .._inputs.reading.reader import JOINS, TRUSTED
from .._linalg.types import Array
from .._utils.files import check_fetched, open_recording, read_file
from .._utils.messages import listing, warn
from .._utils.text import MISSING, parse_numbers
from .dataset import files_of
from .sidecars import (
    find_electrodes,
    find_sidecars,
    match_names,
    read_inherited,
    read_tsv,
    reading,
)

# The types that matter here. MEG sensors keep their own, and all else is "misc".
TYPES = {"EEG": "eeg", "ECG": "ecg", "EMG": "emg", "TRIG": "stim"} | dict.fromkeys(
    ("EOG", "VEOG", "HEOG"), "eog"
)
UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
TEMPLATES = re.compile(r"MNI|ICBM|IXI|fs|NIHPD|OASIS|Talairach|UNCInfant")
KNOWN_TYPE = re.compile(
    r"|N/A|MEG\w+|[VH]?EOG|E[ECM]G|SEEG|ECOG|DBS|TRIG|AUDIO|PD|EYEGAZE|PUPIL|MISC|SYSCLOCK"
    r"|ADC|DAC|HLU|FITERR|OTHER|GSR|PPG|REF|RESP|TEMP"
)


@dataclass(frozen=True)
class Opened:
    """A recording that is not loaded, and the files that describe it."""

    path: BIDSPath
    raw: mne.io.BaseRaw
    files: list[Path]
    electrodes: Path | None  # the table that placed them
    unplaced: DigMontage | None  # its positions, while the channels are still pairs

    @classmethod
    def read(cls, path: BIDSPath) -> "Opened":
        """Open it; nothing is written."""
        if path.split is not None and int(path.split) != 1:
            raise FileNotFoundError(
                f"The first split of {path.basename} is missing. Restore it."
            )
        if not path.extension:
            raise ValueError(
                f"{path.basename} is a 4D folder, which is not read here. Convert it to FIF."
            )
        files = files_of(path)
        for file in files:
            check_fetched(file)
        raw = read_file(
            open_recording, Path(path.directory, path.basename), "recording"
        )
        for suffix, apply in (("channels", _set_channels), ("events", _set_events)):
            for sidecar in find_sidecars(path, f"{suffix}.tsv")[-1:]:
                apply(raw, sidecar)
                files.append(sidecar)
        electrodes, coordsystem = (
            find_electrodes(path) if path.datatype == "eeg" else (None, [])
        )
        unplaced = None
        if electrodes is not None:
            if not coordsystem:
                raise FileNotFoundError(
                    f"{electrodes.name} has no coordsystem.json, so its axes and units are not "
                    "known. Add one, or remove the table to use standard positions."
                )
            files += [electrodes, *coordsystem]
            montage = _read_electrodes(raw, electrodes, coordsystem)
            if montage is None:
                electrodes = None
            elif electrode_pairs(eeg_names(raw)):
                unplaced = montage
            else:
                raw.set_montage(montage, on_missing="ignore", verbose="error")
        return cls(path, raw, files, electrodes, unplaced)


def _set_channels(raw: mne.io.BaseRaw, path: Path) -> None:
    table = read_tsv(path, ("name", "type"))
    states = [state.lower() for state in table.get("status", [""] * len(table["name"]))]
    with reading(path):
        names = match_names(table["name"], raw.ch_names)
        if odd := set(states) - {"good", "bad", *MISSING}:
            raise ValueError(f"the status {min(odd)!r} is neither good nor bad")
        unknown = [
            label
            for label, name in zip(table["name"], names, strict=True)
            if name is None
        ]
        unlisted = [name for name in raw.ch_names if name not in names]
        if unknown and unlisted:
            raise ValueError(
                f"it names {listing(unknown, 4)}, and the recording has {listing(unlisted, 4)}"
            )
    if unknown or set(unlisted) - {"STI 014"}:
        warn(
            f"Not in both {path.name} and the recording: {listing(unknown + unlisted)}."
        )
    now = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    projected = {
        name for proj in raw.info["projs"] for name in proj["data"]["col_names"]
    }
    types, bads = {}, set(raw.info["bads"])
    for name, kind, state in zip(names, table["type"], states, strict=True):
        if name is None:
            continue
        bads = (
            bads | {name}
            if state == "bad"
            else bads - {name}
            if state == "good"
            else bads
        )
        if now[name] not in ("mag", "grad", "ref_meg") and kind.lower() not in MISSING:
            types[name] = TYPES.get(kind.upper(), "misc")
    if odd := {
        kind for kind in table["type"] if not KNOWN_TYPE.fullmatch(kind.upper())
    }:
        warn(
            f"{path.name} has the type {min(odd)!r}, which is not BIDS's and counts as MISC."
        )
    changed = {name: kind for name, kind in types.items() if kind != now[name]}
    # MNE cannot retype a channel that is in a projector.
    raw.info["bads"] = sorted(bads | (set(changed) & projected))
    changed = {name: kind for name, kind in changed.items() if name not in projected}
    raw.set_channel_types(changed, on_unit_change="ignore", verbose="error")


def _set_events(raw: mne.io.BaseRaw, path: Path) -> None:
    """Replace the annotations with the table's, but keep the file's BAD spans and joins."""
    table = read_tsv(path, ("onset", "duration"))
    with reading(path):
        onsets, durations = (
            parse_numbers(table[key], key) for key in ("onset", "duration")
        )
        if (durations < 0).any():
            raise ValueError("a duration is negative")
    columns = [table.get(key, []) for key in ("trial_type", "stim_type", "value")]
    named = [
        column
        for column in columns
        if any(cell.lower() not in MISSING for cell in column)
    ]
    texts = named[0] if named else ["n/a"] * len(onsets)
    length = raw.n_times / raw.info["sfreq"]
    if (late := onsets > length).any():
        warn(
            f"{late.sum()} event(s) of {path.name} lie after the end. Onsets are in seconds."
        )
    if (untimed := np.isnan(onsets)).any():
        warn(
            f"{untimed.sum()} event(s) of {path.name} have no onset, and are left out."
        )
    notes = raw.annotations
    notes.delete(
        [
            i
            for i, text in enumerate(notes.description)
            if not text.lower().startswith(("bad", TRUSTED, *JOINS))
        ]
    )
    ends = np.minimum(onsets + np.nan_to_num(durations), length)
    kept = np.flatnonzero((ends >= 0) & (onsets <= length))
    starts = onsets[kept].clip(0)
    notes.append(
        starts + raw.first_time, ends[kept] - starts, [texts[i] or "n/a" for i in kept]
    )


def _read_electrodes(
    raw: mne.io.BaseRaw, path: Path, coordsystem: list[Path]
) -> DigMontage | None:
    """Return positions under the channels' names, or if those are pairs, under the table's."""
    table, system = read_tsv(path, ("name", "x", "y", "z")), read_inherited(coordsystem)
    eeg = eeg_names(raw)
    with reading(path):
        positions = np.column_stack(
            [parse_numbers(table[axis], axis) for axis in "xyz"]
        )
        known = np.isfinite(positions).all(axis=1)
        names = match_names(table["name"], eeg)
        if electrode_pairs(eeg):  # a row that names a pair gives no electrode's place
            names = [
                None if pair else own
                for own, pair in zip(table["name"], names, strict=True)
            ]
        pairs = zip(names, positions, known, strict=True)
        places = {name: pos for name, pos, ok in pairs if name is not None and ok}
        if known.any() and not places and not electrode_pairs(eeg):
            raise ValueError("none of its names is an EEG channel of the recording")
    if not places:
        if known.any():
            warn(
                f"{path.name} is not used, as it places pairs and not their electrodes."
            )
        return None
    with reading(coordsystem[-1]):
        return in_head_frame({"ch_pos": places} | _landmarks(system), _frame_of(system))


def _frame_of(system: dict) -> str:
    """Return the electrodes' frame by the names of `FRAMES`."""
    frame = str(system["EEGCoordinateSystem"])
    if system["EEGCoordinateUnits"] not in (*UNITS, "n/a"):
        raise ValueError("EEGCoordinateUnits is not one that BIDS knows")
    if frame == "Other":
        return (
            "CTF"
            if "ALS" in str(system.get("EEGCoordinateSystemDescription"))
            else frame
        )
    if TEMPLATES.match(frame):
        return "mni_tal"
    if frame not in (
        *FRAMES,
        "CapTrak",
        "ElektaNeuromag",
        "NeuromagElektaMEGIN",
        "ChietiItab",
    ):
        raise ValueError(
            f"the EEGCoordinateSystem {frame!r} is not one that BIDS knows"
        )
    return frame


def _landmarks(system: dict) -> dict[str, Array]:
    """Return the fiducials in the electrodes' unit, if they are in the same system."""
    frame, unit = system["EEGCoordinateSystem"], system["EEGCoordinateUnits"]
    for kind, key in {
        "AnatomicalLandmark": "AnatomicalLandmarkCoordinates",
        "Fiducials": "FiducialsCoordinates",
    }.items():
        given, own_unit = system.get(key), system.get(f"{kind}CoordinateUnits", unit)
        if (
            not isinstance(given, dict)
            or system.get(f"{kind}CoordinateSystem", frame) != frame
        ):
            continue
        known = {unit, own_unit} <= set(UNITS)
        scale = UNITS[own_unit] / UNITS[unit] if known else 1.0
        marks = {
            mark: scale * np.array(pos, dtype=float)
            for name, pos in given.items()
            for mark, names in FIDUCIALS.items()
            if name.upper() in names
        }
        if len(marks) == 3 and (known or unit == own_unit):
            return marks
    return {}
