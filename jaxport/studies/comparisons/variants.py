"""Algorithms crossed with a grid of parameters."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from jaxport.algorithms.base import Algorithm
from jaxport.errors import InputError, listed, unknown
from jaxport.evolution.run_setting import algorithm_named, parameters_of


class Variant(NamedTuple):
    label: str
    algorithm: Algorithm
    values: dict[str, Any]  # its point of the grid, which may set the population


def variants_of(algorithms: Sequence[str | Algorithm], grid: Mapping[str, object]) -> list[Variant]:
    """A grid key is `name`, for every algorithm that has that parameter, or `algorithm.name`."""
    if not algorithms or "auto" in algorithms:
        raise InputError(
            "Name one or more population methods to compare. auto gives the reference front, and is not one."
        )
    variants = []
    known = set()
    for algorithm in map(algorithm_named, algorithms):
        axes = {}
        for name in ("population", *parameters_of(algorithm.parameters)):
            for key in (name, f"{algorithm.name}.{name}"):
                known.add(key)
                if key in grid:
                    axes[name] = _values(grid[key])
                    if not axes[name]:
                        raise InputError(f"The grid has no values for {key}. Give at least one.")
        for point in product(*axes.values()):
            values = dict(zip(axes, point))
            varied = [f"{name}={value}" for name, value in values.items() if len(axes[name]) > 1]
            variants.append(Variant(" ".join([algorithm.name, *varied]), algorithm, values))
    for key in grid.keys() - known:
        raise unknown("parameter of these algorithms:", key, sorted(known))
    if repeated := [label for label, count in Counter(v.label for v in variants).items() if count > 1]:
        raise InputError(f"{listed(repeated)} would be compared twice. List each algorithm and value once.")
    return variants


def _values(entry: object) -> list[object]:
    """Return one value or several, with NumPy's numbers as Python's."""
    values = entry if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry]
    return [value.item() if hasattr(value, "item") else value for value in values]
