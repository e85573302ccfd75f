"""Maximises the smoothed dual by a projected Newton method, and follows that maximum as the smoothing is removed.

A row's multiplier is positive on its upper limit and negative on its lower one, so the dual has a kink at zero. A step
keeps each multiplier on one side of that (Andrew and Gao, 2007). Multipliers are capped, which makes the rows elastic:
an infeasible problem has a high and finite value, and its multipliers show which way feasibility lies.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Bool, Float

from jaxport.solver import settings
from jaxport.solver.factor_kernel.dual import (
    Derivatives,
    Smoothing,
    derivatives,
    proximal_curvature,
    responses,
    smoothed_value,
)
from jaxport.solver.factor_kernel.problem import FactorProblem
from jaxport.solver.tolerances import DUAL_RIDGE, DUAL_ROUNDING, EXACT_DECREMENT, PROXIMAL_PULL, REFINED_DECREMENT


class DualPoint(NamedTuple):
    """Multipliers, with the dual's derivatives and the Newton step there."""

    multipliers: Float[Array, " M"]
    derivatives: Derivatives
    side: Float[Array, " M"]  # the sign that each multiplier keeps in the step, or zero if it has no kink
    is_free: Bool[Array, " M"]  # whether it moves at all
    gradient: Float[Array, " M"]
    cholesky: Float[Array, "M M"]  # the lower factor of the free multipliers' curvature
    step: Float[Array, " M"]

    @property
    def decrement(self) -> Array:
        """Twice the rise that the step promises."""
        return (self.gradient * self.step).sum()


class _Bracket(NamedTuple):
    length: Array  # the next to try, or the last
    too_short: Array
    too_long: Array
    is_done: Array


def holding_cost(problem: FactorProblem) -> Array:
    """Return the size of one holding's term in the objective, by which temperatures and tolerances are measured."""
    return problem.typical_weight * (problem.typical_weight + settings.RETURN_COST_SHARE * problem.risk_tolerance)


def _most_multiplier(problem: FactorProblem) -> Array:
    return settings.ELASTIC_PENALTY * (1 + problem.risk_tolerance)


def _point_at(problem: FactorProblem, multipliers: Float[Array, " M"], smoothing: Smoothing) -> DualPoint:
    found = derivatives(problem, multipliers, smoothing)
    totals = found.totals
    has_kink = problem.row_low < problem.row_high
    passed = (totals > problem.row_high) * 1.0 - (totals < problem.row_low)
    side = jnp.where(multipliers == 0, passed, jnp.sign(multipliers))
    is_free = ((side != 0) | ~has_kink) & ((abs(multipliers) < _most_multiplier(problem)) | (passed != side))
    gradient = jnp.where(is_free, totals - jnp.where(side > 0, problem.row_high, problem.row_low), 0)
    # Where no weight responds to a row, the dual is linear. This damping then lets the multiplier grow geometrically.
    usual = jnp.where(problem.is_count, holding_cost(problem), problem.typical_weight + problem.risk_tolerance)
    damping = abs(gradient) / (settings.MULTIPLIER_GROWTH * (usual + abs(multipliers)))
    is_diagonal = jnp.eye(len(totals), dtype=bool)
    curvature = jnp.where(is_free & is_free[:, None], found.curvature, is_diagonal & ~is_free)
    curvature = jnp.where(is_diagonal, (1 + DUAL_RIDGE) * curvature + damping + DUAL_RIDGE, curvature)
    cholesky = lax.linalg.cholesky(curvature, symmetrize_input=False)
    return DualPoint(
        multipliers, found, side * has_kink, is_free, gradient, cholesky, cho_solve((cholesky, True), gradient)
    )


def _line_search(problem: FactorProblem, smoothing: Smoothing, point: DualPoint) -> Float[Array, " M"]:
    """Take the whole step if the dual rises enough, and otherwise a length that meets the strong Wolfe conditions.

    Where few weights are free the dual has narrow ridges, and mere backtracking would zigzag across them. The length at
    which a multiplier first reaches zero is not skipped.
    """
    start = point.multipliers
    most = _most_multiplier(problem)
    one = jnp.ones_like(most)
    to_zero = jnp.where(point.side * point.step < 0, -start / point.step, jnp.inf)
    first_zero = jnp.where(to_zero > 0, to_zero, jnp.inf).min()
    rounding = DUAL_ROUNDING * (abs(point.derivatives.value) + abs(start).sum())

    def moved(length: Array) -> Array:
        return jnp.where(length >= to_zero, 0, jnp.clip(start + length * point.step, -most, most))

    def narrow(bracket: _Bracket) -> _Bracket:
        length = bracket.length
        value, slope = jax.jvp(lambda x: smoothed_value(problem, moved(x), smoothing), (length,), (one,))
        promised = (point.gradient * (moved(length) - start)).sum()
        rise = value - point.derivatives.value
        meets_armijo = rise >= settings.ARMIJO_SHARE * abs(promised) - rounding
        meets_curvature_condition = abs(slope) * length <= settings.WOLFE_SHARE * promised + rounding
        is_short = meets_armijo & (slope > 0)
        too_short = jnp.where(is_short, length, bracket.too_short)
        too_long = jnp.where(is_short, bracket.too_long, length)
        is_narrow = too_long - too_short < settings.NARROWEST_BRACKET * too_long
        is_done = meets_armijo & (meets_curvature_condition | is_narrow | (length == 1) | (length == first_zero))
        is_done |= too_long - too_short < settings.LEAST_STEP_LENGTH
        peak = jnp.where(promised > 0, promised / (2 * (promised - rise)), 0)  # of a parabola
        shorter = length * jnp.fmin(jnp.fmax(peak, 0.1), 0.5)
        shorter = jnp.where(first_zero < length, jnp.maximum(shorter, first_zero), shorter)
        following = jnp.where(too_short > 0, (too_short + too_long) / 2, shorter)
        return _Bracket(jnp.where(is_done, length, following), too_short, too_long, is_done)

    return moved(lax.while_loop(lambda x: ~x.is_done, narrow, _Bracket(one, 0 * one, one, jnp.array(False))).length)


def unsolved(problem: FactorProblem, multipliers: Float[Array, " M"], smoothing: Smoothing) -> DualPoint:
    """Return a stand-in for a loop to start from."""
    shapes = jax.eval_shape(_point_at, problem, multipliers, smoothing)
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)._replace(multipliers=multipliers)


def maximise(
    problem: FactorProblem,
    start: Float[Array, " M"],
    smoothing: Smoothing,
    tolerance: Array,
    cutoff: Array | float = jnp.inf,
) -> DualPoint:
    """Take Newton steps until their decrement is under the tolerance, or the value is over the cutoff."""

    def step(state: tuple[Array, Array, DualPoint, Array]) -> tuple[Array, Array, DualPoint, Array]:
        count, multipliers, _, _ = state
        point = _point_at(problem, multipliers, smoothing)
        exact = EXACT_DECREMENT * (1 + problem.risk_tolerance**2 + (multipliers**2).sum())
        goes_on = (point.decrement > jnp.maximum(tolerance, exact)) & (point.derivatives.value < cutoff)
        goes_on &= count < settings.MOST_NEWTON_STEPS
        following = lax.cond(goes_on, lambda: _line_search(problem, smoothing, point), lambda: multipliers)
        return count + 1, following, point, goes_on

    # A multiplier from another problem may price a limit that this one lacks.
    start = jnp.where(jnp.isinf(jnp.where(start > 0, problem.row_high, problem.row_low)), 0, start)
    first = jnp.int32(0), start, unsolved(problem, start, smoothing), jnp.array(True)
    return lax.while_loop(lambda state: state[3], step, first)[2]


def first_multipliers(problem: FactorProblem) -> Float[Array, " M"]:
    """Return the multipliers of the problem with no bounds and no rows but its linear equations."""
    split = problem.return_row
    is_priced = (problem.row_low == problem.row_high)[:split]
    exposures = problem.exposures * is_priced[:, None]
    compliance = (problem.allowed & (problem.low < problem.high).any(1)).any(0) / (
        2 * problem.specific + problem.typical_weight
    )
    curvature = (exposures * compliance) @ exposures.T
    curvature += jnp.diag(jnp.where(problem.is_factor[:split], 0.5, DUAL_RIDGE * (1 + curvature.max())))
    gradient = jnp.where(is_priced, -exposures @ (compliance * problem.linear) - problem.row_low[:split], 0)
    cholesky = lax.linalg.cholesky(curvature, symmetrize_input=False)
    return jnp.pad(cho_solve((cholesky, True), gradient), (0, len(problem.slopes)))


def solve_relaxation(
    problem: FactorProblem, start: Float[Array, " M"], smoothing: Smoothing, last_temperature: Array
) -> DualPoint:
    """Follow the dual's maximum while the temperature falls, and until the proximal term's centre stays where it is.

    With one interval for each asset, the weights are then exact.
    """

    def stage(state: tuple[Array, Smoothing, DualPoint, Array]) -> tuple[Array, Smoothing, DualPoint, Array]:
        count, smoothing, point, _ = state
        tolerance = settings.SMOOTHED_DECREMENT * smoothing.temperature * ~problem.is_decided
        point = maximise(problem, point.multipliers, smoothing, tolerance)
        weights = point.derivatives.weights
        pull = (proximal_curvature(problem) * abs(weights - smoothing.centre)).sum()
        goes_on = (smoothing.temperature > last_temperature) | (
            pull > PROXIMAL_PULL * problem.typical_weight + tolerance
        )
        temperature = jnp.maximum(settings.COOLING * smoothing.temperature, last_temperature)
        return count + 1, Smoothing(temperature, weights), point, goes_on & (count < settings.MOST_DUAL_STAGES)

    first = jnp.int32(0), smoothing, unsolved(problem, start, smoothing), jnp.array(True)
    return _refined(problem, lax.while_loop(lambda state: state[3], stage, first)[2])


def _refined(problem: FactorProblem, point: DualPoint) -> DualPoint:
    """Apply the last Newton step to the weights. Large multipliers would round it away, and leave the rows unmet."""
    found = point.derivatives
    step = jnp.where(problem.is_decided & (point.decrement < REFINED_DECREMENT), point.step, 0)
    own = responses(problem, point.multipliers, found.weights)
    split = problem.return_row
    price_change = step[:split] @ problem.exposures + (step[split:, None, None] * own.slopes).sum(0)
    weights = found.weights - (found.shares * own.compliance * price_change).sum(0)
    return point._replace(derivatives=found._replace(weights=weights, totals=found.totals - found.curvature @ step))
