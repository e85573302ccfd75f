"""An algorithm's settings: its defaults with the user's changes, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxport import checks
from jaxport.algorithms import ALGORITHMS, is_built_in
from jaxport.algorithms.base import Algorithm, Parameters
from jaxport.errors import InputError, unknown
from jaxport.kernels.task import Task

LEAST_POPULATION = 4
MAX_POPULATION = 100_000
MAX_EVALUATIONS = 2**31 - 1
# The built-in algorithms' parameters that are probabilities.
_SHARES = {"crossover", "mutation", "swap", "swaps", "resize", "newcomers", "evaporation", "leaders"}


@dataclass(frozen=True)
class Setting:
    """An algorithm with everything that fixes its shapes and its budget."""

    algorithm: Algorithm
    parameters: Parameters
    population: int
    evaluations: int

    @property
    def continuous(self) -> dict[str, float]:
        """The parameters that are traced."""
        return {name: value for name, value in parameters_of(self.parameters).items() if isinstance(value, float)}

    @property
    def pools(self) -> bool:
        """Whether its runs are merged before their sequel."""
        return self.algorithm.sequel is not None and self.algorithm.sequel.pools(self.parameters)

    @property
    def shape(self) -> "Setting":
        """The same for all settings that can share a batch."""
        return replace(self, parameters=with_values(self.parameters, dict.fromkeys(self.continuous, 0.0)))

    def __reduce__(self) -> tuple[Any, ...]:
        """A built-in algorithm is pickled by its name, since a copy of one would pass for a user's own."""
        algorithm = self.algorithm.name if is_built_in(self.algorithm) else self.algorithm
        return _unpickled_setting, (algorithm, self.parameters, self.population, self.evaluations)


def _unpickled_setting(algorithm: str | Algorithm, *others: Any) -> Setting:
    return Setting(algorithm_named(algorithm), *others)


def parameters_of(parameters: Parameters) -> dict[str, object]:
    return parameters._asdict() if parameters else {}


def with_values(parameters: Parameters, values: Mapping[str, object]) -> Parameters:
    return parameters._replace(**values) if values else parameters


def algorithm_named(name: str | Algorithm) -> Algorithm:
    if isinstance(name, Algorithm):
        return name
    if str(name).lower() not in ALGORITHMS:
        raise unknown("algorithm", name, ALGORITHMS)
    return ALGORITHMS[name.lower()]


def setting_of(
    algorithm: Algorithm, task: Task, population: int | None, evaluations: int | None, parameters: Mapping[str, object]
) -> Setting:
    """Return the algorithm's defaults with the user's changes, checked."""
    _check_objectives(algorithm, len(task.measures))
    defaults = parameters_of(algorithm.parameters)
    changed = {}
    for name, value in parameters.items():
        if name not in defaults:
            raise unknown(f"parameter of {algorithm.name}:", name, defaults)
        is_share = name in _SHARES and is_built_in(algorithm)
        changed[name] = checks.fraction(name, value) if is_share else _checked_parameter(name, value, defaults[name])
    if population is None:
        population = (
            algorithm.population(task.limits.n_assets) if callable(algorithm.population) else algorithm.population
        )
    population = checks.whole("population", population, LEAST_POPULATION, MAX_POPULATION)
    evaluations = max(algorithm.evaluations, 10 * population) if evaluations is None else evaluations
    if checks.whole("evaluations", evaluations, 1, MAX_EVALUATIONS) < population:
        raise InputError(
            f"{evaluations} evaluations do not cover a first population of {population}. Raise evaluations."
        )
    return Setting(algorithm, with_values(algorithm.parameters, changed), population, int(evaluations))


def _check_objectives(algorithm: Algorithm, count: int) -> None:
    if count <= algorithm.max_objectives:
        return
    able = ", ".join(name for name, other in ALGORITHMS.items() if other.max_objectives >= count)
    fix = f"Use auto, {able}" if is_built_in(algorithm) else f"If it can take them, give it max_objectives={count}"
    raise InputError(f"{algorithm.name} takes {algorithm.max_objectives} objectives at most, not {count}. {fix}.")


def _checked_parameter(name: str, value: object, default: object) -> object:
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}.")
        return value
    if isinstance(default, int):
        least, most = (0, 99) if name.endswith("percent") else (min(default, 1), MAX_POPULATION)
        return checks.whole(name, value, least, most)
    if isinstance(default, float):
        return checks.number(name, value, 0 if default >= 0 else -np.inf)
    return value
