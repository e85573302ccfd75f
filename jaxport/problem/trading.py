"""A `Rebalance` by position: what trades cost, and each rule on them as a `Limit`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxport import checks
from jaxport.arrays import AnyArray, ByAsset, ByPortfolio, Weights, namespace
from jaxport.checks import percent
from jaxport.errors import InputError, listed
from jaxport.problem.constraints import MOST_HELD, Constraints, Rebalance, check_holdings, most_turnover
from jaxport.problem.limits import BoxConstraint, Kink, Limit, Row, Step, Total
from jaxport.problem.positions import Positions
from jaxport.tolerances import FEASIBLE, ON_A_POINT, WEIGHT_ROUNDING


class Trading(NamedTuple):
    """Current holdings and the costs of trading them, as fractions of the capital after any cash flow."""

    holdings: ByAsset
    buy_cost: ByAsset  # of a unit
    sell_cost: ByAsset
    fixed_cost: ByAsset  # of a trade

    @property
    def has_costs(self) -> bool:
        return bool(self.buy_cost.any() or self.sell_cost.any() or self.fixed_cost.any())

    def turnover(self, weights: Weights) -> ByPortfolio:
        return abs(weights - self.holdings).sum(1)

    def is_traded(self, weights: np.ndarray) -> np.ndarray:
        return abs(weights - self.holdings) > ON_A_POINT

    def costs_by_asset(self, weights: Weights) -> Weights:
        trades = weights - self.holdings
        rates = np.where(trades > 0, self.buy_cost, self.sell_cost)
        return abs(trades) * rates + self.is_traded(weights) * self.fixed_cost

    def costs(self) -> Total:
        """Return the cost of all trades. Unequal rates are their mean on the size, and half their gap on the change."""
        skew = (self.buy_cost - self.sell_cost) / 2
        kink = Kink(self.holdings, (self.buy_cost + self.sell_cost) / 2)
        step = for_each_trade(self.holdings, self.fixed_cost) if self.fixed_cost.any() else None
        return Total(skew, kink, -skew @ self.holdings, step)


def for_each_trade(holdings: AnyArray, amount: AnyArray) -> Step:
    """Return the term that adds this amount for each weight that is not its holding."""
    return Step(holdings, holdings, amount, namespace(holdings).zeros_like(holdings))


def has_trade_rules(rebalance: Rebalance | None) -> bool:
    """Tell whether anything is asked of single trades, beyond a cost in proportion to their size."""
    if rebalance is None:
        return False
    is_capped = rebalance.max_trades is not None or rebalance.max_trade is not None
    return is_capped or any((rebalance.min_trade, rebalance.fixed_cost, rebalance.frozen, rebalance.no_sell))


def capital_growth(constraints: Constraints, rebalance: Rebalance | None) -> float:
    """Return the capital after the cash flow, as a multiple of that before it."""
    if rebalance is None:
        return 1.0
    if not rebalance.in_money:
        return 1 + rebalance.cash_flow
    if constraints.lots is None:
        raise InputError("in_money needs a capital. Give Lots (--capital), or state the amounts as fractions.")
    capital = constraints.lots.capital
    if rebalance.cash_flow <= -capital:
        raise InputError(
            f"A withdrawal of {-rebalance.cash_flow:,.2f} leaves nothing of the capital of {capital:,.2f}. Withdraw "
            "less, or sell everything."
        )
    return 1 + rebalance.cash_flow / capital


def capital_after_flow(constraints: Constraints, rebalance: Rebalance | None) -> float:
    """Return the money that the new weights are fractions of. There must be lots."""
    assert constraints.lots is not None
    return constraints.lots.capital * capital_growth(constraints, rebalance)


def amount_unit(constraints: Constraints, rebalance: Rebalance) -> float:
    """Return what a stated size or fixed cost of a trade is divided by to make it a fraction."""
    return capital_after_flow(constraints, rebalance) if rebalance.in_money else 1.0


def without_dust(holdings: AnyArray) -> AnyArray:
    """Take for zero what another solver's rounding leaves, which ours could not tell from it."""
    return namespace(holdings).where(abs(holdings) > FEASIBLE, holdings, 0)


def trading_of(assets: Positions, constraints: Constraints, rebalance: Rebalance) -> Trading:
    check_holdings(rebalance.holdings, constraints.net)
    holdings = assets.values(rebalance.holdings, "the holdings") / capital_growth(constraints, rebalance)
    holdings = without_dust(holdings)
    cost = assets.values(rebalance.cost, "the costs")
    return Trading(
        holdings,
        buy_cost=values_or(assets, rebalance.buy_cost, cost, "buy_cost"),
        sell_cost=values_or(assets, rebalance.sell_cost, cost, "sell_cost"),
        fixed_cost=assets.values(rebalance.fixed_cost, "fixed_cost") / amount_unit(constraints, rebalance),
    )


def values_or(
    assets: Positions, given: Mapping[str, float] | float | None, otherwise: ByAsset | float, where: str
) -> ByAsset:
    """Return a number for each asset, with `otherwise` for those that are given none."""
    is_given = assets.mask(given, where) if isinstance(given, Mapping) else np.full(len(assets), given is not None)
    return np.where(is_given, assets.values(given or 0.0, where), otherwise)


def trading_limits(
    assets: Positions, constraints: Constraints, rebalance: Rebalance, trading: Trading, max_cash: float
) -> Iterator[Limit]:
    holdings = trading.holdings
    size = len(assets)
    unit = amount_unit(constraints, rebalance)
    if rebalance.max_turnover is not None:
        yield _turnover(constraints, trading, rebalance.max_turnover, max_cash)
    if (most := rebalance.max_trades) is not None:
        trades = Total(np.zeros(size), step=for_each_trade(holdings, np.ones(size)))
        yield Limit(f"max_trades {most}", row=Row(trades, high=most), label="max_trades")
    if (least := assets.values(rebalance.min_trade, "min_trade") / unit).any():
        yield Limit(_named("min_trade", rebalance.min_trade), min_trade=least, label="min_trade")
    if rebalance.max_trade is not None:
        largest = values_or(assets, rebalance.max_trade, np.inf, "max_trade") / unit
        ends = np.array([holdings - largest, holdings + largest])
        box = BoxConstraint(*np.where(abs(ends) > WEIGHT_ROUNDING, ends, 0))  # or rounding would keep a position open
        yield Limit(_named("max_trade", rebalance.max_trade), box=box, label="max_trade")
    if (is_kept := assets.mask(rebalance.no_sell, "no_sell")).any():
        box = BoxConstraint(np.where(is_kept, holdings, -np.inf), np.full(size, np.inf))
        yield Limit(f"no_sell {listed(assets.named(is_kept))}", box=box)
    if (is_frozen := assets.mask(rebalance.frozen, "frozen")).any():
        box = BoxConstraint(np.where(is_frozen, holdings, -np.inf), np.where(is_frozen, holdings, np.inf))
        yield Limit(f"frozen {listed(assets.named(is_frozen))}", box=box)


def _named(key: str, amount: Mapping[str, float] | float) -> str:
    return f"{key} by asset" if isinstance(amount, Mapping) else f"{key} {amount:.12g}"


def _turnover(constraints: Constraints, trading: Trading, most: float, max_cash: float) -> Limit:
    net = constraints.net
    held = float(trading.holdings.sum())
    checks.number("max_turnover", most, 0, most_turnover(constraints.max_short, max(net, held / MOST_HELD)))
    pays_fees = constraints.lots is not None
    cash = net - max_cash - held - pays_fees * trading.fixed_cost.sum()
    uninvested = cash / (1 + pays_fees * max(trading.buy_cost.max(), trading.sell_cost.max()))
    contradiction = None
    if uninvested > most + FEASIBLE:
        cause = f"investing the current cash is a turnover of {uninvested:.6g}, but max_turnover is {most:g}"
        contradiction = cause, f"Raise max_turnover, or give holdings that sum to {net:g}"
    elif held - net > most + FEASIBLE:
        cause = f"{percent(held - net)} of the capital has to be sold, but max_turnover is {most:g}"
        contradiction = cause, "Raise max_turnover"
    size = len(trading.holdings)
    turnover = Total(slope=np.zeros(size), kink=Kink(breakpoint=trading.holdings, coefficient=np.ones(size)))
    return Limit(
        f"max_turnover {most:g}", row=Row(turnover, high=most), label="max_turnover", contradiction=contradiction
    )
