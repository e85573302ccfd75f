"""The Lagrangian dual of a problem in factor form: its value, its derivatives, and the bound that it gives.

For multipliers y, each asset takes the weight that minimises its own specific variance plus what y charges for it.
The sum of those minima, less |y_F|^2 / 4 for the factors and y times the limit for each row, is at most the objective
of any feasible portfolio.

Two changes make that function smooth enough for Newton's method, and neither is in the bound. The least of an asset's
intervals becomes a soft minimum at some temperature. And an asset with no specific variance gets a proximal term.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxport.solver import settings
from jaxport.solver.factor_kernel.problem import FactorProblem
from jaxport.solver.tolerances import DUAL_ROUNDING


class Smoothing(NamedTuple):
    temperature: Array  # in the objective's units; it plays no part where each asset has one interval
    centre: Float[Array, " N"]  # of the proximal term


class Responses(NamedTuple):
    """What each asset would do in each interval, at some multipliers."""

    weights: Float[Array, "I N"]
    costs: Float[Array, "I N"]  # its term of the Lagrangian; infinite where the interval is not allowed
    compliance: Float[Array, "I N"]  # how fast the weight falls as its price rises; zero at the end of a piece
    slopes: Float[Array, "V I N"]  # of the varying rows, on the piece that it lies in
    totals: Float[Array, "V I N"]  # what it adds to them
    pieces: Int[Array, "I N"]


class Derivatives(NamedTuple):
    """The smoothed dual at some multipliers."""

    value: Array
    totals: Float[Array, " M"]  # the gradient is these less the limits that the multipliers price
    curvature: Float[Array, "M M"]  # minus the Hessian
    shares: Float[Array, "I N"]  # of each interval in the soft minimum, like an indicator in the relaxation
    weights: Float[Array, " N"]  # averaged by those shares


def proximal_curvature(problem: FactorProblem) -> Float[Array, " N"]:
    """Return what is added to each specific variance. It is small beside the curvature of a whole portfolio."""
    return jnp.maximum(settings.PROXIMAL_SHARE * problem.typical_weight - problem.specific, 0)


def responses(problem: FactorProblem, multipliers: Float[Array, " M"], centre: Array | None) -> Responses:
    """Solve each asset alone. With no `centre` there is no proximal term."""
    split = problem.return_row
    of_varying = multipliers[split:].at[0].add(-2 * problem.risk_tolerance)[:, None, None, None]
    price = problem.linear + multipliers[:split] @ problem.exposures + (of_varying * problem.slopes).sum(0)
    fixed = (of_varying * problem.intercepts).sum(0)
    curvature = problem.specific
    if centre is not None:
        added = proximal_curvature(problem)
        curvature += added
        price -= 2 * added * centre
        fixed += added * centre**2
    compliance = 0.5 / jnp.maximum(curvature, jnp.finfo(curvature.dtype).tiny)
    unlimited = -price * compliance
    weights = jnp.minimum(jnp.maximum(unlimited, problem.low), problem.high)
    costs = (curvature * weights + price) * weights + fixed
    is_inside = (unlimited >= problem.low) & (unlimited <= problem.high) & (problem.low < problem.high)
    totals = problem.slopes * weights + problem.intercepts
    pieces = lax.broadcasted_iota(jnp.int32, weights.shape, 1)
    by_piece = Responses(weights, costs, is_inside * compliance, problem.slopes, totals, pieces)
    best = Responses(*(table[..., 0, :] for table in by_piece))
    for piece in range(1, weights.shape[1]):
        # Near a breakpoint the costs differ by less than rounding. But they are convex, so a piece's inside is best.
        is_better = is_inside[:, piece] | ((costs[:, piece] < best.costs) & (best.compliance == 0))
        best = Responses(*(jnp.where(is_better, table[..., piece, :], old) for table, old in zip(by_piece, best)))
    return best._replace(costs=jnp.where(problem.allowed, best.costs, jnp.inf))


def _charges(problem: FactorProblem, multipliers: Float[Array, " M"]) -> Float[Array, " M"]:
    """Return what each multiplier takes off the assets' costs: the conjugate of its factor's variance or its row."""
    limits = jnp.where(multipliers > 0, problem.row_high, jnp.where(multipliers < 0, problem.row_low, 0))
    return multipliers * jnp.where(problem.is_factor, multipliers / 4, limits)


def _soft_minimum(costs: Float[Array, "I N"], temperature: Array) -> tuple[Float[Array, " N"], Float[Array, "I N"]]:
    if len(costs) == 1:
        return costs[0], jnp.ones_like(costs)
    least = costs.min(0)
    odds = jnp.exp(jnp.maximum((least - costs) / temperature, -settings.LEAST_LOG_SHARE)) * (costs < jnp.inf)
    total = odds.sum(0)
    return least - temperature * jnp.log(total), odds / total


def smoothed_value(problem: FactorProblem, multipliers: Float[Array, " M"], smoothing: Smoothing) -> Array:
    costs = responses(problem, multipliers, smoothing.centre).costs
    return _soft_minimum(costs, smoothing.temperature)[0].sum() - _charges(problem, multipliers).sum()


def derivatives(problem: FactorProblem, multipliers: Float[Array, " M"], smoothing: Smoothing) -> Derivatives:
    """The curvature has a term for weights that move within an interval, and one for shares that move between them."""
    own = responses(problem, multipliers, smoothing.centre)
    costs, shares = _soft_minimum(own.costs, smoothing.temperature)
    weights = (shares * own.weights).sum(0)
    varying = (shares * own.totals).sum(1)
    inside = shares * own.compliance
    of_linear = inside.sum(0)
    mixed = (inside * own.slopes).sum(1)
    of_varying = jnp.einsum("uin,vin->uv", inside * own.slopes, own.slopes)
    if len(shares) > 1:
        between = shares / smoothing.temperature
        weight_gaps = own.weights - weights
        total_gaps = own.totals - varying[:, None]
        of_linear += (between * weight_gaps**2).sum(0)
        mixed += (between * weight_gaps * total_gaps).sum(1)
        of_varying += jnp.einsum("uin,vin->uv", between * total_gaps, total_gaps)
    exposures = problem.exposures
    products = jnp.concatenate([exposures * of_linear, mixed, weights[None]]) @ exposures.T
    split = problem.return_row
    curvature = jnp.block([[products[:split], products[split:-1].T], [products[split:-1], of_varying]])
    return Derivatives(
        value=costs.sum() - _charges(problem, multipliers).sum(),
        totals=jnp.concatenate([products[-1], varying.sum(1)]) - problem.is_factor * multipliers / 2,
        curvature=curvature + jnp.diag(problem.is_factor / 2),
        shares=shares,
        weights=weights,
    )


def lower_bound(problem: FactorProblem, multipliers: Float[Array, " M"]) -> Array:
    """Return a value that the objective of no feasible portfolio is under. It holds for any multipliers."""
    costs = responses(problem, multipliers, None).costs.min(0)
    charges = _charges(problem, multipliers)
    return costs.sum() - charges.sum() - DUAL_ROUNDING * (abs(costs).sum() + abs(charges).sum())
