"""A whole solve, from no known portfolio to exact weights."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxport.kernels.slots import Portfolios, at
from jaxport.solver import settings
from jaxport.solver.variance_kernel.critical_line import KernelGoal
from jaxport.solver.variance_kernel.problem import VarianceProblem
from jaxport.solver.variance_kernel.search import search
from jaxport.solver.variance_kernel.support_qp import SolvedSupport, solve_support


def optimum(
    problem: VarianceProblem,
    goal: KernelGoal,
    holdings: Float[Array, " N+1"],
    key: Array,
    patience: Array,
    *,
    slots: int,
    is_convex: bool,
) -> tuple[SolvedSupport, Array]:
    """Return the best portfolio found, and the number of supports solved. Trace it in float64, with a raw key.

    The search starts from the largest current holdings, if any. A convex problem needs no search.
    """
    if is_convex:
        everything = Portfolios(jnp.arange(1, slots + 1, dtype=jnp.int32), holdings[1 : slots + 1])
        first_tolerance = jnp.array(settings.FIRST_RISK_TOLERANCE)
        return solve_support(problem, goal, everything, first_tolerance, exactly=jnp.array(True)), jnp.int32(1)
    holdings = holdings * problem.rules.members[0]
    largest = lax.top_k(holdings.astype(jnp.float32), slots)[1]
    weights = at(holdings, largest)
    return search(problem, goal, Portfolios(jnp.where(weights > 0, largest, 0), weights), key, patience)
