"""Tells whether a user's algorithm has been edited, so that a resumed sweep does not mix versions of it."""

import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType

from jaxport.algorithms import is_built_in
from jaxport.algorithms.base import Algorithm

# Upgrading a library is not an edit.
_LIBRARIES = {"jaxport", "jax", "numpy", "scipy", "optax"}


def code_hash(algorithm: Algorithm) -> str:
    """Of its source, with the functions and plain constants that it refers to. Empty for a built-in one."""
    if is_built_in(algorithm):
        return ""
    parts = [algorithm.step, algorithm.init, algorithm.result, algorithm.population, tuple(algorithm.parameters)]
    parts += vars(algorithm.sequel).values() if algorithm.sequel else ()
    seen: set[int] = set()
    return hashlib.sha256("\n".join(text for part in parts for text in _texts(part, seen)).encode()).hexdigest()


def _texts(value: object, seen: set[int]) -> Iterator[str]:
    if isinstance(value, int | float | str):
        yield repr(value)
    elif isinstance(value, tuple | list):
        yield from (text for item in value for text in _texts(item, seen))
    elif callable(value) and isinstance(function := inspect.unwrap(value), FunctionType):
        if id(function) in seen or (function.__module__ or "").partition(".")[0] in _LIBRARIES:
            return
        seen.add(id(function))
        used = [function.__globals__.get(name) for name in _names(function.__code__)]
        try:
            yield inspect.getsource(function)
        except OSError:  # typed at a prompt
            yield repr(function.__code__.co_code)
            used.append(function.__code__.co_consts)
        yield from _texts([used, [cell.cell_contents for cell in function.__closure__ or ()]], seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
