"""Estimates what every swap, add and drop would change, from the last tableau of a support's QP.

This is the sensitivity analysis of a QP, and is exact while the other active limits stay active.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.covariance_tables import diagonal_of, rows_of
from jaxport.kernels.slots import at, unfused_if_lowered_for_cpu
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.pieces import BUDGET_ROW, RETURN_ROW
from jaxport.solver import settings
from jaxport.solver.tolerances import ACCEPTED_ERROR, DUAL, LEAST_COMPLIANCE, LEAST_CURVATURE
from jaxport.solver.variance_kernel.critical_line import KernelGoal
from jaxport.solver.variance_kernel.problem import (
    VarianceProblem,
    budget_curvature,
    of_assets,
    piece_starts,
    row_floors,
)
from jaxport.solver.variance_kernel.support_qp import SolvedSupport


class Neighbourhood(NamedTuple):
    """For each of K slots, what giving it to each of E entrants would do. Entrant 0 empties the slot."""

    entrants: Int[Array, " E"]
    change: Float[Array, "K E"]  # in the QP's objective
    weight: Float[Array, "K E"]  # the entrant's
    improving_assets: Int[Array, ""]  # the number that are not held and have a negative reduced cost
    # Whether the support's weights also solve the convex relaxation, so that no other support is better.
    is_optimal: Bool[Array, ""]


def entrant_count(problem: VarianceProblem, slots: int) -> int:
    """Return how many assets get an estimate: all, or in a large market those that pass a screen."""
    size = problem.size
    return size if size <= max(settings.MOST_UNSCREENED_ASSETS, 2 * slots) else settings.VARIANCE_ENTRANTS


def neighbourhood_of(
    problem: VarianceProblem, goal: KernelGoal, variances: Float[Array, " N+1"], solved: SolvedSupport
) -> Neighbourhood:
    """Estimate the moves from a support. `variances` is the covariance's diagonal.

    Taking asset k out and giving entrant e the weight t changes the objective by
    removal_k + 2 slope_ke t + curvature_ke t^2. The best t is -slope / curvature, kept within the entrant's bounds.
    With pieces, one stands for each asset, and the others add their difference in reduced cost.
    """
    assets, weights = solved.scored.portfolio
    solution = solved.solution
    n_rows = len(problem.rows)
    budget = problem.rows[BUDGET_ROW, 0]
    stiff_budget = budget_curvature(problem) * budget
    covariances = rows_of(problem.covariance, assets) + at(budget, assets)[:, None] * stiff_budget
    prices = solution.multipliers[-n_rows:] + solved.scored.risk_tolerance * (jnp.arange(n_rows) == RETURN_ROW)
    reduced_costs = weights @ covariances - jnp.tensordot(prices, problem.rows, 1)
    fixed_costs = None  # what each asset's intercepts add to the objective, at these prices
    if (origin := problem.origin) is not None:
        reduced_costs += origin.covariances
        fixed_costs = -2 * prices @ origin.intercepts
    multipliers = solution.multipliers[:-n_rows].reshape(-1, len(assets))

    entrants = jnp.arange(len(variances), dtype=jnp.int32)
    may_enter = (entrants != assets[:, None]).all(0) & (problem.upper > 0)
    improving_assets = (may_enter & (reduced_costs < -DUAL)).any(0).sum(dtype=jnp.int32)
    buy_in_binds = (multipliers[0] > DUAL) & (of_assets(problem.lower[0], assets) > 0)
    stiff_variances = variances + budget * stiff_budget
    held_variances = at(stiff_variances, assets)
    by_asset: tuple[Array, ...] = (
        covariances,
        stiff_variances,
        reduced_costs,
        problem.rows,
        problem.lower,
        problem.upper,
    )
    if (count := entrant_count(problem, len(assets))) < len(entrants):
        # For the screen, an entrant is paid for by scaling the whole portfolio down, which needs no tableau.
        invested = weights * abs(at(budget, assets))
        portfolio_covariances = invested @ covariances
        portfolio_variance = invested @ at(portfolio_covariances, assets)
        curvature = stiff_variances - 2 * budget * portfolio_covariances + budget**2 * portfolio_variance
        curvature = jnp.maximum(curvature, LEAST_CURVATURE)
        entrants = _screened_entrants(problem, assets, may_enter.any(0), reduced_costs, curvature, count)
        by_asset = tuple(of_assets(table, entrants) for table in by_asset)
    covariances, variances, reduced_costs, rows, lower, upper = by_asset

    tableau, is_pivoted = _tableau_by_asset(problem, solved)
    # In phase one, nearly any move changes the active set. There only the prices guide, which errs on the hopeful side.
    is_pivoted &= ~solved.is_soft
    width = len(assets)
    is_free = is_pivoted[:width]
    # Each entrant's column goes through the pivots that made the tableau. That gives how each unknown responds to a
    # unit of the entrant, and the entrant's own curvature once the free weights have adjusted: a Schur complement.
    columns = jnp.concatenate([covariances, rows[:, 0]])
    response = (jnp.eye(len(tableau)) * ~is_pivoted - tableau * is_pivoted) @ columns
    signs = jnp.where(jnp.arange(len(tableau)) < width, 1.0, -1.0) * is_pivoted
    own_curvature = variances + signs @ (columns * response)
    response = response[:width]

    # A free weight is forced to zero against its stiffness; one on a bound is simply moved there.
    diagonal = jnp.where(solved.is_soft, held_variances, diagonal_of(tableau)[:width])
    stiffness = jnp.where(is_free, 1 / jnp.maximum(diagonal, LEAST_COMPLIANCE), 0)
    removal = jnp.where(is_free, stiffness, diagonal) * weights**2
    removal -= 2 * (multipliers * solution.values[:-n_rows].reshape(multipliers.shape)).sum(0)
    force = jnp.where(is_free, stiffness * weights, -weights)
    removal, force, stiffness, own_curvature = unfused_if_lowered_for_cpu((removal, force, stiffness, own_curvature))
    pull = force[:, None] * response
    curvature = jnp.maximum(own_curvature + stiffness[:, None] * response**2, LEAST_CURVATURE)
    weight, entry = _best_entry([costs + pull for costs in reduced_costs], curvature, lower, upper)
    held = _Assets(*(of_assets(table, assets) for table in (problem.rows, problem.lower, problem.upper)))
    entering = _Assets(rows, lower, upper)
    is_optimal = (improving_assets == 0) & ~buy_in_binds.any()
    is_screened = ~solved.is_soft
    if origin is not None and fixed_costs is not None:
        removal -= at(fixed_costs, assets)
        entry += at(fixed_costs, entrants)
        held = held._replace(intercepts=of_assets(origin.intercepts, assets))
        entering = entering._replace(intercepts=of_assets(origin.intercepts, entrants))
        is_optimal = jnp.array(False)  # reduced costs say nothing of a row that jumps
        is_screened &= (assets > 0).any()  # no single trade may be feasible
    is_infeasible = _is_out_of_reach(problem, goal, held, entering) & is_screened
    change = jnp.where(is_infeasible, jnp.inf, removal[:, None] + entry)
    is_discounted = solved.is_soft & (assets > 0)[:, None] & (change < 0)
    change = jnp.where(is_discounted, settings.PHASE_ONE_SWAP_SHARE * change, change)
    return Neighbourhood(entrants, change, weight, improving_assets, is_optimal)


def _best_entry(
    slopes: list[Array], curvature: Array, lower: Float[Array, "J E"], upper: Float[Array, "J E"]
) -> tuple[Array, Array]:
    """Return the weight t that minimises 2 slope t + curvature t^2 within its bounds, and that minimum."""
    # The pieces' slopes rise, so each one fills up to where its own would stop.
    filled = [
        jnp.clip(-slope / curvature - start, low, high)
        for slope, start, low, high in zip(slopes, piece_starts(upper), lower, upper)
    ]
    weight = sum(filled[1:], filled[0])
    return weight, curvature * weight**2 + 2 * sum(slope * x for slope, x in zip(slopes, filled))


def _screened_entrants(
    problem: VarianceProblem,
    assets: Int[Array, " K"],
    may_enter: Bool[Array, " N+1"],
    reduced_costs: Float[Array, "J N+1"],
    curvature: Float[Array, " N+1"],
    count: int,
) -> Int[Array, " E"]:
    """Return entrant 0 and the assets whose entry would gain most.

    Half are from those that the cardinality constraints favour. Otherwise a full group could take every place, or a
    group that lacks a holding get none.
    """
    weight, change = _best_entry(list(reduced_costs), curvature, problem.lower, problem.upper)
    # An asset that would stay at zero may still pay in a swap, and is likelier to if its reduced cost is low.
    gain = -jnp.where(weight > 0, change, reduced_costs[-1] ** 2 / curvature)
    gain = jnp.where(may_enter, jnp.maximum(gain, -HUGE), -HUGE).astype(jnp.float32).at[0].set(jnp.inf)
    violation = jnp.where(may_enter, problem.rules.violation_of_adding(assets), jnp.inf)
    favoured = lax.top_k(jnp.where(violation == violation.min(), gain, -HUGE), count // 2)[1]
    others = lax.top_k(gain.at[favoured].set(-jnp.inf), count - len(favoured))[1]
    return jnp.concatenate([favoured, others])


class _Assets(NamedTuple):
    """Some assets' coefficients and bounds."""

    rows: Float[Array, "R J A"]
    lower: Float[Array, "J A"]
    upper: Float[Array, "J A"]
    intercepts: Float[Array, "R A"] | None = None

    def most(self, coefficients: Float[Array, "... J A"]) -> Float[Array, "... A"]:
        """Return the most that each asset can add to a sum with these coefficients."""
        return (coefficients * jnp.where(coefficients > 0, self.upper, self.lower)).sum(-2)


def _is_out_of_reach(
    problem: VarianceProblem, goal: KernelGoal, held: _Assets, entrants: _Assets
) -> Bool[Array, "K E"]:
    """Tell which moves leave a row's limit beyond any weights. The estimates do not see that if the row is inactive.

    By LP duality, for any level v a row a . w is at most v b . w + sum max((a - v b) lower, (a - v b) upper), where b
    is the budget row. The level that is tightest for the present support serves for its neighbours too, and a move
    changes two assets' terms.
    """
    own_rows = list(range(RETURN_ROW + 1, len(problem.rows)))
    with_floors = np.array([BUDGET_ROW, *own_rows, *[RETURN_ROW] * (goal.target is not None)])
    with_caps = np.array([BUDGET_ROW, *own_rows])

    def as_floors(rows: Array) -> Float[Array, "F J A"]:
        return jnp.concatenate([rows[with_floors], -rows[with_caps]])

    needs = jnp.concatenate([row_floors(problem, goal)[with_floors], -problem.row_high[with_caps]])
    floors = as_floors(held.rows)
    budget = held.rows[BUDGET_ROW]
    # The tightest level is a / b for one of the holdings, and b is 1 or -1. The budget's own level is zero.
    is_budget = np.r_[with_floors, with_caps] == BUDGET_ROW
    levels = (floors * budget).reshape(len(floors), -1) * ~is_budget[:, None]
    ceilings = jnp.maximum(levels * problem.row_low[BUDGET_ROW], levels * problem.row_high[BUDGET_ROW])
    ceilings += held.most(floors[:, None] - levels[:, :, None, None] * budget).sum(2)
    if held.intercepts is not None:
        ceilings += as_floors(held.intercepts).sum(1, keepdims=True)
    ceiling = ceilings.min(1)
    level = jnp.where(ceilings == ceiling[:, None], levels, -jnp.inf).max(1)[:, None, None]
    spare = (ceiling - needs + ACCEPTED_ERROR + problem.tolerance)[:, None] - held.most(floors - level * budget)
    gains = entrants.most(as_floors(entrants.rows) - level * entrants.rows[BUDGET_ROW])
    if held.intercepts is not None and entrants.intercepts is not None:
        spare -= as_floors(held.intercepts)
        gains += as_floors(entrants.intercepts)
    spare, gains = unfused_if_lowered_for_cpu((spare, gains))
    return (spare[:, :, None] + gains[:, None] < 0).any(0)


def _tableau_by_asset(
    problem: VarianceProblem, solved: SolvedSupport
) -> tuple[Float[Array, "K+R K+R"], Bool[Array, " K+R"]]:
    """Return the tableau with one piece for each asset, the free one if any, and which of its entries are pivoted."""
    tableau, side = solved.solution.basis
    is_free = side[: -len(problem.rows)].reshape(len(problem.lower), -1) == 0
    n_pieces, width = is_free.shape
    is_pivoted = jnp.concatenate([is_free.any(0), side[is_free.size :] != 0])
    if n_pieces == 1:
        return tableau, is_pivoted
    piece = (is_free * jnp.arange(n_pieces)[:, None]).max(0)
    kept = jnp.concatenate([piece * width + jnp.arange(width), jnp.arange(is_free.size, len(side))])
    return at(tableau, (kept[:, None], kept)), is_pivoted
