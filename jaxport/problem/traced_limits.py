"""What a user may pass to the pure solver as JAX tracers."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxport.problem.traced_covariance import OfAssets

# The least and the greatest value of a row. None keeps the problem's own.
Range: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]


class TracedLimits(NamedTuple):
    """Numbers in place of the problem's own, with the meanings of `Constraints` and `Rebalance`. None keeps those."""

    holdings: Float[Array, " N"] | None = None
    cost: Array | None = None
    fixed_cost: Array | None = None
    cash_flow: Array | None = None
    max_turnover: Array | None = None
    max_trades: Array | None = None
    min_trade: Array | None = None
    min_weight: Array | None = None
    max_weight: Array | None = None
    min_assets: Array | None = None
    max_assets: Array | None = None
    max_short: Array | None = None
    groups: Mapping[str | None, Range] = {}
    exposures: Mapping[str | None, Range] = {}


class TracedInputs(NamedTuple):
    """All that may be traced, in the user's units and in one floating-point type."""

    mean: Float[Array, " N"]
    covariance: OfAssets
    risk_aversion: Array | None
    target_return: Array | None
    limits: TracedLimits


def given_or(given: ArrayLike | None, own: ArrayLike) -> Array:
    return jnp.asarray(own if given is None else given)
