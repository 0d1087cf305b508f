"""Write a folder of results completely or not at all."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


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


def clear_stages(folder: Path, owner: str) -> None:
    """Remove the scratch folders that a killed run has left."""
    for left in folder.glob(f"{_prefix(owner)}.*.part"):
        shutil.rmtree(left, ignore_errors=True)


def _prefix(owner: str) -> str:
    """Name an owner's scratch folders briefly, as Windows allows a path 260 characters."""
    return f".bp-{hashlib.sha256(owner.encode()).hexdigest()[:6]}"


@contextmanager
def staged_folder(
    folder: Path, patterns: Sequence[str], *, overwrite: bool, owner: str = ""
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` if all goes well.

    ``patterns`` match the files of an earlier result, which goes as a whole. The
    first is the file that marks a result as complete: it leaves first and
    arrives last. An ``owner`` first clears what a killed run of its own has left.
    """
    folder = folder.expanduser()
    check_writable(folder)
    found = (path for pattern in patterns for path in sorted(folder.glob(pattern)))
    earlier = list(dict.fromkeys(found))
    if earlier and not overwrite:
        raise FileExistsError(
            f"{folder} already holds {earlier[0].name}. Choose another folder, or pass "
            "overwrite=True."
        )
    # On the same file system, so that a move is a rename.
    home = _nearest_existing(folder)
    if owner:
        clear_stages(home, owner)
    scratch = home / f"{_prefix(owner)}.{uuid.uuid4().hex[:6]}.part"
    stage, attic = scratch / "new", scratch / "old"
    try:
        stage.mkdir(parents=True)
        yield stage
        if folder.exists():
            attic.mkdir()
            fresh = sorted(stage.iterdir(), key=lambda path: path.name == patterns[0])
            _move_all(
                [(p, attic / p.name) for p in earlier]
                + [(p, folder / p.name) for p in fresh]
            )
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            stage.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename in order, and undo it all if one fails or is interrupted."""
    try:
        for source, target in moves:
            source.replace(target)
    except BaseException as error:
        for source, target in reversed(moves):
            if target.exists() and not source.exists():
                target.replace(source)
        if isinstance(error, PermissionError):
            raise PermissionError(
                f"{Path(error.filename or 'A file').name} cannot be replaced, so the earlier "
                "results are kept. Close it in the program that has it open, and run again."
            ) from error
        raise
