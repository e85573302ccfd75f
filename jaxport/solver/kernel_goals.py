"""Solves single portfolios of many problems by the variance kernel alone, in batches of one shape."""

from collections.abc import Hashable, Iterable, Iterator
from functools import partial

import jax
import numpy as np
from jax import Array

from jaxport.arrays import Weights
from jaxport.evolution.placement import Placement, Span
from jaxport.kernels.random import run_key
from jaxport.kernels.slots import Portfolios
from jaxport.runtime.clock import Clock
from jaxport.runtime.compiling import compiled
from jaxport.runtime.devices import devices_in_use, on_cpu
from jaxport.runtime.padding import padded_size
from jaxport.solver import settings
from jaxport.solver.kernel_jobs import Arguments, Job
from jaxport.solver.request import Request
from jaxport.solver.variance_kernel.optimum import optimum
from jaxport.solver.variance_kernel.search import patience_for
from jaxport.solver.variance_kernel.support_qp import ScoredSupport, is_feasible


def solve_by_kernel(
    jobs: Iterable[Job], count: int, request: Request, clock: Clock
) -> Iterator[tuple[Job, Weights | None]]:
    """Yield each of at most `count` jobs with its one row of weights, or with None if it needs the default solver.

    Jobs of one shape wait for each other until they fill a batch, so the order may change.
    """
    waiting: dict[Hashable, list[Job]] = {}
    for job in jobs:
        leaves, structure = jax.tree.flatten(job.arguments)
        shape = structure, job.slots, job.effort, job.instance.mandate.is_convex, tuple(leaf.shape for leaf in leaves)
        waiting.setdefault(shape, []).append(job)
        if len(waiting[shape]) == _batch_size(job.arguments, count):
            yield from _solve_batch(waiting.pop(shape), count, request, clock)
    for batch in waiting.values():
        yield from _solve_batch(batch, count, request, clock)


def largest_batch() -> int:
    """Return how many problems fill the devices. One CPU device takes them in turn, and so need not wait for more."""
    devices = len(devices_in_use())
    if on_cpu():
        return 1 if devices == 1 else devices * settings.CPU_PROBLEMS
    return devices * settings.ACCELERATOR_SEARCHES


def _batch_size(arguments: Arguments, count: int) -> int:
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(arguments.problem.covariance))
    return max(1, min(largest_batch(), padded_size(count), settings.MOST_BATCH_BYTES // size))


def _solve_one(slots: int, is_convex: bool, key: Array, arguments: Arguments, rounds: Span) -> ScoredSupport:
    return optimum(*arguments, key, rounds.end, slots=slots, is_convex=is_convex)[0].scored


def _solve_batch(jobs: list[Job], count: int, request: Request, clock: Clock) -> Iterator[tuple[Job, Weights | None]]:
    arguments = [job.arguments for job in jobs]
    slots = jobs[0].slots
    solve = partial(_solve_one, slots, jobs[0].instance.mandate.is_convex)
    identity = _solve_one, *solve.args
    key = run_key(request.seed, 0)
    patience = patience_for(slots, jobs[0].effort * request.effort)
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
        yield job, job.weights(Portfolios(assets, weights)) if is_feasible(cost) else None
