"""Generated data to try things on. None of it describes a real market."""

from typing import TYPE_CHECKING

import numpy as np

from jaxport import checks
from jaxport.checks import MAX_ASSETS, check_size
from jaxport.market.estimates import Estimate, of_scenarios
from jaxport.market.market import DEFAULT_SCENARIOS, Market, market_of
from jaxport.market.scenarios import roe_scenarios, simulated_ratios
from jaxport.problem.constraints import Constraints, Group
from jaxport.problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["market", "prices", "private_equity"]

_SECTORS = 10


def _factor_model(assets: int, rng: np.random.Generator) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """Return names, annual means, loadings on a market and on sectors, and each asset's own volatility."""
    beta = rng.uniform(0.4, 1.6, checks.whole("assets", assets, 1, MAX_ASSETS))
    own = rng.uniform(0.1, 0.35, assets)
    sectors = (np.arange(assets)[:, None] % _SECTORS == np.arange(_SECTORS)) * rng.uniform(0.04, 0.14, (assets, 1))
    loadings = np.c_[0.14 * beta, sectors, rng.normal(0, 0.03, (assets, 3))]
    names = [f"SYN{i:0{len(str(assets))}d}" for i in range(1, assets + 1)]
    return names, 0.02 + 0.05 * beta + rng.normal(0, 0.03, assets), loadings, own


def market(assets: int = 100, seed: int = 0) -> Market:
    """Generate a market from a factor model with a market factor and ten sectors.

    Args:
        assets: The number of assets.
        seed: A whole number that fixes the random numbers.

    Returns:
        The market, in annual figures and with no scenarios.

    Raises:
        InputError: The number of assets is out of range.

    Examples:
        >>> len(market(30))
        30
    """
    names, mean, loadings, own = _factor_model(assets, np.random.default_rng(seed))
    covariance = loadings @ loadings.T
    covariance[np.diag_indices(assets)] += own**2
    note = f"A synthetic market of {assets:,} assets from a factor model, in annual figures."
    return market_of(Estimate(names, mean, covariance, periods_per_year=1, notes=[note]), Market)


def prices(assets: int = 40, days: int = 750, seed: int = 0) -> "pd.DataFrame":
    """Generate daily prices from the same factor model, with fat tails.

    Args:
        assets: The number of assets.
        days: The number of business days, from the start of 2020.
        seed: A whole number that fixes the random numbers.

    Returns:
        A row for each date and a column for each asset.

    Raises:
        InputError: A size is out of range.
    """
    import pandas as pd

    check_size(assets, checks.whole("days", days, 3))
    rng = np.random.default_rng(seed)
    names, mean, loadings, own = _factor_model(assets, rng)
    shocks = rng.standard_t(5, (days, loadings.shape[1] + assets)) * (3 / 5 / 252) ** 0.5
    growth = mean / 252 + shocks[:, :-assets] @ loadings.T + shocks[:, -assets:] * own
    dates = pd.bdate_range("2020-01-01", periods=days, name="date")
    return pd.DataFrame((rng.uniform(20, 200, assets) * np.exp(growth.cumsum(0))).round(4), dates, names)


def private_equity(scenarios: int = DEFAULT_SCENARIOS, seed: int = 0) -> Problem:
    """Build Jalilian et al.'s case from their ROE figures and constraints.

    They publish no risk inputs, so those are assumed.

    Args:
        scenarios: The number of years to simulate.
        seed: A whole number that fixes the random numbers.

    Returns:
        A problem of seven companies and a bond, in annual figures.

    Raises:
        InputError: The number of scenarios is out of range.
    """
    names = [f"Company {number}" for number in range(1, 8)]
    roe = np.array([0.294, 0.344, 0.333, 0.299, 0.468, 0.471, 0.351])
    leverage = np.array([3.69, 2.64, 2.60, 1.86, 2.84, 2.72, 2.92])
    roa = roe / leverage
    variation = np.repeat([0.4, 0.8], [4, 3])
    spearman = np.kron(np.eye(2), np.where(np.eye(7), 1, 0.3))
    moments = np.array([roa, variation * roa]), np.array([leverage, 0.15 * leverage])
    ratios = simulated_ratios(names, *moments, spearman, scenarios, seed)
    drawn = roe_scenarios(ratios)
    notes = [
        "The private-equity case of Jalilian et al.: annual ROE from their Table 1, limits from their Table 2.",
        "The risk inputs are assumed, not published: ROA varies by 40% of its mean (80% for start-ups), leverage "
        "by 15%, and every two companies have a rank correlation of 0.3.",
    ]
    companies = market_of(of_scenarios(drawn - drawn.mean(0) + roe, names, notes, 1)._replace(ratios=ratios), Market)
    bounds = (
        dict.fromkeys(names[:4], (0.1, 0.5)) | dict.fromkeys(names[4:], (0.05, 0.25)) | {"Islamic bond": (0.1, 1.0)}
    )
    startups = Group("start-ups", names[4:], max_weight=0.25)
    limits = Constraints(min_assets=4, max_assets=6, bounds=bounds, required=["Islamic bond"], groups=[startups])
    return Problem(companies.with_riskless({"Islamic bond": 0.15}), limits)
