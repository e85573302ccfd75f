"""A result's three tables, as columns by heading: the frontier, its lots and its trades."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import InputError
from jaxport.problem.figures import Figures
from jaxport.problem.problem import Problem
from jaxport.problem.statement import trading_in
from jaxport.problem.trading import capital_after_flow
from jaxport.report.lot_counts import SHARE_DECIMALS, lots_and_shares

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = dict[str, np.ndarray | Sequence[str]]

NO_LOTS = "This problem has no round lots. Add Constraints(lots=Lots(capital, prices))."
NO_HOLDINGS = "This problem has no current holdings. Add Problem(rebalance=Rebalance(holdings))."


def frame_of(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def frontier_columns(problem: Problem, weights: Weights, figures: Figures) -> Columns:
    """Return the columns of the figures, then of the weights.

    Assets keep their names; a figure that shares one gets a prefix.
    """
    assets: Columns = dict(zip(problem.market.names, weights.T))
    columns: Columns = {}
    for name, values in figures.items():
        while name in assets:
            name = f"portfolio_{name}"
        columns[name] = values
    return columns | assets


def lot_columns(problem: Problem, weights: Weights) -> Columns:
    lots = problem.constraints.lots
    if lots is None:
        raise InputError(NO_LOTS)
    rows, assets = np.nonzero(weights)
    names = [problem.market.names[i] for i in assets]
    counts, shares = lots_and_shares(problem, weights[rows, assets], assets)
    prices = np.array([lots.prices[name] for name in names])
    return {
        "portfolio": rows + 1,
        "asset": names,
        "lots": counts,
        "shares": shares,
        "price": prices,
        "value": shares * prices,
    }


def trade_columns(problem: Problem, weights: Weights) -> Columns:
    if (trading := trading_in(problem)) is None:
        raise InputError(NO_HOLDINGS)
    changes = weights - trading.holdings
    rows, assets = np.nonzero(trading.is_traded(weights))
    names = [problem.market.names[i] for i in assets]
    current = trading.holdings[assets]
    trades = changes[rows, assets]
    costs = trading.costs_by_asset(weights)[rows, assets]
    columns: Columns = {"portfolio": rows + 1, "asset": names, "current": current, "target": weights[rows, assets]}
    columns |= {"trade": trades, "cost": costs}
    if (lots := problem.constraints.lots) is None:
        return columns
    prices = np.array([lots.prices.get(name, np.nan) for name in names])  # an excluded asset needs none
    capital = capital_after_flow(problem.constraints, problem.rebalance)
    return columns | {
        "current_shares": np.round(current * capital / prices, SHARE_DECIMALS),
        "shares": np.round(trades * capital / prices, SHARE_DECIMALS),
        "price": prices,
        "value": trades * capital,
        "fee": costs * capital,
    }
