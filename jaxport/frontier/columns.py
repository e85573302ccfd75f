"""A result's three tables, as columns by heading: the frontier, its lots and its trades."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import InputError
from jaxport.frontier.figures import Figures
from jaxport.problem.problem import Problem, mandate_of, trading_in
from jaxport.tolerances import WEIGHT_ROUNDING

Columns: TypeAlias = dict[str, np.ndarray | Sequence[str]]


def frontier_columns(problem: Problem, weights: Weights, figures: Figures) -> Columns:
    """Figures, then weights. Assets keep their names; a figure that shares one gets a prefix."""
    assets: Columns = dict(zip(problem.market.names, weights.T))
    columns: Columns = {}
    for name, values in figures.items():
        while name in assets:
            name = f"portfolio_{name}"
        columns[name] = values
    return columns | assets


def lot_columns(problem: Problem, weights: Weights) -> Columns:
    lots, lot = problem.constraints.lots, mandate_of(problem).lot
    if lots is None or lot is None:
        raise InputError("This problem has no round lots. Add Constraints(lots=Lots(capital, prices)).")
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
        raise InputError("This problem has no current holdings. Add Problem(rebalance=Rebalance(holdings)).")
    changes = weights - trading.holdings
    rows, assets = np.nonzero(abs(changes) > WEIGHT_ROUNDING)
    trades = changes[rows, assets]
    return {
        "portfolio": rows + 1,
        "asset": [problem.market.names[i] for i in assets],
        "current": trading.holdings[assets],
        "target": weights[rows, assets],
        "trade": trades,
        "cost": abs(trades) * trading.cost[assets],
    }
