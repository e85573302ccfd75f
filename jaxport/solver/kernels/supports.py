"""What the two support searches share: the count rules, and the list of most promising moves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxport.kernels.slots import Portfolios, apart, at

MOVES = 32


class Counts(NamedTuple):
    """Limits on how many members of each set are held. Set 0 is every asset that may be held."""

    member: Array  # float32 (N + 1, S)
    fewest: Array  # (S,)
    most: Array  # (S,)


class Moves(NamedTuple):
    """Changes of one slot, most promising first. Asset 0 empties the slot."""

    slot: Array  # (MOVES,)
    asset: Array
    weight: Array  # the newcomer's likely weight
    allowed: Array


class Explored(NamedTuple):
    """The best of a walker's candidates, and where to go from there."""

    value: Array  # infinite if no candidate was feasible
    portfolio: Portfolios
    moves: Moves


def counts_hold(counts: Counts, assets: Array) -> Array:
    held = at(counts.member, assets).sum(0)
    return ((held >= counts.fewest) & (held <= counts.most)).all()


def best_moves(counts: Counts, assets: Array, entrants: Array, change: Array, weight: Array) -> Moves:
    """The allowed moves with the least estimated `change` (K, J) on giving slot k to `entrants[j]`.

    A change of NaN rules a move out.
    """
    leaving, entering = at(counts.member, assets), at(counts.member, entrants)
    held = leaving.sum(0)
    overfills = ((1 - leaving) * (held >= counts.most)) @ entering.T
    drains = (leaving * (held <= counts.fewest)) @ (1 - entering).T
    empty = assets == 0
    spare_empty = empty & (jnp.arange(len(assets)) != empty.argmax())
    is_new = (entering[:, 0] > 0) & (entrants != assets[:, None]).all(0)
    allowed = (overfills + drains == 0) & ~spare_empty[:, None] & (is_new | (entrants == 0) & ~empty[:, None])
    gain = jnp.where(allowed & (change == change), -jnp.minimum(change, 1e30), -jnp.inf).astype(jnp.float32)
    # top_k is slow, and the best moves all have one of the best entrants, so it sees only those columns.
    gain = apart(jnp.pad(gain, ((0, 0), (0, max(0, MOVES - len(entrants)))), constant_values=-jnp.inf))
    columns = lax.top_k(gain.max(0), MOVES)[1]
    gain, flat = lax.top_k(gain[:, columns].ravel(), MOVES)
    slot, column = flat // MOVES, jnp.minimum(at(columns, flat % MOVES), len(entrants) - 1)
    return Moves(slot, at(entrants, column), at(weight, (slot, column)), gain > -jnp.inf)
