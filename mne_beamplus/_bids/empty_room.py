"""Find the empty-room recording that belongs to a MEG recording."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path

from mne_bids import BIDSPath

from .._inputs.reading.formats import open_recording
from .._utils.files import read_file
from .._utils.messages import warn
from .dataset import is_noise, list_recordings, stem_of
from .sidecars import find_sidecars, read_inherited, read_tsv, reading


def find_empty_room(path: BIDSPath) -> tuple[BIDSPath, str] | None:
    """Return the recording and how it was found."""
    subjects = ["emptyroom", path.subject]
    rooms = [
        p
        for p in list_recordings(Path(path.root), subjects)
        if is_noise(p) and p.datatype == "meg"
    ]
    same_visit = [
        p for p in rooms if (p.subject, p.session) == (path.subject, path.session)
    ]
    for how, found in {
        "AssociatedEmptyRoom": _associated(path),
        "task-noise": same_visit,
    }.items():
        if found:
            return (len(found) > 1 and _nearest(path, found)) or found[0], how
    if nearest := _nearest(path, rooms):
        return nearest, "date"
    if len(rooms) > 1:
        warn(
            "No empty room is used, as no date tells which one. Set AssociatedEmptyRoom."
        )
    return (rooms[0], "the only one") if len(rooms) == 1 else None


def _associated(path: BIDSPath) -> list[BIDSPath]:
    sidecars = find_sidecars(path, "meg.json")
    given = read_inherited(sidecars).get("AssociatedEmptyRoom", "")
    if given in (None, "", "n/a"):
        return []
    found = []
    with reading(sidecars[-1]):
        for uri in [given] if isinstance(given, str) else given:
            name = str(uri).replace("\\", "/").rstrip("/").split("/")[-1].split(":")[-1]
            parts = [
                part for part in name.split("_")[:-1] if not part.startswith("split-")
            ]
            subject = name.split("_")[0].removeprefix("sub-")
            held = list_recordings(Path(path.root), [subject])
            matches = [
                p for p in held if stem_of(p) == "_".join(parts) and p.datatype == "meg"
            ]
            if not matches:
                raise ValueError(
                    f"its AssociatedEmptyRoom, {uri}, is not in the dataset"
                )
            found += matches
    return found


def _nearest(path: BIDSPath, rooms: list[BIDSPath]) -> BIDSPath | None:
    """Prefer the same date: by time alone, an evening is nearer to the next day's 00:00."""
    when = _date_of(path) if rooms else None
    dated = [(date, room) for room in rooms if when and (date := _date_of(room))]
    if when is None or not dated:
        return None
    return min(
        dated, key=lambda pair: (abs(pair[0].date() - when.date()), abs(pair[0] - when))
    )[1]


def _date_of(path: BIDSPath) -> datetime | None:
    """Take it from scans.tsv, else an empty room's session label, else the file."""
    for table in Path(path.directory).parent.glob("*_scans.tsv"):
        columns = read_tsv(table, ("filename",))
        for name, text in zip(
            columns["filename"], columns.get("acq_time", []), strict=False
        ):
            if name.replace("\\", "/").endswith(f"/{path.basename}"):
                with suppress(ValueError):
                    return datetime.fromisoformat(text).replace(tzinfo=None)
    if path.subject == "emptyroom" and len(path.session or "") == 8:
        with suppress(ValueError):
            return datetime.strptime(path.session, "%Y%m%d")
    date = read_file(open_recording, Path(path.fpath), "recording").info["meas_date"]
    return date and date.replace(tzinfo=None)
