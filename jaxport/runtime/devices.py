"""The one place that says whether code takes its CPU branch or its accelerator branch."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

import jax
from jax import lax

Result = TypeVar("Result")

# Makes a CPU take every branch that is written for an accelerator. Read once, since compiled code is kept.
_FORCED = os.environ.get("JAXPORT_AS_ACCELERATOR", "0") not in ("", "0")


def on_cpu() -> bool:
    """Tell whether to take the CPU's branch, for a choice that is made on the host."""
    return not _FORCED and jax.default_backend() == "cpu"


def by_device(*operands: object, cpu: Callable[..., Result], accelerator: Callable[..., Result]) -> Result:
    """Take the device's branch inside a kernel, which its user may compile for any device."""
    return accelerator(*operands) if _FORCED else lax.platform_dependent(*operands, cpu=cpu, default=accelerator)


def full_precision() -> AbstractContextManager[None]:
    """Trace matrix products in full precision.

    A GPU would otherwise multiply float32 as TF32, with 10 bits of mantissa.
    """
    return jax.default_matmul_precision("highest")
