"""Where the command computes: the global JAX settings that it, unlike the library, may change, and any cluster."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from jaxport.errors import InputError
from jaxport.runtime.cores import core_count


def configure(parallel_runs: int, scheduler: str | None = None) -> None:
    """Keep compiled kernels between commands, and make each CPU core a device for the runs to share."""
    if min(core_count(), parallel_runs) > 1:
        # The runs fill the cores already, and BLAS threads on top of them would only fight.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import jax

    from jaxport.runtime.cache import cache_kernels

    if scheduler is not None:
        # This process would otherwise reserve most of a GPU's memory, which a worker on the same machine needs.
        jax.config.update("jax_platforms", "cpu")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        # Without a home that can be written, the command works as well, but compiles each time.
        with suppress(InputError):
            cache_kernels()
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        with suppress(RuntimeError):  # called from a program that has started JAX already
            jax.config.update("jax_num_cpu_devices", max(1, min(core_count(), parallel_runs)))


@contextmanager
def executor_at(scheduler: str | None) -> Iterator[object]:
    """Give a client of the Dask scheduler at this address, or None if there is no address."""
    if scheduler is None:
        yield None
        return
    try:
        from jaxport.runtime.remote.dask_cluster import client_at
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    # A lost connection is reported in one line, to which Dask would add its tracebacks.
    logging.disable(logging.CRITICAL)
    try:
        with client_at(scheduler) as client:
            yield client
    finally:
        logging.disable(logging.NOTSET)
