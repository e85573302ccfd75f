"""One round of support search for least variance: solve candidates exactly, then estimate every move."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.slots import Portfolios, at
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver.kernels import qp
from jaxport.solver.kernels.supports import Counts, Explored, Moves, best_moves, counts_hold
from jaxport.solver.kernels.tolerances import ACCEPTED_ERROR, LEAST_COMPLIANCE, LEAST_CURVATURE, RIDGE

# In a large market, only this many assets of steepest descent get the second-order estimate.
_ENTRANTS = 256
# Adding (sum of weights)^2 changes nothing on the budget plane, and gives riskless assets a pivot.
_BUDGET_CURVATURE = 1.0
# A riskless asset gets the ridge of one with this variance.
_RIDGE_VARIANCE = 0.2
_CACHED_ENTRIES = 2**16


class Quadratic(NamedTuple):
    """The problem in float64, scaled so that variances and the range of means are near 1."""

    covariance: Float[Array, "N+1 N+1"]
    rows: Float[Array, "N+1 R"]  # the budget, the return, then the mandate's own
    row_low: Float[Array, " R"]
    row_high: Float[Array, " R"]
    floor: Float[Array, " N+1"]
    cap: Float[Array, " N+1"]
    counts: Counts


class _Entrants(NamedTuple):
    """The assets that might join a support, with what the estimates need of each."""

    assets: Int[Array, " E"]
    covariances: Float[Array, "K E"]  # with the support
    variances: Float[Array, " E"]
    reduced_costs: Float[Array, " E"]  # half the rise in variance for a unit of weight, the rows being priced
    rows: Float[Array, "E R"]
    floor: Float[Array, " E"]
    cap: Float[Array, " E"]


def solve_support(problem: Quadratic, hint: Portfolios, target: Array, cutoff: Array) -> tuple[Array, qp.Solution]:
    """min w'Cw on the hint's assets, at a return of at least `target`; infinite if there is none under `cutoff`.

    The hint's weights only suggest which limits bind.
    """
    assets = hint.assets
    block, rows = at(problem.covariance, (assets[:, None], assets)), at(problem.rows, assets).T
    ridge = jnp.eye(len(assets)) * RIDGE * (block + _RIDGE_VARIANCE)
    lower = jnp.concatenate([at(problem.floor, assets), problem.row_low.at[RETURN_ROW].set(target)])
    upper = jnp.concatenate([at(problem.cap, assets), problem.row_high])
    program = qp.program(block + ridge + _BUDGET_CURVATURE, rows, lower, upper)

    likely = jnp.concatenate([hint.weights, (rows * hint.weights).sum(1)])
    likely = likely.at[len(assets) + RETURN_ROW].set(jnp.maximum(target, -HUGE))  # a target usually binds
    sides = jnp.where(likely <= lower + ACCEPTED_ERROR, -1.0, jnp.where(likely >= upper - ACCEPTED_ERROR, 1.0, 0.0))
    sides = jnp.where(lower == -jnp.inf, jnp.maximum(sides, 0), sides)
    solution = qp.solve(program, qp.guessed_basis(program, sides), cutoff + _BUDGET_CURVATURE + ridge.max())

    weights = solution.values[: len(assets)]
    variance = ((block * weights).sum(1) * weights).sum()
    accepted = solution.solved & counts_hold(problem.counts, assets) & (variance <= cutoff)
    return jnp.where(accepted, variance, jnp.inf), solution


def estimate_moves(problem: Quadratic, assets: Int[Array, " K"], target: Array, solution: qp.Solution) -> Moves:
    """The change in variance of every swap, add and drop: exact while the other active limits stay active.

    This is the sensitivity analysis of a QP, read off its last tableau. Taking asset k out and giving entrant e
    the weight t changes the variance by removal_k + 2 slope_ke t + curvature_ke t^2. The best t is -slope / curvature,
    kept within the entrant's bounds.
    """
    width, (tableau, side) = len(assets), solution.basis
    weights, reduced_costs = solution.values[:width], solution.multipliers[:width]
    entrants = _entrants(problem, assets, solution)
    response, own_curvature = _responses(entrants, solution.basis)

    # A free weight is forced to zero against its stiffness; one on a bound is simply moved there.
    free, diagonal = side[:width] == 0, jnp.diagonal(tableau)[:width]
    stiffness = jnp.where(free, 1 / jnp.maximum(diagonal, LEAST_COMPLIANCE), 0)
    removal = jnp.where(free, stiffness * weights**2, diagonal * weights**2 - 2 * reduced_costs * weights)
    slope = entrants.reduced_costs + jnp.where(free, stiffness * weights, -weights)[:, None] * response
    curvature = jnp.maximum(own_curvature + stiffness[:, None] * response**2, LEAST_CURVATURE)
    amount = jnp.clip(-slope / curvature, entrants.floor, entrants.cap)
    change = removal[:, None] + amount * (2 * slope + curvature * amount)
    change = jnp.where(_out_of_reach(problem, assets, target, entrants), jnp.nan, change)
    return best_moves(problem.counts, assets, entrants.assets, change, amount)


def _entrants(problem: Quadratic, assets: Int[Array, " K"], solution: qp.Solution) -> _Entrants:
    """Every asset or, in a large market, those of steepest descent. Asset 0, which stands for a drop, is always one."""
    width = len(assets)
    covariances = at(problem.covariance, assets)
    costs = solution.values[:width] @ covariances + _BUDGET_CURVATURE - problem.rows @ solution.multipliers[width:]
    numbers = jnp.arange(len(costs), dtype=jnp.int32)
    variances = at(problem.covariance, (numbers, numbers))
    by_asset = variances, costs, problem.rows, problem.floor, problem.cap
    if len(numbers) <= 2 * max(_ENTRANTS, width):
        return _Entrants(numbers, covariances, *by_asset)
    steepness = jnp.where(problem.cap > 0, -costs / jnp.sqrt(variances + RIDGE), -jnp.inf)
    steepness = steepness.at[assets].set(-jnp.inf).at[0].set(jnp.inf)
    chosen = lax.top_k(steepness.astype(jnp.float32), _ENTRANTS)[1]
    return _Entrants(chosen, at(problem.covariance, (assets[:, None], chosen)), *(at(x, chosen) for x in by_asset))


def _responses(entrants: _Entrants, basis: qp.Basis) -> tuple[Float[Array, "K E"], Float[Array, " E"]]:
    """Each entrant's column, carried through the pivots that made the tableau.

    That gives how each slot's unknown responds to a unit of the entrant, and the entrant's own curvature once the
    free weights have adjusted: a Schur complement.
    """
    width = len(entrants.covariances)
    is_row = jnp.arange(len(basis.side)) >= width
    pivoted = ((basis.side != 0) == is_row)[:, None]
    columns = jnp.concatenate([entrants.covariances + _BUDGET_CURVATURE, entrants.rows.T])
    response = jnp.where(pivoted, 0, columns) - basis.tableau @ jnp.where(pivoted, columns, 0)
    signed = jnp.where(pivoted, jnp.where(is_row[:, None], -columns, columns), 0)
    return response[:width], entrants.variances + _BUDGET_CURVATURE + (signed * response).sum(0)


def _out_of_reach(problem: Quadratic, assets: Array, target: Array, entrants: _Entrants) -> Bool[Array, "K E"]:
    """Which moves leave a row's limit beyond any weights.

    By LP duality, for any level v a row a . w is at most v + sum max((a - v) floor, (a - v) cap). The level that is
    tightest for the present support serves for its neighbours too, and a move changes two terms of the sum.
    """

    def as_floors(rows: Array) -> Array:
        """Every row after the budget for its low limit, then every row after the return, negated, for its high one."""
        return jnp.concatenate([rows[:, RETURN_ROW:], -rows[:, RETURN_ROW + 1 :]], 1).T

    def terms(excess: Array, floor: Array, cap: Array) -> Array:
        return excess * jnp.where(excess > 0, cap, floor)

    lows = problem.row_low.at[RETURN_ROW].set(target)
    needs = jnp.concatenate([lows[RETURN_ROW:], -problem.row_high[RETURN_ROW + 1 :]])
    own, floor, cap = as_floors(at(problem.rows, assets)), at(problem.floor, assets), at(problem.cap, assets)
    ceilings = own + terms(own[:, None, :] - own[:, :, None], floor, cap).sum(2)
    level = jnp.take_along_axis(own, ceilings.argmin(1)[:, None], 1)
    spare = (ceilings.min(1) - needs + ACCEPTED_ERROR)[:, None] - terms(own - level, floor, cap)
    gains = terms(as_floors(entrants.rows) - level, entrants.floor, entrants.cap)
    return (spare[:, :, None] + gains[:, None, :] < 0).any(0)


def explore(
    problem: Quadratic, candidates: Portfolios, targets: Float[Array, " W"], cutoffs: Float[Array, "W C"]
) -> Explored:
    """For each of W walkers, the best of its C candidates at its target, and the moves from there."""

    def one_walker(job: tuple[Portfolios, Array, Array]) -> Explored:
        own, target, cutoff = job
        values, solutions = jax.vmap(solve_support, (None, 0, None, 0))(problem, own, target, cutoff)
        best = values.argmin()
        assets, solution = jax.tree.map(lambda leaf: at(leaf, best), (own.assets, solutions))
        portfolio = Portfolios(assets, solution.values[: len(assets)])
        return Explored(values.min(), portfolio, estimate_moves(problem, assets, target, solution))

    # On a CPU, walkers go in blocks whose tableaux stay in the cache. Teams are powers of two, as these are.
    _, count, width = candidates.assets.shape
    walkers_in_cache = _CACHED_ENTRIES // (count * (width + len(problem.row_low)) ** 2)
    block = 1 << max(0, walkers_in_cache.bit_length() - 1)
    if jax.default_backend() == "cpu" and block < len(targets):
        return lax.map(one_walker, (candidates, targets, cutoffs), batch_size=block)
    return jax.vmap(one_walker)((candidates, targets, cutoffs))
