"""Dask as an executor. Only this module imports it, since it is an optional extra."""

import time
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, KilledWorker
from distributed.comm import CommClosedError

from jaxport.errors import InputError
from jaxport.runtime.remote.execution import Lacking, Reply, Request, execute

CONNECT_SECONDS = 10
# Workers come and go, so they are counted again this often.
_RECOUNT_SECONDS = 2.0


def client_at(address: str) -> Client:
    """Connect to a running scheduler."""
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError:
        raise InputError(f"{address!r} is not a scheduler's address. Give one such as tcp://127.0.0.1:8786.") from None
    except OSError:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, or start one there with `dask scheduler`."
        ) from None
    except (RuntimeError, TypeError) as error:  # such as TLS with no certificates
        raise InputError(f"Dask cannot connect to {address}: {error}") from None


class DaskAdapter:
    """Each shared object is the result of a task, which the scheduler runs again if the last copy dies with a worker.

    Scattered data would be lost for good.
    """

    keeps_data = True
    # Enough for idle workers to steal from, and for an adaptive cluster to see that it should grow.
    backlog = 8

    def __init__(self, client: Client) -> None:
        if client.asynchronous:
            raise InputError("jaxport waits for its tasks, so make the Dask client without asynchronous=True.")
        self._client = client
        self._shared: dict[str, Any] = {}
        self._threads = 0
        self._counted_at = 0.0

    def worker_count(self) -> int:
        if not self._threads or time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            with self._connection():
                self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._threads

    def submit(self, name: str, request: Request, shared: Mapping[str, bytes]) -> Any:
        # Dask's warning of a large graph advises loading the data on the workers, which need not see the files.
        with self._connection(), dask.config.set({"distributed.admin.large-graph-warning-threshold": 2**62}):
            for digest in shared.keys() - self._shared.keys():
                self._shared[digest] = self._client.submit(bytes, shared[digest], key=_key("shared_data"))
            futures = {digest: self._shared[digest] for digest in shared}
            return self._client.submit(execute, request, futures, key=_key(name))

    def reply_of(self, future: Any) -> Reply | Lacking:
        try:
            return future.result()
        except KilledWorker as error:
            raise InputError(
                "Several workers died on the same task, most likely for want of memory. See their logs, and give each "
                "more memory or fewer threads."
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or self._client.status != "running":
                raise _disconnection() from error
            raise

    @contextmanager
    def _connection(self) -> Iterator[None]:
        if self._client.status != "running":
            raise _disconnection()
        try:
            yield
        except (OSError, CancelledError) as error:
            raise _disconnection() from error


def _key(name: str) -> str:
    """Dask learns how long tasks take by the part before the hyphen."""
    return f"{name}-{uuid.uuid4().hex}"


def _disconnection() -> InputError:
    return InputError("The Dask scheduler is gone, or has cancelled the work. Connect to one, and run this again.")
