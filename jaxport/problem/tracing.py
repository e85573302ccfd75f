"""Traces the user's objective and constraint functions once for each problem, and checks them."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxport.errors import InputError, first_line
from jaxport.problem.objectives import Objective
from jaxport.problem.statement import Statement, objectives_of
from jaxport.runtime.cache import through_cache
from jaxport.runtime.devices import full_precision
from jaxport.runtime.forks import check_not_forked
from jaxport.runtime.memo import once_for_each


@dataclass(frozen=True)
class TracedFunction:
    """A function as it was when traced. It may read variables that change, so it is compared by its trace."""

    digest: str
    values: str = field(compare=False)  # at a few fixed portfolios; unlike a trace, the same in any JAX
    by_dtype: dict[np.dtype, Callable[[Array], Array]] = field(compare=False)

    def __call__(self, weights: Array) -> Array:
        dtype = weights.dtype if weights.dtype in self.by_dtype else next(iter(self.by_dtype))
        return self.by_dtype[dtype](weights.astype(dtype))


@once_for_each
def traced_objectives(problem: Statement) -> dict[str, TracedFunction]:
    """Return the traced functions by their objectives' names.

    The first call for a problem must be made in the user's own precision.
    """
    own = [objective for objective in objectives_of(problem) if isinstance(objective, Objective)]
    size = len(problem.market)
    return {x.name: _trace_and_check(f"Objective {x.name!r}", x.function, size) for x in own if x.function is not None}


@once_for_each
def traced_constraints(problem: Statement) -> dict[str, TracedFunction]:
    """Do as `traced_objectives` does, for the nonlinear constraints."""
    size = len(problem.market)
    return {x.name: _trace_and_check(f"Constraint {x.name!r}", x.function, size) for x in problem.constraints.nonlinear}


def check_functions_on_worker(problem: Statement) -> None:
    """Trace functions that the caller has traced already, so that a failure is not blamed on them or the problem."""
    try:
        traced_objectives(problem)
        traced_constraints(problem)
    except InputError as error:
        cause = first_line(error.__cause__ or error).rstrip(".")
        raise InputError(
            f"A function of yours works here, but fails on a worker: {cause}. Give the workers the files that it "
            "needs, and install the modules that it imports or that register its pytrees."
        ) from error


def _trace_and_check(owner: str, original: Callable[[Array], ArrayLike], n_assets: int) -> TracedFunction:
    check_not_forked()
    weights = np.sin(np.arange(1, 3 * n_assets + 1).reshape(3, -1)) ** 2
    weights /= weights.sum(1, keepdims=True)
    try:
        function, digest, values = _traced(original, weights)
    except Exception as error:
        cause = first_line(error)
        message = f"{owner} must be a JAX function of {n_assets} weights: {cause}"
        raise InputError(message) from error
    if values.shape != (3,):
        raise InputError(f"{owner} must return one number. Sum or average its result.")
    by_dtype = {jax.dtypes.canonicalize_dtype(np.float64): function}
    # This fails where the user's own jit holds the function's arrays in float32, which then has to do.
    with suppress(Exception), jax.enable_x64():
        function, precise_digest, values = _traced(original, weights)
        by_dtype[np.dtype(np.float64)] = function
        digest = digest + precise_digest
    return TracedFunction(digest, " ".join(f"{value:.5g}" for value in values), by_dtype)


def _traced(
    function: Callable[[Array], ArrayLike], weights: np.ndarray
) -> tuple[Callable[[Array], Array], str, np.ndarray]:
    """Return the function's trace as a function, a hash of it, and its values at the weights.

    While any trace holds a NumPy array, JAX reuses that conversion of it, even in the other precision.
    So this one gets copies of its arrays.
    """
    weights = weights.astype(jax.dtypes.canonicalize_dtype(np.float64))
    with full_precision():
        closed = jax.make_jaxpr(lambda row: jax.numpy.asarray(function(row)))(weights[0])
    constants = [np.array(constant) for constant in closed.consts]
    # Tracing again, with the arrays as arguments, gives a trace that holds none.
    jaxpr = jax.make_jaxpr(partial(jax.core.eval_jaxpr, closed.jaxpr))(constants, weights[0]).jaxpr

    def evaluate(row: Array) -> Array:
        return jax.core.eval_jaxpr(jaxpr, [], *constants, row)[0]

    values = np.asarray(through_cache(lambda: jax.jit(jax.vmap(evaluate))(weights)))
    digest = hashlib.sha256(b"".join([str(jaxpr).encode(), *(x.tobytes() for x in (values, *constants))]))
    return evaluate, digest.hexdigest(), values
