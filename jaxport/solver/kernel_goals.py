"""Solves single portfolios of many problems by the variance kernel alone, in batches, and checks each in float64."""

from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxport.arrays import AnyArray, ByAsset, Weights
from jaxport.evolution.placement import Placement, Span
from jaxport.kernels.conversions import numbered, to_weights
from jaxport.kernels.random import run_key
from jaxport.kernels.slots import Portfolios
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import pieces_of
from jaxport.runtime.clock import Clock
from jaxport.runtime.compiling import compiled
from jaxport.runtime.devices import devices_in_use, on_cpu
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver import settings
from jaxport.solver.convex.subproblem import without_rounding_noise
from jaxport.solver.factor_dual import is_searched_by_dual
from jaxport.solver.goals import VARIANCE_GOALS, Goal, kernel_goal, meets_goal
from jaxport.solver.request import Request
from jaxport.solver.tolerances import NEARLY_RISKLESS
from jaxport.solver.variance_kernel.critical_line import KernelGoal
from jaxport.solver.variance_kernel.optimum import optimum
from jaxport.solver.variance_kernel.problem import VarianceProblem, padded_problem, padded_slots
from jaxport.solver.variance_kernel.search import patience_for
from jaxport.solver.variance_kernel.support_qp import ScoredSupport, is_feasible


class Job(NamedTuple):
    """One problem and its goal. `level` is the risk-free rate, the target or the risk aversion."""

    number: int  # the caller's own
    instance: Instance
    goal: Goal
    level: float


class _Arguments(NamedTuple):
    problem: VarianceProblem
    goal: KernelGoal
    holdings: Float[AnyArray, " N+1"]


def suits_kernel(instance: Instance, goal: Goal, is_one_of_many: bool) -> bool:
    """Tell whether the kernel alone is the quickest way to as good a portfolio as the default solver finds."""
    mandate = instance.mandate
    if not (instance.risk.is_variance or goal in VARIANCE_GOALS) or mandate.lot is not None or mandate.max_cash:
        return False
    if is_searched_by_dual(instance, mandate) or mandate.needs_intervals:
        return False
    n_pieces = 1 + len(mandate.breakpoints)
    if mandate.is_convex:  # the host solves one of these long before a kernel is compiled
        return is_one_of_many and n_pieces * len(mandate) <= settings.MOST_CONVEX_KERNEL_VARIABLES
    fewest, most = mandate.count_range
    return fewest <= most and 0 < n_pieces * most <= settings.MOST_KERNEL_ONLY_VARIABLES


def solve_by_kernel(
    jobs: Iterable[Job], count: int, request: Request, clock: Clock
) -> Iterator[tuple[Job, Weights | None]]:
    """Yield each of at most `count` jobs with its one row of weights, or with None if it needs the default solver.

    Jobs of one shape wait for each other until they fill a batch, so the order may change.
    """
    waiting: dict[Hashable, list[tuple[Job, _Arguments]]] = {}
    for job in jobs:
        arguments = _arguments(job)
        leaves, structure = jax.tree.flatten(arguments)
        shape = (
            structure,
            _slots(job),
            _effort(job),
            job.instance.mandate.is_convex,
            tuple(leaf.shape for leaf in leaves),
        )
        waiting.setdefault(shape, []).append((job, arguments))
        if len(waiting[shape]) == _batch_size(arguments, count):
            yield from _solve_batch(waiting.pop(shape), count, request, clock)
    for batch in waiting.values():
        yield from _solve_batch(batch, count, request, clock)


def _slots(job: Job) -> int:
    mandate = job.instance.mandate
    return len(mandate) if mandate.is_convex else padded_slots(mandate.count_range[1])


def _effort(job: Job) -> float:
    mandate = job.instance.mandate
    return settings.SIDE_CONSTRAINT_EFFORT if mandate.rows or mandate.counts else settings.KERNEL_ONLY_EFFORT


def _arguments(job: Job) -> _Arguments:
    mandate = job.instance.mandate
    problem = padded_problem(job.instance, mandate)
    holdings = numbered(mandate.breakpoints[0] if mandate.breakpoints else np.zeros(len(mandate)))
    goal = kernel_goal(job.goal, job.level, pieces_of(mandate), job.instance.variance.scale)
    goal = jax.tree.map(partial(np.asarray, dtype=float), goal)
    return _Arguments(problem, goal, padded(holdings, problem.size))


def _batch_size(arguments: _Arguments, count: int) -> int:
    """One CPU device takes problems in turn anyway, and then need not wait for a batch or copy one together."""
    devices = len(devices_in_use())
    if on_cpu() and devices == 1:
        return 1
    wanted = devices * (settings.CPU_PROBLEMS if on_cpu() else settings.ACCELERATOR_SEARCHES)
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(arguments.problem.covariance))
    return max(1, min(wanted, padded_size(count), settings.MOST_BATCH_BYTES // size))


def _solve_one(slots: int, is_convex: bool, key: Array, arguments: _Arguments, rounds: Span) -> ScoredSupport:
    return optimum(*arguments, key, rounds.end, slots=slots, is_convex=is_convex)[0].scored


def _solve_batch(
    batch: list[tuple[Job, _Arguments]], count: int, request: Request, clock: Clock
) -> Iterator[tuple[Job, Weights | None]]:
    jobs, arguments = zip(*batch)
    slots = _slots(jobs[0])
    solve = partial(_solve_one, slots, jobs[0].instance.mandate.is_convex)
    identity = _solve_one, *solve.args
    key = run_key(request.seed, 0)
    patience = patience_for(slots, _effort(jobs[0]) * request.effort)
    with jax.enable_x64():
        if (size := _batch_size(arguments[0], count)) == 1:
            given = key, arguments[0], Span._make(np.array([0, patience], np.int32))
            found = jax.tree.map(lambda leaf: np.asarray(leaf)[None], compiled(clock, identity, solve, *given)(*given))
        else:
            placement = Placement(len(jobs), size)
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *arguments)
            given = placement.replicated(key), placement.scattered(stacked), placement.spans(0, patience)
            found = placement.gathered(placement.compile(clock, identity, solve, *given, quickly=False)(*given))
    for job, cost, assets, weights in zip(jobs, found.cost, *found.portfolio):
        columns = without_rounding_noise(to_weights(Portfolios(assets[None], weights[None]), len(job.instance.mandate)))
        yield job, columns if is_feasible(cost) and _is_final(job, columns) else None


def _is_final(job: Job, weights: Weights) -> bool:
    """Tell whether the weights meet the goal, and the default solver is not likely to do better."""
    instance = job.instance
    if not meets_goal(instance, job.goal, job.level, weights) or _is_a_knapsack(instance.mandate, weights[0]):
        return False
    return job.goal != "min_risk" or not _holds_a_twin(instance, weights)


def _is_a_knapsack(mandate: Mandate, weights: ByAsset) -> bool:
    """Tell whether unequal buy-ins or fixed weights take most of the capital in a large market. Diving does better."""
    is_optional = mandate.eligible & ~mandate.required
    floors = mandate.floor[is_optional]
    is_hard = len(set(floors)) > 1 or (floors == mandate.cap[is_optional]).all()
    takes_most = (weights > 0) @ mandate.floor > settings.BINDING_BUY_IN_SHARE
    return bool(takes_most and len(floors) > settings.SMALL_MARKET and is_hard)


def _holds_a_twin(instance: Instance, weights: Weights) -> bool:
    """Tell whether another asset has the same risk as a holding, and so ties with it at a return of its own."""
    variances = instance.covariance.diagonal()
    held = np.flatnonzero(weights[0])
    of_differences = variances[held, None] + variances - 2 * instance.covariance.block(held, np.arange(len(variances)))
    is_twin = (of_differences < NEARLY_RISKLESS * instance.variance.scale) & instance.mandate.eligible
    return bool(is_twin.sum() > len(held))
