"""The JSON record of a saved result or backtest, which ties the other files of that save to itself by checksums."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.notes import warn
from jaxport.report.contents import Record
from jaxport.runtime.saving import recover

_CHECKSUMS = "crc32"
_CHUNK = 2**24


class SavedFormat(NamedTuple):
    """One kind of saved directory."""

    what: str
    record: str  # the name of its JSON file
    arrays: str  # and of the one that loading reads besides
    newest_version: int
    remedy: str  # for damage


class Save(NamedTuple):
    """What was read of a saved directory."""

    record: Record
    arrays: Mapping[str, np.ndarray]
    has_checksums: bool  # the first releases wrote none


def write_record(directory: Path, saved: SavedFormat, record: Record) -> None:
    """Write the record, with the checksum of each file that is in the directory by now."""
    checksums = {}
    for path in sorted(directory.iterdir()):
        with path.open("rb") as file:
            checksums[path.name] = _checksum(file)
    text = json.dumps(record | {_CHECKSUMS: checksums}, indent=1, ensure_ascii=False, default=_as_json)
    (directory / saved.record).write_text(text + "\n", encoding="utf-8")


def _as_json(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else repr(value)


def _checksum(file: BinaryIO) -> str:
    checksum = 0
    while chunk := file.read(_CHUNK):
        checksum = zlib.crc32(chunk, checksum)
    return f"{checksum:08x}"


@contextmanager
def opened_save(directory: Path, saved: SavedFormat) -> Iterator[Save]:
    """Give the record and the arrays. Any fault in making sense of them, inside, is called damage."""
    recover(directory)
    path = directory / saved.record
    if not path.is_file():
        raise InputError(f"{directory} holds no {path.name}. Give the directory that a {saved.what} was saved in.")
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if (version := record["format_version"]) > saved.newest_version:
            raise InputError(f"{directory} was saved in format {version}, by a newer jaxport. Upgrade.")
        has_checksums = _CHECKSUMS in record
        checksums = dict(record.pop(_CHECKSUMS, {}))
        with (directory / saved.arrays).open("rb") as file:
            if saved.arrays in checksums and checksums.pop(saved.arrays) != _checksum(file):
                raise ValueError(f"{saved.arrays} is not the one that was saved with {saved.record}")
            file.seek(0)
            with np.load(file) as arrays:
                yield Save(record, arrays, has_checksums)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The {saved.what} in {directory} is incomplete or damaged ({error}). {saved.remedy}."
        ) from None
    if changed := [path.name for path in sorted(directory.iterdir()) if _has_changed(path, checksums)]:
        warn(
            f"In {directory}, {listed(changed)} changed after this {saved.what} was saved, and may not describe it. "
            "Loading reads none of them; save it again to rewrite them."
        )


def _has_changed(path: Path, checksums: Mapping[str, str]) -> bool:
    if path.name not in checksums:
        return False
    try:
        with path.open("rb") as file:
            return _checksum(file) != checksums[path.name]
    except OSError:  # another program may hold it open
        return False
