"""Between portfolios and plain rows of weights, with a column for each asset, inside JAX code."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxport.errors import InputError
from jaxport.kernels.slots import Dense, Portfolios, as_dense
from jaxport.kernels.task import Population, Task


def dense_weights(task: Task, portfolios: Population | Portfolios) -> Float[Array, "*P N"]:
    """The weights in the market's order, for a batch with any leading axes."""
    portfolios = portfolios.portfolios if isinstance(portfolios, Population) else portfolios
    *leading, width = portfolios.weights.shape
    flat = jax.tree.map(lambda leaf: jnp.reshape(leaf, (-1, width)), portfolios)
    return as_dense(flat, task.limits.n_assets).weights.reshape(*leading, task.limits.n_assets)


def from_weights(task: Task, weights: ArrayLike) -> Portfolios:
    """One row of weights, or several, as portfolios that hold just those. They can be evaluated or repaired."""
    weights = jnp.atleast_2d(jnp.asarray(weights, jnp.float32))
    if weights.ndim != 2 or weights.shape[1] != task.limits.n_assets:
        raise InputError(f"Give rows of {task.limits.n_assets} weights, one for each asset, and not {weights.shape}.")
    return Dense(weights)
