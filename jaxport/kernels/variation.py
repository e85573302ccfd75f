"""Crossover and mutation on slots. Their children still need the repair."""

import jax.numpy as jnp
from jax import Array

from jaxport.kernels.limits import Limits, random_assets, worth
from jaxport.kernels.random import Stream
from jaxport.kernels.slots import Portfolios, along, assign, at, narrow, only, side_by_side, unfused, weights_of
from jaxport.kernels.tolerances import SMALL

Scalar = Array | float


def _power(base: Array, exponent: Scalar) -> Array:
    # XLA vectorises exp and log on a CPU, but not pow.
    return unfused(jnp.exp(jnp.log(unfused(base.ravel())) * exponent)).reshape(base.shape)


def aligned(limits: Limits, a: Portfolios, b: Portfolios) -> tuple[Array, Array, Array]:
    """The assets of either portfolio, each once, with a's and b's weights in them."""
    new = only(b, weights_of(a, b.assets, limits.n_assets) == 0)
    assets, of_a = side_by_side(a, new._replace(weights=jnp.zeros_like(new.weights)))
    return assets, of_a, unfused(jnp.concatenate([weights_of(b, a.assets, limits.n_assets), new.weights], 1))


def heaviest(limits: Limits, wide: Portfolios) -> Portfolios:
    """The largest positive weights that fit into the slots."""
    wide = only(wide, wide.weights > 0)
    return narrow(wide, worth(limits, wide), limits.slots)


def sbx_spread(u: Array, eta: Scalar, kappa: Scalar = 2.0) -> Array:
    """The spread factor of simulated binary crossover (Deb and Agrawal, 1995), for u uniform on (0, 1).

    It is (u kappa)^(1 / (eta + 1)) while u kappa <= 1, and then (2 - u kappa)^(-1 / (eta + 1)).
    `kappa` below 2 keeps children within bounds.
    """
    return _power(jnp.where(u * kappa <= 1, u * kappa, 1 / (2 - u * kappa)), 1 / (eta + 1))


def bounded_sbx(u: Array, a: Array, b: Array, floor: Array, cap: Array, eta: Scalar) -> Array:
    """Deb et al.'s equations 5 and 6: the child on a's side, which lies between floor and cap."""
    margin = jnp.maximum(jnp.minimum(jnp.minimum(a, b) - floor, cap - jnp.maximum(a, b)), 0)
    zeta = 1 + 2 * margin / jnp.maximum(abs(a - b), SMALL)
    gamma = sbx_spread(u, eta, 2 - _power(zeta, -(eta + 1)))
    return ((1 + gamma) * a + (1 - gamma) * b) / 2


def polynomial_step(u: Array, eta: Scalar) -> Array:
    """Polynomial mutation's step, +-(1 - (2 min(u, 1 - u))^(1 / (eta + 1))), down for u <= 1/2 (Deb et al.'s eq. 7)."""
    size = 1 - _power(2 * jnp.minimum(u, 1 - u), 1 / (eta + 1))
    return jnp.where(u <= 0.5, -size, size)


def sbx(rng: Stream, limits: Limits, a: Portfolios, b: Portfolios, rate: Scalar, eta: Scalar) -> Portfolios:
    """Simulated binary crossover of the whole weight vectors; assets in neither parent stay at zero.

    As usual, half the variables cross, and half of those change sides.
    """
    assets, of_a, of_b = aligned(limits, a, b)
    spread, role = sbx_spread(rng.uniform(*assets.shape), eta), rng.uniform(*assets.shape)
    spread = jnp.where(rng.chance(rate, len(assets), 1) & (role < 0.5), jnp.where(role < 0.25, -spread, spread), 1)
    return heaviest(limits, Portfolios(assets, ((1 + spread) * of_a + (1 - spread) * of_b) / 2))


def mutate_asset(rng: Stream, limits: Limits, portfolios: Portfolios, asset: Array, eta: Scalar) -> Portfolios:
    """Polynomial mutation of each portfolio's weight in one asset (P,), held or not. Asset 0 means none."""
    weight = weights_of(portfolios, asset[:, None], limits.n_assets)[:, 0]
    weight += polynomial_step(rng.uniform(len(asset)), eta) * at(limits.cap, asset)
    return assign(portfolios, asset, weight, worth(limits, portfolios))


def support_crossover(rng: Stream, limits: Limits, a: Portfolios, b: Portfolios, eta: Scalar) -> Portfolios:
    """Deb et al.'s recombination: cross the common assets, then add others up to a count between the parents'."""
    assets, of_a, of_b = aligned(limits, a, b)
    size, common = len(assets), (of_a > 0) & (of_b > 0)
    floor, cap = at(limits.floor, a.assets), at(limits.cap, a.assets)
    width = a.assets.shape[1]
    crossed = bounded_sbx(rng.uniform(size, width), a.weights, of_b[:, :width], floor, cap, eta)
    wide = Portfolios(assets, jnp.where(common, jnp.pad(crossed, ((0, 0), (0, width))), of_a + of_b))
    counts = a.held.sum(1), b.held.sum(1)
    count = jnp.minimum(*counts) + rng.integers(abs(counts[0] - counts[1]) + 1, size)
    child = narrow(wide, common + rng.uniform(*assets.shape), width)
    return only(child, jnp.arange(width) < count[:, None])


def mutate_held(rng: Stream, limits: Limits, portfolios: Portfolios, rate: Scalar, eta: Scalar) -> Portfolios:
    """Polynomial mutation of each held weight with probability `rate`, scaled by its whole range."""
    assets, weights = portfolios
    floor, cap = at(limits.floor, assets), at(limits.cap, assets)
    moved = weights + polynomial_step(rng.uniform(*assets.shape), eta) * (cap - floor)
    return Portfolios(assets, jnp.where(rng.chance(rate, *assets.shape), moved, weights))


def random_slot(rng: Stream, portfolios: Portfolios) -> tuple[Array, Array]:
    """The asset and weight (P,) of one held slot of each portfolio."""
    slot = (rng.uniform(*portfolios.assets.shape) * portfolios.held).argmax(1)[:, None]
    return along(portfolios.assets, slot)[:, 0], along(portfolios.weights, slot)[:, 0]


def swap_asset(rng: Stream, limits: Limits, portfolios: Portfolios, rate: Scalar, resize: Scalar = 0.0) -> Portfolios:
    """With probability `rate`, pass one held asset's weight to an asset that is not held.

    A share `resize` of those changes alter the count instead: half drop the asset, and half put the
    newcomer in an empty slot, if there is one, at a small weight.
    """
    assets, weights = portfolios
    size, width = assets.shape
    newcomer, turn = random_assets(rng, limits, size, 1), rng.uniform(size, 1)
    empty_first = jnp.where(turn < rate * resize / 2, -jnp.inf, jnp.inf)
    priority = jnp.where(portfolios.held, worth(limits, portfolios, rng.uniform(size, width)), empty_first)
    swaps = (turn < rate) & (assets != newcomer).all(1, keepdims=True)
    here = swaps & (jnp.arange(width) == priority.argmin(1)[:, None])
    newcomer = jnp.where(turn > rate * (1 - resize / 2), 0, newcomer)
    small = at(limits.floor, newcomer) + 0.2 / width
    assets = jnp.where(here, newcomer, assets)
    return only(Portfolios(assets, jnp.where(here & ~portfolios.held, small, weights)), assets > 0)
