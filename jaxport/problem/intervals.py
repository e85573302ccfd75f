"""A mandate as a few intervals for each signed weight, on each of which every total and every count is affine.

An asset is closed, untouched, sold or bought; long or short; and under or over a threshold. A buy-in, a least trade, a
fixed cost, a count of trades and the 5/10/40 rule then differ only in these tables. They are built in NumPy or in a
trace.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxport.arrays import AnyArray, ByAsset, Indices, namespace
from jaxport.problem.legs import Legs
from jaxport.problem.limits import Kink, Step, Total
from jaxport.tolerances import FLOOR_OVER_CAP, WEIGHT_ROUNDING, WHOLE_COUNT, WHOLE_LOTS

# Where the weight is zero. It adds nothing to any row, so an asset can be left out of a problem by choosing it.
ZERO_INTERVAL = 0


class Columns(NamedTuple):
    """How a mandate's columns, which are never negative, make up N signed weights."""

    long: Indices  # each weight's column
    short: Indices | None  # and that of its short leg, or -1, if any weight has one

    @property
    def sides(self) -> list[tuple[Indices, int]]:
        """The columns of each side, with its sign."""
        return [(self.long, 1)] if self.short is None else [(self.long, 1), (self.short, -1)]

    def signed(self, columns: np.ndarray) -> np.ndarray:
        weights = columns[..., self.long]
        return weights if self.short is None else weights - columns[..., self.short] * (self.short >= 0)

    def must_be_held(self, required: AnyArray) -> Bool[AnyArray, " N"]:
        """Mark the weights of which a leg is among these required columns."""
        of_long = required[self.long]
        return of_long if self.short is None else of_long | (required[self.short] & (self.short >= 0))


def columns_of(legs: Legs | None, size: int) -> Columns:
    """Pair up a mandate's columns. A slack column is no weight."""
    if legs is None:
        return Columns(np.arange(size), None)
    long = np.flatnonzero(~legs.is_short & ~legs.is_slack)
    return Columns(long, legs.opposite[long] if legs.is_short.any() else None)


class WeightRules(NamedTuple):
    """What each column's own weight may be."""

    floor: AnyArray
    cap: AnyArray
    required: AnyArray
    holdings: AnyArray | None = None  # negative for a leg on the other side of its asset's
    min_trade: AnyArray | None = None
    threshold: AnyArray | None = None
    lot: ByAsset | None = None
    keeps_odd_lots: bool = False
    rounding: float = WEIGHT_ROUNDING  # by which a holding may pass its bounds and stay


class RowLimits(NamedTuple):
    """low <= total(w) - total(0) <= high, for a total of the columns."""

    total: Total
    low: AnyArray | float
    high: AnyArray | float


class Intervals(NamedTuple):
    """I intervals of each of N weights, and M rows that are scaled to about 1.

    First come the L rows with one slope for each weight, led by the budget. Then come the V rows that vary by interval,
    led by the return. The last `n_counts` of those are counts, which have no slopes.
    """

    allowed: Bool[AnyArray, "I N"]
    low: Float[AnyArray, "I N"]
    high: Float[AnyArray, "I N"]
    is_holding: Bool[np.ndarray, " I"]  # whether the interval is the untouched position
    exposures: Float[AnyArray, "L N"]
    slopes: Float[AnyArray, "V I N"]
    intercepts: Float[AnyArray, "V I N"]
    row_low: Float[AnyArray, " M"]  # with no limit on the return
    row_high: Float[AnyArray, " M"]
    n_counts: int
    return_offset: float
    return_scale: float
    rests_at_zero: bool = False  # whether keeping a holding counts as a change too

    @property
    def return_row(self) -> int:
        return len(self.exposures)

    @property
    def is_point(self) -> Bool[AnyArray, "I N"]:
        return self.low == self.high

    @property
    def resting_intervals(self) -> Int[AnyArray, " N"]:
        """Each asset's interval if nothing is done: its holding or fixed weight, or else zero, allowed or not."""
        xp = namespace(self.low)
        is_only = self.is_point & (self.allowed.sum(0) == 1)
        numbers = np.arange(len(self.low), dtype=np.int32)[:, None]
        return xp.where(
            self.allowed & ((self.is_holding[:, None] & (not self.rests_at_zero)) | is_only), numbers, ZERO_INTERVAL
        ).max(0)

    @property
    def rest(self) -> Float[AnyArray, " N"]:
        return of_choice(self.low, self.resting_intervals)

    def counts_that_can_break(self, allowed: Bool[AnyArray, "I N"]) -> Bool[AnyArray, "2 counts"]:
        """Tell whether some choice of these intervals is under each count's floor, and whether over its cap."""
        xp = namespace(self.low)
        counted = self.intercepts[-self.n_counts :]
        least = xp.where(allowed, counted, np.inf).min(1).sum(1)
        greatest = xp.where(allowed, counted, -np.inf).max(1).sum(1)
        return xp.stack([least < self.row_low[-self.n_counts :], greatest > self.row_high[-self.n_counts :]])

    def scaled(self, net_return: AnyArray) -> np.ndarray:
        """Return net returns as values of the return row."""
        return namespace(self.low).asarray((net_return - self.return_offset) / self.return_scale)

    def row_low_at(self, target: float) -> Float[np.ndarray, " M"]:
        """Return the rows' lower limits, with this target as that of the return."""
        return np.where(np.arange(len(self.row_low)) == self.return_row, self.scaled(target), self.row_low)

    def terms(self, choice: Int[np.ndarray, " N"]) -> tuple[Float[np.ndarray, "M N"], Float[np.ndarray, "M N"]]:
        """Return every row's slopes and intercepts, with each asset in the chosen interval."""
        places = np.s_[:, choice, np.arange(len(choice))]
        slopes = np.concatenate([self.exposures, self.slopes[places]])
        return slopes, np.concatenate([0 * self.exposures, self.intercepts[places]])

    def priced(self, multipliers: Float[np.ndarray, " M"]) -> tuple[Float[np.ndarray, "I N"], Float[np.ndarray, "I N"]]:
        """Return the slope and the intercept, on each interval, of the rows' sum at these multipliers."""
        varying = multipliers[self.return_row :]
        slopes, intercepts = (np.einsum("v,vin->in", varying, x) for x in (self.slopes, self.intercepts))
        return slopes + multipliers[: self.return_row] @ self.exposures, intercepts

    def nearest(self, weights: Float[np.ndarray, "*P N"], rounding: float) -> Int[np.ndarray, "*P N"]:
        """Return each weight's nearest allowed interval. Within `rounding`, a point wins, or else the first."""
        weights = weights[..., None, :]
        distances = abs(weights - weights.clip(self.low, self.high))
        distances = np.where(distances > rounding, distances, (distances - 1) * self.is_point)
        return np.where(self.allowed, distances, np.inf).argmin(-2)


def of_choice(table: AnyArray, choice: Int[AnyArray, " N"]) -> AnyArray:
    """Return each asset's entry for its chosen interval."""
    return table[..., choice, np.arange(len(choice))]


class _Range(NamedTuple):
    """One interval of each of some columns."""

    allowed: Bool[AnyArray, " N"]
    low: Float[AnyArray, " N"]
    high: Float[AnyArray, " N"]


class _Side(NamedTuple):
    """The intervals in which the weights are long, or those in which they are short."""

    columns: Indices
    sign: int
    ranges: list[_Range]


def intervals_from(
    rules: WeightRules,
    columns: Columns,
    linear: Sequence[RowLimits],
    varying: Sequence[RowLimits],
    counts: Sequence[RowLimits],
    return_offset: float,
    return_scale: float,
) -> Intervals:
    """Tabulate a mandate. The first linear row is the budget, and the first varying one the return."""
    xp = namespace(rules.cap)
    sides = _sides(rules, columns)
    zeros = xp.zeros_like(rules.cap[columns.long])
    signed = [_Range(xp.asarray(~columns.must_be_held(rules.required)), zeros, zeros)]
    for _, sign, ranges in sides:
        signed += ranges if sign > 0 else [_Range(allowed, -high, -low) for allowed, low, high in ranges]
    allowed, low, high = map(xp.stack, zip(*signed))
    slopes, intercepts = map(xp.stack, zip(*(_affine_terms(row.total, sides) for row in (*varying, *counts))))
    rows = (*linear, *varying, *counts)
    return Intervals(
        allowed=allowed,
        low=xp.where(allowed, low, 0),
        high=xp.where(allowed, high, 0),
        is_holding=np.array(
            [False, *(rules.holdings is not None and not i for x in sides for i in range(len(x.ranges)))]
        ),
        exposures=xp.stack([row.total.slope[columns.long] for row in linear]),
        slopes=slopes,
        intercepts=intercepts,
        row_low=xp.array([row.low for row in rows], float),
        row_high=xp.array([row.high for row in rows], float),
        n_counts=len(counts),
        return_offset=return_offset,
        return_scale=return_scale,
    )


def _sides(rules: WeightRules, columns: Columns) -> list[_Side]:
    sides = []
    for side, sign in columns.sides:
        own = rules._replace(**{name: x[side] for name, x in rules._asdict().items() if hasattr(x, "shape")})
        ranges = _ranges(own if sign > 0 else own._replace(threshold=None))
        sides.append(_Side(side, sign, [x._replace(allowed=x.allowed & (side >= 0)) for x in ranges]))
    return sides


def _ranges(rules: WeightRules) -> list[_Range]:
    """Return the intervals of columns that are held: any untouched holding, and then those that a trade can reach."""
    xp = namespace(rules.cap)
    held = rules.holdings
    untouched = []
    traded = [_Range(rules.cap > 0, rules.floor, rules.cap)]
    if held is not None:
        may_stay = (held > 0) & (rules.floor <= held + rules.rounding) & (held <= rules.cap + rules.rounding)
        if rules.lot is not None and not rules.keeps_odd_lots:
            may_stay &= abs(held - np.rint(held / rules.lot) * rules.lot) <= WHOLE_LOTS
        untouched = [_Range(may_stay & (rules.cap > 0), held, held)]
        least = 0 if rules.min_trade is None else rules.min_trade
        below = held - least
        above = held + least
        if rules.lot is not None:
            margin = WEIGHT_ROUNDING if rules.keeps_odd_lots else WHOLE_LOTS
            below = np.minimum(below, (np.ceil((held - margin) / rules.lot) - 1) * rules.lot)
            above = np.maximum(above, (np.floor((held + margin) / rules.lot) + 1) * rules.lot)
        traded = [
            _Range((rules.cap > 0) & (rules.floor < held), rules.floor, xp.minimum(rules.cap, below)),
            _Range(rules.cap > held, xp.maximum(rules.floor, above), rules.cap),
        ]
    if rules.threshold is not None:
        traded = [part for whole in traded for part in _split(whole, rules.threshold, rules.lot)]
    if rules.lot is not None:
        traded = [_in_whole_lots(part, rules.lot) for part in traded]
    return untouched + [
        _Range(allowed & (high > 0) & (low <= high + FLOOR_OVER_CAP), low, xp.where(high < low, low, high))
        for allowed, low, high in traded
    ]


def _split(whole: _Range, threshold: AnyArray, lot: ByAsset | None) -> tuple[_Range, _Range]:
    xp = namespace(whole.high)
    over = threshold if lot is None else (np.floor((threshold + WEIGHT_ROUNDING) / lot) + 1) * lot
    return (
        whole._replace(high=xp.minimum(whole.high, threshold)),
        _Range(whole.allowed & (whole.high > threshold + WEIGHT_ROUNDING), xp.maximum(whole.low, over), whole.high),
    )


def _in_whole_lots(part: _Range, lot: ByAsset) -> _Range:
    fewest = np.maximum(np.ceil(part.low / lot - WHOLE_COUNT), 1)
    most = np.floor((part.high + WEIGHT_ROUNDING) / lot)
    return _Range(part.allowed & (fewest <= most), fewest * lot, most * lot)


def _affine_terms(total: Total, sides: list[_Side]) -> tuple[Float[AnyArray, "I N"], Float[AnyArray, "I N"]]:
    """Return the slope and the intercept of what each weight adds to the total, beyond what it adds at zero."""
    xp = namespace(sides[0].ranges[0].high)
    zeros = xp.zeros_like(sides[0].ranges[0].high)
    terms = [(zeros, zeros)]
    for columns, sign, ranges in sides:
        kink = total.kink and Kink(*(x[columns] for x in total.kink))
        step = total.step and Step(*(x[columns] for x in total.step))
        for _, low, high in ranges:
            inside = (low + high) / 2
            slope = zeros + total.slope[columns]
            intercept = zeros
            if kink is not None:
                direction = xp.sign(inside - kink.breakpoint)
                slope = slope + direction * kink.coefficient
                intercept = intercept - (direction + 1) * kink.coefficient * kink.breakpoint
            if step is not None:
                applies = step.applies(inside)
                slope = slope + applies * step.slope
                intercept = intercept + (1.0 * applies - step.applies(zeros)) * step.amount
            terms.append((sign * slope, intercept))
    slopes, intercepts = map(xp.stack, zip(*terms))
    return slopes, intercepts


def holding_count(members: AnyArray, fewest: AnyArray | float, most: AnyArray | float) -> RowLimits:
    """Return a cardinality constraint as a row. Like a trade from nothing, a holding is a step away from zero."""
    zeros = namespace(members).zeros_like(members)
    return RowLimits(Total(zeros, step=Step(zeros, zeros, members, zeros)), fewest, most)
