"""Objectives of a batch of portfolios. Each is `measure(data, portfolios) -> (P,)`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxport.kernels.slots import Portfolios, at, to_dense, unfused
from jaxport.kernels.tolerances import RISKLESS

Values: TypeAlias = Float[Array, " P"]
Returns: TypeAlias = Float[Array, " S"]  # of one portfolio, in each scenario
Statistic: TypeAlias = Callable[[Returns], Array]
# Each measure takes its own kind of Data.
Measure: TypeAlias = Callable[[Any, Portfolios], Values]

# A matrix product wins over gathers once more than one asset in this many has a slot.
_DENSE_RATIO = 6
# Scenario returns held at once, over all the portfolios of a batch.
_SCENARIO_CELLS = 2**20


class Rewards(NamedTuple):
    """What the net return needs."""

    mean: Float[Array, " N+1"]
    cost: Float[Array, " N+1"]  # of a unit of weight traded
    holdings: Float[Array, " N+1"]


Data: TypeAlias = Array | np.ndarray | Rewards | None


def _is_dense(portfolios: Portfolios, table: Array) -> bool:
    return portfolios.assets.shape[1] * _DENSE_RATIO > len(table)


def _product(a: Array, b: Array) -> Array:
    # A GPU would otherwise multiply float32 with 10 bits of mantissa.
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def linear(scores: Float[Array, " N+1"], portfolios: Portfolios) -> Values:
    """sum_i w_i s_i"""
    return (at(scores, portfolios.assets) * portfolios.weights).sum(1)


def net_return(rewards: Rewards, portfolios: Portfolios) -> Values:
    """sum_i w_i mean_i - cost_i |w_i - holding_i|"""
    assets, weights = portfolios
    before = at(rewards.holdings, assets)
    costs = (at(rewards.cost, assets) * (abs(weights - before) - before)).sum(1)
    return linear(rewards.mean, portfolios) - costs - (rewards.cost * rewards.holdings).sum()


def variance(covariance: Float[Array, "N+1 N+1"], portfolios: Portfolios) -> Values:
    """w' C w"""
    assets, weights = unfused(portfolios)
    if _is_dense(portfolios, covariance):
        dense = to_dense(portfolios, len(covariance) - 1)
        return (_product(dense, covariance) * dense).sum(1)
    block = at(covariance.ravel(), assets[:, :, None] * len(covariance) + assets[:, None, :])
    return unfused(((block * weights[:, None, :]).sum(2) * weights).sum(1))


@dataclass(frozen=True)
class OverScenarios:
    """A measure from a statistic of one portfolio's returns."""

    statistic: Statistic

    def __call__(self, scenarios: Float[Array, "N+1 S"], portfolios: Portfolios) -> Values:
        def measure_one(portfolio: Portfolios) -> Array:
            if _is_dense(portfolios, scenarios):
                dense = jnp.zeros(len(scenarios), scenarios.dtype).at[portfolio.assets].add(portfolio.weights)
                return self.statistic(_product(dense, scenarios))
            return self.statistic((at(scenarios, portfolio.assets) * portfolio.weights[:, None]).sum(0))

        at_once = max(1, _SCENARIO_CELLS // scenarios.shape[1])
        if len(portfolios.assets) <= at_once:
            return jax.vmap(measure_one)(portfolios)
        return lax.map(measure_one, portfolios, batch_size=at_once)


@dataclass(frozen=True)
class OfWeights:
    """A measure from any JAX function of one dense weight vector (N,)."""

    function: Callable[[Array], Array]
    n_assets: int

    def __call__(self, _: None, portfolios: Portfolios) -> Values:
        values = jax.vmap(self.function)(to_dense(portfolios, self.n_assets)[:, 1:])
        return values.astype(portfolios.weights.dtype)


def semivariance(returns: Returns) -> Array:
    """sum min(r - mean, 0)^2 / (S - 1)

    >>> float(semivariance(jnp.array([-2.0, 0.0, 2.0])))
    2.0
    """
    return (jnp.minimum(returns - returns.mean(), 0) ** 2).sum() / (len(returns) - 1)


def mean_absolute_deviation(returns: Returns) -> Array:
    """mean |r - mean| (Konno and Yamazaki, 1991)"""
    return abs(returns - returns.mean()).mean()


@dataclass(frozen=True)
class ConditionalValueAtRisk:
    """The mean loss in the worst `1 - level` of the scenarios; the last one counts in part.

    That equals Rockafellar and Uryasev's (2000) min over v of v + mean max(-r - v, 0) / (1 - level).

    >>> float(ConditionalValueAtRisk(0.5)(jnp.array([-3.0, 5.0, -1.0, 2.0])))
    2.0
    """

    level: float

    def __call__(self, returns: Returns) -> Array:
        tail = (1 - self.level) * len(returns)
        count = max(1, math.ceil(tail))
        # top_k has a fast path for float32 alone.
        worst = lax.top_k(lax.stop_gradient(-returns).astype(jnp.float32), count)[1]
        share = jnp.minimum(tail - jnp.arange(count, dtype=returns.dtype), 1)
        return -(at(returns, worst) * share).sum() / tail


def max_drawdown(returns: Returns) -> Array:
    """max over s <= t of c_s - c_t, where c sums the returns from c_0 = 0 (Chekhlov, Uryasev and Zabarankin, 2005).

    >>> float(max_drawdown(jnp.array([1.0, -2.0, 1.0, -2.0])))
    3.0
    """
    path = jnp.cumsum(returns)
    # Finding the two dates first keeps the gradient down to two terms.
    fixed = lax.stop_gradient(path)
    trough = (jnp.maximum(lax.cummax(fixed), 0) - fixed).argmax()
    peak = jnp.where(jnp.arange(len(path)) <= trough, fixed, -jnp.inf).argmax()
    return jnp.maximum(path[peak], 0) - path[trough]


@dataclass(frozen=True)
class ConditionalDrawdown:
    """The mean of the deepest `1 - level` of the drawdowns, one at each date (Chekhlov, Uryasev and Zabarankin, 2005).

    >>> float(ConditionalDrawdown(0.5)(jnp.array([1.0, -2.0, 1.0, -2.0])))
    2.5
    """

    level: float

    def __call__(self, returns: Returns) -> Array:
        path = jnp.cumsum(jnp.pad(returns, (1, 0)))
        fixed = lax.stop_gradient(path)
        peaks = lax.cummax(jnp.where(fixed >= lax.cummax(fixed), jnp.arange(len(path)), 0))
        return ConditionalValueAtRisk(self.level)((path - at(path, peaks))[1:])


def skewness(returns: Returns) -> Array:
    """mean (r - mean)^3 / (mean (r - mean)^2)^1.5, and 0 for a riskless portfolio."""
    centred = returns - returns.mean()
    spread = (centred**2).mean()
    risky = spread > RISKLESS * (returns**2).mean()
    return jnp.where(risky, (centred**3).mean() / jnp.where(risky, spread, 1) ** 1.5, 0)
