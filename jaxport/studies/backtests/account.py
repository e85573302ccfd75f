"""A portfolio through time: its trades, its drift and what both cost."""

import numpy as np
from jaxtyping import Float

from jaxport.arrays import AssetMask, ByAsset


class Account:
    """Weights are shares of the wealth, and what they leave is cash that earns nothing.

    Costs come out of all positions alike, so they change the wealth and not the weights.
    """

    def __init__(self, weights: ByAsset, trading_cost: ByAsset, borrow_cost: ByAsset) -> None:
        """`borrow_cost` is for one period."""
        self.weights, self._trading_cost, self._borrow_cost = weights.copy(), trading_cost, borrow_cost
        self.returns: list[float] = []
        self.is_ruined = False
        self._cost_due = 0.0

    def pay_out(self, assets: AssetMask) -> AssetMask:
        """These become cash at their last prices, with no trade. Says which of them were held.

        What closing a short position costs beyond the cash comes out of the other positions alike.
        """
        were_held, left = assets & (self.weights != 0), np.where(assets, 0, self.weights)
        self.weights = left / max(left.sum(), 1)
        return were_held

    def trade_to(self, target: ByAsset) -> tuple[float, float]:
        """Gives the turnover, and the cost as a share of the wealth. That comes off the next period's return."""
        if self.is_ruined:
            return 0.0, 0.0
        trades, self.weights = abs(target - self.weights), target.copy()
        self._cost_due = float(trades @ self._trading_cost)
        return float(trades.sum()), self._cost_due

    def hold_through(self, asset_returns: Float[np.ndarray, "T N"]) -> None:
        for returns in asset_returns:
            growth = 1 + float(self.weights @ returns)
            kept = (1 - self._cost_due) * (1 - float(np.maximum(-self.weights, 0) @ self._borrow_cost))
            self._cost_due = 0.0
            if growth <= 0 or kept <= 0:
                self.weights, self.is_ruined = np.zeros_like(self.weights), True
                self.returns.append(-1.0)
            else:
                self.weights = self.weights * (1 + returns) / growth
                self.returns.append(growth * kept - 1)
