"""A portfolio through time: its trades, its drift and what both cost."""

import numpy as np
from jaxtyping import Bool, Float

from jaxport.arrays import AssetMask, ByAsset


class Account:
    """Weights are shares of the wealth, and what they leave is cash that earns nothing.

    Costs and settlements come out of all positions alike, so they change the wealth and not the weights.
    """

    def __init__(self, weights: ByAsset, trading_cost: ByAsset, borrow_cost: ByAsset) -> None:
        """`borrow_cost` is for one period."""
        self.weights = weights.copy()
        self._trading_cost = trading_cost
        self._borrow_cost = borrow_cost
        self.returns: list[float] = []
        self.is_ruined = False
        self._cost_due = 0.0
        self._unsettled = np.zeros(len(weights))

    def pay_out(self, assets: AssetMask) -> AssetMask:
        """These become cash at their last prices, with no trade. Says which of them were held.

        If one has a price again, the difference is settled then. So no decision waits for it, and no loss is lost.
        """
        were_held = assets & (self.weights != 0)
        left = np.where(assets, 0, self.weights)
        self._unsettled = self._unsettled + self.weights - left
        self.weights = left / max(left.sum(), 1)  # closing a short position may take more than the cash
        return were_held

    def trade_to(self, target: ByAsset, is_quoted: AssetMask) -> tuple[float, float]:
        """Give the turnover, and the cost as a share of the wealth. That comes off the next period's return.

        An asset with no price now is traded at its next, so its move until then is settled on the position before.
        """
        if self.is_ruined:
            return 0.0, 0.0
        trades = abs(target - self.weights)
        self._unsettled = self._unsettled + np.where(is_quoted, 0, self.weights - target)
        self.weights = target.copy()
        self._cost_due = float(trades @ self._trading_cost)
        return float(trades.sum()), self._cost_due

    def hold_through(self, asset_returns: Float[np.ndarray, "T N"], is_quoted: Bool[np.ndarray, "T N"]) -> None:
        for returns, has_price in zip(asset_returns, is_quoted):
            of_holdings = 1 + float(self.weights @ returns)
            borrowing = float(np.maximum(-self.weights, 0) @ self._borrow_cost)
            growth = (of_holdings + float(self._unsettled @ returns)) * (1 - self._cost_due) * (1 - borrowing)
            self._cost_due = 0.0
            if min(of_holdings, growth) <= 0:
                self.weights, self._unsettled = np.zeros((2, len(returns)))
                self.is_ruined = True
                growth = 0.0
            else:
                self.weights = self.weights * (1 + returns) / of_holdings
                self._unsettled = np.where(has_price, 0, self._unsettled / growth)
            self.returns.append(growth - 1)
