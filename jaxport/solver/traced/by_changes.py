"""Traced intervals as a problem for the search over changes, and its weights as a differentiable function of them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxport.kernels.conversions import numbered
from jaxport.kernels.covariance_tables import diagonal_of
from jaxport.kernels.slots import at
from jaxport.problem.intervals import Intervals
from jaxport.problem.traced_limits import TracedInputs
from jaxport.problem.traced_mandate import TracedMandate, typical_variance
from jaxport.solver import settings
from jaxport.solver.convex import qp_kernel
from jaxport.solver.tolerances import ZERO_WEIGHT
from jaxport.solver.variance_kernel.changes import all_changes, measured_from_rest, problem_of_changes
from jaxport.solver.variance_kernel.critical_line import KernelGoal, risk_tolerance
from jaxport.solver.variance_kernel.optimum import optimum
from jaxport.solver.variance_kernel.problem import VarianceProblem
from jaxport.solver.variance_kernel.search import patience_for
from jaxport.solver.variance_kernel.sensitivity import differentiable_weights
from jaxport.solver.variance_kernel.support_qp import is_feasible, support_qp


class Found(NamedTuple):
    """What the search leaves for the derivatives."""

    is_feasible: Bool[Array, ""]
    weights: Float[Array, " N"]
    changes: Int[Array, " K"]
    variance_unit: Array
    solution: qp_kernel.Solution


def _lowered(
    mandate: TracedMandate, inputs: TracedInputs, variance_unit: Array, tolerance: float
) -> tuple[Intervals, VarianceProblem, KernelGoal]:
    table = mandate.intervals(inputs.mean, inputs.limits, tolerance)
    rows = measured_from_rest(table)
    goal = KernelGoal(
        level=0.0 if inputs.risk_aversion is None else risk_tolerance(inputs.risk_aversion, table, variance_unit),
        target=None if inputs.target_return is None else rows.scaled(inputs.target_return),
    )
    assets = np.arange(len(inputs.mean), dtype=np.int32)
    covariance = mandate.risk.table(inputs.covariance, variance_unit)
    with_rest = mandate.risk.block_times(inputs.covariance, jnp.asarray(assets + 1), table.rest) / variance_unit
    return table, problem_of_changes(table, all_changes(table), covariance, assets, with_rest, tolerance), goal


def _by_slot(table: Intervals, numbers: Int[Array, " K"]) -> tuple[Int[Array, " K"], Float[Array, " K"]]:
    """Return the asset's number and the direction of each of these changes."""
    changes = all_changes(table)
    return at(numbered(changes.assets + 1), numbers), at(numbered(changes.directions(table)), numbers)


def find(
    mandate: TracedMandate, effort: float, inputs: TracedInputs, key: Array, is_valid: Array, tolerance: float
) -> Found:
    """Search in float64. A limit may be passed by `tolerance`."""
    variance_unit = typical_variance(diagonal_of(mandate.risk.table(inputs.covariance, 1.0)))
    table, problem, goal = _lowered(mandate, inputs, variance_unit, tolerance)
    is_valid &= (problem.row_low <= problem.row_high).all()
    slots = mandate.most_changes(inputs.limits)
    patience = jnp.where(is_valid, patience_for(slots, effort * settings.CHANGE_SEARCH_EFFORT), 0)
    solved, _ = optimum(problem, goal, jnp.zeros(problem.size), key, patience, slots=slots, is_convex=False)
    numbers, distances = solved.scored.portfolio
    assets, directions = _by_slot(table, numbers)
    weights = table.rest + mandate.risk.weights(assets, directions * jnp.where(distances > ZERO_WEIGHT, distances, 0))
    return Found(
        is_feasible=is_valid & is_feasible(solved.scored.cost),
        weights=jnp.where(abs(weights) > ZERO_WEIGHT, weights, 0),
        changes=numbers,
        variance_unit=variance_unit,
        solution=solved.solution,
    )


def weights_near(mandate: TracedMandate, found: Found, inputs: TracedInputs, tolerance: float) -> Float[Array, " N"]:
    """Return the weights of the found changes and active limits, for inputs near those that they were found for."""
    variance_unit = jnp.where(found.is_feasible, found.variance_unit, 1)
    table, problem, goal = _lowered(mandate, inputs, variance_unit, tolerance)
    assets, directions = _by_slot(table, found.changes)

    def times(distances: Array) -> Array:
        return directions * mandate.risk.block_times(inputs.covariance, assets, directions * distances) / variance_unit

    distances = differentiable_weights(support_qp(problem, goal, found.changes), times, goal.level, found.solution)
    return jnp.where(found.weights != 0, table.rest + mandate.risk.weights(assets, directions * distances), 0)
