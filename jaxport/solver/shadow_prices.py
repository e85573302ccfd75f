"""The multipliers of a portfolio's limits, from the continuous problem on the assets that it holds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, Indices
from jaxport.problem.instance import Instance
from jaxport.problem.limits import Row, Total
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver.budget import Budget
from jaxport.solver.convex.active_set import minimise
from jaxport.solver.convex.column_generation import least_risk_in
from jaxport.solver.convex.regions import region_of
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.tolerances import STATED_WEIGHT


class RiskSlopes(NamedTuple):
    """The derivatives of the least risk, in the units of its figure, by the limit that binds."""

    of_return: float  # the target
    of_rows: dict[Row, float]  # by the limit on a row's total
    of_floors: ByAsset  # by column
    of_caps: ByAsset


def risk_slopes(instance: Instance, columns: ByAsset, target: float, price_of_return: float = 0.0) -> RiskSlopes:
    """Solve the support of these columns for the least risk at a target. The mandate must have a slack column.

    For variance, `price_of_return` times the return is taken off that risk, as for a risk aversion.
    """
    mandate = instance.mandate
    subproblem = Subproblem(instance, mandate)
    pieces = subproblem.pieces
    assets = np.flatnonzero(columns)
    if (losses := instance.risk.losses) is None:
        weights, multipliers, gradient = _of_variance(subproblem, assets, columns, target, price_of_return)
    else:
        region = region_of(pieces, assets, target)
        found = least_risk_in(region, losses, columns, Budget())
        weights = found.weights
        multipliers = instance.risk.scale * found.multipliers
        gradient = instance.risk.scale * losses.table[assets] @ found.subgradient
    of_return = price_of_return - multipliers[RETURN_ROW] / pieces.return_scale
    of_rows = {row: -y / row.total.steepness for row, y in zip(mandate.rows, multipliers[RETURN_ROW + 1 :])}
    # The slack column is free, so the budget's multiplier only undoes the centring of the return row.
    prices = [(mandate.net_return, of_return), *((row.total, price) for row, price in of_rows.items())]
    upward, downward = (
        gradient - sum(price * _slopes(total, weights, assets, step) for total, price in prices) for step in (1, -1)
    )
    of_floors, of_caps = np.zeros((2, len(mandate)))
    is_at_floor = weights[assets] <= mandate.floor[assets] + STATED_WEIGHT
    is_at_cap = weights[assets] >= mandate.cap[assets] - STATED_WEIGHT
    of_floors[assets] = is_at_floor * np.maximum(downward, 0)
    of_caps[assets] = is_at_cap * np.minimum(upward, 0)
    return RiskSlopes(float(of_return), of_rows, of_floors, of_caps)


def _of_variance(
    subproblem: Subproblem, assets: Indices, columns: ByAsset, target: float, price_of_return: float
) -> tuple[ByAsset, Float[np.ndarray, " R"], Float[np.ndarray, " A"]]:
    """Return the optimum's weights, its rows' multipliers and the variance's gradient, in the problem's units."""
    unit = 2 * subproblem.variance_unit  # a program's objective is half the variance
    program = subproblem.program(assets, target)
    program = program._replace(
        linear=-price_of_return * subproblem.pieces.return_scale / unit * program.rows[RETURN_ROW]
    )
    point = minimise(program, program.point_at(subproblem.start(columns, assets).x))
    gradient = program.times(point.x).reshape(len(assets), -1)[:, 0]
    return subproblem.pieces.summed(point.x, assets), unit * point.multipliers, unit * gradient


def _slopes(total: Total, weights: ByAsset, assets: Indices, step: int) -> Float[np.ndarray, " A"]:
    """Return a total's slope in each of these weights, on the side that the sign of `step` gives."""
    if total.kink is None:
        return total.slope[assets]
    side = np.sign(weights[assets] - total.kink.breakpoint[assets] + step * STATED_WEIGHT)
    return total.slope[assets] + side * total.kink.coefficient[assets]
