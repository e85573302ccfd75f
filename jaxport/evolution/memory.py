"""How much memory the runs may take, and how running out of it shows."""

import os
from contextlib import suppress
from pathlib import Path

import jax

GIGABYTE = 2**30
# Of a device's memory. The rest is for the problem, the results and other programs.
_DEFAULT_SHARE = 1 / 3
_IF_UNKNOWN = 8 * GIGABYTE
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def capacity(devices: int) -> float:
    """Return the bytes that each of that many devices has. The cores of a CPU share the host's."""
    limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in jax.local_devices()[:devices]]
    return min(limits) if all(limits) else _host_bytes() / devices


def budget(gigabytes: float | None, devices: int) -> float:
    """Return the bytes that a batch may take on each device."""
    if gigabytes is None:
        return _DEFAULT_SHARE * capacity(devices)
    return gigabytes * GIGABYTE / (devices if jax.default_backend() == "cpu" else 1)


def _host_bytes() -> int:
    known = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            known.append(int(Path(path).read_text(encoding="ascii")))
    return min(known, default=_IF_UNKNOWN)


def is_out_of_memory(error: BaseException) -> bool:
    """XLA has no class for it, and JAX passes it on as a ValueError if it comes while arrays are moved."""
    from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return isinstance(error, MemoryError) or (
        from_xla and any(x in str(error) for x in ("RESOURCE_EXHAUSTED", "Out of memory"))
    )
