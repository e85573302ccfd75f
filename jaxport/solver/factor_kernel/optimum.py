"""The steps of a whole solve: the relaxation, a choice of intervals, and exact weights. Trace them in float64."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float, Int

from jaxport.arrays import AnyArray
from jaxport.problem.intervals import ZERO_INTERVAL
from jaxport.runtime.padding import padded_size
from jaxport.solver import settings
from jaxport.solver.factor_kernel.dive import dive
from jaxport.solver.factor_kernel.dual import Smoothing, lower_bound, responses
from jaxport.solver.factor_kernel.local_search import Support, local_search
from jaxport.solver.factor_kernel.newton import DualPoint, first_multipliers, holding_cost, solve_relaxation
from jaxport.solver.factor_kernel.problem import FactorProblem


class Relaxed(NamedTuple):
    """The solution of the perspective relaxation. With one interval for each asset, that is the problem itself."""

    multipliers: Float[AnyArray, " M"]
    weights: Float[AnyArray, " N"]
    bound: Array  # on the objective
    variance: Array  # in its perspective form
    net_return: Array  # the return row
    return_slope: Array  # its derivative by the risk tolerance, while the active limits stay
    shares: Float[AnyArray, "I N"]  # of each interval, like its indicator
    by_interval: Float[AnyArray, "I N"]  # each weight, if it lay in that interval
    reduced_costs: Float[AnyArray, "I N"]  # what choosing it would add to the bound


class Choice(NamedTuple):
    """The best interval found for each asset, with nearly exact weights."""

    intervals: Int[AnyArray, " N"]
    multipliers: Float[AnyArray, " M"]
    weights: Float[AnyArray, " N"]
    cost: Array
    rounds: Array  # the number of supports that were solved


def has_few_fractional_assets(most_held: int, n_factors: int) -> bool:
    """Tell whether a dive is better than a search over supports. The relaxation leaves about one fractional asset for
    each factor, so it says little of a portfolio that holds fewer.
    """
    return most_held >= min(max(n_factors, settings.FEWEST_DIVED_HOLDINGS), settings.ALWAYS_DIVED_HOLDINGS)


def relax(
    problem: FactorProblem, multipliers: Float[Array, " M"], weights: Float[Array, " N"], is_warm: Array
) -> Relaxed:
    """Maximise the dual. If `is_warm`, start from these multipliers and weights, which solve a nearby problem."""
    unit = holding_cost(problem)
    last = settings.LAST_TEMPERATURE * unit
    first = jnp.where(is_warm, settings.WARM_TEMPERATURE, settings.FIRST_TEMPERATURE) * unit
    start = lax.cond(is_warm, lambda: multipliers, lambda: first_multipliers(problem))
    point = solve_relaxation(problem, start, Smoothing(jnp.where(problem.is_decided, last, first), weights), last)
    found = point.derivatives
    row = problem.return_row
    bound = lower_bound(problem, point.multipliers)
    # The return's own curvature, less what the free multipliers take back: a Schur complement.
    absorbed = solve_triangular(point.cholesky, found.curvature[row] * point.is_free, lower=True)
    own = responses(problem, point.multipliers, None)
    return Relaxed(
        multipliers=point.multipliers,
        weights=found.weights,
        bound=bound,
        variance=jnp.where(problem.is_decided, found.value, bound) + 2 * problem.risk_tolerance * found.totals[row],
        net_return=found.totals[row],
        return_slope=2 * (found.curvature[row, row] - (absorbed**2).sum()),
        shares=found.shares,
        by_interval=own.weights,
        reduced_costs=own.costs - own.costs.min(0),
    )


def solve_exactly(
    problem: FactorProblem, multipliers: Float[Array, " M"], weights: Float[Array, " N"], is_warm: bool
) -> DualPoint:
    """Solve a problem that has one interval, for a caller that needs all of the last point."""
    unit = holding_cost(problem)
    return solve_relaxation(
        problem, multipliers if is_warm else first_multipliers(problem), Smoothing(unit, weights), unit
    )


def working_set_size(n_assets: int, most_held: int) -> int:
    """Return how many assets the dive and the search choose among."""
    return min(n_assets, padded_size(most_held + settings.SPARE_FACTOR_ASSETS))


def choose_intervals(problem: FactorProblem, relaxed: Relaxed, key: Array, patience: Array, *, size: int) -> Choice:
    """Dive from the relaxation and search, among the `size` assets that it gains most by holding."""
    costs = responses(problem, relaxed.multipliers, relaxed.weights).costs / holding_cost(problem)
    gains = costs[ZERO_INTERVAL] - costs[ZERO_INTERVAL + 1 :].min(0)
    assets = lax.top_k(gains.astype(jnp.float32), size)[1]
    working = problem.among(assets)
    smoothing = Smoothing(settings.DIVE_TEMPERATURE * holding_cost(problem), relaxed.weights[assets])
    intervals, multipliers = dive(working, relaxed.multipliers, smoothing)
    start = Support(intervals, multipliers, smoothing.centre, jnp.full_like(smoothing.temperature, jnp.inf))
    best, rounds = local_search(working, start, relaxed.multipliers[-problem.n_counts :], key, patience)
    return Choice(
        intervals=jnp.full(len(gains), ZERO_INTERVAL, jnp.int32).at[assets].set(best.intervals),
        multipliers=best.multipliers,
        weights=jnp.zeros_like(gains).at[assets].set(best.weights),
        cost=best.cost,
        rounds=rounds,
    )
