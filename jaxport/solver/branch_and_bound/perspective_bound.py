"""The perspective relaxation of a batch of B nodes, and its Lagrangian bound in float64.

The bound holds at any point at all, so the steps that find one may be rough. On the budget plane x'Mx >= 2 y'Mx - y'My,
for any y there. With the rows and the counts priced too, nothing ties the assets together but their number. So each has
a least cost of being held, and the cheapest are taken.

The code uses only what NumPy and JAX have in common, so a few nodes can be solved with nothing to compile. J is the
number of a weight's pieces.
"""

from functools import reduce
from typing import Generic, NamedTuple

from jaxtyping import Float, Int8

from jaxport.arrays import namespace
from jaxport.kernels.slots import Buffer
from jaxport.problem.cardinality import HELD, UNDECIDED, ZERO, Cardinality
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver.tolerances import BOUND_ROUNDING, ROW_ROOM
from jaxport.tolerances import NEVER_ZERO


class Nodes(NamedTuple, Generic[Buffer]):
    """A batch of nodes, each with the point from which its relaxation is solved. The points are in float32."""

    domain: Int8[Buffer, "B N"]  # ZERO, HELD or UNDECIDED
    weights: Float[Buffer, "B N"]
    multipliers: Float[Buffer, "B R"]  # of the rows: negative on a low limit, positive on a high one
    prices: Float[Buffer, "B S"]  # the multipliers of the cardinality constraints


class PerspectiveModel(NamedTuple, Generic[Buffer]):
    """The problem of least x'Mx + sum (d x^2 - rebate x). The budget is row 0, and is met exactly.

    Cash, if there may be any, is held at every node and is a member of no set.
    """

    convex: Float[Buffer, "N N"]  # M
    diagonal: Float[Buffer, " N"]  # d
    rebate: Float[Buffer, " N"]  # pays back the ridge that made M convex
    low: Float[Buffer, "J N"]  # the least and the most weight of a holding that ends in each piece
    high: Float[Buffer, "J N"]
    slopes: Float[Buffer, "J R N"]  # such a holding adds intercept + slope x to each row
    intercepts: Float[Buffer, "J R N"]
    row_low: Float[Buffer, " R"]  # with no limit on the return
    row_high: Float[Buffer, " R"]
    rules: Cardinality[Buffer]


class NodeBounds(NamedTuple, Generic[Buffer]):
    """What a point proves of each node."""

    bound: Float[Buffer, " B"]  # on what is left of a node after the fixings below; infinite if nothing is
    domain: Int8[Buffer, "B N"]  # after reduced-cost fixing against the cutoff
    costs: Float[Buffer, "B N"]  # of holding each asset, all else being priced


def row_limits(model: PerspectiveModel[Buffer], targets: Float[Buffer, " B"]) -> Float[Buffer, "B R"]:
    """Return the lower limits of each node's rows, with its target as that of the return."""
    xp = namespace(targets)
    return xp.where(xp.arange(len(model.row_low)) == RETURN_ROW, targets[:, None], model.row_low)


def bound_nodes(
    model: PerspectiveModel[Buffer], nodes: Nodes[Buffer], targets: Float[Buffer, " B"], cutoffs: Float[Buffer, " B"]
) -> NodeBounds[Buffer]:
    """Bound each node at its own point, and fix the assets whose other choice would exceed the cutoff."""
    xp = namespace(targets)
    domain = nodes.domain
    weights = nodes.weights.astype(xp.float64)
    real = model.high[-1] > 0
    on_plane = weights + (1 - weights.sum(1, keepdims=True)) * (real / real.sum())
    product = on_plane @ model.convex

    multipliers, row_charge = _charged(nodes.multipliers, row_limits(model, targets), model.row_high)
    # The total count needs no price, since the ranking below is exact for it.
    prices = nodes.prices * (xp.arange(len(model.rules.most)) > 0)
    prices, count_charge = _charged(prices, model.rules.fewest, model.rules.most)

    costs = _holding_costs(model, 2 * product - model.rebate, multipliers) + prices @ model.rules.members
    margin = ROW_ROOM * abs(multipliers).sum(1) + BOUND_ROUNDING * abs(prices).sum(1)
    constant = -(on_plane * product).sum(1) - row_charge - count_charge - margin

    total, last_taken, first_left = _cheapest(model, domain, costs)
    bound = xp.where(xp.isnan(constant + total), -xp.inf, constant + total)
    spare = (cutoffs - bound)[:, None]
    decided = xp.where(costs - last_taken > spare, ZERO, xp.where(first_left - costs > spare, HELD, UNDECIDED))
    domain = xp.where(domain == UNDECIDED, decided, domain).astype(xp.int8)
    return NodeBounds(xp.where(_is_infeasible(model, domain), xp.inf, bound), domain, costs)


def _charged(multipliers: Float[Buffer, "B R"], low: Buffer, high: Buffer) -> tuple[Buffer, Float[Buffer, " B"]]:
    """Return the multipliers that have a limit on their side, and their product with those limits."""
    xp = namespace(multipliers)
    limits = xp.where(multipliers > 0, high, low)
    usable = xp.where(xp.isfinite(limits), multipliers.astype(xp.float64), 0)
    return usable, (usable * xp.where(xp.isfinite(limits), limits, 0)).sum(1)


def _holding_costs(
    model: PerspectiveModel[Buffer], gradient: Float[Buffer, "B N"], multipliers: Buffer
) -> Float[Buffer, "B N"]:
    """Return the least of d x^2 + gradient x + the priced rows, over the weights that a holding may have."""
    xp = namespace(gradient)
    by_piece = []
    for piece in range(len(model.low)):
        slope = gradient + multipliers @ model.slopes[piece]
        best = xp.clip(slope / -(2 * model.diagonal + NEVER_ZERO), model.low[piece], model.high[piece])
        cost = (model.diagonal * best + slope) * best
        by_piece.append(cost + multipliers @ model.intercepts[piece] if piece else cost)
    return reduce(xp.minimum, by_piece)


def _cheapest(
    model: PerspectiveModel[Buffer], domain: Buffer, costs: Float[Buffer, "B N"]
) -> tuple[Buffer, Buffer, Buffer]:
    """Return the least total cost under the total count, and the two costs (B, 1) at its margin.

    One more asset would displace the first of these, and one fewer would be replaced by the second. Either is zero
    where the count has room to change.
    """
    xp = namespace(costs)
    held = ((domain == HELD) * model.rules.members[0]).sum(1, keepdims=True)
    need = xp.maximum(model.rules.fewest[0] - held, 0)
    room = model.rules.most[0] - held
    ranked = xp.sort(xp.where(domain == UNDECIDED, costs, xp.inf), axis=1)
    count = xp.minimum(xp.maximum((ranked < 0).sum(1, keepdims=True), need), room)
    taken = xp.arange(costs.shape[1]) < count
    last_taken = xp.where(taken, ranked, -xp.inf).max(1, keepdims=True)
    first_left = xp.where(taken, xp.inf, ranked).min(1, keepdims=True)
    return (
        (xp.where(domain == HELD, costs, 0) + xp.where(taken, ranked, 0)).sum(1),
        xp.where(count < room, xp.maximum(last_taken, 0), last_taken),
        xp.where(count > need, xp.minimum(first_left, 0), first_left),
    )


def _is_infeasible(model: PerspectiveModel[Buffer], domain: Buffer) -> Buffer:
    """Tell whether a node breaks a discrete rule, or its buy-ins and caps cannot add up to the budget."""
    least = (domain == HELD).astype(model.low.dtype) @ model.low[0]
    most = (domain != ZERO).astype(model.high.dtype) @ model.high[-1]
    return model.rules.is_infeasible(domain) | (least > 1 + ROW_ROOM) | (most < 1 - ROW_ROOM)
