"""The continuous mandate that is left once each weight is kept in the interval that it lies in."""

from dataclasses import replace

import numpy as np

from jaxport.arrays import ByAsset
from jaxport.problem.limits import BoxConstraint, Limit, Total
from jaxport.problem.mandate import Mandate
from jaxport.tolerances import WEIGHT_ROUNDING


def with_fixed_intervals(stated: Mandate, weights: ByAsset) -> Mandate:
    """Return a mandate with no steps and no least trade, which agrees with this one near these weights."""
    totals = [stated.net_return, *(row.total for row in stated.rows)]
    boxes = [_same_side(weights, total.step.low, total.step.high, 0.0) for total in totals if total.step is not None]
    if stated.min_trade is not None and stated.holdings is not None:
        least = np.minimum(stated.min_trade, abs(weights - stated.holdings))
        boxes.append(_same_side(weights, stated.holdings, stated.holdings, least))

    def continuous(limit: Limit) -> Limit:
        row = limit.row
        if row is not None:
            row = None if row.total.is_count else replace(row, total=_without_step(row.total, weights))
        return replace(limit, row=row, min_trade=None)

    limits = (*map(continuous, stated.limits), *(Limit("", box=box) for box in boxes))
    return replace(stated, net_return=_without_step(stated.net_return, weights), limits=limits)


def _same_side(weights: ByAsset, low: ByAsset, high: ByAsset, margin: ByAsset | float) -> BoxConstraint:
    """Keep each weight under, within or over its range, and outside it by at least this margin."""
    is_under = weights < low - WEIGHT_ROUNDING
    is_over = weights > high + WEIGHT_ROUNDING
    return BoxConstraint(
        np.select([is_under, is_over], [-np.inf, high + margin], low),
        np.select([is_under, is_over], [low - margin, np.inf], high),
    )


def _without_step(total: Total, weights: ByAsset) -> Total:
    if (step := total.step) is None:
        return total
    applies = step.applies(weights)
    return Total(total.slope + applies * step.slope, total.kink, total.constant + float(applies @ step.amount))
