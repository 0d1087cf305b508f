"""Open a recording, with what its sidecars say of channels, events and electrodes."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.channels import DigMontage
from mne_bids import BIDSPath

from .._anatomy.montage import FIDUCIALS, FRAMES, in_head_frame
from .._anatomy.prepare import eeg_names
from .._inputs.clinical.clock import Clock
from .._inputs.clinical.labels import (
    NO_COMMON_REFERENCE,
    Derivation,
    electrode_pairs,
    is_local_reference,
)
from .._inputs.clinical.notes import is_gap, is_trusted
from .._inputs.clinical.pauses import MOVED
from .._inputs.reading.formats import open_recording
from .._inputs.reading.reader import timed_notes
from .._linalg.types import Array
from .._utils.files import check_fetched, read_file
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
JOIN = "EDGE boundary"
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
        reader = _read_epochs if path.suffix == "epo" else open_recording
        raw = read_file(reader, Path(path.directory, path.basename), "recording")
        tables = {"channels": _set_channels, "events": _set_events}
        # The onsets in events.tsv refer to the continuous recording.
        if path.suffix == "epo":
            del tables["events"]
        for suffix, apply in tables.items():
            for sidecar in find_sidecars(path, f"{suffix}.tsv")[-1:]:
                apply(raw, sidecar)
                files.append(sidecar)
        if path.suffix == path.datatype:
            files += _mark_joins(raw, find_sidecars(path, f"{path.suffix}.json"))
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


def _read_epochs(path: Path, verbose: str) -> mne.io.BaseRaw:
    """Lay epochs end to end, with a join between them and each one's event at its zero."""
    epochs = mne.read_epochs(path, proj=False, verbose=verbose)
    if not len(epochs):
        raise ValueError("no epoch is left in it")
    raw = mne.io.RawArray(
        np.hstack(epochs.get_data(copy=False)), epochs.info, verbose=verbose
    )
    starts = np.arange(len(epochs)) * len(epochs.times) / epochs.info["sfreq"]
    if not epochs.tmin <= 0 <= epochs.tmax:
        raise ValueError("its epochs must hold the time 0 of their events")
    raw.annotations.append(starts[1:], 0.0, JOIN)
    for name, code in epochs.event_id.items():
        raw.annotations.append(
            starts[epochs.events[:, 2] == code] - epochs.tmin, 0.0, name
        )
    return raw


def _mark_joins(raw: mne.io.BaseRaw, sidecars: list[Path]) -> list[Path]:
    """Mark the joins of a recording that is epochs laid end to end; return what says so."""
    content = read_inherited(sidecars)
    if str(content.get("RecordingType")).lower() != "epoched":
        return []
    length = content.get("EpochLength")
    with reading(sidecars[-1]):
        if not isinstance(length, int | float) or not length > 0:
            raise ValueError("an epoched recording needs its EpochLength, in seconds")
        size = round(length * raw.info["sfreq"])
        # The length may count from the first sample to the last.
        sizes = [n for n in (size, size + 1) if n and not raw.n_times % n]
        if not sizes:
            raise ValueError(
                f"the recording is no whole number of epochs of {length:g} s"
            )
    joins = np.arange(sizes[0], raw.n_times, sizes[0]) / raw.info["sfreq"]
    raw.annotations.append(raw.first_time + joins, 0.0, JOIN)
    return sidecars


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
    if "reference" in table:
        with reading(path):
            _set_references(raw, dict(zip(names, table["reference"], strict=True)))


def _set_references(raw: mne.io.BaseRaw, column: dict[str | None, str]) -> None:
    """Put references that differ into the labels, where `prepare_raw` looks for them."""
    references = {
        name: column[name]
        for name in eeg_names(raw)
        if column.get(name, "").lower() not in MISSING
        and not Derivation.parse(name).reference
    }
    if any(map(is_local_reference, references.values())):
        raise ValueError(f"the references {NO_COMMON_REFERENCE}".rstrip("."))
    if len({text.upper() for text in references.values()}) < 2:
        return
    labels = {name: f"{name}-{text}" for name, text in references.items()}
    if electrode_pairs(list(labels.values())):
        raw.rename_channels(labels, verbose="error")
        return
    common = Counter(references.values()).most_common(1)[0][0]
    others = [
        name for name, text in references.items() if text.upper() != common.upper()
    ]
    warn(f"Left out, as their reference is not {common}: {listing(others)}.")
    raw.info["bads"] = sorted({*raw.info["bads"], *others})


def _set_events(raw: mne.io.BaseRaw, path: Path) -> None:
    """Replace the annotations with the table's, but keep the file's BAD spans and joins.

    The table counts the time of pauses, as the annotations of an EDF+ file do.
    """
    table = read_tsv(path, ("onset", "duration"))
    with reading(path):
        onsets, durations = (
            parse_numbers(table[key], key) for key in ("onset", "duration")
        )
        if (durations < 0).any():
            raise ValueError("a duration is negative")
    columns = [
        table.get(key, [])
        for key in ("trial_type", "eventtype", "event_type", "stim_type", "value")
    ]
    columns = [
        column for column in columns if {cell.lower() for cell in column} - set(MISSING)
    ]
    # A row is named by its first column, unless any column marks it as a BAD span or a join.
    rows = list(zip(*columns, strict=True)) or [("n/a",)] * len(onsets)
    texts = [next(filter(is_gap, row), row[0] or "n/a") for row in rows]
    pauses, length = Clock.of(raw).pauses, raw.duration
    onsets, ends = (
        pauses.without(onsets),
        pauses.without(onsets + np.nan_to_num(durations)),
    )
    if (late := onsets > length).any():
        warn(
            f"{late.sum()} event(s) of {path.name} lie after the end. Onsets are in seconds."
        )
    if (untimed := np.isnan(onsets)).any():
        warn(
            f"{untimed.sum()} event(s) of {path.name} have no onset, and are left out."
        )
    notes = [note for note in timed_notes(raw) if is_gap(note[2])]
    notes += [(time, 0.0, MOVED) for time in pauses.stored]
    notes += [
        (max(onset, 0), min(end, length) - max(onset, 0), text)
        for onset, end, text in zip(onsets, ends, texts, strict=True)
        if end >= 0 and onset <= length
    ]
    own = raw.annotations
    own.delete([i for i, text in enumerate(own.description) if not is_trusted(text)])
    if notes:
        starts, lengths, names = zip(*notes, strict=True)
        own.append(np.add(starts, raw.first_time), lengths, list(names))


def _read_electrodes(
    raw: mne.io.BaseRaw, path: Path, coordsystem: list[Path]
) -> DigMontage | None:
    """Return positions under the channels' names, or if those are pairs, under the table's."""
    table = read_tsv(path, ("name", "x", "y", "z"))
    system = read_inherited(coordsystem)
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
