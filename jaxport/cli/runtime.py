"""The global JAX settings that the command, unlike the library, may change."""

import os
from contextlib import suppress

from jaxport.errors import InputError
from jaxport.runtime.cores import core_count


def configure(parallel_runs: int) -> None:
    """Keep compiled kernels between commands, and make each CPU core a device for the runs to share."""
    if min(core_count(), parallel_runs) > 1:
        # The runs fill the cores already, and BLAS threads on top of them would only fight.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import jax

    from jaxport.runtime.cache import cache_kernels

    if jax.config.values["jax_compilation_cache_dir"] is None:
        # Without a home that can be written, the command works as well, but compiles each time.
        with suppress(InputError):
            cache_kernels()
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        with suppress(RuntimeError):  # called from a program that has started JAX already
            jax.config.update("jax_num_cpu_devices", max(1, min(core_count(), parallel_runs)))
