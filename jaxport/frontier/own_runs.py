"""Between a `Problem` and the arrays of a user's own JAX code: a task on the way in, a `Frontier` on the way back."""

from __future__ import annotations

import jax
import numpy as np

from jaxport import checks
from jaxport.errors import InputError
from jaxport.frontier.frontier import Frontier, frontier_with_warnings
from jaxport.frontier.solve import MAX_POINTS, check_problem
from jaxport.frontier.solving import frontier_of_candidates
from jaxport.kernels.conversions import to_weights
from jaxport.kernels.slots import Dense, Portfolios
from jaxport.kernels.task import Population, Task
from jaxport.problem.constraints import is_long_and_invested
from jaxport.problem.instance import instance_for
from jaxport.problem.problem import Problem
from jaxport.problem.standard_form import fully_invested_mandate
from jaxport.problem.statement import lowering_of
from jaxport.problem.tasks import check_long_only, task_of
from jaxport.solver.populations import front_of


def task(problem: Problem) -> Task:
    """Turn a problem into the pytree of float32 arrays that a population method searches.

    Args:
        problem: A long-only problem. Whole lots are left to `frontier`.

    Returns:
        The task, whose objectives are all minimised and scaled to about 1.

    Raises:
        InputError: The problem has short positions, or its constraints conflict.
    """
    check_problem(problem, "task")
    check_long_only(not is_long_and_invested(problem.constraints))
    return task_of(instance_for(problem, fully_invested_mandate(lowering_of(problem)), problem.risk, problem.third))


def frontier(problem: Problem, population: Population | Portfolios, *, points: int | None = None) -> Frontier:
    """Turn a population into a `Frontier`: its non-dominated members, made exactly feasible and measured in float64.

    Args:
        problem: The problem of the population's task.
        population: What a run returned, or any portfolios. Leading axes, such as those of seeds, are merged.
        points: The most portfolios to keep, evenly spaced in return. By default all are kept.

    Returns:
        The frontier, in whole lots if the problem has them, and with lower bounds for a built-in risk.

    Raises:
        InputError: The portfolios are of another problem, or none of them is finite and can be made feasible.
    """
    check_problem(problem, "frontier")
    check_long_only(not is_long_and_invested(problem.constraints))
    points = None if points is None else checks.whole("points", points, 1, MAX_POINTS)
    if not isinstance(population, Population | Portfolios):
        raise InputError(
            f"frontier needs a Population or Portfolios, not {type(population).__name__}. A run gives a population "
            "and a history, and from_weights turns weights into Portfolios."
        )
    flat = jax.tree.map(lambda x: np.asarray(x).reshape(-1, x.shape[-1]), population)
    n_assets = len(problem.market)
    portfolios = flat.portfolios if isinstance(flat, Population) else flat
    is_dense = isinstance(portfolios, Dense)
    if portfolios.weights.shape[1] != n_assets if is_dense else portfolios.assets.max(initial=0) > n_assets:
        raise InputError(
            f"These portfolios are not of this problem's {n_assets} assets. Give the problem of their task."
        )
    weights = front_of(flat, n_assets) if isinstance(flat, Population) else to_weights(flat, n_assets)
    if len(weights := weights[np.isfinite(weights).all(1)]) == 0:
        raise InputError("Every portfolio has a weight or an objective that is NaN or infinite. Check their functions.")
    return frontier_with_warnings(frontier_of_candidates(problem, weights, points))
