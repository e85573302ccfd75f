"""One run of an algorithm as pure functions, and how its budget divides into generations."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import DTypeLike

from jaxport.algorithms.base import Algorithm, Parameters, Sequel, State, Step
from jaxport.evolution.settings import Setting, with_values
from jaxport.kernels.random import Stream, fold
from jaxport.kernels.repair import repair
from jaxport.kernels.sampling import random_portfolios
from jaxport.kernels.selection import survivors
from jaxport.kernels.task import INVALID, Population, Task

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

    def run(self, task: Task, span: Int[Array, " 2"], key: Array, tuned: Tuned, carry: Carry) -> Carry:
        """The generations from span[0] up to span[1]. Each draws from its own number, so pauses change nothing."""

        def generation(number: Array, carry: Carry) -> Carry:
            state, evaluated = self.step(fold(key, number), carry.state, task, tuned)
            return Carry(state, carry.invalid + _count_invalid(evaluated))

        return lax.fori_loop(span[0], span[1], generation, carry)


def first_population(size: int, task: Task, key: Array) -> Population:
    """Deb et al.'s feasible start, sorted best first. All algorithms share it."""
    rng = Stream(fold(key, 0))
    return survivors(task.evaluate(repair(rng, task.limits, random_portfolios(rng, task.limits, size))), size)


def first_carry(size: int, task: Task, key: Array) -> Carry:
    population = first_population(size, task, key)
    return Carry(population, _count_invalid(population.objectives))


def _count_invalid(objectives: Float[Array, "P M"]) -> Array:
    return (objectives[:, 0] >= INVALID).sum(dtype=jnp.int32)


def phases_of(setting: Setting, task: Task, key: np.ndarray, tuned: Tuned, shapes_of: ShapesOf) -> list[Phase]:
    """Count each phase's evaluations by tracing its step, and fit whole generations into the budget."""

    def traced(part: Algorithm | Sequel, earlier_state: State) -> Phase:
        init = _with_static(part.init, setting.parameters)
        step = _with_static(_keyed(part.step), setting.parameters)
        state = shapes_of(init, earlier_state, task, tuned)
        _, evaluated = shapes_of(step, key, state, task, tuned)
        return Phase(init, step, part.result, len(evaluated), Carry(state, _shape((), np.int32)))

    main = traced(setting.algorithm, _population_shapes(task, setting.population))
    budget, sequel = setting.evaluations - setting.population, setting.algorithm.sequel
    if sequel is None:
        return [main._replace(generations=range(1, 1 + budget // main.cost))]
    closing, count = traced(sequel, main.shapes.state), 0
    if 2 * closing.cost <= budget:
        count = max(1, budget * sequel.percent(setting.parameters) // 100 // closing.cost)
    end = 1 + (budget - count * closing.cost) // main.cost
    return [main._replace(generations=range(1, end)), closing._replace(generations=range(end, end + count))]


@cache
def _with_static(function: Callable[..., Any], static: Parameters) -> Callable[..., Any]:
    """`function(..., parameters)` taking the continuous ones only. jit lets counting and compiling share a trace."""
    return jax.jit(lambda *arguments: function(*arguments[:-1], with_values(static, arguments[-1])))


@cache
def _keyed(step: Step) -> Callable[..., tuple[State, Array]]:
    return lambda key, *rest: step(Stream(key), *rest)


def _population_shapes(task: Task, size: int) -> Population:
    portfolios = jax.tree.map(lambda leaf: _shape((size, leaf.shape[1]), leaf.dtype), task.limits.anchors)
    return Population(portfolios, _shape((size, len(task.measures)), np.float32))


def _shape(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """What stands for an array while only shapes are worked out."""
    return cast(Array, jax.ShapeDtypeStruct(shape, dtype))
