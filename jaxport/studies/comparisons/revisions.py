"""Which version of an algorithm made a run, so that a resumed sweep never hides a mixture.

A built-in algorithm has a revision number, and a user's own a hash of its code.
"""

import hashlib
import inspect
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType

import numpy as np
import pandas as pd

from jaxport.algorithms import ALGORITHMS, is_built_in
from jaxport.algorithms.base import Algorithm
from jaxport.errors import listed

# Of every run in a sweep of format 1 or 2.
FIRST_REVISION = 1
# Raise one when a correction changes what the method finds on average, and say so in docs/reference/comparisons.md.
_REVISIONS = {"mcabc": 2, "moabc": 2, "mosswa": 2, "mowca": 2, "nsga2-hybrid": 2}


def revision_of(algorithm: Algorithm) -> int:
    """A user's algorithm has one only, since a sweep refuses to resume with an edited one."""
    return _REVISIONS.get(algorithm.name, FIRST_REVISION) if is_built_in(algorithm) else FIRST_REVISION


def migrated_state(algorithm: Algorithm, revision: int, leaves: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return a checkpoint's arrays, which that revision saved, as today's state.

    The last counts invalid evaluations.
    """
    if algorithm is ALGORITHMS["mowca"] and revision == FIRST_REVISION:
        *_, water_weights, _d_max, invalid = leaves
        no_rain = np.zeros(water_weights.shape[:2], np.int32)
        return [*leaves[:-1], no_rain, invalid]
    return list(leaves)


def outdated_note(runs: pd.DataFrame, current: Sequence[int]) -> str | None:
    """Return what to say if any of the runs was made, or begun, before its algorithm's `current` revision."""
    is_outdated = runs["revision_begun"] < np.array(current)
    counts = is_outdated.groupby(runs["algorithm"], sort=False).agg(["sum", "size"])
    outdated = [f"{label} ({old:,} of {total:,})" for label, old, total in counts.itertuples() if old]
    if not outdated:
        return None
    return (
        f"Runs of {listed(outdated, len(outdated))} were made or begun before a correction to the method, and the "
        "tables count them with the rest. The runs' column revision_begun tells which. For today's methods alone, "
        "start the sweep in a new directory."
    )


# Upgrading a library is not an edit.
_LIBRARIES = {"jaxport", "jax", "numpy", "scipy", "optax"}


def code_hash(algorithm: Algorithm) -> str:
    """Hash its source, with the functions and plain constants that it refers to. Empty for a built-in one."""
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
