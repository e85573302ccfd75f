"""The weights of a solved convex problem as a differentiable function of it, by the implicit function theorem."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Bool, Float

from jaxport.solver.factor_kernel.dual import responses
from jaxport.solver.factor_kernel.newton import DualPoint
from jaxport.solver.factor_kernel.problem import FactorProblem

# One step makes the first derivative exact, but for the proximal term. Each further one takes out most of the rest.
_NEWTON_STEPS = 6


class ActiveSet(NamedTuple):
    """Which limits bind at a solution, and what inverts its KKT conditions."""

    is_on_piece: Bool[Array, "J N"]
    is_at_high: Bool[Array, " N"]  # of its piece; any other weight with no compliance is at the low end
    compliance: Float[Array, " N"]
    multipliers: Float[Array, " M"]
    inverse_curvature: Float[Array, "M M"]  # of the free multipliers, and zero for the others


def active_set_of(problem: FactorProblem, point: DualPoint) -> ActiveSet:
    """Describe the solution of a problem that has one interval."""
    own = responses(problem, point.multipliers, point.derivatives.weights)
    is_on_piece = jnp.arange(problem.low.shape[1], dtype=jnp.int32)[:, None] == own.pieces[0]
    is_at_high = (is_on_piece & (own.weights >= problem.high[0])).any(0)
    inverse = cho_solve((point.cholesky, True), jnp.diag(1.0 * point.is_free))
    return ActiveSet(is_on_piece, is_at_high, own.compliance[0], point.multipliers, inverse)


def differentiable_weights(
    problem: FactorProblem, variance_gradient: Callable[[Array], Array], weights: Float[Array, " N"], active: ActiveSet
) -> Float[Array, " N"]:
    """Return the weights after Newton steps on the KKT conditions, with the active set fixed.

    At the solution the steps have no length, but their derivatives are the solution's own. The problem's loadings only
    invert the conditions, so no derivative goes through the factors' eigenvectors.
    """
    low, high, slopes, intercepts = (
        jnp.where(active.is_on_piece, table[..., 0, :, :], 0).sum(-2)
        for table in (problem.low, problem.high, problem.slopes, problem.intercepts)
    )
    rows = jnp.concatenate([problem.exposures, slopes])
    limits = jnp.where(active.multipliers > 0, problem.row_high, problem.row_low)
    offsets = jnp.pad(intercepts.sum(1), (problem.return_row, 0)) - jnp.where(jnp.isfinite(limits), limits, 0)
    is_row = ~problem.is_factor

    def step(_: int, point: tuple[Array, Array]) -> tuple[Array, Array]:
        weights, multipliers = point
        pull = variance_gradient(weights) + (multipliers * is_row) @ rows - 2 * problem.risk_tolerance * slopes[0]
        change = active.inverse_curvature @ (is_row * (rows @ weights + offsets) - rows @ (active.compliance * pull))
        return weights - active.compliance * (pull + change @ rows), multipliers + change

    weights = jnp.where(active.compliance > 0, weights, jnp.where(active.is_at_high, high, low))
    return lax.fori_loop(0, _NEWTON_STEPS, step, (weights.astype(rows.dtype), active.multipliers.astype(rows.dtype)))[0]
