"""A mandate whose numbers may be JAX tracers. The stated problem fixes only its shapes, and the numbers not given.

Its columns are a long leg for each asset and a short leg for each that may have one, in the assets' own units.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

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
from jaxport.problem.legs import Legs
from jaxport.problem.limits import Kink, Row, Total
from jaxport.problem.lowering import own_bounds
from jaxport.problem.pieces import Pieces, piece_slopes
from jaxport.problem.positions import Positions
from jaxport.problem.statement import Statement, lowering_of
from jaxport.problem.traced_covariance import OfAssets, TracedCovariance
from jaxport.tolerances import FEASIBLE, LEAST_HOLDING

# The least and the greatest value of a row. None keeps the problem's own.
Range: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]

# Means that differ by less than this share of their level, which is the rounding of float32, count as equal.
_LEAST_SPREAD = 1e-6


class TracedLimits(NamedTuple):
    """Numbers in place of the problem's own, with the meanings of `Constraints` and `Rebalance`. None keeps those."""

    holdings: Float[Array, " N"] | None = None
    cost: Array | None = None
    max_turnover: Array | None = None
    min_weight: Array | None = None
    max_weight: Array | None = None
    min_assets: Array | None = None
    max_assets: Array | None = None
    max_short: Array | None = None
    groups: Mapping[str | None, Range] = {}
    exposures: Mapping[str | None, Range] = {}


class TracedInputs(NamedTuple):
    """All that may be traced, in the user's units and in one floating-point type."""

    mean: Float[Array, " N"]
    covariance: OfAssets
    risk_aversion: Array | None
    target_return: Array | None
    limits: TracedLimits


def typical_variance(variances: Float[Array, " N"]) -> Array:
    """Return the geometric mean of the variances above zero, which one wild asset does not move."""
    is_risky = variances > 0
    return jnp.exp(jnp.log(jnp.where(is_risky, variances, 1)).sum() / jnp.maximum(is_risky.sum(), 1))


def _given_or(given: ArrayLike | None, own: ArrayLike) -> Array:
    return jnp.asarray(own if given is None else given)


class TracedMandate:
    """Lowers traced means and limits to the pieces and rules of a problem with no lots."""

    def __init__(self, problem: Statement) -> None:
        self._constraints = problem.constraints
        self._lowered = lowering_of(problem)
        self._stated = self._lowered.mandate
        size = len(self._stated)
        shorting = self._lowered.shorting
        shortable = np.zeros(0, int) if shorting is None else np.flatnonzero(shorting.allowed & self._stated.eligible)
        self.legs = Legs(size, np.r_[np.arange(size), shortable], np.r_[np.ones(size), -np.ones(len(shortable))])
        self._own_floor, self._own_cap = own_bounds(
            Positions(self._stated.names, problem.market.left_out), self._constraints
        )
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
        return self._stated.is_convex and all(
            x is None for x in (limits.min_weight, limits.min_assets, limits.max_assets)
        )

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

    def linear_rows(self, limits: TracedLimits) -> Bool[np.ndarray, " R"]:
        """Tell which rows of the `pieces` have one slope for each asset, whatever its weight."""
        of_shorts = [False] * (self._lowered.shorting is not None)
        return np.array([True, False, *of_shorts, *(row.total.kink is None for row, _ in self._stated_rows(limits))])

    # The limits

    def holdings(self, limits: TracedLimits) -> Float[AnyArray, " columns"]:
        """Return the current size of each leg."""
        return jnp.maximum(self._by_column(self._signed_holdings(limits)) * self.legs.factor, 0)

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
        fewest = _given_or(limits.min_assets, stated.min_assets)
        most = _given_or(limits.max_assets, self.slots(limits))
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
            np.isnan(self._own_floor), _given_or(limits.min_weight, constraints.min_weight), self._own_floor
        )
        cap = jnp.where(np.isnan(self._own_cap), _given_or(limits.max_weight, constraints.max_weight), self._own_cap)
        short_cap = (
            cap if constraints.max_short_weight is None else np.fmin(self._own_cap, constraints.max_short_weight)
        )
        if (active := self._lowered.active_weights) is not None:
            assert active.floor is not None and active.cap is not None and active.short_cap is not None
            floor = jnp.maximum(floor, active.floor)
            cap = jnp.minimum(cap, active.cap)
            short_cap = jnp.minimum(short_cap, active.short_cap)
        cap = jnp.minimum(jnp.where(self.legs.is_short, self._by_column(short_cap), self._by_column(cap)), 1)
        needs_weight = self._by_column(stated.may_make_up_a_count()) | (_given_or(limits.min_assets, 0) > 1)
        floor = jnp.maximum(self._by_column(floor), needs_weight * jnp.minimum(LEAST_HOLDING, cap))
        has_room = self.legs.of_owners(stated.eligible) & (cap > 0) & (floor <= cap)
        return jnp.where(has_room, floor, 0), jnp.where(has_room, cap, 0)

    def _signed_holdings(self, limits: TracedLimits) -> Array:
        trading = self._lowered.trading
        return _given_or(limits.holdings, np.zeros(len(self._stated)) if trading is None else trading.holdings)

    def _has_kinks(self, limits: TracedLimits) -> bool:
        return bool(self._stated.breakpoints) or limits.cost is not None

    def _trades(self, rates: ArrayLike, limits: TracedLimits) -> tuple[Kink, Array]:
        """Return the sum of rate x |weight - holding| as a kink in the columns, and its value when nothing is held."""
        return Kink(self.holdings(limits), self._by_column(rates)), (rates * abs(self._signed_holdings(limits))).sum()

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
        kink = None
        if lowered.trading is not None and self._has_kinks(limits):
            kink, at_zero = self._trades(-_given_or(limits.cost, lowered.trading.buy_cost), limits)
            offset += at_zero
            steepest = jnp.maximum(steepest, abs(kink.coefficient).max())
        scale = lax.stop_gradient(jnp.where(steepest > 0, steepest, 1))
        return Total(slope / scale, kink and kink._replace(coefficient=kink.coefficient / scale)), offset, scale

    def _rows(self, limits: TracedLimits) -> list[tuple[Total, ArrayLike, ArrayLike]]:
        """Return the rows after the budget and the return, each with its limits less its value when nothing is held."""
        rows: list[tuple[Total, ArrayLike, ArrayLike]] = []
        if (shorting := self._lowered.shorting) is not None:
            rows.append((Total(self.legs.is_short.astype(float)), -np.inf, _given_or(limits.max_short, shorting.most)))
        return rows + [self._row(row, given, limits) for row, given in self._stated_rows(limits)]

    def _stated_rows(self, limits: TracedLimits) -> Iterator[tuple[Row, Range]]:
        """Yield the rows that can be broken, each with any limits that replace its own."""
        for limit in self._stated.limits:
            given = limits.groups.get(limit.group) or limits.exposures.get(limit.exposure)
            if limit.row is not None and (limit.row.can_break or given or not is_long_and_invested(self._constraints)):
                yield limit.row, given or (None, None)

    def _row(self, row: Row, given: Range, limits: TracedLimits) -> tuple[Total, ArrayLike, ArrayLike]:
        slope = self.legs.of_owners(row.total.slope) * self.legs.factor
        if row.total.kink is not None:  # only the turnover has one
            kink, at_zero = self._trades(row.total.kink.coefficient, limits)
            return Total(slope, kink), -np.inf, _given_or(limits.max_turnover, row.high) - at_zero
        low, high = (own if x is None else x / row.unit for x, own in zip(given, (row.low, row.high)))
        return Total(slope), low - row.total.constant, high - row.total.constant
