"""Write results atomically, and overwrite only files that we wrote ourselves.

A result lists the files that it wrote, and a later one replaces only those. It is made in a
scratch folder, and then moved by renaming. The moves are noted first, so that the next run can
undo those of a run that was killed.
"""

import hashlib
import json
import os
import shutil
import socket
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil

from .messages import warn

LISTING, LISTING_VERSION = "mne-beamplus-files.json", 1
JOURNAL = "moves.json"
EDITABLE = (".tsv", ".txt")  # users edit these in place, so their content is noted too
ABANDONED = 7 * 86400  # seconds after which another computer's scratch folder is stale

# The files of an earlier result, each with its checksum if that is known.
Files = dict[Path, str | None]


def check_writable(folder: Path) -> None:
    """Raise unless files can be made in ``folder``, or it can be made itself."""
    home = _nearest_existing(folder)
    if not home.is_dir():
        raise NotADirectoryError(
            f"{home} is a file, not a folder. Choose another output folder."
        )
    if not os.access(home, os.W_OK | os.X_OK):
        raise PermissionError(f"{home} is read-only. Choose another output folder.")


def _nearest_existing(folder: Path) -> Path:
    folder = folder.expanduser().absolute()
    return next(path for path in (folder, *folder.parents) if path.exists())


def listed_files(folder: Path, unlisted: Callable[[Path], Iterable[Path]]) -> Files:
    """Return the files of the result in a folder.

    ``unlisted`` finds those of an earlier release, which wrote no list.
    """
    try:
        content = json.loads((folder / LISTING).read_bytes())
        version = int(content["format_version"])
        names = dict(content["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return dict.fromkeys([*unlisted(folder), folder / LISTING])
    if version > LISTING_VERSION:
        raise ValueError(f"{folder} is from a later release. Upgrade mne-beamplus.")
    return {**within(folder, names), folder / LISTING: None}


def within(folder: Path, names: dict[str, str | None]) -> Files:
    """Join names to their folder, but for those that would lead out of it."""
    return {
        folder / name: checksum
        for name, checksum in names.items()
        if (folder / name).parent.resolve().is_relative_to(folder.resolve())
    }


def write_listing(folder: Path) -> None:
    """List all files of a finished result."""
    files = {
        path.relative_to(folder).as_posix(): _checksum(path)
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    }
    text = json.dumps({"format_version": LISTING_VERSION, "files": files}, indent=1)
    (folder / LISTING).write_text(text + "\n")


def _checksum(path: Path) -> str | None:
    is_noted = path.suffix in EDITABLE
    return hashlib.sha256(path.read_bytes()).hexdigest() if is_noted else None


@contextmanager
def staged_folder(
    folder: Path,
    earlier: Callable[[Path], Files],
    last: str,
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` if all goes well.

    ``earlier`` finds the files of an earlier result, which goes as a whole. Those that the
    user has edited, or that are ``inputs`` of this run, stay under another name. Files named
    ``last`` mark a result as complete: they leave first and arrive last.
    """
    folder = folder.expanduser().absolute()
    check_writable(folder)
    recover(folder)
    _to_replace(folder, earlier, overwrite)
    # On the same file system, so that a move is a rename.
    scratch = _nearest_existing(folder) / f"{_prefix()}-{uuid.uuid4().hex[:4]}.part"
    stage = scratch / "new"
    try:
        stage.mkdir(parents=True)
        yield stage
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            with suppress(OSError):  # another run has made it meanwhile
                stage.rename(folder)
        if stage.exists():
            old = _to_replace(folder, earlier, overwrite)
            kept = _to_keep(old, inputs)
            _move_all(_moves(folder, scratch, list(old), kept, last), scratch)
            for path in old:
                _prune(path.parent, folder)
            for path, name in kept.items():
                warn(
                    f"{path.name} was edited or read by this run, and is kept as {name.name}."
                )
    finally:
        # A scratch folder whose moves could not be undone still holds the earlier result.
        if not (scratch / JOURNAL).exists():
            shutil.rmtree(scratch, ignore_errors=True)


def _to_replace(
    folder: Path, earlier: Callable[[Path], Files], overwrite: bool
) -> Files:
    old = {path: known for path, known in earlier(folder).items() if path.is_file()}
    if old and not overwrite:
        raise FileExistsError(
            f"{folder} already holds a result. Choose another folder, or pass overwrite=True "
            "(--overwrite on the command line)."
        )
    return old


def _to_keep(old: Files, inputs: Iterable[Path]) -> dict[Path, Path]:
    """Find a free name for each earlier file that is the user's too."""
    given = {path.resolve() for path in inputs}
    kept = {}
    for path, checksum in old.items():
        if path.resolve() in given or checksum not in (None, _checksum(path)):
            names = (path.with_stem(f"{path.stem}-kept-{i}") for i in count(1))
            kept[path] = next(name for name in names if not name.exists())
    return kept


def _moves(
    folder: Path, scratch: Path, old: list[Path], kept: dict[Path, Path], last: str
) -> list[tuple[Path, Path]]:
    """Plan the renames, or raise if a file that is not ours is in the way."""
    stage = scratch / "new"
    fresh = [path for path in sorted(stage.rglob("*")) if path.is_file()]
    arriving = [(path, folder / path.relative_to(stage)) for path in fresh]
    for _, target in arriving:
        if os.path.lexists(target) and target not in old:
            raise FileExistsError(
                f"{target} is no part of an earlier result, and would be replaced. Move it, "
                "or choose another folder."
            )
    leaving = [
        (path, kept.get(path, scratch / "old" / str(i))) for i, path in enumerate(old)
    ]
    leaving.sort(key=lambda move: move[0].name != last)
    arriving.sort(key=lambda move: move[1].name == last)
    return leaving + arriving


def _move_all(moves: list[tuple[Path, Path]], scratch: Path) -> None:
    """Rename in order, and undo it all if one fails or is interrupted."""
    names = [[os.path.relpath(path, scratch) for path in move] for move in moves]
    try:
        (scratch / JOURNAL).write_text(json.dumps(names))
        _check_alone(moves, scratch)
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
    except BaseException as error:
        _undo(scratch)
        if isinstance(error, PermissionError):
            raise PermissionError(
                f"{Path(error.filename or 'A file').name} cannot be replaced, so the earlier "
                "results are kept. Close it in the program that has it open, and run again."
            ) from error
        raise
    (scratch / JOURNAL).unlink()


def _check_alone(moves: list[tuple[Path, Path]], scratch: Path) -> None:
    """Raise if another run is moving files to the same places at this moment."""
    ours = {target for _, target in moves}
    for other in set(scratch.parent.glob(".bp-*.part")) - {scratch}:
        if ours & {target for _, target in _noted_moves(other)}:
            raise FileExistsError(
                f"Another run is writing into {scratch.parent}. Choose another folder."
            )


def _noted_moves(scratch: Path) -> list[tuple[Path, Path]]:
    with suppress(OSError, ValueError):
        names = json.loads((scratch / JOURNAL).read_bytes())
        moves = [[Path(os.path.normpath(scratch / x)) for x in move] for move in names]
        if all(path.is_relative_to(scratch.parent) for move in moves for path in move):
            return [(source, target) for source, target in moves]
    return []


def _undo(scratch: Path) -> None:
    for source, target in reversed(_noted_moves(scratch)):
        if target.exists() and not source.exists():
            target.replace(source)
    (scratch / JOURNAL).unlink(missing_ok=True)


def _prune(path: Path, folder: Path) -> None:
    """Remove the subfolders that have become empty."""
    with suppress(OSError):
        while path != folder:
            path.rmdir()
            path = path.parent


def _prefix() -> str:
    """Name this computer and process briefly, as Windows allows a path 260 characters."""
    return f".bp-{hashlib.sha256(socket.gethostname().encode()).hexdigest()[:4]}-{os.getpid()}"


def recover(folder: Path) -> None:
    """Undo the moves of runs that were killed, and remove their scratch folders."""
    for scratch in _nearest_existing(folder).glob(".bp-*.part"):
        with suppress(OSError):
            if _is_abandoned(scratch):
                _undo(scratch)
                shutil.rmtree(scratch)


def _is_abandoned(scratch: Path) -> bool:
    parts = scratch.name.split("-")
    if len(parts) < 4:  # of an earlier release
        return True
    changed = scratch.stat().st_mtime
    if parts[1] != _prefix().split("-")[1]:
        return time.time() - changed > ABANDONED
    try:
        process = psutil.Process(int(parts[2]))
        return (
            process.status() == psutil.STATUS_ZOMBIE
            or process.create_time() > changed + 2
        )
    except (psutil.NoSuchProcess, ValueError):
        return True


def is_empty(folder: Path) -> bool:
    """Tell whether a folder is missing, or holds nothing but scratch folders."""
    recover(folder)
    return all(path.match(".bp-*.part") for path in folder.glob("*"))


@contextmanager
def replacing(path: Path, *, shared: bool = False) -> Iterator[Path]:
    """Yield a scratch file that takes the place of ``path`` if all goes well.

    A ``shared`` file is the same whichever process writes it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".part-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        try:
            scratch.replace(path)
        except FileNotFoundError:  # another process wrote the same file, and tidied up
            if not path.exists():
                raise
        except PermissionError:  # on Windows, another process has it open
            if not (shared and path.exists()):
                raise
    finally:
        scratch.unlink(missing_ok=True)
    clear_scratch(path)


def clear_scratch(path: Path) -> None:
    """Remove the scratch files of ``path`` that a killed run has left."""
    for left in path.parent.glob(f".part-*-{path.name}"):
        with suppress(PermissionError):  # on Windows, another process is writing it
            left.unlink(missing_ok=True)
