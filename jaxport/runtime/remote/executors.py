"""What jaxport needs of an executor, and how those of `concurrent.futures` give it."""

from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import Any, Protocol

from jaxport.errors import InputError
from jaxport.runtime.remote.execution import CacheMiss, Reply, Request, execute

# For an executor that does not tell how many it has.
_ASSUMED_WORKERS = 32


class Adapter(Protocol):
    """Its futures have `add_done_callback` and `cancel`. If the executor itself fails, it raises `InputError`."""

    # Whether the executor moves data between its workers, so that every task may list all that it needs.
    keeps_data: bool
    # How many tasks to have under way for each worker.
    backlog: int

    def worker_count(self) -> int:
        """Return how many tasks can run at once now."""

    def submit(self, name: str, request: Request, shared: Mapping[str, bytes]) -> Any:
        """Start `execute`, and return its future."""

    def reply_of(self, future: Any) -> Reply | CacheMiss:
        """Return what a finished task gave, or raise what it raised."""


class PoolAdapter:
    """An `Executor` cannot be told which worker to use, or what its workers hold."""

    keeps_data = False
    # With no task waiting, the worker that asks for data is the only free one, and so the one that gets them.
    backlog = 1

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def worker_count(self) -> int:
        """There is no public way to ask. The standard library's pools, loky's and mpi4py's have this attribute."""
        return getattr(self._executor, "_max_workers", None) or _ASSUMED_WORKERS

    def submit(self, name: str, request: Request, shared: Mapping[str, bytes]) -> Any:
        try:
            return self._executor.submit(execute, request, shared)
        except RuntimeError as error:  # it is broken, or has been shut down
            raise _failure(error) from error

    def reply_of(self, future: Any) -> Reply | CacheMiss:
        try:
            return future.result()
        except (BrokenExecutor, CancelledError) as error:
            raise _failure(error) from error


def _failure(error: BaseException) -> InputError:
    cause = str(error).rstrip(".") or "a task was cancelled"
    return InputError(
        f"The executor has stopped: {cause}. Run this again with a new one, or on Dask, which survives a dead worker."
    )
