"""Generated equity markets in factor form, with a capitalisation-weighted index and a tracker's mandate."""

from typing import NamedTuple

import numpy as np

SECTORS = 10
BUY_IN = 0.001
ACTIVE_WEIGHT = 0.01
ACTIVE_SECTOR = 0.02


class FactorMarket(NamedTuple):
    """Annual figures. The factors are uncorrelated."""

    alphas: np.ndarray
    loadings: np.ndarray
    factor_volatility: np.ndarray
    specific_variance: np.ndarray
    index: np.ndarray
    sector: np.ndarray

    @property
    def names(self):
        return np.array([f"S{number}" for number in range(len(self.alphas))])

    @property
    def scaled_loadings(self):
        """On factors of unit variance."""
        return self.loadings * self.factor_volatility

    @property
    def sector_members(self):
        return self.sector == np.arange(SECTORS)[:, None]

    def variance(self, weights):
        return ((weights @ self.scaled_loadings) ** 2).sum() + self.specific_variance @ weights**2

    def market(self, is_dense=False):
        import pandas as pd

        import jaxport as jp

        loadings = pd.DataFrame(self.loadings, self.names)
        alphas = pd.Series(self.alphas, self.names)
        specific = pd.Series(self.specific_variance, self.names)
        market = jp.Market.from_factors(alphas, loadings, np.diag(self.factor_volatility**2), specific)
        return jp.Market(market.mean, market.covariance, market.names) if is_dense else market

    def tracker(self, held, is_dense=False, rebalance=None):
        import jaxport as jp

        names = self.names
        sectors = [
            jp.Group(f"sector {number}", names[members], max_active_weight=ACTIVE_SECTOR)
            for number, members in enumerate(self.sector_members)
        ]
        limits = jp.Constraints(max_assets=held, min_weight=BUY_IN, max_active_weight=ACTIVE_WEIGHT, groups=sectors)
        return jp.Problem(self.market(is_dense), limits, rebalance=rebalance, benchmark=dict(zip(names, self.index)))

    def keeps_tracker_limits(self, weights, held, tolerance=1e-9):
        active = weights - self.index
        return bool(
            abs(weights.sum() - 1) <= tolerance
            and np.count_nonzero(weights) <= held
            and weights[weights != 0].min() >= BUY_IN - tolerance
            and abs(active).max() <= ACTIVE_WEIGHT + tolerance
            and abs(self.sector_members @ active).max() <= ACTIVE_SECTOR + tolerance
        )


def generated(stocks, seed=0, industries=40, styles=10):
    """One market factor, the industries, and styles of which the first is size. Larger stocks have less own risk."""
    rng = np.random.default_rng(seed)
    industry = rng.integers(industries, size=stocks)
    log_size = rng.normal(size=stocks)
    betas = rng.normal(1, 0.25, stocks)
    other_styles = rng.normal(size=(stocks, styles - 1))
    industry_volatility = rng.uniform(0.05, 0.15, industries)
    style_volatility = rng.uniform(0.015, 0.05, styles)
    specific_volatility = 0.28 * np.exp(rng.normal(-0.15 * log_size, 0.3))
    capitalisation = np.exp(1.5 * log_size)
    return FactorMarket(
        alphas=rng.normal(0, 0.02, stocks),
        loadings=np.column_stack([betas, industry[:, None] == np.arange(industries), log_size, other_styles]),
        factor_volatility=np.concatenate([[0.16], industry_volatility, style_volatility]),
        specific_variance=specific_volatility**2,
        index=capitalisation / capitalisation.sum(),
        sector=industry % SECTORS,
    )
