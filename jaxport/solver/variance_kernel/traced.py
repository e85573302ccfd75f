"""The kernel as a pure function of a mean, a covariance, a goal and limits, with derivatives."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.conversions import numbered
from jaxport.kernels.slots import Tree
from jaxport.problem.traced_mandate import TracedLimits, TracedMandate
from jaxport.runtime.devices import full_precision
from jaxport.solver.convex import qp_kernel
from jaxport.solver.tolerances import FAR_LIMIT, FLOAT32_LIMITS, ZERO_WEIGHT
from jaxport.solver.variance_kernel.batching import in_float64, on_any_mesh
from jaxport.solver.variance_kernel.optimum import optimum
from jaxport.solver.variance_kernel.problem import (
    KernelGoal,
    VarianceProblem,
    diagonal_of,
    risk_tolerance,
    variance_problem,
)
from jaxport.solver.variance_kernel.search import patience_for
from jaxport.solver.variance_kernel.sensitivity import differentiable_weights
from jaxport.solver.variance_kernel.support_qp import is_feasible, support_qp


class Inputs(NamedTuple):
    """All that may be traced, in the user's units and in one floating-point type."""

    mean: Float[Array, " N"]
    covariance: Float[Array, "N N"]
    risk_aversion: Array | None
    target_return: Array | None
    limits: TracedLimits


class _Found(NamedTuple):
    """What the search leaves for the derivatives, in the inputs' type. It is all zero if nothing is feasible."""

    is_feasible: Bool[Array, ""]
    columns: Int[Array, " K"]
    weights: Float[Array, " K"]
    variance_unit: Array
    solution: qp_kernel.Solution


def traced_solver(
    mandate: TracedMandate, effort: float
) -> Callable[[Inputs, Array], tuple[Float[Array, " N"], Bool[Array, ""]]]:
    """Return a function from the inputs and a raw key to the assets' weights, and whether those are feasible."""

    @jax.custom_jvp
    def weights_at(inputs: Inputs, found: _Found) -> Float[Array, " K"]:
        return found.weights

    @weights_at.defjvp
    def with_derivative(primals: tuple[Inputs, _Found], tangents: tuple[Inputs, _Found]) -> tuple[Array, Array]:
        inputs, found = primals
        derivative = jax.jvp(partial(_weights_near, mandate, found), (inputs,), (tangents[0],))[1]
        return weights_at(inputs, found), derivative

    @partial(jax.jit, static_argnames="may_shard")
    def solve(inputs: Inputs, key: Array, may_shard: bool) -> tuple[Array, Array]:
        found = in_float64(partial(_find, mandate, effort), may_shard)(lax.stop_gradient(inputs), key)
        return mandate.weights(found.columns, weights_at(inputs, found)), found.is_feasible

    return partial(on_any_mesh, solve)


def _for_one_trace(mandate: TracedMandate) -> TracedMandate:
    """JAX remembers a NumPy array's precision by its identity, so traces in float32 and float64 may not share one."""
    return deepcopy(mandate)


def _cast(tree: Tree, dtype: np.dtype | type) -> Tree:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree)


def _lowered(
    mandate: TracedMandate, inputs: Inputs, variance_unit: Array, tolerance: float = 0.0
) -> tuple[VarianceProblem, KernelGoal]:
    pieces = mandate.pieces(inputs.mean, inputs.limits)
    goal = KernelGoal(
        level=0.0 if inputs.risk_aversion is None else risk_tolerance(inputs.risk_aversion, pieces, variance_unit),
        target=None if inputs.target_return is None else pieces.scaled(inputs.target_return),
    )
    covariance = mandate.covariance(inputs.covariance) / variance_unit
    return variance_problem(covariance, pieces, mandate.rules(inputs.limits), tolerance), goal


def _find(mandate: TracedMandate, effort: float, inputs: Inputs, key: Array) -> _Found:
    mandate = _for_one_trace(mandate)
    dtype = inputs.mean.dtype
    inputs = _cast(inputs, np.float64)
    limits = inputs.limits
    variance_unit = _typical(diagonal_of(mandate.covariance(inputs.covariance)))
    problem, goal = _lowered(mandate, inputs, variance_unit, 0.0 if dtype == np.float64 else FLOAT32_LIMITS)
    is_valid = _is_valid(inputs) & (problem.row_low <= problem.row_high).all()
    slots = mandate.slots(limits)
    patience = jnp.where(is_valid, patience_for(slots, effort), 0)
    holdings = numbered(mandate.holdings(limits))
    solved, _ = optimum(problem, goal, holdings, key, patience, slots=slots, is_convex=mandate.is_convex(limits))
    columns, weights = solved.scored.portfolio
    found = _Found(
        is_feasible=is_valid & is_feasible(solved.scored.cost),
        columns=columns,
        weights=jnp.where(weights > ZERO_WEIGHT, weights, 0),
        variance_unit=variance_unit,
        solution=solved.solution,
    )
    return _cast(jax.tree.map(lambda leaf: jnp.where(found.is_feasible, leaf, jnp.zeros_like(leaf)), found), dtype)


def _typical(variances: Float[Array, " N"]) -> Array:
    """Return the geometric mean of the variances above zero, which one wild asset does not move."""
    is_risky = variances > 0
    return jnp.exp(jnp.log(jnp.where(is_risky, variances, 1)).sum() / jnp.maximum(is_risky.sum(), 1))


def _is_valid(inputs: Inputs) -> Bool[Array, ""]:
    """Tell whether the numbers make a problem. A limit may be infinite, and none may be NaN."""
    limits = inputs.limits
    finite = [x for x in (inputs.mean, inputs.covariance, limits.holdings, limits.cost) if x is not None]
    signed = [x for x in (diagonal_of(inputs.covariance), inputs.risk_aversion, limits.cost) if x is not None]
    others = jax.tree.leaves((inputs.target_return, limits))
    tests = [*map(jnp.isfinite, finite), *(x >= 0 for x in signed), *(~jnp.isnan(x) for x in others)]
    return reduce(jnp.logical_and, (test.all() for test in tests))


def _weights_near(mandate: TracedMandate, found: _Found, inputs: Inputs) -> Float[Array, " K"]:
    """Return the weights of the found assets and active limits, for inputs near those that they were found for."""
    mandate = _for_one_trace(mandate)
    # Zero times NaN is NaN, which would reach every parameter that a batch shares.
    inputs = jax.tree.map(
        lambda leaf: jnp.where(found.is_feasible & jnp.isfinite(leaf), leaf, _stand_in(leaf, found)), inputs
    )
    variance_unit = jnp.where(found.is_feasible, found.variance_unit, 1)
    with full_precision():
        problem, goal = _lowered(mandate, inputs, variance_unit)
        qp = support_qp(problem, goal, found.columns)
        times = partial(mandate.covariance_times, inputs.covariance, found.columns)
        weights = differentiable_weights(qp, lambda x: times(x) / variance_unit, goal.level, found.solution)
    return jnp.where(found.weights > 0, weights, 0).astype(inputs.mean.dtype)


def _stand_in(leaf: Array, found: _Found) -> Array:
    """Return finite numbers for an infinite limit, which cannot be active, or for those of an infeasible problem."""
    return jnp.where(found.is_feasible, jnp.sign(lax.stop_gradient(leaf)) * FAR_LIMIT, 1)
