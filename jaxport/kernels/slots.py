"""Portfolios held as slots: K pairs of (asset, weight) in place of N weights.

Assets are numbered from 1, and 0 marks an empty slot, so every per-asset table starts with a zero entry.
"""

from typing import Generic, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, Real
from typing_extensions import TypeVar

from jaxport.kernels.tolerances import HUGE, TINY

Tree = TypeVar("Tree")
# The same records hold JAX arrays inside kernels, and NumPy arrays on the host.
Buffer = TypeVar("Buffer", Array, np.ndarray, default=Array)
BySlot: TypeAlias = Float[Array, "P K"]

# Up to this many slots, comparing all pairs is faster than a scatter or a sort.
_PAIRWISE_SLOTS = 48


class Portfolios(NamedTuple, Generic[Buffer]):
    """A batch of portfolios."""

    assets: Int[Buffer, "*P K"]  # int32
    weights: Float[Buffer, "*P K"]  # zero in empty slots

    @property
    def held(self) -> Bool[Buffer, "*P K"]:
        return self.assets > 0


HostPortfolios: TypeAlias = Portfolios[np.ndarray]


def at(table: ArrayLike, index: ArrayLike | tuple[ArrayLike, ...]) -> Array:
    """`table[index]` for indices known to be in range, without the checks."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def unfused(tree: Tree) -> Tree:
    """Keeps XLA from fusing across these arrays. An all-pairs loop vectorises only when it stands alone."""
    return lax.optimization_barrier(tree)


def along(values: Array, columns: Int[Array, "P J"]) -> Array:
    """For each row of `values`, the entries that the same row of `columns` names."""
    return jax.vmap(at)(values, columns)


def take(tree: Tree, rows: Array) -> Tree:
    """The given rows of every array in a batch."""
    return jax.tree.map(lambda leaf: at(leaf, rows), tree)


def join(*trees: Tree) -> Tree:
    """Several batches as one."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees)


def choose(first_wins: Array, first: Tree, second: Tree) -> Tree:
    """Row by row, `first` where the mask is true and `second` elsewhere."""

    def pick(a: Array, b: Array) -> Array:
        return jnp.where(first_wins.reshape(first_wins.shape + (1,) * (a.ndim - first_wins.ndim)), a, b)

    return jax.tree.map(pick, first, second)


def only(portfolios: Portfolios, keep: Array) -> Portfolios:
    """The portfolios with every other slot emptied."""
    return unfused(Portfolios(jnp.where(keep, portfolios.assets, 0), jnp.where(keep, portfolios.weights, 0)))


def side_by_side(*parts: Portfolios) -> Portfolios:
    """Wider portfolios that have the slots of all the parts."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves, 1), *parts)


def to_dense(portfolios: Portfolios, n_assets: int) -> Float[Array, "P N+1"]:
    """Weights indexed by asset number."""

    def spread(assets: Array, weights: Array) -> Array:
        return jnp.zeros(n_assets + 1, weights.dtype).at[assets].add(weights, mode="promise_in_bounds")

    return jax.vmap(spread)(*portfolios)


def from_dense(weights: Float[Array, "P N"]) -> Portfolios:
    """Portfolios with one slot for each column of `weights`."""
    numbers = jnp.arange(1, weights.shape[1] + 1, dtype=jnp.int32)
    return Portfolios(jnp.broadcast_to(numbers, weights.shape), weights)


def weights_of(portfolios: Portfolios, assets: Int[Array, "P J"], n_assets: int) -> Float[Array, "P J"]:
    """Each portfolio's weight in the assets that its row names."""
    if min(assets.shape[1], portfolios.assets.shape[1]) > _PAIRWISE_SLOTS:
        return along(to_dense(portfolios, n_assets), assets)
    return _matched_sum(assets, *portfolios)


def _matched_sum(wanted: Real[Array, "P J"], labels: Real[Array, "P K"], values: BySlot) -> Float[Array, "P J"]:
    """For each wanted label, the sum of the values that carry it."""
    wanted, labels, values = unfused((wanted, labels, values))
    return unfused(jnp.where(wanted[:, :, None] == labels[:, None, :], values[:, None, :], 0).sum(2))


def distinct(portfolios: Portfolios, n_assets: int) -> Portfolios:
    """The portfolios with only the first slot of each asset kept."""
    assets = portfolios.assets
    width = assets.shape[1]
    slot = jnp.arange(width, dtype=jnp.int32)
    if width > _PAIRWISE_SLOTS:
        table = jax.vmap(lambda row: jnp.full(n_assets + 1, width, jnp.int32).at[row].min(slot))(assets)
        return only(portfolios, along(table, assets) == slot)
    # Sums of floats vectorise; minima and sums of integers do not.
    earlier = np.tri(width, k=-1, dtype=np.float32)
    assets = unfused(assets)
    return only(portfolios, unfused(jnp.where(assets[:, :, None] == assets[:, None, :], earlier, 0).sum(2)) == 0)


def narrow(portfolios: Portfolios, priority: BySlot, width: int) -> Portfolios:
    """The `width` held slots of highest priority, highest first. Priorities are told apart to 4 digits."""
    priority = jnp.where(portfolios.held, priority, -HUGE).astype(jnp.float32)
    slot = np.arange(priority.shape[1], dtype=np.int32)
    if len(slot) > 2 * _PAIRWISE_SLOTS:
        source = lax.top_k(priority, width)[1]
    else:
        # The slot's number in the last bits breaks ties, and the offset keeps zero from being subnormal.
        bits = lax.bitcast_convert_type(priority + TINY, jnp.int32)
        priority = unfused(lax.bitcast_convert_type(bits & ~127 | slot, jnp.float32))
        place = jnp.where(priority[:, None, :] > priority[:, :, None], np.float32(1), 0).sum(2)
        numbers = jnp.broadcast_to(slot.astype(np.float32), place.shape)
        source = _matched_sum(numbers[:, :width], place, numbers).astype(jnp.int32)
    return Portfolios(along(portfolios.assets, source), along(portfolios.weights, source))


def assign(portfolios: Portfolios, asset: Int[Array, " P"], weight: Float[Array, " P"], priority: BySlot) -> Portfolios:
    """Give one asset a weight. A newcomer takes an empty slot, or else that of lowest priority."""
    its_own = portfolios.assets == asset[:, None]
    slot = jnp.where(its_own, -jnp.inf, jnp.where(portfolios.held, priority, -HUGE)).argmin(1)
    wanted = (asset > 0) & ((weight > 0) | its_own.any(1))
    here = (jnp.arange(priority.shape[1]) == slot[:, None]) & wanted[:, None]
    return Portfolios(
        jnp.where(here, asset[:, None], portfolios.assets), jnp.where(here, weight[:, None], portfolios.weights)
    )
