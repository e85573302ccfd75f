"""A `Rebalance` whose holdings and amounts may be JAX tracers, in the columns of a `TracedMandate`."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxport.arrays import AnyArray
from jaxport.kernels.slots import at
from jaxport.problem.constraints import Rebalance
from jaxport.problem.legs import Legs
from jaxport.problem.limits import BoxConstraint, Kink, Total
from jaxport.problem.positions import Positions
from jaxport.problem.traced_limits import TracedLimits, given_or
from jaxport.problem.trading import for_each_trade, values_or, without_dust
from jaxport.tolerances import WEIGHT_ROUNDING


class TracedTrading:
    """Each total comes with its value when nothing is held, which the total itself leaves out."""

    def __init__(self, assets: Positions, rebalance: Rebalance, legs: Legs) -> None:
        self._legs = legs
        self._cash_flow = rebalance.cash_flow
        self._holdings = assets.values(rebalance.holdings, "the holdings")
        self._cost = assets.values(rebalance.cost, "the costs")
        self._own_rates = [values_or(assets, x, np.nan, "the costs") for x in (rebalance.buy_cost, rebalance.sell_cost)]
        self._fixed_cost = assets.values(rebalance.fixed_cost, "fixed_cost")
        self._min_trade = assets.values(rebalance.min_trade, "min_trade")
        self._most_bought = values_or(assets, rebalance.max_trade, np.inf, "max_trade")
        self._most_bought[assets.mask(rebalance.frozen, "frozen")] = 0
        self._most_sold = np.where(assets.mask(rebalance.no_sell, "no_sell"), 0, self._most_bought)

    def holdings(self, limits: TracedLimits) -> Float[AnyArray, " columns"]:
        """Return each leg's size after the cash flow, which is negative on the other side of its asset's holding."""
        return self._by_column(self._of_assets(limits)) * self._legs.factor

    def min_trade(self, limits: TracedLimits) -> Float[AnyArray, " columns"]:
        return self._by_column(given_or(limits.min_trade, self._min_trade))

    def box(self, limits: TracedLimits) -> BoxConstraint:
        is_short = self._legs.is_short
        bought, sold = (self._legs.of_owners(most) for most in (self._most_bought, self._most_sold))
        held = self.holdings(limits)
        return BoxConstraint(held - np.where(is_short, bought, sold), held + np.where(is_short, sold, bought))

    def turnover(self, limits: TracedLimits) -> tuple[Total, AnyArray]:
        return self._by_size(1.0, 1.0, limits)

    def trades(self, amount: AnyArray, limits: TracedLimits) -> tuple[Total, AnyArray]:
        """Return the sum of this amount for each trade."""
        held = self.holdings(limits)
        step = for_each_trade(held, self._by_column(amount) * (held >= 0))
        return Total(np.zeros(len(held)), step=step), (amount * (abs(self._of_assets(limits)) > WEIGHT_ROUNDING)).sum()

    def costs(self, limits: TracedLimits) -> tuple[Total, AnyArray]:
        cost = given_or(limits.cost, self._cost)
        buying, selling = (jnp.where(np.isnan(own), cost, np.nan_to_num(own)) for own in self._own_rates)
        by_size, at_zero = self._by_size(buying, selling, limits)
        if not self._fixed_cost.any():
            return by_size, at_zero
        fixed, of_closing = self.trades(given_or(limits.fixed_cost, self._fixed_cost), limits)
        return Total(by_size.slope, by_size.kink, step=fixed.step), at_zero + of_closing

    def _by_size(self, buying: AnyArray, selling: AnyArray, limits: TracedLimits) -> tuple[Total, AnyArray]:
        held = self._of_assets(limits)
        kink = Kink(self.holdings(limits).clip(0), self._by_column((buying + selling) / 2))
        skew = self._by_column((buying - selling) / 2) * self._legs.factor
        return Total(skew, kink), (jnp.where(held > 0, selling, buying) * abs(held)).sum()

    def _of_assets(self, limits: TracedLimits) -> AnyArray:
        growth = 1 + given_or(limits.cash_flow, self._cash_flow)
        return without_dust(given_or(limits.holdings, self._holdings) / growth)

    def _by_column(self, by_asset: AnyArray) -> AnyArray:
        return at(jnp.broadcast_to(by_asset, self._legs.n_assets), self._legs.owner)
