"""The weights of a solved support as a differentiable function of its QP, by the implicit function theorem."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxport.problem.pieces import BUDGET_ROW, RETURN_ROW
from jaxport.solver.convex import qp_kernel
from jaxport.solver.variance_kernel.support_qp import SupportQP

# Each Newton step makes one more order of derivative exact. The second also takes the ridge out of the first.
_NEWTON_STEPS = 2


def differentiable_weights(
    qp: SupportQP, covariance_times: Callable[[Array], Array], risk_tolerance: Array, solution: qp_kernel.Solution
) -> Float[Array, " K"]:
    """Return the solution's weights after Newton steps on its KKT conditions, with its active set fixed.

    At the solution the steps have no length, but their derivatives are the solution's own. The tableau is the inverse
    of those conditions. It has the ridge in it and no dependent row, so it is finite at a degenerate point too.
    """
    tableau, side = solution.basis
    size = qp.rows.shape[1]
    budget = qp.rows[BUDGET_ROW]
    is_row = jnp.arange(len(side)) >= size
    is_unknown = (side != 0) == is_row  # a free variable, or the multiplier of an active row
    bounds = jnp.where(side < 0, qp.lower, jnp.where(side > 0, qp.upper, 0))
    point = jnp.where(is_unknown, jnp.where(is_row, solution.multipliers, solution.values), bounds)
    for _ in range(_NEWTON_STEPS):
        x = point[:size]
        gradient = jnp.tile(covariance_times(qp.by_piece(point).sum(0)), size // len(qp.assets))
        gradient += qp.budget_curvature * (budget @ x) * budget - risk_tolerance * qp.rows[RETURN_ROW]
        gradient += 0 if qp.origin is None else qp.origin.covariances
        residual = bounds - jnp.concatenate([gradient - point[size:] @ qp.rows, qp.rows @ x])
        point += jnp.where(is_unknown, tableau @ jnp.where(is_unknown, residual, 0), 0)
    return qp.by_piece(point).sum(0)
