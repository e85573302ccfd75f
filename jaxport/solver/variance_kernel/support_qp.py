"""The best weights for one support, which is a choice of assets: a QP, or for a cap or a ratio a few of them.

The QP has V = J K variables: the first pieces of all K slots, then the second.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxport.kernels.covariance_tables import block_of, diagonal_of
from jaxport.kernels.loops import as_one_kernel
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.pieces import BUDGET_ROW, RETURN_ROW
from jaxport.solver import settings
from jaxport.solver.convex import qp_kernel
from jaxport.solver.tolerances import (
    ACCEPTED_ERROR,
    INFEASIBLE_COST,
    PHASE_ONE_SOFTNESS,
    PROXIMAL_STEP_TOLERANCE,
    RIDGE,
    RISKLESS_RIDGE_VARIANCE,
    SAME_RISK_TOLERANCE,
)
from jaxport.solver.variance_kernel.critical_line import KernelGoal, ToleranceBracket, goal_cost, next_risk_tolerance
from jaxport.solver.variance_kernel.problem import (
    Origin,
    VarianceProblem,
    budget_curvature,
    of_assets,
    piece_starts,
    row_floors,
)


class SupportQP(NamedTuple):
    """A problem's limits for the assets of one support."""

    assets: Int[Array, " K"]
    rows: Float[Array, "R V"]
    lower: qp_kernel.ByEntry
    upper: qp_kernel.ByEntry
    budget_curvature: Array
    tolerance: Array
    origin: Origin | None  # with the support's covariances, and the sums of its intercepts

    def by_piece(self, entries: qp_kernel.ByEntry) -> Float[Array, "J K"]:
        return entries[: -len(self.rows)].reshape(-1, len(self.assets))


class ScoredSupport(NamedTuple):
    """A support with its best weights."""

    portfolio: Portfolios
    cost: Array  # lower is better, and an infeasible support's grows with its violations
    cost_unit: Array  # what a unit of the cost is worth nearby in the QP's own objective, v - 2 risk_tolerance r
    risk_tolerance: Array


class SolvedSupport(NamedTuple):
    scored: ScoredSupport
    solution: qp_kernel.Solution
    is_soft: Array  # whether no weights keep the rows, so that these only come closest


class _Attempt(NamedTuple):
    number: Array  # of the attempts made: the first with the rows as they are, and the second with soft rows
    solved: SolvedSupport


class _Iterate(NamedTuple):
    """A solution at some risk tolerance, and what is known of the one that meets the goal."""

    solution: qp_kernel.Solution
    risk_tolerance: Array
    following: Array  # the next to try
    too_low: Array
    too_high: Array
    solves: Array
    step: Array  # the most that a variable moved in the last solve


def is_feasible(cost: Array) -> Array:
    return cost < INFEASIBLE_COST / 2


def support_qp(problem: VarianceProblem, goal: KernelGoal, assets: Int[Array, " K"]) -> SupportQP:
    row_low = row_floors(problem, goal)
    row_high = problem.row_high
    if (origin := problem.origin) is not None:
        covariances, intercepts = (of_assets(x, assets) for x in (origin.covariances, origin.intercepts))
        origin = origin._replace(covariances=covariances, intercepts=intercepts.sum(1))
        row_low -= origin.intercepts
        row_high -= origin.intercepts
    return SupportQP(
        assets=assets,
        rows=of_assets(problem.rows, assets).reshape(len(problem.rows), -1),
        lower=jnp.concatenate([of_assets(problem.lower, assets).ravel(), row_low]),
        upper=jnp.concatenate([of_assets(problem.upper, assets).ravel(), row_high]),
        budget_curvature=budget_curvature(problem),
        tolerance=problem.tolerance,
        origin=origin,
    )


def solve_support(
    problem: VarianceProblem, goal: KernelGoal, hint: Portfolios, risk_tolerance: Array, exactly: Array
) -> SolvedSupport:
    """Optimise the goal over the hint's assets. Its weights, and `risk_tolerance` for a cap or a ratio, are guesses.

    If no weights keep the rows, they are softened as in a phase one, so that a search can tell which way to go.
    `exactly` takes proximal steps as well, which remove the ridge's bias. One is enough unless the QP is nearly flat.
    """
    assets = hint.assets
    block = block_of(problem.covariance, assets)
    qp = support_qp(problem, goal, assets)
    size = len(qp.lower)

    def attempt(state: _Attempt) -> _Attempt:
        arguments = qp, block, goal, hint.weights, risk_tolerance, exactly, state.number
        return as_one_kernel(_attempt, *arguments, largest_reduction=size**2)

    # As a loop, both attempts share their compiled code.
    end = lax.while_loop(
        lambda state: (state.number < 2) & ~state.solved.solution.solved,
        attempt,
        _Attempt(jnp.array(0), unsolved_support(problem, hint)),
    )
    scored = end.solved.scored
    # Counts come before rows, and rows before a cap.
    cost = scored.cost + 3 * INFEASIBLE_COST * problem.rules.support_violation(assets).astype(jnp.float64)
    return end.solved._replace(scored=scored._replace(cost=cost))


def unsolved_support(problem: VarianceProblem, portfolio: Portfolios) -> SolvedSupport:
    """Return a stand-in for a loop to start from, which costs more than any support."""
    scored = ScoredSupport(portfolio, *map(jnp.float64, (2 * HUGE, 1, settings.FIRST_RISK_TOLERANCE)))
    entries = len(problem.lower) * len(portfolio.assets) + len(problem.rows)
    return SolvedSupport(scored, qp_kernel.unsolved(entries), jnp.array(False))


def _attempt(
    qp: SupportQP,
    block: Float[Array, "K K"],
    goal: KernelGoal,
    weights: Float[Array, " K"],
    risk_tolerance: Array,
    exactly: Array,
    number: Array,
) -> _Attempt:
    is_soft = number > 0
    block = (block + block.T) / 2
    end = _optimum(qp, block, goal, _guessed_sides(qp, weights), risk_tolerance, is_soft, exactly)
    solution = end.solution
    variance, net_return = _variance_and_return(qp, block, solution)
    cost, cost_unit = goal_cost(goal, variance, net_return, end.risk_tolerance)
    penalty = PHASE_ONE_SOFTNESS * (solution.multipliers[-len(qp.rows) :] ** 2).sum()
    cost = jnp.where(is_soft, 2 * INFEASIBLE_COST + variance + penalty, cost)
    weights = qp.by_piece(jnp.clip(solution.values, qp.lower, qp.upper)).sum(0)
    scored = ScoredSupport(
        portfolio=Portfolios(qp.assets, weights),
        cost=jnp.where(solution.solved & ~jnp.isnan(cost), cost, HUGE),
        cost_unit=jnp.where(is_soft, 1.0, cost_unit),
        risk_tolerance=end.risk_tolerance,
    )
    return _Attempt(number + 1, SolvedSupport(scored, solution, is_soft))


def _guessed_sides(qp: SupportQP, weights: Float[Array, " K"]) -> qp_kernel.ByEntry:
    """Return which limits these weights reach or pass. A target is taken to bind, as it usually does."""
    size = qp.rows.shape[1]
    pieces = (weights - piece_starts(qp.by_piece(qp.upper))).ravel()
    likely = jnp.concatenate([pieces, (qp.rows * pieces.clip(0, qp.upper[:size])).sum(1)])
    is_low = (likely <= qp.lower + ACCEPTED_ERROR) | (jnp.arange(len(likely)) == size + RETURN_ROW)
    return jnp.where(is_low & (qp.lower > -jnp.inf), -1.0, jnp.where(likely >= qp.upper - ACCEPTED_ERROR, 1.0, 0.0))


def _optimum(
    qp: SupportQP,
    block: Float[Array, "K K"],
    goal: KernelGoal,
    guess: qp_kernel.ByEntry,
    risk_tolerance: Array,
    is_soft: Array,
    exactly: Array,
) -> _Iterate:
    size = qp.rows.shape[1]
    width = len(block)
    n_pieces = size // width
    budget = qp.rows[BUDGET_ROW]
    ridge = RIDGE * (jnp.tile(diagonal_of(block), n_pieces) + RISKLESS_RIDGE_VARIANCE)
    hessian = jnp.tile(block, (n_pieces, n_pieces)) + qp.budget_curvature * budget[:, None] * budget
    softness = jnp.where(is_soft, PHASE_ONE_SOFTNESS, 0)
    program = qp_kernel.program(hessian + jnp.eye(size) * ridge, qp.rows, qp.lower, qp.upper, softness)
    # The ridge of an earlier piece pulls towards its end, so that pieces fill in order where no row cares.
    in_order = jnp.where(jnp.arange(size) < size - width, qp.upper[:size], 0)
    unbracketed = jnp.array([-1.0, jnp.inf])

    def solve_next(state: _Iterate) -> _Iterate:
        centre = jnp.where(exactly & (state.solves > 0), state.solution.values[:size], in_order)
        linear = -ridge * centre - state.following * qp.rows[RETURN_ROW]
        linear = jnp.pad(linear if qp.origin is None else linear + qp.origin.covariances, (0, len(qp.rows)))
        solution = qp_kernel.solve(program._replace(linear=linear, tolerance=qp.tolerance), state.solution.basis)
        step = jnp.where(state.solves > 0, abs(solution.values[:size] - centre).max(), jnp.inf)
        state = state._replace(solution=solution, risk_tolerance=state.following, solves=state.solves + 1, step=step)
        if goal.kind == "trade_off":
            return state
        # Each proximal step changes the problem a little, so what bracketed the last one may not bracket the next.
        too_low, too_high = jnp.where(exactly, unbracketed, jnp.array([state.too_low, state.too_high]))
        return _with_next_tolerance(qp, block, goal, state._replace(too_low=too_low, too_high=too_high))

    def goes_on(state: _Iterate) -> Array:
        is_moving = abs(state.following - state.risk_tolerance) > SAME_RISK_TOLERANCE * state.risk_tolerance
        is_due = (state.solves == 0) | (exactly & (state.step > PROXIMAL_STEP_TOLERANCE)) | (is_moving & ~is_soft)
        return is_due & (state.solution.solved | (state.solves == 0)) & (state.solves < settings.MOST_PARAMETRIC_SOLVES)

    first = jnp.where(is_soft, 0, goal.level if goal.kind == "trade_off" else risk_tolerance)
    start = qp_kernel.unsolved(len(guess))._replace(basis=qp_kernel.guessed_basis(program, guess))
    return lax.while_loop(
        goes_on,
        solve_next,
        _Iterate(start, first, first, unbracketed[0], unbracketed[1], jnp.array(0), jnp.array(jnp.inf)),
    )


def _variance_and_return(
    qp: SupportQP, block: Float[Array, "K K"], solution: qp_kernel.Solution
) -> tuple[Array, Array]:
    amounts = qp.by_piece(solution.values)
    weights = amounts.sum(0)
    variance = ((block * weights).sum(1) * weights).sum()
    net_return = (qp.rows[RETURN_ROW] * amounts.ravel()).sum()
    if qp.origin is None:
        return variance, net_return
    variance += qp.origin.variance + 2 * (qp.origin.covariances * weights).sum()
    return variance, net_return + qp.origin.intercepts[RETURN_ROW]


def _with_next_tolerance(qp: SupportQP, block: Float[Array, "K K"], goal: KernelGoal, state: _Iterate) -> _Iterate:
    """Choose the risk tolerance to try next for a cap or a ratio. The tableau has the return's slope in it."""
    size = qp.rows.shape[1]
    tableau, side = state.solution.basis
    variance, net_return = _variance_and_return(qp, block, state.solution)
    free_returns = jnp.where(side[:size] == 0, qp.rows[RETURN_ROW], 0)
    slope = ((tableau[:size, :size] * free_returns).sum(1) * free_returns).sum()
    bracket = ToleranceBracket(state.risk_tolerance, state.too_low, state.too_high)
    return state._replace(**next_risk_tolerance(goal, bracket, variance, net_return, slope)._asdict())
