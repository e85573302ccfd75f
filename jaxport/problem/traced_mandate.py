"""A mandate whose numbers may be JAX tracers. The stated problem fixes only its shapes, and the numbers not given.

Its columns are a long leg for each asset and a short leg for each that may have one, in the assets' own units.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxport.arrays import AnyArray, namespace
from jaxport.kernels.conversions import numbered
from jaxport.kernels.slots import at
from jaxport.problem.cardinality import AssetSet, Cardinality, by_asset_number, cardinality_of
from jaxport.problem.constraints import is_long_and_invested
from jaxport.problem.intervals import Intervals, RowLimits, WeightRules, columns_of, holding_count, intervals_from
from jaxport.problem.legs import Legs
from jaxport.problem.limits import Row, Total
from jaxport.problem.lowering import own_bounds
from jaxport.problem.mandate import least_holding
from jaxport.problem.pieces import Pieces, piece_slopes
from jaxport.problem.positions import Positions
from jaxport.problem.statement import Statement, lowering_of
from jaxport.problem.traced_covariance import TracedCovariance
from jaxport.problem.traced_limits import Range, TracedLimits, given_or
from jaxport.problem.traced_trading import TracedTrading
from jaxport.tolerances import FEASIBLE, WEIGHT_ROUNDING

# Means that differ by less than this share of their level, which is the rounding of float32, count as equal.
_LEAST_SPREAD = 1e-6


def typical_variance(variances: Float[Array, " N"]) -> Array:
    """Return the geometric mean of the variances above zero, which one wild asset does not move."""
    is_risky = variances > 0
    return jnp.exp(jnp.log(jnp.where(is_risky, variances, 1)).sum() / jnp.maximum(is_risky.sum(), 1))


class TracedMandate:
    """Lowers traced means and limits to the pieces and rules of a problem with no lots, or to its intervals."""

    def __init__(self, problem: Statement) -> None:
        self._constraints = problem.constraints
        self._lowered = lowering_of(problem)
        stated = self._lowered.mandate
        # A box constraint moves with the holdings, so it must not fix which assets are required or eligible.
        self._stated = replace(stated, limits=tuple(limit for limit in stated.limits if limit.box is None))
        self.has_intervals = stated.needs_intervals or len(self._stated.limits) < len(stated.limits)
        size = len(self._stated)
        shorting = self._lowered.shorting
        shortable = np.zeros(0, int) if shorting is None else np.flatnonzero(shorting.allowed & self._stated.eligible)
        self.legs = Legs(size, np.r_[np.arange(size), shortable], np.r_[np.ones(size), -np.ones(len(shortable))])
        assets = Positions(self._stated.names, problem.market.left_out)
        self._own_floor, self._own_cap = own_bounds(assets, self._constraints)
        self._trading = None if problem.rebalance is None else TracedTrading(assets, problem.rebalance, self.legs)
        self.required = self._stated.required
        self.risk = TracedCovariance(problem, self.legs)
        benchmark = self._lowered.benchmark
        form = None if benchmark is None else benchmark.form
        form = {form: 1.0} if isinstance(form, str) and form in self._stated.names else form
        # A benchmark that is made of the assets has the traced means too.
        self._benchmark_weights = (
            Positions(self._stated.names).values(form, "the benchmark") if isinstance(form, dict) else None
        )

    # Shapes

    def is_convex(self, limits: TracedLimits) -> bool:
        are_stated = all(x is None for x in (limits.min_weight, limits.min_assets, limits.max_assets))
        return self._stated.is_convex and are_stated and not self.has_intervals

    def slots(self, limits: TracedLimits) -> int:
        """Return the most columns that can be held."""
        stated = self._stated
        if self.is_convex(limits):
            return len(self.legs.owner)
        floors = np.sort(stated.floor[stated.eligible])
        if limits.min_weight is not None or limits.max_short is not None:
            return min(stated.max_assets, len(floors))
        affordable = floors.cumsum() <= stated.net + 2 * self._constraints.max_short + FEASIBLE
        return min(stated.max_assets, int(affordable.sum()))

    def most_changes(self, limits: TracedLimits) -> int:
        """Return the most weights that can differ from their rest, which without intervals is zero."""
        return min(self.slots(limits), max(1, self._stated.max_trades)) if self.has_intervals else self.slots(limits)

    def linear_rows(self, limits: TracedLimits) -> Bool[np.ndarray, " R"]:
        """Tell which rows of the `pieces` have one slope for each asset, whatever its weight."""
        return np.r_[True, False, self._marked_rows(limits, lambda total: total.is_linear)]

    def _marked_rows(self, limits: TracedLimits, test: Callable[[Total], bool]) -> Bool[np.ndarray, " R"]:
        """Test the stated total of each of the `_rows`. That of the short positions has none, and is never marked."""
        of_shorts = [False] * (self._lowered.shorting is not None)
        return np.array([*of_shorts, *(test(row.total) for row, _ in self._stated_rows(limits))], bool)

    # The limits

    def holdings(self, limits: TracedLimits) -> Float[AnyArray, " columns"]:
        """Return the current size of each leg."""
        return (
            jnp.zeros(len(self.legs.owner)) if self._trading is None else jnp.maximum(self._trading.holdings(limits), 0)
        )

    def pieces(self, mean: Float[Array, " N"], limits: TracedLimits) -> Pieces:
        floor, cap = self._bounds(limits)
        signs = self.legs.factor
        ends: AnyArray = cap[:, None]
        if self._has_kinks(limits):
            ends = jnp.column_stack([jnp.clip(self.holdings(limits), floor, cap), cap])
        net_return, offset, scale = self._net_return(mean, limits, cap > 0)
        rows = [(Total(signs), self._stated.net, self._stated.net), (net_return, -np.inf, np.inf), *self._rows(limits)]
        totals, low, high = zip(*rows)
        xp = namespace(ends)
        return Pieces(
            lower=floor[:, None] * (np.arange(ends.shape[1]) == 0),
            upper=xp.diff(ends, axis=1, prepend=0),
            rows=xp.stack([piece_slopes(total, ends, cap) for total in totals], 2),
            row_low=xp.array(low),
            row_high=xp.array(high),
            return_offset=offset,
            return_scale=scale,
        )

    def intervals(self, mean: Float[Array, " N"], limits: TracedLimits, tolerance: float) -> Intervals:
        """A holding may pass a bound or the threshold of concentration by `tolerance`, as float32 makes it do."""
        floor, cap = self._bounds(limits)
        required = self.legs.of_owners(self.required) & ~self.legs.is_short
        rules = WeightRules(floor, cap, required, rounding=WEIGHT_ROUNDING + tolerance)
        if self._trading is not None:
            low, high = self._trading.box(limits)
            rules = rules._replace(
                floor=jnp.maximum(floor, low),
                cap=jnp.minimum(cap, high),
                required=required | (low > rules.rounding) | (high < -rules.rounding),
                holdings=self._trading.holdings(limits),
                min_trade=self._trading.min_trade(limits),
            )
        if (concentration := self._constraints.concentration) is not None:
            rules = rules._replace(threshold=np.full(len(required), concentration[0]))
        net_return, offset, scale = self._net_return(mean, limits, cap > 0)
        rows = [RowLimits(*row) for row in self._rows(limits, tolerance)]
        is_count = self._marked_rows(limits, lambda total: total.is_count)
        is_linear = self._marked_rows(limits, lambda total: total.is_linear)
        sets = self.rules(limits).by_position(mean.dtype)
        is_implied = (np.arange(len(sets.most)) == 0) & (sets.fewest <= 1)  # the budget needs one asset anyway
        table = intervals_from(
            rules,
            columns_of(self.legs, len(required)),
            linear=[RowLimits(Total(self.legs.factor), self._stated.net, self._stated.net), *compress(rows, is_linear)],
            varying=[RowLimits(net_return, -np.inf, np.inf), *compress(rows, ~is_linear & ~is_count)],
            counts=[*map(holding_count, sets.members, sets.fewest * ~is_implied, sets.most), *compress(rows, is_count)],
            return_offset=offset,
            return_scale=scale,
        )
        return table._replace(rests_at_zero=self.slots(limits) < self._stated.max_trades)

    def rules(self, limits: TracedLimits) -> Cardinality:
        """Return the discrete rules by column number."""
        stated = self._stated
        legs = self.legs
        is_convex = self.is_convex(limits)
        whole = AssetSet(stated.eligible, 0, 0)
        required = [AssetSet(stated.required, int(stated.required.sum()), len(stated))] if stated.required.any() else []
        counts = (x.count for x in stated.limits if x.count is not None and x.count.can_break(stated.eligible))
        parts = [AssetSet(x.members, x.fewest, x.most) for x in counts if x.members is not None]
        sets = [x._replace(members=legs.of_owners(x.members)) for x in (whole, *parts, *required)]
        rules: Cardinality[AnyArray] = by_asset_number(
            cardinality_of(sets, None if is_convex or not legs.is_short.any() else legs.opposite)
        )
        fewest = given_or(limits.min_assets, stated.min_assets)
        most = given_or(limits.max_assets, self.slots(limits))
        is_whole = np.arange(len(sets)) == 0
        return replace(
            rules,
            members=rules.members * numbered(self._bounds(limits)[1] > 0),
            fewest=jnp.where(is_whole, jnp.ceil(fewest), rules.fewest).astype(np.float32),
            most=jnp.where(is_whole, jnp.floor(most), rules.most).astype(np.float32),
        )

    def _by_column(self, by_asset: ArrayLike) -> AnyArray:
        return at(jnp.broadcast_to(by_asset, self.legs.n_assets), self.legs.owner)

    def _bounds(self, limits: TracedLimits) -> tuple[AnyArray, AnyArray]:
        """Return each column's buy-in and cap, both zero where it may not be held."""
        stated = self._stated
        constraints = self._constraints
        floor = jnp.where(
            np.isnan(self._own_floor), given_or(limits.min_weight, constraints.min_weight), self._own_floor
        )
        cap = jnp.where(np.isnan(self._own_cap), given_or(limits.max_weight, constraints.max_weight), self._own_cap)
        short_cap = (
            cap if constraints.max_short_weight is None else np.fmin(self._own_cap, constraints.max_short_weight)
        )
        if (active := self._lowered.active_weights) is not None:
            assert active.floor is not None and active.cap is not None and active.short_cap is not None
            floor = jnp.maximum(floor, active.floor)
            cap = jnp.minimum(cap, active.cap)
            short_cap = jnp.minimum(short_cap, active.short_cap)
        cap = jnp.minimum(jnp.where(self.legs.is_short, self._by_column(short_cap), self._by_column(cap)), 1)
        needs_weight = self._by_column(stated.may_make_up_a_count()) | (given_or(limits.min_assets, 0) > 1)
        least = least_holding(cap, self.holdings(limits) if self.has_intervals else None)
        floor = jnp.maximum(self._by_column(floor), needs_weight * least)
        has_room = self.legs.of_owners(stated.eligible) & (cap > 0) & (floor <= cap)
        return jnp.where(has_room, floor, 0), jnp.where(has_room, cap, 0)

    def _has_kinks(self, limits: TracedLimits) -> bool:
        return bool(self._stated.breakpoints) or limits.cost is not None

    def _net_return(self, mean: Array, limits: TracedLimits, is_eligible: Array) -> tuple[Total, AnyArray, AnyArray]:
        """Return the return row, and the offset and the scale that turn it into the net return.

        Taking the means' centre off keeps the row apart from the budget. Neither it nor the scale moves the optimum.
        """
        lowered = self._lowered
        means = self._by_column(mean)
        highest = jnp.where(is_eligible, means, -np.inf).max()
        centre = lax.stop_gradient(highest + jnp.where(is_eligible, means, np.inf).min()) / 2
        slope: AnyArray = (means - centre) * self.legs.factor
        if lowered.shorting is not None:
            slope -= self.legs.of_owners(lowered.shorting.cost) * self.legs.is_short
        offset = centre * self._stated.net
        if lowered.benchmark is not None:
            offset -= lowered.benchmark.mean if self._benchmark_weights is None else mean @ self._benchmark_weights
        steepest = jnp.maximum(abs(slope * is_eligible).max(), _LEAST_SPREAD * abs(centre))
        net_return = Total(slope)
        if self._trading is not None and self._has_kinks(limits):
            costs, at_zero = self._trading.costs(limits)
            assert costs.kink is not None
            net_return = costs.times(-1).plus(slope)
            offset -= at_zero
            steepest = jnp.maximum(steepest, costs.kink.coefficient.max())
        scale = lax.stop_gradient(jnp.where(steepest > 0, steepest, 1))
        return net_return.times(1 / scale), offset, scale

    def _rows(self, limits: TracedLimits, tolerance: float = 0.0) -> list[tuple[Total, ArrayLike, ArrayLike]]:
        """Return the rows after the budget and the return, each with its limits less its value when nothing is held."""
        rows: list[tuple[Total, ArrayLike, ArrayLike]] = []
        if (shorting := self._lowered.shorting) is not None:
            rows.append((Total(self.legs.is_short.astype(float)), -np.inf, given_or(limits.max_short, shorting.most)))
        return rows + [self._row(row, given, limits, tolerance) for row, given in self._stated_rows(limits)]

    def _stated_rows(self, limits: TracedLimits) -> Iterator[tuple[Row, Range]]:
        """Yield the rows that can be broken, each with any limits that replace its own."""
        for limit in self._stated.limits:
            given = limits.groups.get(limit.group) or limits.exposures.get(limit.exposure)
            if limit.row is not None and (limit.row.can_break or given or not is_long_and_invested(self._constraints)):
                yield limit.row, given or (None, None)

    def _row(
        self, row: Row, given: Range, limits: TracedLimits, tolerance: float
    ) -> tuple[Total, ArrayLike, ArrayLike]:
        slope = self.legs.of_owners(row.total.slope) * self.legs.factor
        if self._trading is not None and row.total.kink is not None:  # only the turnover has one
            turnover, at_zero = self._trading.turnover(limits)
            return turnover, -np.inf, given_or(limits.max_turnover, row.high) - at_zero
        if self._trading is not None and row.total.is_count:
            trades, at_zero = self._trading.trades(1.0, limits)
            return trades, -np.inf, jnp.floor(given_or(limits.max_trades, row.high)) - at_zero
        if (step := row.total.step) is not None:  # the concentration
            return (
                self.legs.total(replace(row.total, step=step._replace(high=step.high + tolerance))),
                -np.inf,
                row.high,
            )
        low, high = (own if x is None else x / row.unit for x, own in zip(given, (row.low, row.high)))
        return Total(slope), low - row.total.constant, high - row.total.constant
