"""An iterated tabu search over supports, in one loop on the device.

Each round solves one support exactly. The search then takes the move with the best estimate, even uphill, and an asset
that has left is tabu for a few moves. When it stalls, it drops some assets from the best support and refills that
greedily. The start may be empty or infeasible, since the cost of a support counts its violations first.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.covariance_tables import diagonal_of
from jaxport.kernels.loops import argmin
from jaxport.kernels.random import uniform_at
from jaxport.kernels.slots import Portfolios, Tree, at
from jaxport.kernels.tolerances import HUGE
from jaxport.solver import settings
from jaxport.solver.tolerances import (
    ABSOLUTE_GAP,
    ASPIRATION_MARGIN,
    EXACT_IMPROVEMENT,
    INFEASIBLE_COST,
    ZERO_WEIGHT,
)
from jaxport.solver.variance_kernel.critical_line import KernelGoal
from jaxport.solver.variance_kernel.neighbourhood import Neighbourhood, entrant_count, neighbourhood_of
from jaxport.solver.variance_kernel.problem import VarianceProblem
from jaxport.solver.variance_kernel.support_qp import (
    ScoredSupport,
    SolvedSupport,
    is_feasible,
    solve_support,
    unsolved_support,
)

# Rounds are counted in 32 bits, with room for this to grow.
_MOST_PATIENCE = 2**26


class _Move(NamedTuple):
    slot: Array
    column: Array  # of the neighbourhood
    runner_up: Array  # the estimated change of the next best move


class _State(NamedTuple):
    candidate: Portfolios  # the support to solve next
    move: _Move  # that leads there
    is_restart: Array  # whether the candidate is a start, and so no move
    current: ScoredSupport
    neighbourhood: Neighbourhood  # of the current support, with an infinite change for a move that is not allowed
    tabu_until: Int[Array, " N+1"]  # the number of moves after which each asset may enter again
    best: ScoredSupport
    best_since_restart: Array  # a cost
    rounds: Array
    moves: Array
    rejections: Array  # since the last move
    idle_moves: Array  # since `best_since_restart` fell
    last_round: Array  # unless the best improves
    is_last: Array  # whether the candidate is the best support, to be solved exactly in the same compiled code
    is_done: Array
    solved: SolvedSupport  # the last candidate


def patience_for(slots: int, effort: float) -> int:
    """Return the rounds without improvement that end a search from nothing."""
    return max(1, round(min(effort * _usual_patience(slots), _MOST_PATIENCE)))


def _usual_patience(slots: int) -> int:
    return settings.KERNEL_PATIENCE_EACH_SLOT * max(slots, settings.KERNEL_PATIENCE_LEAST_SLOTS)


def search(
    problem: VarianceProblem, goal: KernelGoal, start: Portfolios, key: Array, patience: Array
) -> tuple[SolvedSupport, Array]:
    """Return the best support found with its exact weights, and the number of supports solved.

    Trace it in float64, with a raw key. It ends after `patience` rounds without improvement, or up to twice as many if
    the last one was slow to come. Its patience grows with the assets that the best support lacks and the convex
    relaxation would add, since those make local optima. With no patience it does nothing.
    """
    numbers = jnp.arange(problem.size, dtype=jnp.int32)
    variances = diagonal_of(problem.covariance)
    unsolved = unsolved_support(problem, start)
    no_moves = jnp.zeros((len(start.assets), entrant_count(problem, len(start.assets))))
    zero = jnp.int32(0)
    state = _State(
        candidate=start,
        move=_Move(zero, zero, jnp.array(0.0)),
        is_restart=jnp.array(True),
        current=unsolved.scored,
        neighbourhood=Neighbourhood(numbers[: no_moves.shape[1]], no_moves, no_moves, zero, jnp.array(False)),
        tabu_until=jnp.zeros_like(numbers),
        best=unsolved.scored,
        best_since_restart=unsolved.scored.cost,
        rounds=zero,
        moves=zero,
        rejections=zero,
        idle_moves=zero,
        last_round=patience.astype(jnp.int32),
        is_last=jnp.array(False),
        is_done=patience <= 0,
        solved=unsolved,
    )
    end = lax.while_loop(lambda state: ~state.is_done, partial(_round, problem, goal, variances, key, patience), state)
    return end.solved, end.rounds


def _round(
    problem: VarianceProblem, goal: KernelGoal, variances: Array, key: Array, patience: Array, state: _State
) -> _State:
    solved = solve_support(problem, goal, state.candidate, state.current.risk_tolerance, state.is_last)
    assets, weights = solved.scored.portfolio
    # A first trade has no size until a second one pays for it, so it keeps its slot.
    is_kept = (weights > ZERO_WEIGHT) | (problem.origin is not None)
    found = solved.scored._replace(portfolio=Portfolios(jnp.where(is_kept, assets, 0), weights))
    draws = uniform_at(key, state.rounds, 1 + len(assets))

    # An estimate can be too hopeful. Then the true change replaces it, and the move waits for its turn.
    change = (found.cost - state.current.cost) * state.current.cost_unit
    most_rejections = jnp.where(is_feasible(found.cost), 1, settings.INFEASIBLE_REJECTION_FACTOR)
    is_accepted = (
        state.is_restart
        | _is_lower(found.cost, state.current.cost)
        | (change <= state.move.runner_up)
        | (state.rejections >= most_rejections * settings.MOST_REJECTIONS)
    )
    is_best = _is_lower(found.cost, state.best.cost)
    best = _choose(is_best, found, state.best)
    neighbourhood, tabu_until = lax.cond(
        is_accepted & ~state.is_last,
        lambda: _after_move(problem, goal, variances, state, solved._replace(scored=found), best.cost, key),
        lambda: (_with_change(state.neighbourhood, state.move, change), state.tabu_until),
    )
    current = _choose(is_accepted, found, state.current)
    has_improved = is_accepted & (state.is_restart | _is_lower(found.cost, state.best_since_restart))
    idle_moves = jnp.where(has_improved, 0, state.idle_moves + is_accepted)

    move, moved, has_move = _best_move(current.portfolio, neighbourhood)
    is_restart = (idle_moves >= settings.IDLE_MOVES) | ~has_move
    candidate = _choose(is_restart, _perturbed(best.portfolio, draws[0], draws[1:]), moved)
    difficulty = jnp.where(
        is_feasible(best.cost), 1 + neighbourhood.improving_assets / _usual_patience(len(assets)), jnp.inf
    )
    difficulty = jnp.minimum(difficulty, settings.MOST_DIFFICULTY)
    wait = (difficulty * patience).astype(jnp.int32)
    last_round = jnp.where(is_best, state.rounds + wait + jnp.minimum(state.rounds, wait), state.last_round)
    is_last = neighbourhood.is_optimal | (state.rounds + 1 >= last_round)
    return _State(
        candidate=_choose(is_last, best.portfolio, candidate),
        move=move,
        is_restart=is_restart,
        current=_choose(is_restart | is_last, best, current),
        neighbourhood=neighbourhood,
        tabu_until=tabu_until,
        best=best,
        best_since_restart=jnp.where(has_improved, found.cost, state.best_since_restart),
        rounds=state.rounds + 1,
        moves=state.moves + is_accepted,
        rejections=jnp.where(is_accepted, 0, state.rejections + 1),
        idle_moves=idle_moves,
        last_round=last_round,
        is_last=is_last,
        is_done=state.is_last,
        solved=solved,
    )


def _choose(condition: Array, if_true: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(partial(jnp.where, condition), if_true, otherwise)


def _is_lower(cost: Array, other: Array) -> Array:
    return cost < other - ABSOLUTE_GAP - EXACT_IMPROVEMENT * jnp.where(is_feasible(other), abs(other), 1)


def _after_move(
    problem: VarianceProblem,
    goal: KernelGoal,
    variances: Array,
    state: _State,
    solved: SolvedSupport,
    best_cost: Array,
    key: Array,
) -> tuple[Neighbourhood, Int[Array, " N+1"]]:
    """Return the allowed moves from a support that was just accepted, and the tabu list."""
    scored = solved.scored
    assets = scored.portfolio.assets
    numbers = jnp.arange(len(variances), dtype=jnp.int32)
    has_left = (numbers == state.current.portfolio.assets[:, None]).any(0) & (numbers > 0)
    draws = uniform_at(key, ~state.rounds, 2 + len(numbers))
    # In a small market a long tenure would leave no move at all.
    outsiders = problem.rules.members[0].sum() - (assets > 0).sum()
    tenure = jnp.minimum(
        settings.LEAST_TABU_TENURE + draws[0] * settings.TABU_TENURE_SPREAD, 1 + draws[0] * outsiders / 2
    )
    tenure = tenure.astype(jnp.int32)
    has_left &= (numbers != assets[:, None]).all(0)
    # A restart bars some other assets too, or the refill would always take the same path.
    is_drawn = (
        state.is_restart & (state.rounds > 0) & (draws[2:] < draws[1] * settings.MOST_BARRED_SHARE) & (numbers > 0)
    )
    tabu_until = jnp.where(has_left | is_drawn, state.moves + tenure, jnp.where(state.is_restart, 0, state.tabu_until))

    entrants, change, weight, improving_assets, is_optimal = neighbourhood_of(problem, goal, variances, solved)
    violation = problem.rules.violation_changes(assets, entrants).astype(jnp.float64)
    # The aspiration criterion: a tabu move is allowed if it promises a new best.
    new_best = (best_cost - scored.cost - ASPIRATION_MARGIN * abs(scored.cost)) * scored.cost_unit
    is_allowed = (at(tabu_until, entrants) <= state.moves) | (change < new_best)
    is_allowed &= (violation <= 0) & ((weight > 0) | (entrants == 0)) & (change < HUGE)
    if problem.origin is not None:
        # Moves that only adjust the QP's active set are many and cheap, and would use up the uphill moves.
        is_discrete = at(problem.origin.is_discrete, assets)[:, None] | at(problem.origin.is_discrete, entrants)
        is_allowed = jnp.where(is_discrete, is_allowed, (violation <= 0) & (weight > 0) & (change < -ABSOLUTE_GAP))
    change = jnp.where(is_allowed, change + INFEASIBLE_COST * violation, jnp.inf)
    return Neighbourhood(entrants, change, weight, improving_assets, is_optimal & is_feasible(scored.cost)), tabu_until


def _with_change(neighbourhood: Neighbourhood, move: _Move, change: Array) -> Neighbourhood:
    changes = lax.dynamic_update_slice(neighbourhood.change, change[None, None], (move.slot, move.column))
    return neighbourhood._replace(change=changes)


def _best_move(portfolio: Portfolios, neighbourhood: Neighbourhood) -> tuple[_Move, Portfolios, Bool[Array, ""]]:
    """Return the move of least estimated change, the portfolio after it, and whether there is any move at all."""
    by_column = neighbourhood.change.min(0)
    column = argmin(by_column)
    by_slot = lax.dynamic_index_in_dim(neighbourhood.change, column, axis=1, keepdims=False)
    slot = argmin(by_slot)
    is_slot = jnp.arange(len(by_slot)) == slot
    runner_up = jnp.minimum(
        jnp.where(jnp.arange(len(by_column)) == column, jnp.inf, by_column).min(),
        jnp.where(is_slot, jnp.inf, by_slot).min(),
    )
    moved = Portfolios(
        jnp.where(is_slot, at(neighbourhood.entrants, column), portfolio.assets),
        jnp.where(is_slot, at(neighbourhood.weight, (slot, column)), portfolio.weights),
    )
    return _Move(slot, column, runner_up), moved, at(by_slot, slot) < jnp.inf


def _perturbed(portfolio: Portfolios, draw: Array, priorities: Float[Array, " K"]) -> Portfolios:
    """Drop a random number of the holdings, those of least priority."""
    is_held = portfolio.assets > 0
    rank = (is_held & (priorities < priorities[:, None])).sum(1)
    count = is_held.sum()
    least = jnp.minimum(settings.LEAST_DROPPED, count / 3 + 1)
    is_kept = rank + 1 > least + draw * settings.DROPPED_SHARE * count
    return Portfolios(jnp.where(is_kept, portfolio.assets, 0), jnp.where(is_kept, portfolio.weights, 0))
