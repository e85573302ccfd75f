"""Writing files so that nothing is lost, and so that users' text stays text."""

import csv
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxport.errors import InputError


def spreadsheet_safe(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula. Removing one leading apostrophe gives it back.

    >>> spreadsheet_safe("=1+1"), spreadsheet_safe("007")
    ("'=1+1", '007')
    """
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else text


def write_csv(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """Floats are written in full, so they read back exactly."""
    cells = [x.tolist() if isinstance(x, np.ndarray) else list(x) for x in columns.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_safe, columns))
        writer.writerows([spreadsheet_safe(x) if isinstance(x, str) else x for x in row] for row in zip(*cells))


def write_arrays(path: Path, arrays: Mapping[str, ArrayLike]) -> None:
    np.savez(path, **cast(dict[str, Any], arrays))  # its stub cannot tell the arrays' names from its own options


def check_writable(
    directory: Path,
    ours: Collection[str] = (),
    overwrite: bool = False,
    remedy: str = "Choose another directory, or pass --overwrite (overwrite=True)",
) -> None:
    """Refuse, before any work is done, a directory that cannot be written or that holds earlier output."""
    existing = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {directory} cannot be a directory. Choose another.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"No permission to write in {existing}. Choose another directory.")
    if not overwrite and (found := [name for name in ours if (directory / name).exists()]):
        raise InputError(f"{directory} already holds {found[0]}. {remedy}.")


@contextmanager
def staged(directory: Path, replaced: Collection[str] = ()) -> Iterator[Path]:
    """Give a folder to write in. Only when all is written do its files move into `directory`, each atomically.

    Files named in `replaced` that were not written again are then removed.
    """
    directory.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=directory))
    try:
        yield stage
        written = sorted(stage.iterdir())
        for path in written:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        for path in written:
            path.replace(directory / path.name)
        for name in set(replaced) - {path.name for path in written}:
            (directory / name).unlink(missing_ok=True)
    except OSError as error:
        if error.errno is None or (error.filename is not None and stage.name not in str(error.filename)):
            raise
        # A full disk names no file, and the stage's name would mean nothing to the user.
        raise type(error)(error.errno, os.strerror(error.errno), str(directory)) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    with staged(path.parent) as stage:
        write(stage / path.name)
