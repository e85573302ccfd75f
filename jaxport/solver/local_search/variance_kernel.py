"""The kernel of local search for variance: it solves candidate supports exactly, and estimates every move."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.slots import Portfolios, at
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.cardinality import Cardinality
from jaxport.problem.pieces import RETURN_ROW
from jaxport.runtime.devices import on_cpu
from jaxport.solver import settings
from jaxport.solver.convex import qp_kernel
from jaxport.solver.local_search.moves import Moves, Position, best_moves
from jaxport.solver.tolerances import ACCEPTED_ERROR, LEAST_COMPLIANCE, LEAST_CURVATURE, RIDGE, RISKLESS_RIDGE_VARIANCE


class VarianceProblem(NamedTuple):
    """The problem in float64, scaled so that variances and the range of means are near 1.

    Each weight has J pieces. A support's QP has V = J K variables: the first pieces of all slots, then the second.
    """

    covariance: Float[Array, "N+1 N+1"]
    # Adding this times (sum of weights)^2 gives riskless assets a pivot. It is zero unless that sum is fixed.
    budget_curvature: Float[Array, ""]
    rows: Float[Array, "N+1 J R"]  # the budget, the return, then the mandate's own
    row_low: Float[Array, " R"]
    row_high: Float[Array, " R"]
    lower: Float[Array, "N+1 J"]
    upper: Float[Array, "N+1 J"]
    rules: Cardinality


class _Entrants(NamedTuple):
    """The assets that might join a support, with what the estimates need of each."""

    assets: Int[Array, " E"]
    covariances: Float[Array, "K E"]  # with the support
    variances: Float[Array, " E"]
    reduced_costs: Float[Array, "E J"]  # half the rise in variance for a unit of a piece, the rows being priced
    rows: Float[Array, "E J R"]
    lower: Float[Array, "E J"]
    upper: Float[Array, "E J"]


def _by_variable(values: Float[Array, "K J ..."]) -> Float[Array, "V ..."]:
    return values.swapaxes(0, 1).reshape(-1, *values.shape[2:])


def _by_piece(problem: VarianceProblem, entries: qp_kernel.ByEntry) -> Float[Array, "J K"]:
    return entries[: -len(problem.row_low)].reshape(problem.lower.shape[1], -1)


def _starts(upper: Float[Array, "K J"]) -> Float[Array, "K J"]:
    """Return the weight at which each piece begins."""
    return jnp.stack([upper[:, :piece].sum(1) for piece in range(upper.shape[1])], 1)


def solve_support(
    problem: VarianceProblem, hint: Portfolios, target: Array, cutoff: Array
) -> tuple[Array, qp_kernel.Solution]:
    """Return min w'Cw on the hint's assets, at a return of at least `target`; infinite if there is none under `cutoff`.

    The hint's weights only suggest which limits bind.
    """
    assets = hint.assets
    n_pieces = problem.lower.shape[1]
    block = at(problem.covariance, (assets[:, None], assets))
    rows = _by_variable(at(problem.rows, assets)).T
    hessian = jnp.tile(block, (n_pieces, n_pieces))
    size = rows.shape[1]
    ridge = jnp.eye(size) * RIDGE * (hessian + RISKLESS_RIDGE_VARIANCE)
    lower = jnp.concatenate([_by_variable(at(problem.lower, assets)), problem.row_low.at[RETURN_ROW].set(target)])
    upper = jnp.concatenate([_by_variable(at(problem.upper, assets)), problem.row_high])
    program = qp_kernel.program(hessian + ridge + problem.budget_curvature, rows, lower, upper)
    if n_pieces > 1:
        # The ridge of an earlier piece pulls towards its end, so that pieces fill in order where no row cares.
        earlier = size - len(assets)
        program = program._replace(
            linear=program.linear.at[:earlier].set(-ridge.diagonal()[:earlier] * upper[:earlier])
        )

    likely = _by_variable(hint.weights[:, None] - _starts(at(problem.upper, assets)))
    likely = jnp.concatenate([likely, (rows * (likely.clip(0, upper[:size]) if n_pieces > 1 else likely)).sum(1)])
    likely = likely.at[size + RETURN_ROW].set(jnp.maximum(target, -HUGE))  # a target usually binds
    sides = jnp.where(likely <= lower + ACCEPTED_ERROR, -1.0, jnp.where(likely >= upper - ACCEPTED_ERROR, 1.0, 0.0))
    sides = jnp.where(lower == -jnp.inf, jnp.maximum(sides, 0), sides)
    solution = qp_kernel.solve(
        program, qp_kernel.guessed_basis(program, sides), cutoff + problem.budget_curvature + 3 * ridge.max()
    )

    weights = _by_piece(problem, solution.values).sum(0)
    variance = ((block * weights).sum(1) * weights).sum()
    accepted = solution.solved & problem.rules.allows_support(assets) & (variance <= cutoff)
    return jnp.where(accepted, variance, jnp.inf), solution


def estimate_moves(
    problem: VarianceProblem, assets: Int[Array, " K"], target: Array, solution: qp_kernel.Solution
) -> Moves:
    """Rank every swap, add and drop by its change in variance: exact while the other active limits stay active.

    This is the sensitivity analysis of a QP, read off its last tableau. Taking asset k out and giving entrant e
    the weight t changes the variance by removal_k + 2 slope_ke t + curvature_ke t^2. The best t is -slope / curvature,
    kept within the entrant's bounds. With pieces, one stands for each asset, and the others add their difference in
    reduced cost.
    """
    tableau, side = solution.basis
    entrants = _entrants(problem, assets, solution)
    response, own_curvature = _responses(problem, entrants, solution.basis)
    amounts = _by_piece(problem, solution.values)
    costs = _by_piece(problem, solution.multipliers)
    is_free = _by_piece(problem, side) == 0
    diagonals = _by_piece(problem, jnp.diagonal(tableau))
    responses = response.reshape(len(amounts), len(assets), -1)
    free = is_free[0]
    diagonal = diagonals[0]
    response = responses[0]
    for piece in range(1, len(amounts)):
        instead = is_free[piece] & ~free
        free = free | instead
        diagonal = jnp.where(instead, diagonals[piece], diagonal)
        response = jnp.where(instead[:, None], responses[piece], response)

    # A free weight is forced to zero against its stiffness; one on a bound is simply moved there.
    weights = amounts.sum(0)
    stiffness = jnp.where(free, 1 / jnp.maximum(diagonal, LEAST_COMPLIANCE), 0)
    removal = jnp.where(free, stiffness, diagonal) * weights**2 - 2 * (costs * amounts).sum(0)
    pull = jnp.where(free, stiffness * weights, -weights)[:, None] * response
    curvature = jnp.maximum(own_curvature + stiffness[:, None] * response**2, LEAST_CURVATURE)
    # The pieces' slopes rise, so each one fills up to where its own would stop.
    starts = _starts(entrants.upper).T[:, None]
    slopes = entrants.reduced_costs.T[:, None] + pull
    filled = jnp.clip(-slopes / curvature - starts, entrants.lower.T[:, None], entrants.upper.T[:, None])
    amount = filled.sum(0)
    change = removal[:, None] + 2 * (slopes * filled).sum(0) + curvature * amount**2
    change = jnp.where(_out_of_reach(problem, assets, target, entrants), jnp.nan, change)
    return best_moves(problem.rules, assets, entrants.assets, change, amount)


def _entrants(problem: VarianceProblem, assets: Int[Array, " K"], solution: qp_kernel.Solution) -> _Entrants:
    """Return every asset or, in a large market, those of steepest descent.

    Asset 0, which stands for a drop, is always one.
    """
    covariances = at(problem.covariance, assets)
    weights = _by_piece(problem, solution.values).sum(0)
    priced = problem.rows @ solution.multipliers[-len(problem.row_low) :]
    costs = (weights @ covariances + problem.budget_curvature)[:, None] - priced
    numbers = jnp.arange(len(costs), dtype=jnp.int32)
    variances = at(problem.covariance, (numbers, numbers))
    by_asset = variances, costs, problem.rows, problem.lower, problem.upper
    if len(numbers) <= 2 * max(settings.VARIANCE_ENTRANTS, len(assets)):
        return _Entrants(numbers, covariances, *by_asset)
    steepness = jnp.where(problem.upper > 0, -costs / jnp.sqrt(variances + RIDGE)[:, None], -jnp.inf).max(1)
    steepness = steepness.at[assets].set(-jnp.inf).at[0].set(jnp.inf)
    chosen = lax.top_k(steepness.astype(jnp.float32), settings.VARIANCE_ENTRANTS)[1]
    return _Entrants(chosen, at(problem.covariance, (assets[:, None], chosen)), *(at(x, chosen) for x in by_asset))


def _responses(
    problem: VarianceProblem, entrants: _Entrants, basis: qp_kernel.Basis
) -> tuple[Float[Array, "V E"], Float[Array, " E"]]:
    """Return each entrant's column, carried through the pivots that made the tableau.

    That gives how each variable's unknown responds to a unit of the entrant, and the entrant's own curvature once the
    free weights have adjusted: a Schur complement.
    """
    covariances = jnp.tile(entrants.covariances, (problem.lower.shape[1], 1))
    is_row = jnp.arange(len(basis.side)) >= len(covariances)
    pivoted = ((basis.side != 0) == is_row)[:, None]
    columns = jnp.concatenate([covariances + problem.budget_curvature, entrants.rows[:, 0].T])
    response = jnp.where(pivoted, 0, columns) - basis.tableau @ jnp.where(pivoted, columns, 0)
    signed = jnp.where(pivoted, jnp.where(is_row[:, None], -columns, columns), 0)
    return response[: len(covariances)], entrants.variances + problem.budget_curvature + (signed * response).sum(0)


def _out_of_reach(problem: VarianceProblem, assets: Array, target: Array, entrants: _Entrants) -> Bool[Array, "K E"]:
    """Tell which moves leave a row's limit beyond any weights.

    By LP duality, for any level v a row a . w is at most v sum w + sum max((a - v) lower, (a - v) upper). The level
    that is tightest for the present support serves for its neighbours too, and a move changes two assets' terms.
    """

    def as_floors(rows: Float[Array, "K J R"]) -> Float[Array, "_ J K"]:
        """Return every row after the budget for its low limit, then every row after the return, negated,
        for its high one.
        """
        return jnp.concatenate([rows[..., RETURN_ROW:], -rows[..., RETURN_ROW + 1 :]], -1).T

    def terms(excess: Float[Array, "... J K"], lower: Array, upper: Array) -> Float[Array, "... K"]:
        return (excess * jnp.where(excess > 0, upper.T, lower.T)).sum(-2)

    lows = problem.row_low.at[RETURN_ROW].set(target)
    needs = jnp.concatenate([lows[RETURN_ROW:], -problem.row_high[RETURN_ROW + 1 :]])
    own = as_floors(at(problem.rows, assets))
    lower = at(problem.lower, assets)
    upper = at(problem.upper, assets)
    levels = own.reshape(len(own), -1)
    above_each_level = terms(own[:, None] - levels[:, :, None, None], lower, upper).sum(2)
    ceilings = jnp.maximum(levels, levels * lows[0]) + above_each_level
    level = jnp.take_along_axis(levels, ceilings.argmin(1)[:, None], 1)[:, :, None]
    spare = (ceilings.min(1) - needs + ACCEPTED_ERROR)[:, None] - terms(own - level, lower, upper)
    gains = terms(as_floors(entrants.rows) - level, entrants.lower, entrants.upper)
    least = (lower.sum() - lower.sum(1))[:, None] + entrants.lower.sum(1)
    most = (upper.sum() - upper.sum(1))[:, None] + entrants.upper.sum(1)
    misses_the_budget = (least > 1 + ACCEPTED_ERROR) | (most < lows[0] - ACCEPTED_ERROR)
    return (spare[:, :, None] + gains[:, None, :] < 0).any(0) | misses_the_budget


def explore(
    problem: VarianceProblem, candidates: Portfolios, targets: Float[Array, " W"], cutoffs: Float[Array, "W C"]
) -> Position:
    """Return, for each of W walkers, the best of its C candidates at its target, and the moves from there."""

    def one_walker(job: tuple[Portfolios, Array, Array]) -> Position:
        own, target, cutoff = job
        values, solutions = jax.vmap(solve_support, (None, 0, None, 0))(problem, own, target, cutoff)
        best = values.argmin()
        assets, solution = jax.tree.map(lambda leaf: at(leaf, best), (own.assets, solutions))
        portfolio = Portfolios(assets, _by_piece(problem, solution.values).sum(0))
        return Position(values.min(), portfolio, estimate_moves(problem, assets, target, solution))

    # On a CPU, walkers go in blocks whose tableaux stay in the cache. Teams are powers of two, as these are.
    _, count, width = candidates.assets.shape
    walkers_in_cache = settings.CACHED_TABLEAU_ENTRIES // (
        count * (problem.lower.shape[1] * width + len(problem.row_low)) ** 2
    )
    block = 1 << max(0, walkers_in_cache.bit_length() - 1)
    if on_cpu() and block < len(targets):
        return lax.map(one_walker, (candidates, targets, cutoffs), batch_size=block)
    return jax.vmap(one_walker)((candidates, targets, cutoffs))
