"""Dask as an executor. Only this module imports it, since it is an optional extra."""

import pickle
import time
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import dask
from distributed import Client, KilledWorker, Security
from distributed.comm import CommClosedError

from jaxport.errors import InputError
from jaxport.runtime.remote.execution import CacheMiss, Reply, Request, execute

CONNECT_SECONDS = 10
# Workers come and go, so they are counted again this often.
_RECOUNT_SECONDS = 2.0


def client_at(address: str) -> Client:
    """Connect to a running scheduler."""
    _check_address(address)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, or start one there with `dask scheduler`."
        ) from None


def _check_address(address: str) -> None:
    """A client that fails on its address is left half made, and holds up the program's exit."""
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        is_valid = parts.scheme in ("tcp", "tls") and parts.hostname and parts.port and address.endswith(parts.netloc)
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError(f"{address!r} is not a scheduler's address. Give one such as tcp://127.0.0.1:8786.")
    if parts.scheme == "tls" and Security().get_connection_args("client")["ssl_context"] is None:
        raise InputError("A tls:// address needs certificates. Name them in Dask's settings, at distributed.comm.tls.")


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
        # This is sent as code, not by name. So the scheduler needs no jaxport, and a worker without it only says so.
        def unpickle_and_call(call: bytes, shared: Mapping[str, bytes]) -> object:
            return pickle.loads(call)(shared)

        call = pickle.dumps(partial(execute, request))
        # Dask's warning of a large graph advises loading the data on the workers, which need not see the files.
        with self._connection(), dask.config.set({"distributed.admin.large-graph-warning-threshold": 2**62}):
            for digest in shared.keys() - self._shared.keys():
                self._shared[digest] = self._client.submit(bytes, shared[digest], key=_key("shared_data"))
            futures = {digest: self._shared[digest] for digest in shared}
            return self._client.submit(unpickle_and_call, call, futures, key=_key(name))

    def reply_of(self, future: Any) -> Reply | CacheMiss:
        try:
            return future.result()
        except KilledWorker as error:
            raise InputError(
                "Dask has given up a task, since several workers died while they had it. Their logs tell whether they "
                "ran out of memory or of time. Give them more, and run this again."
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
