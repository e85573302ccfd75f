"""A tabu search over the assets' intervals. A move changes one or two of them, so it is an add, a drop or a swap.

Moves are estimated from the dual's curvature, which is exact while the other weights stay on their pieces. The best is
then solved exactly, from the multipliers before it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float, Int

from jaxport.kernels.loops import argmin
from jaxport.kernels.random import uniform_at
from jaxport.solver import settings
from jaxport.solver.factor_kernel.dual import Smoothing, responses
from jaxport.solver.factor_kernel.newton import DualPoint, holding_cost, maximise
from jaxport.solver.factor_kernel.problem import FactorProblem
from jaxport.solver.tolerances import INFEASIBLE_COST, LEAST_PIVOT, SEARCH_DECREMENT


class Support(NamedTuple):
    """An interval for each asset, with its solution."""

    intervals: Int[Array, " N"]
    multipliers: Float[Array, " M"]
    weights: Float[Array, " N"]
    cost: Array  # the objective, with a penalty for each broken count and row


class _Neighbourhood(NamedTuple):
    """Some changes of one asset's interval, of which the first changes nothing, and what each pair of them would do."""

    assets: Int[Array, " L"]  # -1 for the first
    intervals: Int[Array, " L"]
    changes: Float[Array, "L L"]  # in the cost; infinite if the pair is no move


class _State(NamedTuple):
    candidate: Int[Array, " N"]
    pair: Int[Array, " 2"]  # of the neighbourhood, which leads there
    runner_up: Array  # the estimated change of the next best move
    current: Support
    neighbourhood: _Neighbourhood
    tabu_until: Int[Array, " N"]
    best: Support
    rounds: Array
    moves: Array
    rejections: Array
    last_round: Array


def _count_limits(problem: FactorProblem) -> tuple[Array, Array]:
    first = len(problem.row_low) - problem.n_counts
    return problem.row_low[first:], problem.row_high[first:]


def _excess(counts: Array, fewest: Array, most: Array) -> Array:
    return jnp.maximum(jnp.maximum(counts - most, fewest - counts), 0)


def _neighbourhood(
    problem: FactorProblem, count_prices: Array, support: Support, point: DualPoint, is_tabu: Bool[Array, " N"]
) -> _Neighbourhood:
    """Estimate the moves among the changes that cost least at the present multipliers.

    At fixed multipliers a change costs delta, and moves the rows by g. Solving again adds g' H^-1 g / 2, for the dual's
    curvature H once the changed assets' own terms in it are replaced. Woodbury's identity gives that for every pair.
    """
    own = responses(problem, point.multipliers, support.weights)
    is_current = jnp.arange(len(problem.allowed), dtype=jnp.int32)[:, None] == support.intervals

    def from_current(table: Array) -> Array:
        return table - jnp.where(is_current, table, 0).sum(-2, keepdims=True)

    costs, weights, compliance, totals = map(from_current, (own.costs, own.weights, own.compliance, own.totals))
    counts = from_current(problem.counted)
    fewest, most = _count_limits(problem)
    present = point.derivatives.totals[-problem.n_counts :]
    excess = _excess(present, fewest, most)
    # Where a count is broken, the changes that mend it must be among those that are looked at.
    count_prices = jnp.where(excess > 0, count_prices + jnp.sign(present - most) * holding_cost(problem), count_prices)
    priced = jnp.where(is_current | is_tabu, jnp.inf, costs + (count_prices[:, None, None] * counts).sum(0))
    size = min(settings.CHANGES_CONSIDERED, priced.size + 1)
    ranking = jnp.concatenate([jnp.array([jnp.inf]), -priced.ravel() / holding_cost(problem)])
    scores, places = lax.top_k(ranking.astype(jnp.float32), size)
    is_change = places > 0
    intervals, assets = jnp.divmod(jnp.maximum(places - 1, 0), len(is_tabu))

    def of_changes(table: Array) -> Array:
        return jnp.where(is_change, table[..., intervals, assets], 0)

    costs, weights, compliance, totals, counts = map(of_changes, (costs, weights, compliance, totals, counts))
    shifts = jnp.concatenate([problem.exposures[:, assets] * weights, totals]) * point.is_free[:, None]
    shifts = solve_triangular(point.cholesky, shifts, lower=True)
    products = shifts.T @ shifts
    squares = (shifts**2).sum(0)
    softening = jnp.where(weights != 0, compliance / weights**2, 0)
    pivots = 1 + softening * squares
    determinant = pivots[:, None] * pivots - softening[:, None] * softening * products**2
    numerator = squares[:, None] + squares + 2 * products
    numerator += (softening[:, None] + softening) * (squares[:, None] * squares - products**2)
    changes = costs[:, None] + costs + numerator / (2 * jnp.maximum(determinant, LEAST_PIVOT))
    after = present[:, None, None] + counts[:, :, None] + counts[:, None]
    violation = _excess(after, fewest[:, None, None], most[:, None, None]).sum(0) - excess.sum()
    assets = jnp.where(is_change, assets, -1)
    exists = scores > -jnp.inf
    is_move = exists[:, None] & exists & (assets[:, None] < assets) & (violation <= 0)
    return _Neighbourhood(assets, intervals, jnp.where(is_move, changes + INFEASIBLE_COST * violation, jnp.inf))


def _round(problem: FactorProblem, count_prices: Array, key: Array, patience: Array, state: _State) -> _State:
    current = state.current
    restricted = problem.within(state.candidate)
    tolerance = SEARCH_DECREMENT * holding_cost(problem)
    counts = restricted.counted.sum((1, 2))
    penalty = INFEASIBLE_COST * _excess(counts, *_count_limits(problem)).sum()
    # The dual only rises, so it can stop as soon as the move has proved worse than the next best.
    must_accept = (state.rounds == 0) | (state.rejections >= settings.MOST_FACTOR_REJECTIONS)
    cutoff = jnp.where(must_accept, jnp.inf, current.cost + jnp.maximum(state.runner_up, 0) + tolerance)
    point = maximise(
        restricted, current.multipliers, Smoothing(tolerance, current.weights), tolerance, cutoff - penalty
    )
    cost = point.derivatives.value + point.decrement / 2 + penalty
    found = Support(state.candidate, point.multipliers, point.derivatives.weights, cost)
    is_accepted = cost < cutoff

    def after_move() -> tuple[_Neighbourhood, Array]:
        draw = uniform_at(key, state.rounds, 1)[0]
        longest = jnp.minimum(settings.LONGEST_FACTOR_TENURE, len(state.candidate) // 4)
        tenure = 1 + (draw * longest).astype(jnp.int32)
        tabu_until = jnp.where(state.candidate != current.intervals, state.moves + tenure, state.tabu_until)
        return _neighbourhood(problem, count_prices, found, point, tabu_until > state.moves), tabu_until

    def after_rejection() -> tuple[_Neighbourhood, Array]:
        changes = lax.dynamic_update_slice(state.neighbourhood.changes, (cost - current.cost)[None, None], state.pair)
        return state.neighbourhood._replace(changes=changes), state.tabu_until

    neighbourhood, tabu_until = lax.cond(is_accepted, after_move, after_rejection)
    current = jax.tree.map(partial(jnp.where, is_accepted), found, current)
    is_best = is_accepted & (cost < state.best.cost - tolerance)
    pair, change, runner_up = _best_pair(neighbourhood.changes)
    is_changed = jnp.arange(len(current.intervals), dtype=jnp.int32) == neighbourhood.assets[pair, None]
    entered = (is_changed * neighbourhood.intervals[pair, None]).sum(0, dtype=jnp.int32)
    last_round = jnp.where(is_best, state.rounds + patience, state.last_round)
    return _State(
        candidate=jnp.where(is_changed.any(0), entered, current.intervals),
        pair=pair,
        runner_up=runner_up,
        current=current,
        neighbourhood=neighbourhood,
        tabu_until=tabu_until,
        best=jax.tree.map(partial(jnp.where, is_best), found, state.best),
        rounds=state.rounds + 1,
        moves=state.moves + is_accepted,
        rejections=jnp.where(is_accepted, 0, state.rejections + 1),
        last_round=jnp.where(change < jnp.inf, last_round, 0),
    )


def _best_pair(changes: Float[Array, "L L"]) -> tuple[Int[Array, " 2"], Array, Array]:
    """Return the place of the least change, that change, and the next least."""
    by_column = changes.min(0)
    column = argmin(by_column)
    by_row = lax.dynamic_index_in_dim(changes, column, axis=1, keepdims=False)
    row = argmin(by_row)
    places = jnp.arange(len(changes), dtype=jnp.int32)
    runner_up = jnp.minimum(jnp.where(places == column, jnp.inf, by_column), jnp.where(places == row, jnp.inf, by_row))
    return jnp.stack([row, column]), by_column.min(), runner_up.min()


def local_search(
    problem: FactorProblem, start: Support, count_prices: Array, key: Array, patience: Array
) -> tuple[Support, Array]:
    """Return the best support found, and the number solved. It ends after `patience` of them without improvement.

    `count_prices` are the counts' multipliers in the relaxation, which put adds and drops on one scale.
    """
    size = min(settings.CHANGES_CONSIDERED, problem.allowed.size + 1)
    zero = jnp.int32(0)
    state = _State(
        candidate=start.intervals,
        pair=jnp.zeros(2, jnp.int32),
        runner_up=jnp.zeros_like(start.cost),
        current=start,
        neighbourhood=_Neighbourhood(jnp.zeros(size, jnp.int32), jnp.zeros(size, jnp.int32), jnp.zeros((size, size))),
        tabu_until=jnp.zeros_like(start.intervals),
        best=start,
        rounds=zero,
        moves=zero,
        rejections=zero,
        last_round=zero,
    )
    turn = partial(_round, problem, count_prices, key, patience.astype(jnp.int32))
    end = lax.while_loop(lambda state: state.rounds <= state.last_round, turn, state)
    return end.best, end.rounds
