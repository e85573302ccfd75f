"""How much memory the runs may take, and how running out of it shows."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import jax

from jaxport.runtime.devices import devices_in_use, is_cpu_platform

GIGABYTE = 2**30
# Of a device's memory. The rest is for the problem, the results and other programs.
_DEFAULT_SHARE = 1 / 3
_IF_UNKNOWN = 8 * GIGABYTE
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def capacity(devices: int) -> float:
    """Return the bytes that each of that many devices has. The cores of a CPU share the host's."""
    limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in devices_in_use()[:devices]]
    return min(limits) if all(limits) else _host_bytes() / devices


def budget(gigabytes: float | None, devices: int) -> float:
    """Return the bytes that a batch may take on each device."""
    if gigabytes is None:
        return _DEFAULT_SHARE * capacity(devices)
    return gigabytes * GIGABYTE / (devices if is_cpu_platform() else 1)


def _host_bytes() -> int:
    known = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _cgroup_limits():
        with suppress(OSError, ValueError):  # absent, or "max"
            known.append(int(path.read_text(encoding="ascii")))
    return min(known, default=_IF_UNKNOWN)


def _cgroup_limits() -> Iterator[Path]:
    """Yield the files that may limit this process's memory: those of its cgroup, and of each one above.

    SLURM limits the job, which is a few levels above the task. Version 2 of cgroups lists no controllers.
    """
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        yield from (_CGROUP_ROOT / controller / group / name for group in (own, *own.parents))


def is_out_of_memory(error: BaseException) -> bool:
    """XLA has no class for it, and JAX passes it on as a ValueError if it comes while arrays are moved."""
    from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return isinstance(error, MemoryError) or (
        from_xla and any(x in str(error) for x in ("RESOURCE_EXHAUSTED", "Out of memory"))
    )
