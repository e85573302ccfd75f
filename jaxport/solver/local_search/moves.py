"""A walker's position, and the swaps, adds and drops that lead on from it."""

from typing import Generic, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.arrays import ByTarget, Indices
from jaxport.kernels.slots import Buffer, HostPortfolios, Portfolios, at, unfused
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.cardinality import Cardinality
from jaxport.solver import settings


class Moves(NamedTuple, Generic[Buffer]):
    """Changes of one slot, most promising first. Asset 0 empties the slot."""

    slot: Int[Buffer, "*W MOVES"]
    asset: Int[Buffer, "*W MOVES"]
    weight: Float[Buffer, "*W MOVES"]  # the entrant's likely weight
    allowed: Bool[Buffer, "*W MOVES"]


class Position(NamedTuple, Generic[Buffer]):
    """For each of W walkers: a portfolio, its value, and the most promising moves from it."""

    value: Float[Buffer, "*W"]  # infinite if no candidate was feasible
    portfolio: Portfolios[Buffer]
    moves: Moves[Buffer]


def best_moves(
    rules: Cardinality,
    assets: Int[Array, " K"],
    entrants: Int[Array, " E"],
    change: Float[Array, "K E"],
    weight: Float[Array, "K E"],
) -> Moves:
    """Rank the allowed moves by their estimated `change` on giving a slot to an entrant. NaN rules a move out."""
    possible = rules.allowed_moves(assets, entrants) & ~jnp.isnan(change)
    gain = jnp.where(possible, -jnp.minimum(change, HUGE), -jnp.inf).astype(jnp.float32)
    # top_k is slow, and the best moves all have one of the best entrants, so it sees only those columns.
    gain = unfused(
        jnp.pad(gain, ((0, 0), (0, max(0, settings.RANKED_MOVES - len(entrants)))), constant_values=-jnp.inf)
    )
    columns = lax.top_k(gain.max(0), settings.RANKED_MOVES)[1]
    gain, flat = lax.top_k(gain[:, columns].ravel(), settings.RANKED_MOVES)
    slot = flat // settings.RANKED_MOVES
    column = jnp.minimum(at(columns, flat % settings.RANKED_MOVES), len(entrants) - 1)
    return Moves(slot, at(entrants, column), at(weight, (slot, column)), gain > -jnp.inf)


HostPositions: TypeAlias = Position[np.ndarray]
TargetOfWalker: TypeAlias = Int[np.ndarray, " W"]


def without_moves(portfolios: HostPortfolios, values: ByTarget) -> HostPositions:
    """Return a copy of the portfolios, with no moves yet."""
    moves = Moves(*(np.zeros((len(values), settings.RANKED_MOVES), kind) for kind in (np.int32, np.int32, float, bool)))
    return Position(values.copy(), Portfolios(portfolios.assets.copy(), portfolios.weights.copy()), moves)


def copy_rows(source: HostPositions, source_rows: Indices, into: HostPositions, rows: Indices) -> None:
    """Copy some walkers' positions over others."""
    for theirs, mine in zip(*((x.value, *x.portfolio, *x.moves) for x in (source, into))):
        mine[rows] = theirs[source_rows]
