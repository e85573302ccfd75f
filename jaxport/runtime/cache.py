"""Keeps compiled kernels on disk, in JAX's own cache, and adds what that lacks: healing and a limit with no lock."""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxport import checks
from jaxport.errors import InputError

Made = TypeVar("Made")

_DIRECTORY = "jax_compilation_cache_dir"
# JAX names an entry MODULE-HASH-cache. If it cannot read one, it warns and compiles, but never replaces the entry.
_ENTRY = re.compile(r"(?P<module>.+)-[0-9a-f]{64}-cache")
_UNREADABLE = "Error reading persistent compilation cache entry for '(.+?)'"
_COMPRESSORS = ("compression.zstd", "zstandard", "zlib")
_MEGABYTE = 1_000_000
_most_bytes: dict[str, float] = {}  # of the directories that `cache_kernels` was given


def cache_kernels(directory: str | Path | None = None, *, max_megabytes: float = 500) -> Path:
    """Keep compiled kernels on disk, so that later processes need not compile them.

    This turns on JAX's compilation cache for the whole process. A damaged entry is replaced. An entry is code that will
    be run, so choose a directory that only you can write to.

    Args:
        directory: Where to keep them. By default it is `jaxport` in `XDG_CACHE_HOME` or `~/.cache`, which the command
            uses too.
        max_megabytes: The size beyond which the least recently used entries are removed.

    Returns:
        The directory.

    Raises:
        InputError: The directory cannot be made or written.
    """
    most = checks.positive("max_megabytes", max_megabytes) * _MEGABYTE
    try:
        if not directory:
            directory = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxport"
        path = Path(directory).expanduser().absolute()
        path.mkdir(parents=True, exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError("it cannot be written")
    except (OSError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Cannot keep kernels in {directory or 'your home'}: {error}. Name another directory."
        ) from None
    jax.config.update(_DIRECTORY, str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX looks at the directory only once
    _most_bytes[str(path)] = most
    _trim()
    return path


def through_cache(compiling: Callable[[], Made]) -> Made:
    """Return what `compiling` gives. If it meets a damaged entry, it runs again without that."""
    if jax.config.values[_DIRECTORY] is None:
        return compiling()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", _UNREADABLE, UserWarning)
            made = compiling()
    except UserWarning as warning:
        if (unreadable := re.match(_UNREADABLE, str(warning))) is None:
            raise
        # The warning names the function, and not which of its shapes.
        suspects = [path for path, module in _entries() if module == unreadable[1]]
        _remove([path for path in suspects if not _is_whole(path)] or suspects)
        made = compiling()
    _trim()
    return made


def _entries() -> list[tuple[Path, str]]:
    with suppress(OSError):
        named = ((path, _ENTRY.fullmatch(path.name)) for path in Path(jax.config.values[_DIRECTORY]).iterdir())
        return [(path, match["module"]) for path, match in named if match]
    return []


def _is_whole(path: Path) -> bool:
    """Tell whether the entry decompresses. JAX uses Zstandard if it is at hand, as from Python 3.14, and else zlib."""
    for module in _COMPRESSORS:
        with suppress(Exception):  # each has errors of its own, and may be absent
            return bool(import_module(module).decompress(path.read_bytes()))
    return False


def _trim() -> None:
    if (room := _most_bytes.get(jax.config.values[_DIRECTORY])) is None:
        return
    by_last_use = []
    for path, _ in _entries():
        with suppress(OSError):  # another process may have removed it
            status = path.stat()
            by_last_use.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(by_last_use, reverse=True):
        if (room := room - size) < 0:
            _remove([path])


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
