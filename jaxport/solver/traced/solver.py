"""A kernel as a pure function of a mean, a covariance, a goal and limits, with derivatives."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial, reduce
from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxport.kernels.covariance_tables import diagonal_of
from jaxport.kernels.slots import Tree
from jaxport.problem.traced_covariance import Factors
from jaxport.problem.traced_limits import TracedInputs
from jaxport.problem.traced_mandate import TracedMandate
from jaxport.runtime.devices import full_precision
from jaxport.solver import settings
from jaxport.solver.factor_kernel.optimum import has_few_fractional_assets
from jaxport.solver.tolerances import FAR_LIMIT, FLOAT32_LIMITS
from jaxport.solver.traced import by_changes, by_dual, by_supports
from jaxport.solver.traced.batching import in_float64, on_any_mesh

# In the inputs' type, and all zero if nothing is feasible.
_Found: TypeAlias = by_supports.Found | by_changes.Found | by_dual.Found


def is_solved_by_dual(mandate: TracedMandate, inputs: TracedInputs) -> bool:
    """Apply the host's rule for choosing a kernel, as far as shapes can tell it."""
    if not isinstance(inputs.covariance, Factors) or len(inputs.mean) <= settings.MOST_ASSETS_WITHOUT_DUAL:
        return False
    n_factors = len(inputs.covariance.factor_covariance)
    return mandate.is_convex(inputs.limits) or has_few_fractional_assets(mandate.slots(inputs.limits), n_factors)


def _kernel_for(mandate: TracedMandate, inputs: TracedInputs) -> ModuleType:
    if is_solved_by_dual(mandate, inputs):
        return by_dual
    return by_changes if mandate.has_intervals else by_supports


def traced_solver(
    mandate: TracedMandate, effort: float
) -> Callable[[TracedInputs, Array], tuple[Float[Array, " N"], Bool[Array, ""]]]:
    """Return a function from the inputs and a raw key to the assets' weights, and whether those are feasible."""

    @jax.custom_jvp
    def weights_at(inputs: TracedInputs, found: _Found) -> Float[Array, " N"]:
        return found.weights

    @weights_at.defjvp
    def with_derivative(
        primals: tuple[TracedInputs, _Found], tangents: tuple[TracedInputs, _Found]
    ) -> tuple[Array, Array]:
        inputs, found = primals
        derivative = jax.jvp(partial(_weights_near, mandate, found), (inputs,), (tangents[0],))[1]
        return weights_at(inputs, found), derivative

    @partial(jax.jit, static_argnames="may_shard")
    def solve(inputs: TracedInputs, key: Array, may_shard: bool) -> tuple[Array, Array]:
        found = in_float64(partial(_find, mandate, effort), may_shard)(lax.stop_gradient(inputs), key)
        return weights_at(inputs, found), found.is_feasible

    return partial(on_any_mesh, solve)


def _for_one_trace(mandate: TracedMandate) -> TracedMandate:
    """JAX remembers a NumPy array's precision by its identity, so traces in float32 and float64 may not share one."""
    return deepcopy(mandate)


def _cast(tree: Tree, dtype: np.dtype | type) -> Tree:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree)


def _tolerance(dtype: np.dtype) -> float:
    return 0.0 if dtype == np.float64 else FLOAT32_LIMITS


def _find(mandate: TracedMandate, effort: float, inputs: TracedInputs, key: Array) -> _Found:
    dtype = inputs.mean.dtype
    inputs = _cast(inputs, np.float64)
    tolerance = _tolerance(dtype)
    found = _kernel_for(mandate, inputs).find(
        _for_one_trace(mandate), effort, inputs, key, _is_valid(inputs), tolerance
    )
    return _cast(jax.tree.map(lambda leaf: jnp.where(found.is_feasible, leaf, jnp.zeros_like(leaf)), found), dtype)


def _is_valid(inputs: TracedInputs) -> Bool[Array, ""]:
    """Tell whether the numbers make a problem. A limit may be infinite, and none may be NaN."""
    limits = inputs.limits
    covariance = inputs.covariance
    variances = (
        (diagonal_of(covariance.factor_covariance), covariance.specific_variance)
        if isinstance(covariance, Factors)
        else diagonal_of(covariance)
    )
    amounts = limits.cost, limits.fixed_cost, limits.min_trade
    log_growth = None if limits.cash_flow is None else jnp.log1p(limits.cash_flow)
    finite = jax.tree.leaves((inputs.mean, covariance, limits.holdings, amounts, log_growth))
    signed = jax.tree.leaves((variances, inputs.risk_aversion, amounts))
    others = jax.tree.leaves((inputs.target_return, limits))
    tests = [*map(jnp.isfinite, finite), *(x >= 0 for x in signed), *(~jnp.isnan(x) for x in others)]
    return reduce(jnp.logical_and, (test.all() for test in tests))


def _weights_near(mandate: TracedMandate, found: _Found, inputs: TracedInputs) -> Float[Array, " N"]:
    # Zero times NaN is NaN, which would reach every parameter that a batch shares.
    inputs = jax.tree.map(
        lambda leaf: jnp.where(found.is_feasible & jnp.isfinite(leaf), leaf, _stand_in(leaf, found)), inputs
    )
    with full_precision():
        kernel = _kernel_for(mandate, inputs)
        weights = kernel.weights_near(_for_one_trace(mandate), found, inputs, _tolerance(inputs.mean.dtype))
    return weights.astype(inputs.mean.dtype)


def _stand_in(leaf: Array, found: _Found) -> Array:
    """Return finite numbers for an infinite limit, which cannot be active, or for those of an infeasible problem."""
    return jnp.where(found.is_feasible, jnp.sign(lax.stop_gradient(leaf)) * FAR_LIMIT, 1)
