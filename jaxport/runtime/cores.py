"""How many cores this process may use, and how many of them BLAS gets."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _BlasLimit:
    """The limit is the whole process's, so the first caller sets it and the last to leave takes it away."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.undoing = ExitStack()


_blas_limit = _BlasLimit()


@cache
def _thread_pools() -> "ThreadpoolController":
    """Finding the libraries takes longer than a small solve. NumPy's BLAS, which is the one that counts, is loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread(wanted: bool = True) -> Iterator[None]:
    """Keep BLAS to one thread inside. Its threads spin while they wait, which on a busy machine takes the core."""
    if not wanted:
        yield
        return
    with _blas_limit.lock:
        if not _blas_limit.callers:
            _blas_limit.undoing.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _blas_limit.callers += 1
    try:
        yield
    finally:
        with _blas_limit.lock:
            _blas_limit.callers -= 1
            if not _blas_limit.callers:
                _blas_limit.undoing.close()
