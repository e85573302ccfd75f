"""What the kernel is given: each weight's intervals, and what each of them adds to the variance and to the rows.

A weight lies in one of I intervals: those of `problem/intervals.py`, or else zero, long and short, or in a convex
problem one that spans them all. Each interval has J pieces, on which every row is linear. Short weights are negative.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxport.arrays import AnyArray, AssetMask, Indices, namespace
from jaxport.problem.cardinality import Cardinality
from jaxport.problem.intervals import Columns, Intervals
from jaxport.problem.pieces import RETURN_ROW, Pieces


class SeparableVariance(NamedTuple):
    """The variance |loadings w|^2 + sum_i (specific_i w_i^2 + linear_i w_i), for factors of unit variance."""

    loadings: Float[AnyArray, "F N"]
    specific: Float[AnyArray, " N"]
    linear: Float[AnyArray, " N"]  # from a benchmark


def separable_variance(
    loadings: Float[AnyArray, "N F"], factor_covariance: Float[AnyArray, "F F"], specific: AnyArray, linear: AnyArray
) -> SeparableVariance:
    """Rotate the factors into uncorrelated ones. Their covariance may be singular."""
    xp = namespace(factor_covariance)
    variances, directions = xp.linalg.eigh(factor_covariance)
    return SeparableVariance((directions * xp.sqrt(xp.maximum(variances, 0))).T @ loadings.T, specific, linear)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FactorProblem:
    """Arrays that are scaled to about 1, whose last axis is by asset.

    There are M multipliers: for the F factors, the rows whose slope is the same on every piece, and then the V rows
    that vary by piece. The first of those is the return, and the last `n_counts` are the cardinality constraints.
    """

    exposures: Float[AnyArray, "M-V N"]  # the loadings, then the slopes of the linear rows
    specific: Float[AnyArray, " N"]
    linear: Float[AnyArray, " N"]
    allowed: Bool[AnyArray, "I N"]
    low: Float[AnyArray, "I J N"]
    high: Float[AnyArray, "I J N"]
    slopes: Float[AnyArray, "V I J N"]
    intercepts: Float[AnyArray, "V I J N"]
    row_low: Float[AnyArray, " M"]  # both zero for a factor, whose exposure is priced and not limited
    row_high: Float[AnyArray, " M"]
    risk_tolerance: Float[AnyArray, ""]  # the objective is the variance less twice this times the return row
    typical_weight: Float[AnyArray, ""]  # of a holding
    n_factors: int = field(metadata={"static": True})
    n_counts: int = field(metadata={"static": True})

    BY_ASSET: ClassVar = ("exposures", "specific", "linear", "allowed", "low", "high", "slopes", "intercepts")

    @property
    def return_row(self) -> int:
        return len(self.exposures)

    @property
    def is_factor(self) -> Bool[np.ndarray, " M"]:
        return np.arange(len(self.row_low)) < self.n_factors

    @property
    def is_count(self) -> Bool[np.ndarray, " M"]:
        return np.arange(len(self.row_low)) >= len(self.row_low) - self.n_counts

    @property
    def counted(self) -> Float[AnyArray, "counts I N"]:
        """What each interval adds to each count."""
        return self.intercepts[len(self.intercepts) - self.n_counts :, :, 0]

    def violation(self, totals: Float[AnyArray, " M"]) -> Float[AnyArray, ""]:
        """Return by how much these totals break the rows' limits, in all."""
        return abs(totals - totals.clip(self.row_low, self.row_high))[self.n_factors :].sum()

    def with_trade_off(self, risk_tolerance: AnyArray, target: AnyArray) -> "FactorProblem":
        """Return the problem with this goal. The target is the least value of the return row, or minus infinity."""
        xp = namespace(self.row_low)
        row_low = xp.where(np.arange(len(self.row_low)) == self.return_row, target, self.row_low)
        return replace(self, row_low=row_low, risk_tolerance=xp.asarray(risk_tolerance, row_low.dtype))

    def among(self, assets: Int[AnyArray, " K"]) -> "FactorProblem":
        """Return the problem in which all other assets are zero."""
        return replace(self, **{name: getattr(self, name)[..., assets] for name in self.BY_ASSET})

    @property
    def is_decided(self) -> Bool[AnyArray, ""]:
        """Whether each asset has only one interval, so that the problem is convex."""
        return self.allowed.sum(0).max() <= 1

    def fixed_to(self, intervals: Int[AnyArray, " N"]) -> "FactorProblem":
        """Return the problem in which each asset has only this interval. The counts are then not limited."""
        xp = namespace(self.row_low)
        return replace(
            self,
            allowed=xp.arange(len(self.allowed), dtype=np.int32)[:, None] == intervals,
            row_low=xp.where(self.is_count, -np.inf, self.row_low),
            row_high=xp.where(self.is_count, np.inf, self.row_high),
        )

    def within(self, intervals: Int[AnyArray, " N"]) -> "FactorProblem":
        """Return `fixed_to` these intervals without the others, which is quicker but has other shapes."""
        xp = namespace(self.row_low)

        def chosen(table: AnyArray) -> AnyArray:
            own = table[..., :1, :, :]
            for interval in range(1, len(self.allowed)):
                own = xp.where(intervals == interval, table[..., interval : interval + 1, :, :], own)
            return own

        tables = {name: chosen(getattr(self, name)) for name in ("low", "high", "slopes", "intercepts")}
        return replace(self.fixed_to(intervals), allowed=xp.ones_like(self.allowed[:1]), **tables)


def factor_problem(
    variance: SeparableVariance,
    pieces: Pieces,
    is_linear: Bool[np.ndarray, " R"],
    rules: Cardinality[AnyArray] | None,
    columns: Columns,
    required: AssetMask,
    typical_weight: AnyArray,
) -> FactorProblem:
    """Lay out a mandate's pieces by interval, in NumPy or in a trace. A convex problem has no `rules`.

    A row `is_linear` if it has one slope for each signed weight. The return's is never taken to be.
    """
    xp = namespace(pieces.upper)
    linear_rows = np.setdiff1d(np.flatnonzero(is_linear), RETURN_ROW)
    other_rows = np.r_[RETURN_ROW, np.setdiff1d(np.flatnonzero(~is_linear), RETURN_ROW)]
    varying = pieces._replace(rows=pieces.rows[:, :, other_rows])
    sides = [_side(varying, rules, columns.long, 1)]
    if columns.short is not None:
        short = _side(varying, rules, columns.short, -1)
        sides.append(short._replace(allowed=short.allowed & (columns.short >= 0) & ~required[columns.long]))
    if rules is None:
        intervals = [_joined(sides)]
    else:
        zero = _Interval(xp.asarray(~columns.must_be_held(required)), *(xp.zeros_like(table) for table in sides[0][1:]))
        intervals = [zero, *sides]
    allowed, *by_piece = zip(*intervals)
    low, high, slopes, intercepts = (xp.stack(tables, -3) for tables in by_piece)
    n_factors = len(variance.loadings)
    rows = np.r_[linear_rows, other_rows]
    fewest, most = (xp.zeros(0), xp.zeros(0)) if rules is None else (rules.fewest, rules.most)
    return FactorProblem(
        exposures=xp.concatenate([variance.loadings, pieces.rows[:, 0, linear_rows][columns.long].T]),
        specific=variance.specific,
        linear=variance.linear,
        allowed=xp.stack(allowed),
        low=low,
        high=high,
        slopes=slopes,
        intercepts=intercepts,
        row_low=xp.concatenate([xp.zeros(n_factors), pieces.row_low[rows], fewest]),
        row_high=xp.concatenate([xp.zeros(n_factors), pieces.row_high[rows], most]),
        risk_tolerance=xp.zeros(()),
        typical_weight=xp.asarray(typical_weight),
        n_factors=n_factors,
        n_counts=len(most),
    )


def interval_problem(variance: SeparableVariance, table: Intervals, typical_weight: AnyArray) -> FactorProblem:
    """Put a variance beside a mandate's intervals, each of which is one piece."""
    xp = namespace(table.low)
    n_factors = len(variance.loadings)
    return FactorProblem(
        exposures=xp.concatenate([variance.loadings, table.exposures]),
        specific=variance.specific,
        linear=variance.linear,
        allowed=table.allowed,
        low=table.low[:, None],
        high=table.high[:, None],
        slopes=table.slopes[:, :, None],
        intercepts=table.intercepts[:, :, None],
        row_low=xp.pad(table.row_low, (n_factors, 0)),
        row_high=xp.pad(table.row_high, (n_factors, 0)),
        risk_tolerance=xp.zeros(()),
        typical_weight=xp.asarray(typical_weight),
        n_factors=n_factors,
        n_counts=table.n_counts,
    )


class _Interval(NamedTuple):
    allowed: Bool[AnyArray, " N"]
    low: Float[AnyArray, "J N"]
    high: Float[AnyArray, "J N"]
    slopes: Float[AnyArray, "V J N"]
    intercepts: Float[AnyArray, "V J N"]


def _side(pieces: Pieces, rules: Cardinality[AnyArray] | None, columns: Indices, sign: int) -> _Interval:
    """Return the interval in which these columns are held, as weights of this sign."""
    xp = namespace(pieces.upper)
    lower = pieces.lower[columns].T
    upper = pieces.upper[columns].T
    slopes = pieces.rows[columns].T
    ends = upper.cumsum(0)
    starts = ends - upper
    intercepts = (slopes * upper).cumsum(1) - slopes * ends
    if rules is not None:
        members = xp.broadcast_to(rules.members[:, None, columns], (len(rules.most), *ends.shape))
        slopes = xp.concatenate([slopes, xp.zeros_like(members)])
        intercepts = xp.concatenate([intercepts, members])
    low, high = (starts + lower, ends) if sign > 0 else (-ends, -starts - lower)
    return _Interval(ends[-1] > 0, low, high, sign * slopes, intercepts)


def _joined(sides: list[_Interval]) -> _Interval:
    """Return one interval with the pieces of all sides. A side that is not allowed repeats those of the other."""
    xp = namespace(sides[0].low)
    is_allowed = [sides[0].allowed | ~sides[-1].allowed, *(side.allowed for side in sides[1:])]
    tables = [
        [xp.where(has_own, *pair) for pair in zip(side[1:], other[1:])]
        for has_own, side, other in zip(is_allowed, sides, sides[::-1])
    ]
    return _Interval(xp.ones_like(sides[0].allowed), *(xp.concatenate(parts, -2) for parts in zip(*tables)))
