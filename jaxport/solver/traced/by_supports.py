"""Traced inputs as a problem for the search over supports, and its weights as a differentiable function of them."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxport.kernels.conversions import numbered
from jaxport.kernels.covariance_tables import diagonal_of
from jaxport.problem.traced_limits import TracedInputs
from jaxport.problem.traced_mandate import TracedMandate, typical_variance
from jaxport.solver.convex import qp_kernel
from jaxport.solver.tolerances import ZERO_WEIGHT
from jaxport.solver.variance_kernel.critical_line import KernelGoal, risk_tolerance
from jaxport.solver.variance_kernel.optimum import optimum
from jaxport.solver.variance_kernel.problem import VarianceProblem, variance_problem
from jaxport.solver.variance_kernel.search import patience_for
from jaxport.solver.variance_kernel.sensitivity import differentiable_weights
from jaxport.solver.variance_kernel.support_qp import is_feasible, support_qp


class Found(NamedTuple):
    """What the search leaves for the derivatives."""

    is_feasible: Bool[Array, ""]
    weights: Float[Array, " N"]
    columns: Int[Array, " K"]
    is_held: Bool[Array, " K"]
    variance_unit: Array
    solution: qp_kernel.Solution


def _lowered(
    mandate: TracedMandate, inputs: TracedInputs, variance_unit: Array, tolerance: float
) -> tuple[VarianceProblem, KernelGoal]:
    pieces = mandate.pieces(inputs.mean, inputs.limits)
    goal = KernelGoal(
        level=0.0 if inputs.risk_aversion is None else risk_tolerance(inputs.risk_aversion, pieces, variance_unit),
        target=None if inputs.target_return is None else pieces.scaled(inputs.target_return),
    )
    covariance = mandate.risk.table(inputs.covariance, variance_unit)
    return variance_problem(covariance, pieces, mandate.rules(inputs.limits), tolerance), goal


def find(
    mandate: TracedMandate, effort: float, inputs: TracedInputs, key: Array, is_valid: Array, tolerance: float
) -> Found:
    """Search in float64. A limit may be passed by `tolerance`."""
    limits = inputs.limits
    variance_unit = typical_variance(diagonal_of(mandate.risk.table(inputs.covariance, 1.0)))
    problem, goal = _lowered(mandate, inputs, variance_unit, tolerance)
    is_valid &= (problem.row_low <= problem.row_high).all()
    slots = mandate.slots(limits)
    patience = jnp.where(is_valid, patience_for(slots, effort), 0)
    holdings = numbered(mandate.holdings(limits))
    solved, _ = optimum(problem, goal, holdings, key, patience, slots=slots, is_convex=mandate.is_convex(limits))
    columns, amounts = solved.scored.portfolio
    is_held = amounts > ZERO_WEIGHT
    return Found(
        is_feasible=is_valid & is_feasible(solved.scored.cost),
        weights=mandate.risk.weights(columns, jnp.where(is_held, amounts, 0)),
        columns=columns,
        is_held=is_held,
        variance_unit=variance_unit,
        solution=solved.solution,
    )


def weights_near(mandate: TracedMandate, found: Found, inputs: TracedInputs, tolerance: float) -> Float[Array, " N"]:
    """Return the weights of the found assets and active limits, for inputs near those that they were found for."""
    variance_unit = jnp.where(found.is_feasible, found.variance_unit, 1)
    problem, goal = _lowered(mandate, inputs, variance_unit, tolerance)
    qp = support_qp(problem, goal, found.columns)
    times = partial(mandate.risk.block_times, inputs.covariance, found.columns)
    amounts = differentiable_weights(qp, lambda x: times(x) / variance_unit, goal.level, found.solution)
    return mandate.risk.weights(found.columns, jnp.where(found.is_held, amounts, 0))
