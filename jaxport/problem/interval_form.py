"""A mandate on the host as `Intervals`, and the way between its columns and their signed weights."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from jaxport.arrays import ByAsset
from jaxport.problem.intervals import (
    Columns,
    Intervals,
    RowLimits,
    WeightRules,
    columns_of,
    holding_count,
    intervals_from,
    of_choice,
)
from jaxport.problem.limits import Row, Total
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import pieces_of
from jaxport.runtime.memo import once_for_each
from jaxport.tolerances import ON_A_POINT

SignedWeights = Float[np.ndarray, " N"]
Choice = Int[np.ndarray, " N"]  # an interval for each weight


@dataclass(frozen=True, eq=False)
class IntervalForm:
    """It allows what the mandate does, but that a weight within its interval need not be whole lots."""

    table: Intervals
    columns: Columns
    lot: SignedWeights | None

    def choice_of(self, weights: SignedWeights) -> Choice:
        return self.table.nearest(weights, ON_A_POINT)

    def within(self, weights: SignedWeights, choice: Choice) -> SignedWeights:
        """Move each weight into its interval, so that an untouched one is exactly its holding."""
        return weights.clip(of_choice(self.table.low, choice), of_choice(self.table.high, choice))

    def without_rounding(self, weights: SignedWeights) -> SignedWeights:
        return self.within(weights, self.choice_of(weights))

    def as_columns(self, mandate: Mandate, weights: SignedWeights) -> ByAsset:
        """Return signed weights as the mandate's own."""
        amounts = np.zeros(len(mandate))
        for side, sign in self.columns.sides:
            amounts[side[side >= 0]] = np.maximum(sign * weights[side >= 0], 0)
        return mandate.columns_of(mandate.weights_of(amounts[None]))[0] if mandate.has_slack_column else amounts


def has_interval_form(mandate: Mandate) -> bool:
    """Tell whether every kink is at the holdings, as those of users' limits are."""
    held = None if mandate.holdings is None else np.maximum(mandate.holdings, 0)
    return all(held is not None and np.array_equal(breakpoint, held) for breakpoint in mandate.breakpoints)


@once_for_each
def interval_form(mandate: Mandate) -> IntervalForm:
    columns = columns_of(mandate.legs, len(mandate))
    budget, *rows = _rows(mandate)
    linear = [row for row in rows if _is_linear(row.total, columns)]
    counts = [row for row in rows if row.total.is_count]
    varying = [row for row in rows if row not in linear and row not in counts]
    budget_limits = _scaled(budget)
    net_return, offset, scale = _return_row(mandate, budget_limits)
    table = intervals_from(
        _weight_rules(mandate),
        columns,
        linear=[budget_limits, *map(_scaled, linear)],
        varying=[net_return, *map(_scaled, varying)],
        counts=[*_holding_counts(mandate), *map(_scaled, counts)],
        return_offset=offset,
        return_scale=scale,
    )
    # A search then spends its slots on the count that is the tighter, and can exchange two assets under it in one move.
    if mandate.count_range[1] < min(mandate.max_trades, int(mandate.eligible[columns.long].sum())):
        table = table._replace(rests_at_zero=True)
    return IntervalForm(table, columns, None if mandate.lot is None else mandate.lot[columns.long])


def _weight_rules(mandate: Mandate) -> WeightRules:
    steps = (row.total.step for row in mandate.rows if row.total.step is not None)
    return WeightRules(
        mandate.floor,
        mandate.cap,
        mandate.required,
        mandate.holdings,
        mandate.min_trade,
        threshold=next((step.high for step in steps if step.slope.any()), None),
        lot=mandate.lot,
        keeps_odd_lots=mandate.keeps_odd_lots,
    )


def _rows(mandate: Mandate) -> list[Row]:
    """Return the budget and then the other rows. Beside a slack column, the budget is the row of the net weight."""
    if mandate.has_slack_column:
        net = next(limit.row for limit in mandate.limits if limit.label == "net" and limit.row is not None)
        return [net, *(row for row in mandate.rows if row is not net)]
    budget = Row(Total(np.ones(len(mandate))), 1 - mandate.most_uninvested, 1)
    spent = [] if mandate.fees is None else [Row(mandate.fees.plus(1), 1 - mandate.max_cash, 1)]
    return [budget, *mandate.rows, *spent]


def _is_linear(total: Total, columns: Columns) -> bool:
    if not total.is_linear or columns.short is None:
        return total.is_linear
    return bool((total.slope[columns.long] == -total.slope[columns.short])[columns.short >= 0].all())


def _scaled(row: Row) -> RowLimits:
    unit = row.total.steepness
    at_zero = row.total.at_zero
    return RowLimits(row.total.times(1 / unit), (row.low - at_zero) / unit, (row.high - at_zero) / unit)


def _return_row(mandate: Mandate, budget: RowLimits) -> tuple[RowLimits, float, float]:
    """Return the row, its offset and its scale. A fixed budget lets what the means have in common come off."""
    total = mandate.net_return
    scale = pieces_of(mandate).return_scale
    is_counted = (budget.total.slope > 0) & mandate.eligible
    centre = 0.0
    if budget.low == budget.high and is_counted.any():
        centre = float(total.slope[is_counted].max() + total.slope[is_counted].min()) / 2
    centred = replace(total, slope=total.slope - centre * budget.total.slope)
    return RowLimits(centred.times(1 / scale), -np.inf, np.inf), total.at_zero + centre * float(budget.low), scale


def _holding_counts(mandate: Mandate) -> list[RowLimits]:
    rules = mandate.without_slack_counted(mandate.cardinality)
    fewest = rules.fewest.copy()
    fewest[0] *= mandate.min_assets > 1  # the budget needs one asset anyway
    return [*map(holding_count, rules.members, fewest, rules.most)]
