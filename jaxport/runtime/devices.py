"""The one place that says which devices to use, and whether code takes its CPU branch or its accelerator branch."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
from jax import lax

Result = TypeVar("Result")

# Makes a CPU take every branch that is written for an accelerator. Read once, since compiled code is kept.
_FORCED = os.environ.get("JAXPORT_AS_ACCELERATOR", "0") not in ("", "0")


def devices_in_use() -> list[Any]:
    """Return this host's devices, or those that `jax.default_device` names: one device, or a platform."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def is_cpu_platform() -> bool:
    return devices_in_use()[0].platform == "cpu"


def on_cpu() -> bool:
    """Tell whether to take the CPU's branch, for a choice that is made on the host."""
    return not _FORCED and is_cpu_platform()


def by_device(*operands: object, cpu: Callable[..., Result], accelerator: Callable[..., Result]) -> Result:
    """Take the device's branch inside a kernel, which its user may compile for any device."""
    return accelerator(*operands) if _FORCED else lax.platform_dependent(*operands, cpu=cpu, default=accelerator)


def full_precision() -> AbstractContextManager[None]:
    """Trace matrix products in full precision.

    A GPU would otherwise multiply float32 as TF32, with 10 bits of mantissa.
    """
    return jax.default_matmul_precision("highest")
