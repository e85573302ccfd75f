"""The software and the device that this process computes with, as results record them."""

import hashlib
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import jax
import jaxlib
import numpy as np

import jaxport
from jaxport.runtime.devices import devices_in_use

# "versions" by package, and the "device" with its "platform", "kind" and "count".
Environment: TypeAlias = dict[str, Any]


def environment() -> Environment:
    modules = {"jaxport": jaxport, "jax": jax, "jaxlib": jaxlib, "numpy": np}
    versions = {name: module.__version__ for name, module in modules.items()} | {"python": platform.python_version()}
    devices = devices_in_use()
    return {
        "versions": versions,
        "device": {"platform": devices[0].platform, "kind": devices[0].device_kind, "count": len(devices)},
    }


def environment_with_processor() -> Environment:
    """Add the type of CPU, on which the last bits of a result depend."""
    record = environment()
    record["device"]["processor"] = _processor()
    return record


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@cache
def source_digest() -> str:
    """Hash jaxport's own code, which may differ under one version number, and the release of Python's bytecode."""
    paths = Path(jaxport.__file__).parent.rglob("[!.]*.py")
    sources = sorted(path.read_text(encoding="utf-8") for path in paths if path.parent.name.isidentifier())
    return hashlib.sha256("".join([str(sys.version_info[:2]), *sources]).encode()).hexdigest()
