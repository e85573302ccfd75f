"""Several hosts that share a sweep. Runs are independent, so they meet only in the directory that all can reach."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax

from jaxport import checks
from jaxport.errors import InputError

_POLL_SECONDS = 0.1
_BEAT_SECONDS = 1.0
# A host is given up if it has not begun in this time, or has then been silent for that.
_START_SECONDS = 300.0
_SILENT_SECONDS = 60.0
_STOPPED = "stopped"


class Hosts:
    """Each rewrites a small file every second. The others compare its text, since clocks and file times differ."""

    def __init__(self, directory: Path | None, count: int | None, own: int | None) -> None:
        self.count = jax.process_count() if count is None else checks.whole("hosts", count, 1)
        if own is None and self.count != jax.process_count():
            raise InputError(f"With {self.count} hosts, give each its own host_id, from 0 to {self.count - 1}.")
        self.own = checks.whole("host_id", jax.process_index() if own is None else own, 0, self.count - 1)
        if directory is None and self.count > 1:
            raise InputError("Several hosts exchange their results through `out`. Give a directory that all can reach.")
        self._folder = Path(directory or "") / "hosts"
        self._began = time.monotonic()
        self._left_over = [self._sign_of(host) for host in range(self.count)] if self.count > 1 else []

    def owner_of(self, batch: int) -> int:
        return batch % self.count

    def own_batches(self, total: int) -> range:
        return range(self.own, total, self.count)

    @contextmanager
    def present(self) -> Iterator[None]:
        if self.count == 1:
            yield
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        ended = threading.Event()

        def beat() -> None:
            while not ended.wait(_BEAT_SECONDS):
                self._sign("working")

        self._sign("working")
        (thread := threading.Thread(target=beat, daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            self._sign(_STOPPED)

    def wait_for(self, host: int, path: Path) -> None:
        """Wait until that host has written the file."""
        sign = self._left_over[host]
        changed_at = time.monotonic()
        while True:
            if (latest := self._sign_of(host)) not in (sign, ""):  # a read may fail now and then
                sign = latest
                changed_at = time.monotonic()
            if _is_listed(path):  # asked after the sign is read, since a host writes its last file before it stops
                return
            now = time.monotonic()
            has_appeared = sign != self._left_over[host]
            if not has_appeared and now - self._began > _START_SECONDS:
                raise InputError(
                    f"Host {host} has not appeared in {self._folder.parent}. Start it with the same directory."
                )
            if has_appeared and (sign.startswith(_STOPPED) or now - changed_at > _SILENT_SECONDS):
                raise InputError(f"Host {host} has stopped. The work so far is saved: run the same commands to resume.")
            time.sleep(_POLL_SECONDS)

    def _sign(self, state: str) -> None:
        with suppress(OSError):  # if that lasts, saving the runs will report it
            draft = self._folder / f".{self.own}"
            draft.write_text(f"{state} {uuid.uuid4().hex}", encoding="ascii")
            draft.replace(self._folder / str(self.own))

    def _sign_of(self, host: int) -> str:
        with suppress(OSError):
            return (self._folder / str(host)).read_text(encoding="ascii", errors="replace")
        return ""


def _is_listed(path: Path) -> bool:
    """A network file system may remember for a minute that a name was absent, but it lists a folder afresh."""
    return path.parent.is_dir() and path in path.parent.iterdir()
