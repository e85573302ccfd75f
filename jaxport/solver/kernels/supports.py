"""What the two support searches share: the count rules, and the list of most promising moves."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.slots import Buffer, Portfolios, at, unfused
from jaxport.kernels.tolerances import HUGE

MOVES = 32


class Counts(NamedTuple):
    """Limits on how many members of each set are held, in float32. Set 0 is every asset that may be held."""

    member: Float[Array, "N+1 S"]
    fewest: Float[Array, " S"]
    most: Float[Array, " S"]
    rival: Int[Array, " N+1"] | None = None  # the number of one that may not be held with each, or -1


class Moves(NamedTuple, Generic[Buffer]):
    """Changes of one slot, most promising first. Asset 0 empties the slot."""

    slot: Int[Buffer, "*W MOVES"]
    asset: Int[Buffer, "*W MOVES"]
    weight: Float[Buffer, "*W MOVES"]  # the newcomer's likely weight
    allowed: Bool[Buffer, "*W MOVES"]


class Explored(NamedTuple, Generic[Buffer]):
    """A portfolio, its value, and where to go from there."""

    value: Float[Buffer, "*W"]  # infinite if no candidate was feasible
    portfolio: Portfolios[Buffer]
    moves: Moves[Buffer]


def counts_hold(counts: Counts, assets: Int[Array, " K"]) -> Array:
    held = at(counts.member, assets).sum(0)
    holds = ((held >= counts.fewest) & (held <= counts.most)).all()
    return holds if counts.rival is None else holds & (at(counts.rival, assets) != assets[:, None]).all()


def best_moves(
    counts: Counts,
    assets: Int[Array, " K"],
    entrants: Int[Array, " E"],
    change: Float[Array, "K E"],
    weight: Float[Array, "K E"],
) -> Moves:
    """The allowed moves with the least estimated `change` on giving a slot to an entrant. NaN rules a move out."""
    possible = _allowed(counts, assets, entrants) & ~jnp.isnan(change)
    gain = jnp.where(possible, -jnp.minimum(change, HUGE), -jnp.inf).astype(jnp.float32)
    # top_k is slow, and the best moves all have one of the best entrants, so it sees only those columns.
    gain = unfused(jnp.pad(gain, ((0, 0), (0, max(0, MOVES - len(entrants)))), constant_values=-jnp.inf))
    columns = lax.top_k(gain.max(0), MOVES)[1]
    gain, flat = lax.top_k(gain[:, columns].ravel(), MOVES)
    slot, column = flat // MOVES, jnp.minimum(at(columns, flat % MOVES), len(entrants) - 1)
    return Moves(slot, at(entrants, column), at(weight, (slot, column)), gain > -jnp.inf)


def _allowed(counts: Counts, assets: Int[Array, " K"], entrants: Int[Array, " E"]) -> Bool[Array, "K E"]:
    """The swaps, adds and drops that keep every count. Only the first empty slot takes adds."""
    leaving, entering = at(counts.member, assets), at(counts.member, entrants)
    held = leaving.sum(0)
    overfills = ((1 - leaving) * (held >= counts.most)) @ entering.T
    drains = (leaving * (held <= counts.fewest)) @ (1 - entering).T
    empty = assets == 0
    spare_empty = empty & (jnp.arange(len(assets)) != empty.argmax())
    is_new = (entering[:, 0] > 0) & (entrants != assets[:, None]).all(0)
    is_drop = (entrants == 0) & ~empty[:, None]
    if counts.rival is not None:  # an entrant whose rival is held may take that slot alone
        is_rival = at(counts.rival, entrants) == assets[:, None]
        is_new = is_new & (is_rival | ~is_rival.any(0))
    return (overfills + drains == 0) & ~spare_empty[:, None] & (is_new | is_drop)
