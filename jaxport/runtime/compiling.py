"""Compiles each kernel once for each shape, and books the time that takes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

import jax
from jax.stages import Compiled, Lowered

from jaxport.runtime.cache import through_cache
from jaxport.runtime.clock import Clock
from jaxport.runtime.devices import devices_in_use, full_precision, is_cpu_platform
from jaxport.runtime.forks import check_not_forked

_CPU_OPTIONS: dict[str, str | int | bool] = {
    # By default XLA hands reductions to a library or splits them up, which stops them fusing with their
    # inputs.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_prefer_vector_width": 512,
}
# For code that runs once, optimising takes longer than it saves.
_QUICK_OPTIONS: dict[str, str | int | bool] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}
# XLA cuts a long loop into a piece for each core, and the ends of a piece are rounded in another way.
_INTRA_OP_PARALLELISM_PASS = "cpu-parallel-task-assigner"
_disables_intra_op_parallelism = ContextVar("keeps_loops_whole", default=False)
_KEPT = 64
_executables: OrderedDict[Hashable, Compiled] = OrderedDict()
# The threads of a worker need the same kernels at the same time.
_compiling = threading.RLock()


def compiled(
    clock: Clock, identity: Hashable, function: Callable[..., object], *arguments: object, quickly: bool = False
) -> Compiled:
    """Return `function` compiled for the arguments' shapes. Functions of equal `identity` must do the same.

    `quickly` skips the optimiser, for code that runs once.
    """
    check_not_forked()
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = (identity, structure, jax.enable_x64.value, _disables_intra_op_parallelism.get(), devices_in_use()[0], shapes)

    def compile_once() -> Compiled:
        with _compiling:
            if key not in _executables:  # another thread may have come first
                with full_precision():
                    lowered = jax.jit(function).lower(*arguments)
                _executables[key] = through_cache(partial(_compile, lowered, quickly))
                if len(_executables) > _KEPT:
                    _executables.popitem(last=False)
            return _executables[key]

    executable = _executables.get(key) or clock.timed(compile_once)
    with suppress(KeyError):  # or may have dropped it since
        _executables.move_to_end(key)
    return executable


@contextmanager
def without_intra_op_parallelism() -> Iterator[None]:
    """Use kernels whose results do not depend on the number of cores. A very large population may be slower in them."""
    token = _disables_intra_op_parallelism.set(True)
    try:
        yield
    finally:
        _disables_intra_op_parallelism.reset(token)


def compiler_options() -> dict[str, Any]:
    """Look up the XLA options that jaxport compiles its own kernels with on this device.

    Returns:
        A dict to pass to `jax.jit` as `compiler_options`, for the same speed. It is empty on an accelerator.
    """
    return dict(_CPU_OPTIONS) if is_cpu_platform() else {}


def _compile(lowered: Lowered, quickly: bool) -> Compiled:
    options: dict[str, Any] = compiler_options() | (_QUICK_OPTIONS if quickly and is_cpu_platform() else {})
    if _disables_intra_op_parallelism.get() and is_cpu_platform():
        options["xla_disable_hlo_passes"] += f",{_INTRA_OP_PARALLELISM_PASS}"
    while True:
        try:
            return lowered.compile(compiler_options=options)
        except jax.errors.JaxRuntimeError as error:
            if not options:
                raise
            # These options come and go between XLA releases. Drop the one it names, or else all.
            named = [name for name in options if name in str(error)] or list(options)
            options = {name: value for name, value in options.items() if name not in named}
