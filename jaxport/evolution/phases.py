"""One run of an algorithm as pure functions, and how its budget divides into generations."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float
from numpy.typing import DTypeLike

from jaxport.algorithms.base import Algorithm, Parameters, Sequel, State, Step
from jaxport.evolution.placement import Span
from jaxport.evolution.run_setting import Setting, with_values
from jaxport.kernels.random import Stream, fold
from jaxport.kernels.sampling import random_portfolios
from jaxport.kernels.selection import survivors
from jaxport.kernels.task import INVALID, Population, Task
from jaxport.runtime.devices import full_precision

# The continuous parameters by name. They are traced, so the runs of one batch may differ in them.
Tuned: TypeAlias = dict[str, Array | np.ndarray]
# Like jax.eval_shape: a function and its arguments, to the shapes of its results.
ShapesOf: TypeAlias = Callable[..., Any]


class Carry(NamedTuple):
    """Where a run stands."""

    state: State
    invalid: Array  # how many of its evaluations were NaN or infinite


class Phase(NamedTuple):
    """An algorithm or its sequel, with the static parameters fixed."""

    init: Callable[[State, Task, Tuned], State]
    step: Callable[[Array, State, Task, Tuned], tuple[State, Array]]  # takes a key in place of the stream
    result: Callable[[State], Population]
    cost: int  # evaluations in a generation
    shapes: Carry
    generations: range = range(0)  # they are numbered from 1, across phases

    def enter(self, task: Task, tuned: Tuned, carry: Carry) -> Carry:
        return Carry(self.init(carry.state, task, tuned), carry.invalid)

    def generation(self, task: Task, key: Array, tuned: Tuned, number: Array, carry: Carry) -> Carry:
        """Each generation draws from its own number, so pauses change nothing."""
        state, evaluated = self.step(fold(key, number), carry.state, task, tuned)
        return Carry(state, carry.invalid + _count_invalid(evaluated))

    def run(self, task: Task, span: Span, key: Array, tuned: Tuned, carry: Carry) -> Carry:
        return lax.fori_loop(span.first, span.end, partial(self.generation, task, key, tuned), carry)


def first_population(size: int, task: Task, key: Array) -> Population:
    """Return Deb et al.'s feasible start, sorted best first. All algorithms share it."""
    rng = Stream(fold(key, 0))
    return survivors(task.offspring(rng, random_portfolios(rng, task.limits, size)), size)


def first_carry(size: int, task: Task, key: Array) -> Carry:
    population = first_population(size, task, key)
    return Carry(population, _count_invalid(population.objectives))


def _count_invalid(objectives: Float[Array, "P M"]) -> Array:
    return (objectives[:, 0] >= INVALID).sum(dtype=jnp.int32)


def phases_of(
    setting: Setting, task: Task, key: ArrayLike, tuned: Tuned, shapes_of: ShapesOf, generations: int | None = None
) -> list[Phase]:
    """Count each phase's evaluations by tracing its step, and fit whole generations into the budget.

    `generations` replaces the budget. A sequel then gets as many of them as make up its share of the evaluations.
    """

    def traced(part: Algorithm | Sequel, earlier_state: State) -> Phase:
        init = _with_static(part.init, setting.parameters)
        step = _with_static(_keyed(part.step), setting.parameters)
        state = shapes_of(init, earlier_state, task, tuned)
        _, evaluated = shapes_of(step, key, state, task, tuned)
        return Phase(init, step, part.result, len(evaluated), Carry(state, _shape((), np.int32)))

    main = traced(setting.algorithm, first_carry_shapes(task, setting.population).state)
    budget = setting.evaluations - setting.population
    sequel = setting.algorithm.sequel
    if sequel is None or sequel.percent(setting.parameters) == 0:
        return [main._replace(generations=range(1, 1 + (budget // main.cost if generations is None else generations)))]
    closing = traced(sequel, main.shapes.state)
    percent = sequel.percent(setting.parameters)
    if generations is None:
        count = max(1, budget * percent // 100 // closing.cost) if 2 * closing.cost <= budget else 0
        end = 1 + (budget - count * closing.cost) // main.cost
    else:
        share = percent * main.cost / (percent * main.cost + (100 - percent) * closing.cost)
        count = max(1, round(share * generations)) if generations > 1 else 0
        end = 1 + generations - count
    phases = [main._replace(generations=range(1, end)), closing._replace(generations=range(end, end + count))]
    return phases if count else phases[:1]


def for_phases(task: Task, phases: list[Phase]) -> Task:
    """Return the task, knowing how many generations the algorithm has."""
    return replace(task, generations=jax.device_put(np.float32(max(len(phases[0].generations), 1))))


@cache
def _with_static(function: Callable[..., Any], static: Parameters) -> Callable[..., Any]:
    """Wrap `function(..., parameters)` so that it takes the continuous parameters only. jit lets counting and
    compiling share a trace.
    """
    jitted = jax.jit(lambda *arguments: function(*arguments[:-1], with_values(static, arguments[-1])))

    def precisely(*arguments: object) -> Any:
        with full_precision():
            return jitted(*arguments)

    return precisely


@cache
def _keyed(step: Step) -> Callable[..., tuple[State, Array]]:
    return lambda key, *rest: step(Stream(key), *rest)


def first_carry_shapes(task: Task, size: int) -> Carry:
    portfolios = jax.tree.map(lambda leaf: _shape((size, leaf.shape[1]), leaf.dtype), task.limits.anchors)
    return Carry(Population(portfolios, _shape((size, len(task.measures)), np.float32)), _shape((), np.int32))


def _shape(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return what stands for an array while only shapes are worked out."""
    return cast(Array, jax.ShapeDtypeStruct(shape, dtype))
