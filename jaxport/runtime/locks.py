"""A lock on a directory that the system lets go of when its holder dies, and that leaves no file behind."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK_FILE = ".jaxport-lock"
_POLL_SECONDS = 0.05


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Wait until no other process or thread holds the directory's lock, and hold it inside."""
    path = directory / LOCK_FILE
    while (descriptor := _acquired(path)) is None:
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


if sys.platform == "win32":

    def _acquired(path: Path) -> int | None:
        """Windows deletes a temporary file when it is closed, even by a kill, so to create it is to hold the lock."""
        try:
            return os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR | os.O_TEMPORARY)
        except FileExistsError:
            return None

else:
    import fcntl

    def _acquired(path: Path) -> int | None:
        """The last holder has removed the file that this process waited on, unless it was killed."""
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            with suppress(OSError):  # some network file systems have no locks, and saving must still work there
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)
        return None
