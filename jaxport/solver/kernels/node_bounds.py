"""A lower bound for each node, in float64. It holds at any point at all, so the steps that find one may be rough.

On the budget plane x'Mx >= 2 y'Mx - y'My, for any y there. With the rows and the counts priced too, nothing ties the
assets together but their number. So each has a least cost of being held, and the cheapest are taken.
"""

from functools import reduce
from typing import Generic, NamedTuple

from jaxtyping import Float, Int8

from jaxport.kernels.slots import Buffer
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver.kernels.nodes import IN, OPEN, OUT, Model, Nodes, namespace
from jaxport.solver.kernels.tolerances import BOUND_ROUNDING, ROW_ROOM
from jaxport.tolerances import NEVER_ZERO


class Bounded(NamedTuple, Generic[Buffer]):
    bound: Float[Buffer, " B"]  # on what is left of a node after the choices below; infinite if nothing is
    status: Int8[Buffer, "B N"]  # with the choices made whose other side would exceed the cutoff
    costs: Float[Buffer, "B N"]  # of holding each asset, all else being priced


def implied(model: Model[Buffer], status: Int8[Buffer, "B N"]) -> Int8[Buffer, "B N"]:
    """A full set leaves its open members out, as a held rival does. A set with none to spare takes them in."""
    xp, kind = namespace(status), model.member.dtype
    held, available = (status == IN).astype(kind) @ model.member.T, (status != OUT).astype(kind) @ model.member.T
    crowded_out = (held >= model.most).astype(kind) @ model.member > 0
    if model.rival is not None:
        crowded_out = crowded_out | _has_rival_in(model.rival, status)
    needed = (available <= model.fewest).astype(kind) @ model.member > 0
    return xp.where(status != OPEN, status, xp.where(crowded_out, OUT, xp.where(needed, IN, OPEN))).astype(xp.int8)


def _has_rival_in(rival: Buffer, status: Buffer) -> Buffer:
    return (status[:, rival] == IN) & (rival >= 0)


def row_limits(model: Model[Buffer], targets: Float[Buffer, " B"]) -> Float[Buffer, "B R"]:
    """Each node's low limits."""
    xp = namespace(targets)
    return xp.where(xp.arange(len(model.row_low)) == RETURN_ROW, targets[:, None], model.row_low)


def bounded(
    model: Model[Buffer], nodes: Nodes[Buffer], targets: Float[Buffer, " B"], cutoffs: Float[Buffer, " B"]
) -> Bounded[Buffer]:
    xp, status = namespace(targets), nodes.status
    weights = nodes.weights.astype(xp.float64)
    real = model.high[-1] > 0
    on_plane = weights + (1 - weights.sum(1, keepdims=True)) * (real / real.sum())
    product = on_plane @ model.convex

    multipliers, row_charge = _charged(nodes.multipliers, row_limits(model, targets), model.row_high)
    # The whole count needs no price, since the ranking below is exact for it.
    prices, count_charge = _charged(nodes.prices * (xp.arange(len(model.most)) > 0), model.fewest, model.most)
    costs = _holding_costs(model, 2 * product - model.rebate, multipliers) + prices @ model.member
    margin = ROW_ROOM * abs(multipliers).sum(1) + BOUND_ROUNDING * abs(prices).sum(1)
    constant = -(on_plane * product).sum(1) - row_charge - count_charge - margin

    total, last_taken, first_left = _cheapest(model, status, costs)
    bound = xp.where(xp.isnan(constant + total), -xp.inf, constant + total)
    spare = (cutoffs - bound)[:, None]
    decided = xp.where(costs - last_taken > spare, OUT, xp.where(first_left - costs > spare, IN, OPEN))
    status = xp.where(status == OPEN, decided, status).astype(xp.int8)
    return Bounded(xp.where(_is_impossible(model, status), xp.inf, bound), status, costs)


def _charged(multipliers: Float[Buffer, "B R"], low: Buffer, high: Buffer) -> tuple[Buffer, Float[Buffer, " B"]]:
    """The multipliers that have a limit on their side, and what those limits come to."""
    xp = namespace(multipliers)
    limits = xp.where(multipliers > 0, high, low)
    usable = xp.where(xp.isfinite(limits), multipliers.astype(xp.float64), 0)
    return usable, (usable * xp.where(xp.isfinite(limits), limits, 0)).sum(1)


def _holding_costs(model: Model[Buffer], gradient: Float[Buffer, "B N"], multipliers: Buffer) -> Float[Buffer, "B N"]:
    """The least of d x^2 + gradient x + the priced rows, over the weights that a holding may have."""
    xp, by_piece = namespace(gradient), []
    for piece in range(len(model.low)):
        slope = gradient + multipliers @ model.slopes[piece]
        best = xp.clip(slope / -(2 * model.diagonal + NEVER_ZERO), model.low[piece], model.high[piece])
        cost = (model.diagonal * best + slope) * best
        by_piece.append(cost + multipliers @ model.intercepts[piece] if piece else cost)
    return reduce(xp.minimum, by_piece)


def _cheapest(model: Model[Buffer], status: Buffer, costs: Float[Buffer, "B N"]) -> tuple[Buffer, Buffer, Buffer]:
    """The least total cost under the whole count, and the two costs (B, 1) at its margin.

    One more asset would displace the first of these, and one fewer would be replaced by the second. Either is zero
    where the count has room to change.
    """
    xp, held = namespace(costs), ((status == IN) * model.member[0]).sum(1, keepdims=True)
    need, room = xp.maximum(model.fewest[0] - held, 0), model.most[0] - held
    ranked = xp.sort(xp.where(status == OPEN, costs, xp.inf), axis=1)
    count = xp.minimum(xp.maximum((ranked < 0).sum(1, keepdims=True), need), room)
    taken = xp.arange(costs.shape[1]) < count
    last_taken = xp.where(taken, ranked, -xp.inf).max(1, keepdims=True)
    first_left = xp.where(taken, xp.inf, ranked).min(1, keepdims=True)
    return (
        (xp.where(status == IN, costs, 0) + xp.where(taken, ranked, 0)).sum(1),
        xp.where(count < room, xp.maximum(last_taken, 0), last_taken),
        xp.where(count > need, xp.minimum(first_left, 0), first_left),
    )


def _is_impossible(model: Model[Buffer], status: Buffer) -> Buffer:
    """Whether a node breaks a count, or its buy-ins and caps cannot add up to the budget."""
    held, available = (status == IN).astype(model.member.dtype), (status != OUT).astype(model.member.dtype)
    breaks_a_count = ((held @ model.member.T > model.most) | (available @ model.member.T < model.fewest)).any(1)
    if model.rival is not None:
        breaks_a_count = breaks_a_count | (_has_rival_in(model.rival, status) & (status == IN)).any(1)
    return breaks_a_count | (held @ model.low[0] > 1 + ROW_ROOM) | (available @ model.high[-1] < 1 - ROW_ROOM)
