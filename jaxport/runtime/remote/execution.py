"""What happens in a worker: a task is unpickled and run, and the objects that tasks share are kept for the next."""

import os
import socket
import threading
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax

from jaxport.errors import InputError
from jaxport.notes import collected_warnings
from jaxport.runtime.environment import source_digest
from jaxport.runtime.forks import check_not_forked
from jaxport.runtime.remote.pickling import dumps, loads

# The size of the LRU cache of shared objects, measured as pickles. Those of the current task come on top.
_MAX_CACHE_BYTES = 2**28


class Request(NamedTuple):
    task: bytes  # a pickled function of no arguments
    needs: tuple[str, ...]  # the digests of its shared objects, in the order of unpickling
    enable_x64: bool  # the caller's, which decides the precision of the user's own functions
    source_digest: str


class Reply(NamedTuple):
    result: bytes
    warnings: list[tuple[str, type[Warning]]]


class CacheMiss(NamedTuple):
    """The reply of a worker that has not been sent these shared objects, and so has done nothing."""

    worker: str
    digests: list[str]


class _CacheEntry(NamedTuple):
    value: object
    size: int


# A user's algorithm stays the same object from task to task, which is what its compiled kernels are looked up by.
_cache: OrderedDict[tuple[str, bool], _CacheEntry] = OrderedDict()
_cache_lock = threading.Lock()


def execute(request: Request, sent: Mapping[str, bytes]) -> Reply | CacheMiss:
    """Run a task. `sent` has the pickles of any of its shared objects, by digest."""
    if request.source_digest != source_digest():
        raise InputError(
            f"The worker on {socket.gethostname()} has other jaxport code than this program, or another Python. "
            "Install the same everywhere, and restart the workers."
        )
    check_not_forked()
    with jax.enable_x64(request.enable_x64), collected_warnings() as warnings:
        with _cache_lock:
            if missing := [x for x in request.needs if x not in sent and (x, request.enable_x64) not in _cache]:
                return CacheMiss(f"{socket.gethostname()} {os.getpid()}", missing)
            shared = _shared_objects(request, sent)
        result = _unpickled(request.task, shared)()
    digests = {id(value): digest for digest, value in shared.items()}
    return Reply(dumps(result, lambda part: digests.get(id(part))), warnings)


def _shared_objects(request: Request, sent: Mapping[str, bytes]) -> dict[str, object]:
    shared: dict[str, object] = {}
    for digest in request.needs:
        key = digest, request.enable_x64
        if key not in _cache:
            _cache[key] = _CacheEntry(_unpickled(sent[digest], shared), len(sent[digest]))
        _cache.move_to_end(key)
        shared[digest] = _cache[key].value
    others = list(_cache)[: len(_cache) - len(shared)]
    excess = sum(_cache[key].size for key in others) - _MAX_CACHE_BYTES
    for key in others:
        if excess <= 0:
            break
        excess -= _cache.pop(key).size
    return shared


def _unpickled(data: bytes, shared: Mapping[str, object]) -> Any:
    try:
        return loads(data, shared)
    except ModuleNotFoundError as error:
        raise InputError(
            f"The worker on {socket.gethostname()} lacks the module {error.name}, which your code uses. "
            "Install it on every worker, or send its file with client.upload_file. A module of your own is copied "
            "only if your function needs no lock, open file or connection of it."
        ) from error
