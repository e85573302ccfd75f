"""What one date may trade, and what its orders come to when they are filled some rows later."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.problem.constraints import Rebalance, most_turnover
from jaxport.problem.positions import Positions
from jaxport.problem.trading import values_or
from jaxport.studies.backtests.plan import Plan
from jaxport.tolerances import ON_A_POINT


def unsellable(plan: Plan, holdings: ByAsset) -> AssetMask:
    """Mark the positions that the user has forbidden to close. They stay even if they leave the universe."""
    if not plan.rebalance.frozen and not plan.rebalance.no_sell:
        return np.zeros(len(holdings), bool)
    assets = Positions(plan.study.timeline.names)
    is_frozen = assets.mask(plan.rebalance.frozen, "frozen") & (holdings != 0)
    return is_frozen | (assets.mask(plan.rebalance.no_sell, "no_sell") & (holdings > 0))


def rebalance_from(plan: Plan, holdings: ByAsset, investable: AssetMask) -> Rebalance:
    """Return the stated rules for these holdings.

    Trades that cannot be helped are not limited, or one delisting could bar every later date.
    """
    stated = plan.rebalance
    limits = plan.problem.constraints
    names = plan.study.timeline.names
    is_kept = unsellable(plan, holdings)
    must_close = (holdings != 0) & ~investable & ~is_kept
    max_turnover = stated.max_turnover
    max_trades = stated.max_trades
    max_trade = stated.max_trade
    if max_turnover is not None:
        max_turnover = _turnover_limit(max_turnover, holdings, must_close, limits.net)
        max_turnover = min(max_turnover, most_turnover(limits.max_short, limits.net))
    if not holdings.any():
        max_trades = None
        max_trade = None
    if max_trades is not None:
        max_trades += int(must_close.sum())
    if max_trade is not None and must_close.any():
        largest = values_or(Positions(names), max_trade, np.inf, "max_trade")
        max_trade = dict(compress(zip(names, largest.tolist()), np.isfinite(largest) & ~must_close))
    # A loss raises the weights of a leveraged portfolio, beyond what holdings may add up to. A withdrawal of as much
    # from smaller holdings leaves the same weights.
    gross = max(holdings.sum() / limits.net, 1.0) if limits.net > 1 else 1.0
    return replace(
        stated,
        holdings={names[asset]: float(holdings[asset] / gross) for asset in np.flatnonzero(holdings)},
        cash_flow=1 / gross - 1,
        max_turnover=max_turnover,
        max_trades=max_trades,
        max_trade=max_trade,
        frozen=[*stated.frozen, *compress(names, is_kept & ~investable)],
    )


def _turnover_limit(stated: float, holdings: ByAsset, must_close: AssetMask, net: float) -> float:
    if not holdings.any():
        return np.inf
    replacing = 2 * abs(holdings[must_close]).sum()
    from_net = abs(net - holdings.sum())
    # A fully invested portfolio has cash only at the start or from a delisting. Any other drifts from its net on every
    # date, and trading back to it counts as far as the limit goes.
    return replacing + (stated + from_net if net == 1 else max(stated, from_net))


def with_room_to_invest(rebalance: Rebalance, cash: float, max_weight: float) -> Rebalance:
    """Raise the limits on single trades by as much as investing this cash may take."""
    max_trade = rebalance.max_trade
    if isinstance(max_trade, Mapping):
        max_trade = {name: min(largest + cash, 1.0) for name, largest in max_trade.items()}
    elif max_trade is not None:
        max_trade = min(max_trade + cash, 1.0)
    max_trades = None if rebalance.max_trades is None else rebalance.max_trades + math.ceil(cash / max_weight)
    return replace(rebalance, max_trade=max_trade, max_trades=max_trades)


def filled_orders(target: ByAsset, decided_from: ByAsset, holdings: ByAsset, is_fully_invested: bool) -> ByAsset:
    """Return the weights after the decided trades, if the holdings have drifted since.

    A position that was to be closed is closed, and none is traded past zero that was not meant to be. In a fully
    invested portfolio, the purchases grow or shrink alike to spend the cash that there is.
    """
    trades = np.where(abs(target - decided_from) > ON_A_POINT, target - decided_from, 0)
    weights = holdings + trades
    weights[np.sign(weights) != np.sign(target)] = 0
    purchases = np.where((trades > 0) & (weights > 0), np.minimum(trades, weights), 0)
    if is_fully_invested and purchases.any():
        weights += max((1 - weights.sum()) / purchases.sum(), -1) * purchases
    return weights
