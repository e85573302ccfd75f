"""Any variance problem as plain arrays, which the MIQP solvers read. Only `problem` goes through jaxport."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# A smaller change of weight is the rounding error of lots x price / capital, and no trade.
ROUNDING = 1e-13


class Part(NamedTuple):
    """Limits on the weight and the count of some assets."""

    members: np.ndarray
    low: float = 0.0
    high: float = 1.0
    fewest: int = 0
    most: int | None = None


@dataclass(frozen=True, eq=False)
class Mandate:
    """The holdings and the cash flow are fractions of the capital before the flow, and all else of that after it."""

    mean: np.ndarray
    covariance: np.ndarray
    floor: np.ndarray | float = 0.0
    cap: np.ndarray | float = 1.0
    fewest: int = 1
    most: int | None = None
    required: np.ndarray | bool = False
    parts: tuple[Part, ...] = ()
    holdings: np.ndarray | None = None
    cost: float = 0.0
    turnover: float | None = None
    lot: np.ndarray | None = None
    cash: float = 0.0
    buy_cost: np.ndarray | float | None = None
    sell_cost: np.ndarray | float | None = None
    fixed_cost: np.ndarray | float = 0.0
    max_trades: int | None = None
    min_trade: np.ndarray | float = 0.0
    max_trade: np.ndarray | float | None = None
    frozen: np.ndarray | bool = False
    no_sell: np.ndarray | bool = False
    cash_flow: float = 0.0
    concentration: tuple[float, float] | None = None
    benchmark: np.ndarray | None = None
    capital: float | None = None  # before the flow; with it and lots, `problem` states the amounts in money

    def by_asset(self, values):
        return np.broadcast_to(values, len(self.mean))

    @property
    def names(self):
        return np.array([f"asset {number}" for number in range(1, len(self.mean) + 1)])

    @property
    def current(self):
        """The weight of each position if it is not traded."""
        return self.by_asset(0.0 if self.holdings is None else self.holdings / (1 + self.cash_flow))

    @property
    def index(self):
        """The benchmark's weights, which are zero if there is none."""
        return self.by_asset(0.0 if self.benchmark is None else self.benchmark)

    @property
    def rates(self):
        """The costs of a unit bought and of a unit sold, by asset."""
        return [self.by_asset(self.cost if rate is None else rate) for rate in (self.buy_cost, self.sell_cost)]

    @property
    def has_discrete_trades(self):
        """Whether it matters that an asset is traded at all, beside how much."""
        return self.max_trades is not None or bool(np.any(self.min_trade) or np.any(self.fixed_cost))

    @property
    def keeps_odd_lots(self):
        """Whether a position that is not traded may stay at a fraction of a lot."""
        return self.has_discrete_trades or self.max_trade is not None or bool(np.any(self.frozen | self.no_sell))

    def problem(self):
        """Build a new one at each call, so that no timed solve profits from what an earlier one derived."""
        import jaxport as jp

        names = self.names
        lots = None
        if self.lot is not None:
            capital = self.capital or 1.0
            prices = self.lot * capital * (1 + self.cash_flow)
            lots = jp.Lots(capital, self._by_name(prices), max_cash=self.cash)
        limits = jp.Constraints(
            min_assets=self.fewest,
            max_assets=self.most,
            bounds=dict(zip(names, zip(self.by_asset(self.floor), self.by_asset(self.cap)))),
            required=names[self.by_asset(self.required)],
            groups=[jp.Group(f"group {i}", names[part.members], *part[1:]) for i, part in enumerate(self.parts, 1)],
            lots=lots,
            concentration=self.concentration,
        )
        market = jp.Market(self.mean, self.covariance, names)
        return jp.Problem(market, limits, rebalance=self._rebalance(), benchmark=self._by_name(self.benchmark))

    def _by_name(self, values):
        return dict(zip(self.names, values)) if np.ndim(values) else values

    def _rebalance(self):
        import jaxport as jp

        if self.holdings is None:
            return None
        in_money = self.capital is not None
        unit = self.capital * (1 + self.cash_flow) if in_money else 1.0
        return jp.Rebalance(
            self._by_name(self.holdings),
            self.cost,
            self.turnover,
            buy_cost=self._by_name(self.buy_cost),
            sell_cost=self._by_name(self.sell_cost),
            fixed_cost=self._by_name(self.fixed_cost * unit),
            max_trades=self.max_trades,
            min_trade=self._by_name(self.min_trade * unit),
            max_trade=None if self.max_trade is None else self._by_name(self.max_trade * unit),
            frozen=self.names[self.by_asset(self.frozen)],
            no_sell=self.names[self.by_asset(self.no_sell)],
            cash_flow=self.cash_flow * (self.capital or 1.0),
            in_money=in_money,
        )

    def weights_of(self, portfolio):
        """Return a `jp.Portfolio`'s weight in every asset."""
        return portfolio.weights.reindex(self.names, fill_value=0.0).to_numpy()

    def is_traded(self, weights):
        return abs(weights - self.current) > ROUNDING

    def fees(self, weights):
        change = weights - self.current
        buy_cost, sell_cost = self.rates
        proportional = np.maximum(change, 0) @ buy_cost + np.maximum(-change, 0) @ sell_cost
        return proportional + self.is_traded(weights) @ self.by_asset(self.fixed_cost)

    def net_return(self, weights):
        return (weights - self.index) @ self.mean - self.fees(weights)

    def variance(self, weights):
        active = weights - self.index
        return ((active @ self.covariance) * active).sum(-1)

    def allows(self, weights, tolerance=1e-9):
        """Tell for each row of weights whether it meets every limit."""
        held = weights != 0
        spent = weights.sum(1) + (0 if self.lot is None else self.fees(weights))
        ok = (~held | (weights >= self.floor - tolerance) & (weights <= self.cap + tolerance)).all(1)
        ok &= (spent <= 1 + tolerance) & (spent >= 1 - self.cash - tolerance)
        ok &= (held | ~self.by_asset(self.required)).all(1)
        for members, low, high, fewest, most in (Part(self.by_asset(True), 0, 1, self.fewest, self.most), *self.parts):
            weight = weights[:, members].sum(1)
            count = held[:, members].sum(1)
            ok &= (weight >= low - tolerance) & (weight <= high + tolerance) & (count >= fewest)
            ok &= most is None or count <= most
        if self.concentration is not None:
            threshold, total = self.concentration
            ok &= (weights * (weights > threshold + tolerance)).sum(1) <= total + tolerance
        if self.lot is not None:
            is_whole = abs(weights - np.rint(weights / self.lot) * self.lot) <= tolerance
            ok &= (is_whole | self.keeps_odd_lots & ~self.is_traded(weights)).all(1)
        return ok & self._allows_trades(weights, tolerance)

    def _allows_trades(self, weights, tolerance):
        traded = self.is_traded(weights)
        sizes = abs(weights - self.current)
        ok = (~traded | (weights == 0) | (sizes >= self.min_trade - tolerance)).all(1)
        ok &= ~(traded & (self.frozen | self.no_sell & (weights < self.current))).any(1)
        ok &= self.max_trade is None or (sizes <= self.max_trade + tolerance).all(1)
        ok &= self.max_trades is None or traded.sum(1) <= self.max_trades
        return ok & (self.turnover is None or sizes.sum(1) <= self.turnover + tolerance)

    def least_variances(self, weights, targets, tolerance=1e-9):
        """Return the least variance of the feasible rows that reach each target, or infinity."""
        reaches = self.net_return(weights) >= np.asarray(targets)[:, None] - 10 * tolerance * abs(self.mean).max()
        return np.where(reaches & self.allows(weights, tolerance), self.variance(weights), np.inf).min(1)
