"""A kernel's goal, and the risk tolerance that meets it, as in Markowitz's critical line method.

The host shares these functions with the kernels, so they use only what NumPy and JAX have in common.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import jax

from jaxport.arrays import AnyArray, namespace
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.intervals import Intervals
from jaxport.problem.pieces import Pieces
from jaxport.solver import settings
from jaxport.solver.tolerances import INFEASIBLE_COST, INSIDE_A_CAP, NEARLY_RISKLESS, SAME_RISK_TOLERANCE


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KernelGoal:
    """What to optimise, in terms of the problem's own variance v and return row r.

    - "trade_off": the least v - 2 `level` r, so `level` is a risk tolerance, and zero asks for the least variance.
    - "variance_cap": the most r with v at most `level`.
    - "sharpe_ratio": the most (r - `level`) / sqrt(v).
    """

    level: AnyArray
    target: AnyArray | None = None  # the least r, which may be minus infinity
    kind: Literal["trade_off", "variance_cap", "sharpe_ratio"] = field(default="trade_off", metadata={"static": True})


class ToleranceBracket(NamedTuple):
    """What is known of the risk tolerance that meets a goal."""

    following: AnyArray  # the next to try
    too_low: AnyArray
    too_high: AnyArray


def risk_tolerance(risk_aversion: AnyArray, rows: Pieces | Intervals, variance_unit: AnyArray) -> AnyArray:
    """Return the kernel's risk tolerance for the most of net return - risk_aversion x variance."""
    weight_of_variance = 2 * risk_aversion * variance_unit / rows.return_scale
    return 1 / namespace(rows.row_low).maximum(weight_of_variance, 1 / settings.MOST_RISK_TOLERANCE)


def next_risk_tolerance(
    goal: KernelGoal, bracket: ToleranceBracket, variance: AnyArray, net_return: AnyArray, slope: AnyArray
) -> ToleranceBracket:
    """Narrow the bracket by the solution at its `following` tolerance t, whose return has this slope in t.

    While the active set stays, the return is r0 + a t and the variance v0 + a t^2. So a cap is met at
    t = sqrt((cap - v0) / a), and the ratio peaks at t = v0 / (r0 - rate). Bisection takes over outside the bracket.
    """
    xp = namespace(variance)
    tolerance = bracket.following
    slope = xp.maximum(slope, 1 / HUGE)
    least_variance = xp.maximum(variance - slope * tolerance**2, 0)
    if goal.kind == "variance_cap":
        cap = goal.level * (1 - INSIDE_A_CAP)
        is_too_low = variance < cap
        proposal = xp.sqrt(xp.maximum(cap - least_variance, 0) / slope)
    else:
        is_too_low = tolerance * (net_return - goal.level) < variance
        proposal = least_variance / xp.maximum(net_return - slope * tolerance - goal.level, 1 / HUGE)
    too_low = xp.where(is_too_low, tolerance, bracket.too_low)
    too_high = xp.where(is_too_low, bracket.too_high, tolerance)
    # A long leap would cross many active sets, and back again.
    furthest = xp.minimum(settings.RISK_TOLERANCE_GROWTH * (tolerance + 1), settings.MOST_RISK_TOLERANCE)
    proposal = xp.minimum(proposal, furthest)
    is_inside = (proposal > too_low) & (proposal < too_high)
    has_arrived = abs(proposal - tolerance) <= SAME_RISK_TOLERANCE * tolerance
    midpoint = (xp.maximum(too_low, 0) + xp.minimum(too_high, furthest)) / 2
    return ToleranceBracket(xp.where(is_inside | has_arrived, proposal, midpoint), too_low, too_high)


def goal_cost(
    goal: KernelGoal, variance: AnyArray, net_return: AnyArray, risk_tolerance: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Return the cost of weights that keep the rows, and its unit."""
    xp = namespace(variance)
    if goal.kind == "trade_off":
        return variance - 2 * risk_tolerance * net_return, xp.array(1.0)
    if goal.kind == "variance_cap":
        is_over = variance > goal.level
        return xp.where(is_over, INFEASIBLE_COST + variance, -net_return), xp.where(is_over, 1, 2 * risk_tolerance)
    volatility = xp.sqrt(xp.maximum(variance, NEARLY_RISKLESS))
    ratio = xp.clip((net_return - goal.level) / volatility, -INFEASIBLE_COST / 4, INFEASIBLE_COST / 4)
    return -ratio, 2 * risk_tolerance * volatility
