"""From paths to the bytes of data files, through folders, wildcards and archives."""

import bz2
import glob
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from io import BufferedIOBase, BytesIO
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from jaxport.errors import InputError

MAX_BYTES = 2 * 2**30
ZIP_MARK = b"PK\x03\x04"
_CHUNK = 2**24
_DECOMPRESSORS: dict[bytes, Callable[[BytesIO], BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"BZh9": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_TAR_MARK = slice(257, 262), b"ustar"
_DATA_SUFFIX = re.compile(r"\.(csv|tsv|tab|txt|dat|prn|xls[xm]?|parquet|pq|zip)?(?:\.?(gz|bz2|xz))?$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class File(NamedTuple):
    """A data file, on disk or in an archive. It is read only when it is needed."""

    name: str
    folder: str
    stored: Callable[[], bytes]

    def read(self) -> bytes:
        """Return its bytes, decompressed."""
        data = self.stored()
        for mark, decompressor in _DECOMPRESSORS.items():
            if data.startswith(mark):
                data = _unpacked(self.name, partial(decompressor, BytesIO(data)))
        if data[_TAR_MARK[0]] == _TAR_MARK[1] and b"\x00" in data[: _TAR_MARK[0].start]:
            raise InputError(f"{self.name} is a tar archive. Unpack it, and give the folder.")
        return data


def stem_of(name: str) -> str:
    """Return a file's name without the endings of its format.

    >>> stem_of("BRK.B.csv.gz"), stem_of("BRK.B")
    ('BRK.B', 'BRK.B')
    """
    return _DATA_SUFFIX.sub("", name)


def files_in(paths: Sequence[str | Path]) -> list[File]:
    """Return the files that are named, and the data files in any folder or zip archive among them."""
    files = [file for given in paths for path in _expanded(Path(given)) for file in _members(path)]
    if len({file.name for file in files}) == 1 < len({file.folder for file in files}):  # AAA/prices.csv and so on
        return [file._replace(name=file.folder + file.name.removeprefix(stem_of(file.name))) for file in files]
    return files


def one_file(path: str | Path) -> File:
    first, *others = files_in([path])
    if others:
        raise InputError(f"{path} holds {len(others) + 1} files, but one table is needed here. Name that file.")
    return first


def _is_data(path: PurePosixPath | Path) -> bool:
    """Systems and editors leave hidden files and lock files beside the real ones."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return not hidden and stem_of(path.name) != path.name


def _expanded(path: Path) -> list[Path]:
    if path.is_dir():
        # Subfolders count only if they hold all the data, since one may hold earlier results.
        for pattern in ("*", "**/*"):
            if found := sorted(x for x in path.glob(pattern) if x.is_file() and _is_data(x.relative_to(path))):
                return found
        raise InputError(f"The folder {path} holds no CSV, xlsx or Parquet file. Check the path.")
    if path.is_file():
        return [path]
    if path.exists():
        raise InputError(f"{path} is not a file. Check the path.")
    # Path.glob takes no absolute pattern.
    if matches := [Path(match) for match in sorted(glob.glob(str(path))) if Path(match).is_file()]:  # noqa: PTH207
        return matches
    raise InputError(f"{path} does not exist. Check the path.")


def _members(path: Path) -> list[File]:
    if path.stat().st_size > MAX_BYTES:
        raise _too_large(f"{path} is")
    itself = File(path.name, path.parent.name, path.read_bytes)
    with path.open("rb") as file:
        if file.read(len(ZIP_MARK)) != ZIP_MARK:
            return [itself]
    try:
        archive = zipfile.ZipFile(BytesIO(path.read_bytes()))
    except _DAMAGE:
        raise InputError(f"{path.name} is not a readable xlsx workbook or zip archive. Save it again.") from None
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook is a zip archive too
        return [itself]
    members = [x for x in archive.infolist() if not x.is_dir() and _is_data(PurePosixPath(x.filename))]
    if not members:
        raise InputError(f"The archive {path.name} holds no CSV, xlsx or Parquet file. Check it.")
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise _too_large(f"{path.name} unpacks to something")
    places = sorted((PurePosixPath(member.filename), member.filename) for member in members)
    return [File(x.name, x.parent.name, partial(_unpacked, path.name, partial(archive.open, key))) for x, key in places]


def _unpacked(name: str, opened: Callable[[], IO[bytes] | BufferedIOBase]) -> bytes:
    data = BytesIO()
    try:
        with opened() as stream:
            while chunk := stream.read(_CHUNK):
                if data.tell() + len(chunk) > MAX_BYTES:
                    raise _too_large(f"{name} unpacks to something")
                data.write(chunk)
    except _DAMAGE:
        raise InputError(f"{name} is a damaged or incomplete archive. Fetch it again.") from None
    except RuntimeError:  # zipfile's error for a password, and for a method that it lacks
        raise InputError(f"{name} is encrypted, or packed by an unusual method. Unpack it first.") from None
    return data.getvalue()


def _too_large(subject: str) -> InputError:
    return InputError(f"{subject} larger than the limit of {MAX_BYTES // 2**30} GB. Use fewer assets or periods.")
