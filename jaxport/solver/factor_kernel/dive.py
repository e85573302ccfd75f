"""Rounds the relaxation by diving: fix the surest of the fractional assets, solve again, and repeat."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.solver import settings
from jaxport.solver.factor_kernel.dual import Smoothing
from jaxport.solver.factor_kernel.newton import maximise
from jaxport.solver.factor_kernel.problem import FactorProblem
from jaxport.solver.tolerances import SHARE_TIE_BREAK

_State = tuple[Bool[Array, "I N"], Float[Array, " M"], Int[Array, " N"], Array]


def dive(
    problem: FactorProblem, start: Float[Array, " M"], smoothing: Smoothing
) -> tuple[Int[Array, " N"], Float[Array, " M"]]:
    """Return an interval for each asset, and the last multipliers. The choice may break a row or a count."""
    numbers = jnp.arange(len(problem.allowed), dtype=jnp.int32)[:, None]

    def fix_some(state: _State) -> _State:
        allowed, multipliers, _, _ = state
        tolerance = settings.SMOOTHED_DECREMENT * smoothing.temperature
        point = maximise(replace(problem, allowed=allowed), multipliers, smoothing, tolerance)
        shares = point.derivatives.shares
        largest = shares.max(0)
        likeliest = jnp.where(shares == largest, numbers, 0).max(0)
        is_fractional = largest < settings.DECIDED_SHARE
        # Identical assets have equal shares, and must not all be fixed at once.
        sureness = jnp.where(is_fractional, largest + SHARE_TIE_BREAK * jnp.arange(len(largest)), -1)
        threshold = lax.sort(sureness)[-1 - is_fractional.sum(dtype=jnp.int32) // settings.DIVE_DIVISOR]
        is_fixed = is_fractional & (sureness >= threshold)
        return jnp.where(is_fixed, numbers == likeliest, allowed), point.multipliers, likeliest, is_fixed.any()

    first = problem.allowed, start, jnp.zeros(problem.allowed.shape[1], jnp.int32), jnp.array(True)
    _, multipliers, intervals, _ = lax.while_loop(lambda state: state[3], fix_some, first)
    return intervals, multipliers
