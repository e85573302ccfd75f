"""One run as a pure function, for its user to `jit` and `vmap`. It takes the same steps as a `Batch`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jaxport import checks
from jaxport.algorithms.base import Algorithm
from jaxport.errors import InputError
from jaxport.evolution.phases import Carry, Phase, Tuned, first_carry, for_phases, phases_of
from jaxport.evolution.run_setting import MAX_EVALUATIONS, Setting, algorithm_named, parameters_of, setting_of
from jaxport.kernels.random import raw_key
from jaxport.kernels.task import Population, Task, densely, is_wide

_MAX_GENERATIONS = 10_000_000


class History(NamedTuple):
    """The course of a run, with a row for each of its G generations as things stood after it.

    Attributes:
        evaluations: The number of portfolios evaluated so far, with the first population.
        invalid: How many of those had an objective that was NaN or infinite.
        best: The least of each of the M objectives in the result, of shape (G, M), in the task's scaled units.
        measured: What the runner's `measure` gave, or None.
    """

    evaluations: Int[Array, " G"]  # so far, with the first population's
    invalid: Int[Array, " G"]  # how many of those were NaN or infinite
    best: Float[Array, "G M"]  # the least of each objective in the result
    measured: Any  # what the runner's `measure` gave, or None


class Run(Protocol):
    def __call__(self, task: Task, key: ArrayLike, parameters: Any = None) -> tuple[Population, History]: ...


def runner(
    algorithm: str | Algorithm,
    *,
    population: int | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    parameters: Mapping[str, object] | None = None,
    measure: Callable[[Population, Task], Any] | None = None,
) -> Run:
    """Make a whole run of a population method into a pure function, for `jit` and `vmap`.

    Args:
        algorithm: The name of a population method, or an `Algorithm`.
        population: The number of portfolios. By default it is the algorithm's own.
        generations: The length of a run, in steps.
        evaluations: The length of a run in evaluated portfolios, in place of `generations`. By default it is the
            algorithm's own.
        parameters: Changes to the algorithm's defaults, by name.
        measure: A JAX function of the result and the task after each generation, whose values the history keeps.

    Returns:
        The function `run(task, key, parameters=None)`, which gives the last population and a `History`. Its third
        argument is a dict that changes the parameters further, and whose floats may be traced.

    Raises:
        InputError: The algorithm is unknown, or both lengths are given. `run` raises it for invalid sizes or
            parameters.
    """
    method = algorithm_named(algorithm)
    fixed = dict(parameters or {})
    if generations is not None:
        if evaluations is not None:
            raise InputError("Give either generations or evaluations, not both.")
        generations = checks.whole("generations", generations, 0, _MAX_GENERATIONS)

    def run(task: Task, key: ArrayLike, parameters: Any = None) -> tuple[Population, History]:
        _check_one_task(task)
        concrete, traced = _split(method, parameters)
        budget = evaluations if generations is None else MAX_EVALUATIONS
        setting = setting_of(method, task, population, budget, fixed | concrete)
        tuned: Tuned = {name: jnp.asarray(x, np.float32) for name, x in (setting.continuous | traced).items()}
        task = densely(task) if method.any_layout and is_wide(task) else task
        return _evolved(task, raw_key(key), setting, tuned, generations, measure)

    return run


def _check_one_task(task: Task) -> None:
    if not isinstance(task, Task):
        raise InputError(f"A run needs a Task, not {type(task).__name__}. Make one with jaxport.extend.task(problem).")
    if task.signs.ndim != 1:
        raise InputError("This is a stack of tasks, and a run takes one. Use jax.vmap(run, (0, None)).")


def _split(algorithm: Algorithm, parameters: Any) -> tuple[dict[str, object], dict[str, Array]]:
    """Return the values that can be checked now, and those that are traced."""
    given = parameters_of(parameters) if hasattr(parameters, "_asdict") else {} if parameters is None else parameters
    if not isinstance(given, Mapping):
        raise InputError(f"A run's parameters are a dict by name, not {type(parameters).__name__}.")
    defaults = parameters_of(algorithm.parameters)
    concrete = dict[str, object]()
    traced = dict[str, Array]()
    for name, value in given.items():
        if getattr(value, "ndim", 0) > 0 or isinstance(value, list):
            raise InputError(f"A run takes one value of {name}. For several, use jax.vmap(run, (None, None, 0)).")
        if not isinstance(value, jax.core.Tracer) or name not in defaults:
            concrete[name] = (
                value.item() if isinstance(value, np.generic | np.ndarray | Array) and name in defaults else value
            )
        elif isinstance(defaults[name], float):
            traced[name] = jnp.asarray(value)
        else:
            raise InputError(f"{name} changes shapes, so it cannot be traced. Give it to runner(parameters=...).")
    return concrete, traced


def _evolved(
    task: Task, key: Array, setting: Setting, tuned: Tuned, generations: int | None, measure: Callable[..., Any] | None
) -> tuple[Population, History]:
    phases = phases_of(setting.shape, task, key, tuned, jax.eval_shape, generations)
    carry = first_carry(setting.population, task, key)
    task = for_phases(task, phases)
    histories = []
    spent = setting.population

    def generation(phase: Phase, carry: Carry, number: Array) -> tuple[Carry, tuple[Array, Array, Any]]:
        carry = phase.generation(task, key, tuned, number, carry)
        result = phase.result(carry.state)
        return carry, (carry.invalid, result.objectives.min(0), measure and measure(result, task))

    for phase in phases:
        numbers = jnp.arange(phase.generations.start, phase.generations.stop, dtype=np.int32)
        carry, rows = lax.scan(partial(generation, phase), phase.enter(task, tuned, carry), numbers)
        histories.append(History(spent + phase.cost * (numbers - phase.generations.start + 1), *rows))
        spent += phase.cost * len(numbers)
    if spent > MAX_EVALUATIONS:
        raise InputError(
            f"That makes {spent:,} evaluations, and a run may have {MAX_EVALUATIONS:,}. Use fewer generations."
        )
    return phases[-1].result(carry.state), jax.tree.map(_end_to_end, *histories)


def _end_to_end(*parts: Array) -> Array:
    if len({part.shape[1:] for part in parts}) > 1:
        raise InputError("This algorithm's result changes size in its second phase. Let `measure` give a fixed shape.")
    return jnp.concatenate(parts)
