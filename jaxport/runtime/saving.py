"""Saves files so that a directory never holds a mixture of two saves that passes for one.

A save is written in a hidden folder, and then moved into place under a lock. Its record, the file that loading starts
from, is the first to go and the last to come. So a directory either has a whole save or has no record, and in that case
the hidden folder has all that is needed to put the earlier save back.
"""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxport.errors import InputError
from jaxport.runtime.interrupts import deferring_stops
from jaxport.runtime.locks import locked

_DRAFT_PREFIX = ".writing-"
# In a hidden folder: the files to come, the files that have gone, and the names of the first with the record's last.
_NEW = "new"
_OLD = "old"
_JOURNAL = "journal.json"
_OVERWRITE = "Choose another directory, or pass --overwrite (overwrite=True)"


def check_writable(
    directory: Path, ours: Collection[str] = (), overwrite: bool = False, remedy: str = _OVERWRITE
) -> None:
    """Refuse, before any work is done, a directory that cannot be written or that holds earlier output."""
    existing = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {directory} cannot be a directory. Choose another.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"No permission to write in {existing}. Choose another directory.")
    recover(directory)
    if not overwrite:
        _check_unused(directory, ours, remedy)


def _check_unused(directory: Path, ours: Collection[str], remedy: str) -> None:
    if found := [name for name in ours if (directory / name).exists()]:
        raise InputError(f"{directory} already holds {found[0]}. {remedy}.")


def recover(directory: Path) -> None:
    """Wait for a save that is under way here, and undo one that was killed, as far as this user may."""
    with suppress(OSError):
        if any(directory.glob(f"{_DRAFT_PREFIX}*")):
            with locked(directory):
                clear_drafts(directory)


@contextmanager
def staged(directory: Path, ours: Collection[str], record: str, overwrite: bool) -> Iterator[Path]:
    """Give a folder to write in, whose files then all move into `directory`, or none does.

    They replace all that is there of the files named in `ours`. `record` must be among those written.
    """
    check_writable(directory, ours, overwrite)
    directory.mkdir(parents=True, exist_ok=True)
    with _faults_named_for(directory), locked(directory):
        clear_drafts(directory)
        if not overwrite:  # another writer may have come first
            _check_unused(directory, ours, _OVERWRITE)
        stage = _draft_path(directory)
        try:
            # Unlike a temporary directory, these inherit their permissions, which on Windows the files then keep.
            (stage / _NEW).mkdir(parents=True)
            (stage / _OLD).mkdir()
            yield stage / _NEW
            names = sorted((path.name for path in (stage / _NEW).iterdir()), key=lambda name: (name == record, name))
            (stage / _JOURNAL).write_text(json.dumps(names), encoding="utf-8")
            for path in (stage / _JOURNAL, *(stage / _NEW).iterdir()):
                _flush(path)
            with deferring_stops(can_force=False):
                _move_in(stage, names, ours)
        finally:
            with deferring_stops(can_force=False), suppress(OSError):  # what is left, a later save or load clears
                _clear(stage)


def _move_in(stage: Path, names: Sequence[str], ours: Collection[str]) -> None:
    directory = stage.parent
    for name in dict.fromkeys([*reversed(names), *ours]):
        if (directory / name).is_file():
            _move(directory / name, stage / _OLD / name, directory / name)
    for name in names:
        _move(stage / _NEW / name, directory / name, directory / name)


def _move(source: Path, destination: Path, shown: Path) -> None:
    try:
        source.replace(destination)
    except PermissionError as error:
        fix = "Close any program that has it open, such as Excel, or choose another directory"
        raise PermissionError(f"{shown} cannot be replaced, so nothing was saved. {fix}.") from error


def _clear(stage: Path) -> None:
    """Remove a hidden folder. If its save had got half way into place, put the earlier one back first."""
    directory = stage.parent
    try:
        *names, record = json.loads((stage / _JOURNAL).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):  # nothing had moved yet
        pass
    else:
        if (stage / _NEW / record).exists() and not (directory / record).exists():
            for name in names:
                if not (stage / _NEW / name).exists() and (directory / name).exists():
                    (directory / name).replace(stage / _NEW / name)
            for path in sorted((stage / _OLD).iterdir(), key=lambda path: path.name == record):
                path.replace(directory / path.name)
        (stage / _JOURNAL).unlink()
    shutil.rmtree(stage, ignore_errors=True)


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Write one file under a hidden name, and then give it its own. Many writers may share the directory."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_path(path.parent).with_suffix(path.suffix)
    with _faults_named_for(path.parent):
        try:
            write(draft)
            _flush(draft)
            _move(draft, path, path)
        finally:
            draft.unlink(missing_ok=True)


def clear_drafts(directory: Path) -> None:
    """Remove what killed writers have left, from a directory in which no other is at work."""
    for path in directory.glob(f"{_DRAFT_PREFIX}*"):
        with suppress(OSError):
            if path.is_dir():
                _clear(path)
            else:
                path.unlink()


def _draft_path(directory: Path) -> Path:
    return directory / f"{_DRAFT_PREFIX}{uuid.uuid4().hex[:12]}"


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _faults_named_for(directory: Path) -> Iterator[None]:
    """A full disk names no file, and a hidden name would mean nothing to the user."""
    try:
        yield
    except OSError as error:
        if error.errno is None or (error.filename is not None and _DRAFT_PREFIX not in str(error.filename)):
            raise
        raise type(error)(error.errno, os.strerror(error.errno), str(directory)) from error
