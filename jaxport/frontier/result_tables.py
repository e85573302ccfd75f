"""A result's three tables, as columns by heading: the frontier, its lots and its trades."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import InputError
from jaxport.problem.figures import Figures
from jaxport.problem.problem import Problem
from jaxport.problem.statement import mandate_of, trading_in
from jaxport.tolerances import WEIGHT_ROUNDING

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = dict[str, np.ndarray | Sequence[str]]

NO_LOTS = "This problem has no round lots. Add Constraints(lots=Lots(capital, prices))."
NO_HOLDINGS = "This problem has no current holdings. Add Problem(rebalance=Rebalance(holdings))."
# Weights turn into shares with an error far below a millionth of one.
_SHARE_DECIMALS = 6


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
    lot = mandate_of(problem).lot
    if lots is None or lot is None:
        raise InputError(NO_LOTS)
    rows, assets = np.nonzero(weights)
    names = [problem.market.names[i] for i in assets]
    counts = np.rint(weights[rows, assets] / lot[assets]).astype(int)
    shares = counts * np.array([lots.size_of(name) for name in names])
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
    rows, assets = np.nonzero(abs(changes) > WEIGHT_ROUNDING)
    names = [problem.market.names[i] for i in assets]
    current = trading.holdings[assets]
    trades = changes[rows, assets]
    costs = abs(trades) * trading.cost[assets]
    columns: Columns = {"portfolio": rows + 1, "asset": names, "current": current, "target": weights[rows, assets]}
    columns |= {"trade": trades, "cost": costs}
    if (lots := problem.constraints.lots) is None:
        return columns
    prices = np.array([lots.prices.get(name, np.nan) for name in names])  # an excluded asset needs none
    return columns | {
        "current_shares": np.round(current * lots.capital / prices, _SHARE_DECIMALS),
        "shares": np.round(trades * lots.capital / prices, _SHARE_DECIMALS),
        "price": prices,
        "value": trades * lots.capital,
        "fee": costs * lots.capital,
    }
