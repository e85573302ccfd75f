"""A traced factor model as a problem for its own kernel, and the weights as a differentiable function of it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxport.problem.intervals import Intervals, columns_of
from jaxport.problem.pieces import Pieces
from jaxport.problem.traced_covariance import Factors
from jaxport.problem.traced_limits import TracedInputs
from jaxport.problem.traced_mandate import TracedMandate, typical_variance
from jaxport.solver import settings
from jaxport.solver.factor_kernel.optimum import choose_intervals, relax, solve_exactly, working_set_size
from jaxport.solver.factor_kernel.problem import (
    FactorProblem,
    SeparableVariance,
    factor_problem,
    interval_problem,
    separable_variance,
)
from jaxport.solver.factor_kernel.sensitivity import ActiveSet, active_set_of, differentiable_weights
from jaxport.solver.tolerances import ZERO_WEIGHT
from jaxport.solver.variance_kernel.critical_line import risk_tolerance
from jaxport.solver.variance_kernel.support_qp import is_feasible
from jaxport.tolerances import FEASIBLE


class Found(NamedTuple):
    """What the search leaves for the derivatives."""

    is_feasible: Bool[Array, ""]
    weights: Float[Array, " N"]
    intervals: Int[Array, " N"]
    variance: SeparableVariance
    variance_unit: Array
    active_set: ActiveSet


def _lowered(
    mandate: TracedMandate, inputs: TracedInputs, variance: SeparableVariance, variance_unit: Array, tolerance: float
) -> FactorProblem:
    limits = inputs.limits
    typical_weight = 1 / min(mandate.slots(limits), len(inputs.mean))
    rows: Pieces | Intervals
    if mandate.has_intervals:
        rows = mandate.intervals(inputs.mean, limits, tolerance)
        problem = interval_problem(variance, rows, typical_weight)
    else:
        rows = mandate.pieces(inputs.mean, limits)
        problem = factor_problem(
            variance,
            rows,
            mandate.linear_rows(limits),
            None if mandate.is_convex(limits) else mandate.rules(limits).by_position(inputs.mean.dtype),
            columns_of(mandate.legs, len(mandate.legs.owner)),
            mandate.legs.of_owners(mandate.required) & ~mandate.legs.is_short,
            typical_weight,
        )
    level = 0.0 if inputs.risk_aversion is None else risk_tolerance(inputs.risk_aversion, rows, variance_unit)
    if not mandate.is_convex(limits):
        level = jnp.minimum(level, settings.MOST_MIXED_INTEGER_RISK_TOLERANCE * problem.typical_weight)
    return problem.with_trade_off(level, -np.inf if inputs.target_return is None else rows.scaled(inputs.target_return))


def find(
    mandate: TracedMandate, effort: float, inputs: TracedInputs, key: Array, is_valid: Array, tolerance: float
) -> Found:
    """Solve in float64. A limit may be passed by `tolerance`."""
    factors = inputs.covariance
    assert isinstance(factors, Factors)
    unit = typical_variance(factors.specific_variance)
    linear = mandate.risk.gradient(factors, jnp.zeros_like(inputs.mean))
    symmetric = (factors.factor_covariance + factors.factor_covariance.T) / 2
    variance = separable_variance(factors.loadings, symmetric / unit, factors.specific_variance / unit, linear / unit)
    problem = _lowered(mandate, inputs, variance, unit, tolerance)
    is_valid &= (problem.row_low <= problem.row_high).all()
    start = jnp.zeros_like(problem.row_low), jnp.zeros_like(linear)
    intervals = jnp.zeros(len(linear), jnp.int32)
    if not (is_convex := mandate.is_convex(inputs.limits)):
        size = working_set_size(len(linear), mandate.slots(inputs.limits))
        patience = jnp.where(is_valid, min(round(effort * settings.FACTOR_PATIENCE), np.iinfo(np.int32).max // 2), 0)
        choice = choose_intervals(problem, relax(problem, *start, jnp.array(False)), key, patience, size=size)
        is_valid &= is_feasible(choice.cost)
        intervals = choice.intervals
        start = choice.multipliers, choice.weights
    is_valid &= (problem.allowed & problem.fixed_to(intervals).allowed).any(0).all()
    problem = problem.within(intervals)
    point = solve_exactly(problem, *start, is_warm=not is_convex)
    weights = point.derivatives.weights
    return Found(
        is_feasible=is_valid & (problem.violation(point.derivatives.totals) <= FEASIBLE + tolerance),
        weights=jnp.where(abs(weights) > ZERO_WEIGHT, weights, 0),
        intervals=intervals,
        variance=variance,
        variance_unit=unit,
        active_set=active_set_of(problem, point),
    )


def weights_near(mandate: TracedMandate, found: Found, inputs: TracedInputs, tolerance: float) -> Float[Array, " N"]:
    """Return the weights of the found assets and active limits, for inputs near those that they were found for."""
    unit = jnp.where(found.is_feasible, found.variance_unit, 1)
    problem = _lowered(mandate, inputs, found.variance, unit, tolerance).within(found.intervals)
    weights = differentiable_weights(
        problem, lambda x: mandate.risk.gradient(inputs.covariance, x) / unit, found.weights, found.active_set
    )
    return jnp.where(found.weights != 0, weights, 0)
