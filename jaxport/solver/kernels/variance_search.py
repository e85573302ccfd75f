"""One round of support search for least variance: solve candidates exactly, then estimate every move."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxport.kernels.slots import Portfolios, at
from jaxport.solver.kernels import qp
from jaxport.solver.kernels.supports import Counts, Explored, Moves, best_moves, counts_hold

# In a large market, only this many assets of steepest descent get the second-order estimate.
_ENTRANTS = 256
# Adding (sum of weights)^2 changes nothing on the budget plane, and gives riskless assets a pivot.
_BUDGET_CURVATURE = 1.0
# Keeps the pivots of duplicate assets away from zero. It moves the variance by about its square.
_RIDGE = 1e-6
_CACHED_ENTRIES = 2**16


class Quadratic(NamedTuple):
    """The problem in float64, scaled so that variances and the range of means are near 1."""

    covariance: Array  # (N + 1, N + 1)
    rows: Array  # (N + 1, R): budget, return, then groups
    row_low: Array  # (R,)
    row_high: Array  # (R,)
    floor: Array  # (N + 1,)
    cap: Array  # (N + 1,)
    counts: Counts


def solve_support(problem: Quadratic, hint: Portfolios, target: Array, cutoff: Array) -> tuple[Array, qp.Solution]:
    """The least variance on one support. The hint's weights only suggest which limits bind."""
    assets = hint.assets
    block, rows = at(problem.covariance, (assets[:, None], assets)), at(problem.rows, assets).T
    ridge = jnp.eye(len(assets)) * _RIDGE * (block + 0.2)
    lower = jnp.concatenate([at(problem.floor, assets), problem.row_low.at[1].set(target)])
    upper = jnp.concatenate([at(problem.cap, assets), problem.row_high])
    program = qp.program(block + ridge + _BUDGET_CURVATURE, rows, lower, upper)

    likely = jnp.concatenate([hint.weights, (rows * hint.weights).sum(1)])
    likely = likely.at[len(assets) + 1].set(jnp.maximum(target, -1e30))
    guess = jnp.where(likely <= lower + 1e-9, -1.0, jnp.where(likely >= upper - 1e-9, 1.0, 0.0))
    guess = jnp.where(lower == -jnp.inf, jnp.maximum(guess, 0), guess)
    solution = qp.solve(program, qp.guessed_basis(program, guess), cutoff + _BUDGET_CURVATURE + ridge.max())

    weights = solution.values[: len(assets)]
    variance = ((block * weights).sum(1) * weights).sum()
    accepted = solution.solved & counts_hold(problem.counts, assets) & (variance <= cutoff)
    return jnp.where(accepted, variance, jnp.inf), solution


def _out_of_reach(problem: Quadratic, assets: Array, target: Array, *entrants: Array) -> Array:
    """Which moves (K, J) leave a row's limit beyond any weights. `entrants` are their rows, floors and caps.

    For any level v, a row a . w is at most v + sum max((a - v) floor, (a - v) cap). The level that is
    tightest for the present support serves for its neighbours too, and a move changes two terms.
    """

    def sides(rows: Array) -> Array:
        return jnp.concatenate([rows[:, 1:], -rows[:, 2:]], 1).T

    def terms(excess: Array, floor: Array, cap: Array) -> Array:
        return excess * jnp.where(excess > 0, cap, floor)

    needs = jnp.concatenate([problem.row_low.at[1].set(target)[1:], -problem.row_high[2:]])
    own, floor, cap = sides(at(problem.rows, assets)), at(problem.floor, assets), at(problem.cap, assets)
    ceilings = own + terms(own[:, None, :] - own[:, :, None], floor, cap).sum(2)
    level = jnp.take_along_axis(own, ceilings.argmin(1)[:, None], 1)
    spare = (ceilings.min(1) - needs + 1e-9)[:, None] - terms(own - level, floor, cap)
    gains = terms(sides(entrants[0]) - level, *entrants[1:])
    return (spare[:, :, None] + gains[:, None, :] < 0).any(0)


def estimate_moves(problem: Quadratic, assets: Array, target: Array, solution: qp.Solution) -> Moves:
    """The change in variance of every swap, add and drop: exact while the other active limits stay active."""
    width, (tableau, side) = len(assets), solution.basis
    weights, slot_slopes = solution.values[:width], solution.multipliers[:width]
    covariances = at(problem.covariance, assets)
    slopes = weights @ covariances + _BUDGET_CURVATURE - problem.rows @ solution.multipliers[width:]
    entrants = jnp.arange(len(slopes), dtype=jnp.int32)
    variances = at(problem.covariance, (entrants, entrants))
    rows, floor, cap = problem.rows, problem.floor, problem.cap
    if len(entrants) > 2 * max(_ENTRANTS, width):
        steepness = jnp.where(cap > 0, -slopes / jnp.sqrt(variances + 1e-6), -jnp.inf)
        steepness = steepness.at[assets].set(-jnp.inf).at[0].set(jnp.inf)
        entrants = lax.top_k(steepness.astype(jnp.float32), _ENTRANTS)[1]
        covariances = at(problem.covariance, (assets[:, None], entrants))
        slopes, variances, rows, floor, cap = (at(x, entrants) for x in (slopes, variances, rows, floor, cap))

    # Each entrant's column, carried through the pivots that made the tableau.
    is_row = jnp.arange(len(side)) >= width
    pivoted = ((side != 0) == is_row)[:, None]
    columns = jnp.concatenate([covariances + _BUDGET_CURVATURE, rows.T])
    response = jnp.where(pivoted, 0, columns) - tableau @ jnp.where(pivoted, columns, 0)
    signed = jnp.where(pivoted, jnp.where(is_row[:, None], -columns, columns), 0)
    curvature = variances + _BUDGET_CURVATURE + (signed * response).sum(0)

    # A free weight is forced to zero against its stiffness; one on a bound is simply moved there.
    free, diagonal, response = side[:width] == 0, jnp.diagonal(tableau)[:width], response[:width]
    stiffness = jnp.where(free, 1 / jnp.maximum(diagonal, 1e-3), 0)
    removal = jnp.where(free, stiffness * weights**2, diagonal * weights**2 - 2 * slot_slopes * weights)
    slope = slopes + jnp.where(free, stiffness * weights, -weights)[:, None] * response
    bend = jnp.maximum(curvature + stiffness[:, None] * response**2, 1e-9)
    amount = jnp.clip(-slope / bend, floor, cap)
    change = removal[:, None] + amount * (2 * slope + bend * amount)
    change = jnp.where(_out_of_reach(problem, assets, target, rows, floor, cap), jnp.nan, change)
    return best_moves(problem.counts, assets, entrants, change, amount)


def explore(problem: Quadratic, candidates: Portfolios, targets: Array, cutoffs: Array) -> Explored:
    """For each walker, the best of its candidates (W, C, K) at its target (W,), and the moves from there."""

    def one_walker(job: tuple[Portfolios, Array, Array]) -> Explored:
        own, target, cutoff = job
        values, solutions = jax.vmap(solve_support, (None, 0, None, 0))(problem, own, target, cutoff)
        best = values.argmin()
        assets, solution = jax.tree.map(lambda leaf: at(leaf, best), (own.assets, solutions))
        portfolio = Portfolios(assets, solution.values[: len(assets)])
        return Explored(values.min(), portfolio, estimate_moves(problem, assets, target, solution))

    # On a CPU, walkers go in blocks whose tableaux stay in the cache. Teams are powers of two, as these are.
    _, count, width = candidates.assets.shape
    block = 1 << max(0, (_CACHED_ENTRIES // (count * (width + len(problem.row_low)) ** 2)).bit_length() - 1)
    if jax.default_backend() == "cpu" and block < len(targets):
        return lax.map(one_walker, (candidates, targets, cutoffs), batch_size=block)
    return jax.vmap(one_walker)((candidates, targets, cutoffs))
