"""Takes steps towards the optimum of each node's perspective relaxation, by ADMM (Boyd et al., 2011) in float32.

A step has two halves. The first minimises x'Mx on the budget plane, pulled towards the last point and the rows'
limits: one matrix product. The second moves each weight alone, under its share of the diagonal and the price of
being held. Counts, and the kinks of rows, act in that second half only, through their prices.
"""

from typing import Generic, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, namespace
from jaxport.kernels.slots import Buffer
from jaxport.problem.cardinality import HELD, UNDECIDED
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.perspective_bound import Nodes, PerspectiveModel, bound_nodes, row_limits
from jaxport.solver.tolerances import CONSTANT_ROW, LEAST_DIAGONAL, LEAST_PRICE, LEAST_TANGENCY
from jaxport.tolerances import NEVER_ZERO


class AdmmSystem(NamedTuple, Generic[Buffer]):
    """A model in float32, with the first half of a step solved in advance."""

    model: PerspectiveModel[Buffer]
    penalty: Float[Buffer, " N"]  # ADMM's penalty on each weight
    row_penalty: Float[Buffer, " R"]  # zero for the budget
    response: Float[Buffer, "N N"]  # the weights are pull @ response + offset
    offset: Float[Buffer, " N"]  # and the budget's multiplier is pull @ offset + budget_offset
    budget_offset: Float[Buffer, ""]


class NodeSolutions(NamedTuple, Generic[Buffer]):
    """Where the steps have ended for each node, and the bound that holds there."""

    nodes: Nodes[Buffer]
    bound: Float[Buffer, " B"]
    weights: Float[Buffer, "B N"]  # within their own bounds, though the rows may not be met yet
    held: Float[Buffer, "B N"]  # each asset's indicator z, from 0 to 1
    costs: Float[Buffer, "B N"]  # see `NodeBounds`


class _Iterate(NamedTuple, Generic[Buffer]):
    centre: Float[Buffer, "B N"]  # where the second half starts from
    row_centre: Float[Buffer, "B R"]
    prices: Float[Buffer, "B S"]
    radius: Float[Buffer, "B S"]  # the trust radius of each price, with the sign of its last move
    weights: Float[Buffer, "B N"]  # of the first half
    budget_multiplier: Float[Buffer, " B"]


class _Proximal(NamedTuple, Generic[Buffer]):
    weights: Float[Buffer, "B N"]
    held: Float[Buffer, "B N"]
    sensitivity: Float[Buffer, "B N"]  # how far `held` falls for a unit of price
    kinks: Float[Buffer, "B R"] | float  # what each row has beyond the slopes of the last pieces


def solve_nodes(
    model: PerspectiveModel[Buffer],
    system: AdmmSystem[Buffer],
    nodes: Nodes[Buffer],
    targets: Buffer,
    cutoffs: Buffer,
    steps: int,
) -> NodeSolutions[Buffer]:
    """Take the steps, and bound each node where they end. `targets` are values of the return row."""
    xp = namespace(targets)
    float32_model = system.model
    domain = float32_model.rules.propagate(nodes.domain)
    low = row_limits(float32_model, targets.astype(xp.float32))

    def step(_: int, iterate: _Iterate[Buffer]) -> _Iterate[Buffer]:
        return _step(system, domain, low, iterate)

    iterate = _warm_start(system, nodes, low)
    if xp is np:
        for turn in range(steps):
            iterate = step(turn, iterate)
    else:
        iterate = jax.lax.fori_loop(0, steps, step, iterate)

    multipliers = system.row_penalty * (iterate.row_centre - xp.clip(iterate.row_centre, low, float32_model.row_high))
    proximal = _proximal_step(system, domain, iterate.centre, multipliers, iterate.prices)
    multipliers = xp.where(xp.arange(low.shape[1]) == 0, iterate.budget_multiplier[:, None], multipliers)
    nodes = Nodes(domain, iterate.weights, multipliers, iterate.prices)
    bound, domain, costs = bound_nodes(model, nodes, targets, cutoffs)
    return NodeSolutions(nodes._replace(domain=domain), bound, proximal.weights, proximal.held, costs)


def _warm_start(system: AdmmSystem[Buffer], nodes: Nodes[Buffer], low: Buffer) -> _Iterate[Buffer]:
    """Return the iterate that would stay where it is, if the nodes' points were optimal."""
    xp = namespace(low)
    model = system.model
    _, weights, multipliers, prices = nodes
    product = weights @ model.convex
    variances = abs((weights * (product + model.diagonal * weights)).sum(1, keepdims=True)) + LEAST_PRICE
    gradient = 2 * product + multipliers @ model.slopes[-1]
    totals = xp.clip(weights @ model.slopes[-1].T + _kinks(model, weights), low, model.row_high)
    limits = xp.where(multipliers > 0, model.row_high, low)
    binds = (multipliers != 0) & xp.isfinite(limits) & (system.row_penalty > 0)
    row_centre = xp.where(binds, limits + multipliers / xp.where(binds, system.row_penalty, 1), totals)
    radius = settings.TRUST_RADIUS_SHARE * abs(prices) + settings.TRUST_RADIUS_VARIANCE_SHARE * variances
    return _Iterate(weights - gradient / system.penalty, row_centre, prices, radius, weights, multipliers[:, 0])


def _step(system: AdmmSystem[Buffer], domain: Buffer, low: Buffer, last: _Iterate[Buffer]) -> _Iterate[Buffer]:
    model = system.model
    rows = system.model.slopes[-1]
    totals = _clip(last.row_centre, low, model.row_high)
    proximal = _proximal_step(system, domain, last.centre, system.row_penalty * (last.row_centre - totals), last.prices)
    row_pull = system.row_penalty * (2 * totals - last.row_centre - proximal.kinks)
    pull = system.penalty * (2 * proximal.weights - last.centre) + row_pull @ rows
    weights = pull @ system.response + system.offset
    prices, radius = _price_step(model, last, proximal)
    return _Iterate(
        centre=last.centre + settings.OVER_RELAXATION * (weights - proximal.weights),
        row_centre=last.row_centre + settings.OVER_RELAXATION * (weights @ rows.T + proximal.kinks - totals),
        prices=prices,
        radius=radius,
        weights=weights,
        budget_multiplier=pull @ system.offset + system.budget_offset,
    )


def _proximal_step(
    system: AdmmSystem[Buffer], domain: Buffer, centre: Buffer, multipliers: Buffer, prices: Buffer
) -> _Proximal[Buffer]:
    """Take the second half of a step: the proximal point of each asset's cost, d x^2 + price + its kinks.

    An undecided asset has the convex envelope of that cost, which is a straight line from zero to a point of tangency.
    """
    xp = namespace(centre)
    model = system.model
    penalty = system.penalty
    diagonal = model.diagonal
    low = model.low
    high = model.high
    price = prices * model.rules.members[0] if len(model.rules.members) == 1 else prices @ model.rules.members
    softness = 1 / (penalty + 2 * diagonal)
    flatness = 1 / xp.maximum(diagonal, LEAST_DIAGONAL)

    if_held = low[0]
    tangencies = []
    slopes = []
    for piece in range(len(low)):
        extra_slope = multipliers @ (model.slopes[piece] - model.slopes[-1]) if piece < len(low) - 1 else 0
        fixed = price + multipliers @ model.intercepts[piece] if piece else price
        if_held = if_held + _clip((penalty * centre - extra_slope) * softness, low[piece], high[piece]) - low[piece]
        tangency = xp.maximum(_clip(xp.sqrt(xp.maximum(fixed, 0) * flatness), low[piece], high[piece]), LEAST_TANGENCY)
        tangencies.append(tangency)
        slopes.append(diagonal * tangency + extra_slope + fixed / tangency)
    tangency = tangencies[0]
    slope = slopes[0]
    for other_tangency, other_slope in zip(tangencies[1:], slopes[1:]):
        tangency = xp.where(other_slope < slope, other_tangency, tangency)
        slope = xp.minimum(other_slope, slope)

    share = xp.where(domain == UNDECIDED, (centre - slope * (1 / penalty)) / tangency, domain == HELD)
    held = _clip(share, 0, 1)
    weight_if_held = xp.where(
        domain == UNDECIDED, xp.where(share < 1, tangency, xp.maximum(if_held, tangency)), if_held
    )
    tangency_moves = (tangency > low[0]) & (tangency < high[-1])
    sensitivity = (1 / penalty + held * (flatness / 2) * tangency_moves) / tangency**2
    kinks = _kinks(model, weight_if_held, held)
    return _Proximal(held * weight_if_held, held, xp.where((share > 0) & (share < 1), sensitivity, 0), kinks)


def _clip(values: Buffer, low: Buffer | float, high: Buffer | float) -> Buffer:
    """Do as `clip` does, which in NumPy is slower than this."""
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, low), high)


def _kinks(
    model: PerspectiveModel[Buffer], weights: Buffer, held: Buffer | float = 1.0
) -> Float[Buffer, "B R"] | float:
    """Return what holdings of these weights add to each row, beyond the slopes of the last pieces."""
    kinks: Buffer | float = 0.0
    for piece in range(len(model.low) - 1):
        start = model.low[piece] if piece else 0
        filled = _clip(weights, start, model.high[piece]) - start
        kinks = kinks + (held * filled) @ (model.slopes[piece] - model.slopes[-1]).T
    return kinks


def _price_step(
    model: PerspectiveModel[Buffer], last: _Iterate[Buffer], proximal: _Proximal[Buffer]
) -> tuple[Buffer, Buffer]:
    """Take one Newton step towards the price at which each count is just kept, and return the next trust radius too.

    A count is a staircase in its price, so the step is limited to a radius that shrinks whenever the price turns back.
    """
    xp = namespace(last.prices)
    prices = last.prices
    counts = proximal.held @ model.rules.members.T
    sensitivity = proximal.sensitivity @ model.rules.members.T
    # Sets that overlap would overshoot together.
    step = 1 / (sensitivity * min(len(model.rules.members), 2) + LEAST_PRICE)

    for_most = prices + step * (counts - model.rules.most)
    for_fewest = prices + step * (counts - model.rules.fewest)
    change = xp.maximum(for_most, 0) + xp.minimum(for_fewest, 0) - prices
    radius = abs(last.radius)
    turns_back = change * xp.sign(last.radius) < 0
    growth = xp.where(abs(change) > radius, settings.TRUST_RADIUS_GROWTH, 1)
    radius = radius * xp.where(turns_back, settings.TRUST_RADIUS_SHRINKAGE, growth).astype(xp.float32)

    radius = xp.maximum(radius, settings.LEAST_TRUST_RADIUS_SHARE * abs(prices))
    return prices + _clip(change, -radius, radius), xp.where(change < 0, -radius, radius)


def admm_system(model: PerspectiveModel[np.ndarray], variances: ByAsset) -> AdmmSystem[np.ndarray]:
    """Invert the linear system of a step's first half: 2M plus the penalties, bordered by the budget."""
    share = settings.WEIGHT_PENALTY_DIAGONAL_SHARE
    least_curvature = settings.LEAST_SCALING_VARIANCE * (1 - share)
    penalty = settings.WEIGHT_PENALTY * np.maximum(variances - share * model.diagonal, least_curvature)
    rows = model.slopes[-1]
    size = len(penalty)
    matrix = np.ones((size + 1, size + 1))
    matrix[:size, :size] = 2 * model.convex + np.diag(penalty)
    matrix[size, size] = 0
    inverse = np.linalg.inv(matrix)
    row_response = inverse[:, :size] @ rows.T
    compliance = (rows.T * row_response[:size]).sum(0)
    extra_slopes = (model.slopes[:-1] - rows) * (model.high > model.low)[:-1, None]
    # A kink is not in the system, so its row must be soft enough not to overshoot.
    softness = compliance / settings.ROW_PENALTY + (extra_slopes**2 / penalty).sum((0, 2))
    can_move = softness > CONSTANT_ROW * (rows**2 / penalty).sum(1)
    row_penalty = np.where(can_move, 1 / np.maximum(softness, NEVER_ZERO), 1.0)
    row_penalty[0] = 0
    # The rows join by the Woodbury identity.
    coupling = np.eye(len(rows)) + row_penalty[:, None] * (rows @ row_response[:size])
    inverse -= row_response @ np.linalg.solve(coupling, row_penalty[:, None] * row_response.T)
    system = AdmmSystem(model, penalty, row_penalty, inverse[:size, :size], inverse[size, :size], inverse[size, size])
    return jax.tree.map(lambda x: np.asarray(x, np.float32 if x.dtype.kind == "f" else x.dtype, order="C"), system)
