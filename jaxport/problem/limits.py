"""The one form that every limit takes once it is lowered to arrays.

A limit bounds single weights, a total of the weights, or a count of holdings. The feasibility test, the MILP, the
QPs, the repair and the conflict report read this form alone, and know nothing of groups or turnover.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxport.arrays import AnyArray, AssetMask, ByAsset, Indices
from jaxport.tolerances import WEIGHT_ROUNDING

# For weights in slots, the column of the market that each belongs to; None if there is a weight for every column.
Slots: TypeAlias = Int[np.ndarray, "*P K"] | None


def in_slots(by_asset: np.ndarray, assets: Slots) -> np.ndarray:
    return by_asset if assets is None else by_asset[assets]


class Kink(NamedTuple):
    """The term sum_i coefficient_i |w_i - breakpoint_i|. It cuts each weight in two pieces, and is linear on each."""

    breakpoint: ByAsset
    coefficient: ByAsset

    def __call__(self, weights: Float[np.ndarray, "*P N"]) -> Float[np.ndarray, "*P"]:
        return abs(weights - self.breakpoint) @ self.coefficient


class Step(NamedTuple):
    """The term sum_i (amount_i + slope_i w_i), over the assets whose weight lies outside [low_i, high_i].

    With both ends at the holdings it counts trades, or their fixed costs. With a threshold as the upper end and a slope
    of 1, it adds up the weights that are over it.
    """

    low: ByAsset
    high: ByAsset
    amount: ByAsset
    slope: ByAsset

    def applies(self, weights: np.ndarray) -> np.ndarray:
        return (weights < self.low - WEIGHT_ROUNDING) | (weights > self.high + WEIGHT_ROUNDING)

    def __call__(self, weights: Float[np.ndarray, "*P N"]) -> Float[np.ndarray, "*P"]:
        return (self.applies(weights) * (self.amount + self.slope * weights)).sum(-1)


class BoxConstraint(NamedTuple):
    """low_i <= w_i <= high_i for signed weights. Unlike a buy-in, it binds an asset that is not held too."""

    low: ByAsset
    high: ByAsset


@dataclass(frozen=True, eq=False)
class Total:
    """constant + sum_i slope_i w_i + kink(w) + step(w): a figure that is piecewise linear in each weight.

    A group's weight has a slope of 1 for each member. Turnover has no slope, and a kink at the current holdings.

    >>> turnover = Total(np.zeros(2), Kink(breakpoint=np.array([1.0, 0.0]), coefficient=np.ones(2)))
    >>> float(turnover(np.array([0.75, 0.25])))
    0.5
    """

    slope: ByAsset
    kink: Kink | None = None
    constant: float = 0.0
    step: Step | None = None

    def __call__(self, weights: Float[np.ndarray, "*P N"], assets: Slots = None) -> Float[np.ndarray, "*P"]:
        if assets is not None:
            assert self.step is None, "slots are for population methods, which take no steps"
            changes = self.slope[assets] * weights
            if self.kink is not None:
                breakpoint = self.kink.breakpoint[assets]
                changes += self.kink.coefficient[assets] * (abs(weights - breakpoint) - abs(breakpoint))
            return self.at_zero + changes.sum(-1)
        total = weights @ self.slope + self.constant
        for term in (self.kink, self.step):
            total = total if term is None else total + term(weights)
        return total

    def times(self, factor: AnyArray) -> "Total":
        kink = self.kink and self.kink._replace(coefficient=factor * self.kink.coefficient)
        step = self.step and self.step._replace(amount=factor * self.step.amount, slope=factor * self.step.slope)
        return Total(factor * self.slope, kink, factor * self.constant, step)

    def plus(self, slope: ByAsset | float) -> "Total":
        """Return the figure with a linear term added."""
        return replace(self, slope=self.slope + slope)

    @property
    def is_linear(self) -> bool:
        return self.kink is None and self.step is None

    @property
    def is_count(self) -> bool:
        """Whether it depends only on which weights its step applies to."""
        return self.step is not None and self.kink is None and not self.slope.any() and not self.step.slope.any()

    @property
    def at_zero(self) -> float:
        """Its value when nothing is held."""
        return float(self(np.zeros(len(self.slope))))

    @property
    def steepness(self) -> float:
        """Its largest coefficient. Solvers divide a row by this, so that one tolerance suits any unit."""
        slopes = self.slope, self.kink and self.kink.coefficient, self.step and self.step.slope
        return float(max(abs(x).max() for x in slopes if x is not None)) or 1.0

    @property
    def members(self) -> AssetMask | None:
        """The assets that it adds up, if it is a plain sum of some weights."""
        is_sum = self.is_linear and self.constant == 0 and ((self.slope == 0) | (self.slope == 1)).all()
        return self.slope == 1 if is_sum else None

    def among(self, assets: Indices) -> "Total":
        """Return the same figure for weights in these assets alone, the others being zero."""
        kink = None if self.kink is None else Kink(self.kink.breakpoint[assets], self.kink.coefficient[assets])
        part = Total(self.slope[assets], kink, step=self.step and Step(*(x[assets] for x in self.step)))
        return replace(part, constant=self.at_zero - part.at_zero)


@dataclass(frozen=True, eq=False)
class Row:
    """low <= total(w) <= high. A kink or a step in it never lowers the total."""

    total: Total
    low: float = -np.inf
    high: float = np.inf
    unit: float = 1.0  # times the total, it gives the user's own figure

    def __post_init__(self) -> None:
        kink = self.total.kink
        assert kink is None or (kink.coefficient >= 0).all(), "the kink is not convex"

    @property
    def is_convex(self) -> bool:
        return self.total.step is None and (self.total.kink is None or self.low == -np.inf)

    @property
    def relaxation(self) -> "Row":
        """A convex row that every portfolio within this one keeps."""
        return self if self.is_convex else replace(self, total=replace(self.total, step=None), low=-np.inf)

    @property
    def can_break(self) -> bool:
        """False for a plain sum of weights that may be anything from 0 to 1."""
        return self.low > 0 or self.high < 1 or self.total.members is None


@dataclass(frozen=True, eq=False)
class Count:
    """fewest <= the number of `members` held <= most. With no members, it counts the whole portfolio."""

    fewest: int
    most: int
    members: AssetMask | None = None

    def can_break(self, eligible: AssetMask) -> bool:
        """Tell whether some choice of the eligible assets holds too few or too many."""
        available = eligible if self.members is None else eligible & self.members
        return self.fewest > 0 or self.most < int(available.sum())


@dataclass(frozen=True, eq=False)
class Limit:
    """One thing that the user asked for, and can loosen. It has only the parts that it needs."""

    name: str  # as a conflict report says it; empty for a rule that no user can loosen
    floor: ByAsset | None = None  # the least weight of an asset that is held
    cap: ByAsset | None = None  # zero for an asset that may not be held
    short_cap: ByAsset | None = None  # on the size of a short position, if that is not `cap`
    lot: ByAsset | None = None  # each weight is a whole multiple of this
    keeps_odd_lots: bool = False  # or else it is the mandate's current holding
    required: AssetMask | None = None
    box: BoxConstraint | None = None
    min_trade: ByAsset | None = None  # each weight is zero, the current holding, or at least this far from that
    row: Row | None = None
    count: Count | None = None
    label: str = ""  # its short name in a portfolio's table of limits, if it is listed there
    group: str | None = None  # the name of the group that it limits
    exposure: str | None = None  # or of the exposure
    contradiction: tuple[str, str] | None = None  # the cause and the fix, if plain arithmetic rules it out

    @property
    def cap_if_short(self) -> ByAsset | None:
        return self.cap if self.short_cap is None else self.short_cap

    def among(self, assets: Indices) -> "Limit":
        """Return the same limit for weights in these assets alone, the others being zero."""

        def chosen(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[assets]

        return replace(
            self,
            floor=chosen(self.floor),
            cap=chosen(self.cap),
            short_cap=chosen(self.short_cap),
            lot=chosen(self.lot),
            required=chosen(self.required),
            box=self.box and BoxConstraint(self.box.low[assets], self.box.high[assets]),
            min_trade=chosen(self.min_trade),
            row=self.row and replace(self.row, total=self.row.total.among(assets)),
            count=self.count and replace(self.count, members=chosen(self.count.members)),
        )
