"""Finding, adding and dropping assets in a batch of portfolios, in either layout."""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.lanes import NARROW, Lanes, lanes_of, running, sortable, transposed
from jaxport.kernels.limits import Limits
from jaxport.kernels.loops import repeat_while, unless_idle
from jaxport.kernels.slots import BySlot, Dense, Portfolios, along, as_dense, at, choose, only, unfused
from jaxport.kernels.tolerances import HUGE, TINY
from jaxport.runtime.devices import on_cpu

_BITS = 32
# With so few slots, some child of a generation nearly always has more assets than fit.
_ALWAYS_FULL = 12


def weights_of(portfolios: Portfolios, assets: Int[Array, "P J"], n_assets: int) -> Float[Array, "P J"]:
    """Each portfolio's weight in the assets that its row names."""
    if isinstance(portfolios, Dense) or min(assets.shape[1], portfolios.assets.shape[1]) > NARROW:
        weights = as_dense(portfolios, n_assets).weights
        return jnp.where(assets > 0, along(weights, jnp.maximum(assets - 1, 0)), 0)
    if portfolios.assets.shape[1] > 2 * NARROW:
        return jnp.where(assets[:, :, None] == portfolios.assets[:, None], portfolios.weights[:, None], 0).sum(2)
    return _matched(*transposed((assets, *portfolios))).T


def weights_in_slots_of(template: Portfolios, portfolios: Portfolios, n_assets: int) -> BySlot:
    """Each portfolio's weight in the assets that the same row of `template` holds."""
    if isinstance(template, Dense):
        return jnp.where(template.held, as_dense(portfolios, n_assets).weights, 0)
    return weights_of(portfolios, template.assets, n_assets)


def _matched(wanted: Int[Array, "J P"], labels: Int[Array, "K P"], values: Array) -> Array:
    """For each wanted label, the sum of the values that carry it."""
    pairs = zip(jnp.unstack(labels), jnp.unstack(values))
    return unfused(reduce(jnp.add, (jnp.where(wanted == x, v, 0) for x, v in pairs)))


def distinct(portfolios: Portfolios, n_assets: int) -> Portfolios:
    """The portfolios with only the first slot of each asset kept."""
    if isinstance(portfolios, Dense):
        return portfolios
    lanes = lanes_of(portfolios)
    portfolios = lanes.turned(portfolios)
    if lanes.width > NARROW:
        unseen, slots = jnp.full(n_assets + 1, lanes.width, np.int32), lanes.slot[0]
        first = along(jax.vmap(lambda row: unseen.at[row].min(slots))(portfolios.assets), portfolios.assets)
    else:
        first = jnp.zeros_like(portfolios.assets)
        for slot, asset in reversed(list(enumerate(jnp.unstack(portfolios.assets)))):
            first = jnp.where(portfolios.assets == asset, slot, first)
    return lanes.back(only(portfolios, unfused(first) == lanes.slot))


def cut_to_fit(limits: Limits, wide: Portfolios, priority: BySlot, count: Int[Array, " P"] | None = None) -> Portfolios:
    """The assets of highest priority, in the layout of the limits: `count` of them, or as many as may be held."""
    if limits.is_dense:
        return as_dense(best_held(wide, priority, limits.most_held if count is None else count), limits.n_assets)
    kept = narrow(wide, priority, limits.slots, ordered=count is not None)
    if count is None:
        return kept
    lanes = lanes_of(kept)
    return lanes.back(only(lanes.turned(kept), lanes.slot < lanes.each(count)))


def _codes(priority: Array, held: Array, lanes: Lanes) -> Array:
    """Priorities as distinct integers. The slot's number takes the last bits, which leaves 3 or 4 digits."""
    last_bits = (1 << (lanes.width - 1).bit_length()) - 1
    return unfused(sortable(jnp.where(held, priority, -HUGE)) & ~last_bits | last_bits - lanes.slot)


def narrow(portfolios: Portfolios, priority: BySlot, width: int, ordered: bool = True) -> Portfolios:
    """The `width` held slots of highest priority, at the front. If `ordered`, the highest comes first."""
    portfolios, (size, slots) = Portfolios(*portfolios), priority.shape
    if slots > 2 * NARROW:
        source = lax.top_k(jnp.where(portfolios.held, priority, -HUGE).astype(np.float32), width)[1]
        return Portfolios(along(portfolios.assets, source), along(portfolios.weights, source))
    lanes = Lanes(-2, slots)
    portfolios, priority = lanes.turned((portfolios, priority))

    def by_priority(_: object = None) -> Array:
        codes = _codes(priority, portfolios.held, lanes)
        return unfused(reduce(jnp.add, ((other > codes).astype(np.int32) for other in jnp.unstack(codes))))

    if ordered or width <= _ALWAYS_FULL or not on_cpu():
        place = by_priority()
    else:
        # If all that is held fits, no priorities need comparing. The empty slots go last.
        held_so_far = running(jnp.add, portfolios.held.astype(np.int32), 0)
        in_turn = jnp.where(portfolios.held, held_so_far - 1, held_so_far[-1] + lanes.slot - held_so_far)
        place = unless_idle((held_so_far[-1] > width).any(), by_priority, in_turn)
    wanted, source = lanes.slot[:width], jnp.zeros((width, size), np.int32)
    for slot, its_place in enumerate(jnp.unstack(place)):
        source = jnp.where(wanted == its_place, slot * size, source)
    cells = unfused(source + lax.iota(np.int32, size))
    return lanes.back(unfused(jax.tree.map(lambda leaf: at(leaf.ravel(), cells), portfolios)))


def best_held(portfolios: Portfolios, priority: BySlot, count: Int[Array, "*P"]) -> Portfolios:
    """The portfolios with all but the `count` held slots of highest priority emptied. Nothing changes place."""
    lanes, count = Lanes(-1, priority.shape[1]), jnp.asarray(count)[..., None]

    def trimmed(portfolios: Portfolios) -> Portfolios:
        held = portfolios.held
        return only(portfolios, among_largest(lanes, _codes(priority, held, lanes), held, count))

    return unless_idle((lanes.count(portfolios.held) > count).any(), trimmed, portfolios)


def among_largest(lanes: Lanes, codes: Int[Array, "P K"], counted: Bool[Array, "P K"], count: Array) -> Array:
    """Which of the counted codes are among the `count` largest. The threshold is found one bit at a time."""

    def try_bit(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        threshold, reaching, bit = state
        raised = threshold + (np.int32(1) << bit)
        above = lanes.count(counted & (codes >= raised))
        return jnp.where(above >= count, raised, threshold), jnp.where(above >= count, above, reaching), bit - 1

    reaching = lanes.count(counted)
    start = jnp.full_like(reaching, -(2**31)), reaching, jnp.int32(_BITS - 1)
    threshold, *_ = repeat_while(lambda state: (state[1] > count).any() & (state[2] >= 0), try_bit, start, _BITS)
    return counted & (codes >= threshold)


def vacancy_cost(limits: Limits, lanes: Lanes, portfolios: Portfolios) -> Array:
    """What it costs a newcomer to take an empty slot. A dense portfolio has some even when it is full."""
    if isinstance(portfolios, Dense):
        return jnp.where(lanes.count(portfolios.held) < limits.most_held, -HUGE, jnp.inf)
    return jnp.float32(-HUGE)


def put(lanes: Lanes, portfolios: Portfolios, where: Array, asset: Array, weight: Array) -> Portfolios:
    """The asset, at that weight, in place of what the one marked slot holds. Asset 0 just empties it."""
    if isinstance(portfolios, Dense):
        its_column = lanes.slot == jnp.where(lanes.any(where), asset - 1, -1)
        held_weight = jnp.where(weight == 0, TINY, weight)
        return Dense(jnp.where(its_column, held_weight, jnp.where(where, 0, portfolios.weights)))
    weight = jnp.where(asset > 0, weight, 0)
    return Portfolios(jnp.where(where, asset, portfolios.assets), jnp.where(where, weight, portfolios.weights))


def assign(
    limits: Limits, portfolios: Portfolios, asset: Int[Array, " P"], weight: Float[Array, " P"], priority: BySlot
) -> Portfolios:
    """Give one asset a weight. A newcomer takes an empty slot, or else that of lowest priority."""
    lanes = lanes_of(portfolios)
    (portfolios, priority), asset, weight = lanes.turned((portfolios, priority)), lanes.each(asset), lanes.each(weight)
    if isinstance(portfolios, Dense):
        return _assign_densely(limits, lanes, portfolios, asset, weight, priority)
    its_own = portfolios.assets == asset
    cost = jnp.where(its_own, -jnp.inf, jnp.where(portfolios.held, priority, -HUGE))
    is_wanted = (asset > 0) & ((weight > 0) | lanes.any(its_own))
    return lanes.back(put(lanes, portfolios, lanes.first_least(cost) & is_wanted, asset, weight))


def _assign_densely(
    limits: Limits, lanes: Lanes, before: Dense, asset: Array, weight: Array, priority: BySlot
) -> Dense:
    its_own = lanes.slot == asset - 1
    after = Dense(unfused(jnp.where(its_own & (before.held | (weight > 0)), weight, before.weights)))
    is_overfull = lanes.count(after.held) > limits.most_held

    def displaced(after: Dense) -> Dense:
        return only(after, ~(lanes.first_least(jnp.where(before.held, priority, jnp.inf)) & is_overfull))

    return unless_idle(is_overfull.any(), displaced, after)


def replaced(where: Bool[Array, " P"], others: Callable[[], Portfolios], portfolios: Portfolios) -> Portfolios:
    """`choose(where, others(), portfolios)` for rows that seldom change. A CPU makes the others only if one does."""
    lanes = lanes_of(portfolios)

    def with_others(turned: Portfolios) -> Portfolios:
        return lanes.turned(choose(where, others(), lanes.back(turned)))

    return lanes.back(unless_idle(where.any(), with_others, lanes.turned(portfolios)))


def one_batch(first: Portfolios, second: Portfolios) -> Portfolios:
    """`join` for candidates on their way to the repair, which spares turning them back and forth."""
    lanes = lanes_of(first)
    together = partial(jnp.concatenate, axis=-3 - lanes.axis)
    return lanes.back(jax.tree.map(lambda *parts: together(parts), *lanes.turned((first, second))))
