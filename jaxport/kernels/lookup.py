"""Finding assets in a batch of portfolios, in either layout."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxport.kernels.lanes import NARROW, lanes_of, transposed
from jaxport.kernels.slots import BySlot, Dense, Portfolios, along, as_dense, only, unfused


def weights_of(portfolios: Portfolios, assets: Int[Array, "P J"], n_assets: int) -> Float[Array, "P J"]:
    """Return each portfolio's weight in the assets that its row names."""
    if isinstance(portfolios, Dense) or min(assets.shape[1], portfolios.assets.shape[1]) > NARROW:
        weights = as_dense(portfolios, n_assets).weights
        return jnp.where(assets > 0, along(weights, jnp.maximum(assets - 1, 0)), 0)
    if portfolios.assets.shape[1] > 2 * NARROW:
        return jnp.where(assets[:, :, None] == portfolios.assets[:, None], portfolios.weights[:, None], 0).sum(2)
    return _matched(*transposed((assets, *portfolios))).T


def weights_in_slots_of(template: Portfolios, portfolios: Portfolios, n_assets: int) -> BySlot:
    """Return each portfolio's weight in the assets that the same row of `template` holds."""
    if isinstance(template, Dense):
        return jnp.where(template.held, as_dense(portfolios, n_assets).weights, 0)
    return weights_of(portfolios, template.assets, n_assets)


def _matched(wanted: Int[Array, "J P"], labels: Int[Array, "K P"], values: Array) -> Array:
    """Return, for each wanted label, the sum of the values that carry it."""
    pairs = zip(jnp.unstack(labels), jnp.unstack(values))
    return unfused(reduce(jnp.add, (jnp.where(wanted == x, v, 0) for x, v in pairs)))


def distinct(portfolios: Portfolios, n_assets: int) -> Portfolios:
    """Return the portfolios with only the first slot of each asset kept."""
    if isinstance(portfolios, Dense):
        return portfolios
    lanes = lanes_of(portfolios)
    portfolios = lanes.turned(portfolios)
    if lanes.width > NARROW:
        unseen = jnp.full(n_assets + 1, lanes.width, np.int32)
        slots = lanes.slot[0]
        first = along(jax.vmap(lambda row: unseen.at[row].min(slots))(portfolios.assets), portfolios.assets)
    else:
        first = jnp.zeros_like(portfolios.assets)
        for slot, asset in reversed(list(enumerate(jnp.unstack(portfolios.assets)))):
            first = jnp.where(portfolios.assets == asset, slot, first)
    return lanes.back(only(portfolios, unfused(first) == lanes.slot))
