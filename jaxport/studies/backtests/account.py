"""A portfolio through time: its trades, its drift and what both cost."""

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.market.timeline import Timeline
from jaxport.problem.trading import Trading


class Account:
    """Weights are shares of the wealth, and what they leave is cash that earns nothing.

    Costs and settlements come out of all positions alike, so they change the wealth and not the weights.
    """

    def __init__(
        self, timeline: Timeline, moment: int, trading: Trading, borrow_cost: ByAsset, may_borrow: bool
    ) -> None:
        """It opens at this moment with the holdings of `trading`. `borrow_cost` is for one period."""
        self.weights = trading.holdings.copy()
        self.returns: list[float] = []
        self.is_ruined = False
        self._timeline = timeline
        self._moment = moment
        self._trading = trading
        self._borrow_cost = borrow_cost
        self._may_borrow = may_borrow
        self._cost_due = 0.0
        self._unsettled = np.zeros(len(self.weights))

    def pay_out(self, members: AssetMask) -> AssetMask:
        """Turn what has stopped trading into cash at its last price, with no trade, and say which of it was held.

        If a member has a price again, the difference is settled then. So no decision waits for it, and no loss is
        lost. Any other asset is gone for good: data often have prices only while an asset is in the universe.
        """
        has_stopped = ~self._timeline.is_trading(self._moment)
        were_held = has_stopped & (self.weights != 0)
        left = np.where(has_stopped, 0, self.weights)
        self._unsettled = np.where(has_stopped & ~members, 0, self._unsettled + self.weights - left)
        # Closing a short position may take more than the cash.
        self.weights = left if self._may_borrow else left / max(left.sum(), 1)
        return were_held

    def trade_to(self, target: ByAsset) -> tuple[float, float]:
        """Give the turnover, and the cost as a share of the wealth. That comes off the next period's return.

        An asset with no price now is traded at its next, so its move until then is settled on the position before.
        """
        if self.is_ruined:
            return 0.0, 0.0
        trading = self._trading._replace(holdings=self.weights)
        self._unsettled = self._unsettled + np.where(self._timeline.is_quoted[self._moment], 0, self.weights - target)
        self.weights = target.copy()
        self._cost_due = float(trading.costs_by_asset(target[None]).sum())
        return float(trading.turnover(target[None])[0]), self._cost_due

    def hold_until(self, moment: int) -> None:
        assert moment >= self._moment
        for period in range(self._moment, moment):
            returns = self._timeline.returns[period]
            of_holdings = 1 + float(self.weights @ returns)
            borrowing = float(np.maximum(-self.weights, 0) @ self._borrow_cost)
            growth = (of_holdings + float(self._unsettled @ returns)) * (1 - self._cost_due) * (1 - borrowing)
            self._cost_due = 0.0
            if min(of_holdings, growth) <= 0:
                self.weights = np.zeros(len(returns))
                self._unsettled = np.zeros(len(returns))
                self.is_ruined = True
                growth = 0.0
            else:
                self.weights = self.weights * (1 + returns) / of_holdings
                self._unsettled = np.where(self._timeline.is_quoted[period + 1], 0, self._unsettled / growth)
            self.returns.append(growth - 1)
        self._moment = moment
