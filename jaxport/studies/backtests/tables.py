"""What a backtest's returns add up to."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxport.frontier.labels import Label
from jaxport.runtime.display import Table

if TYPE_CHECKING:
    from jaxport.studies.backtests.result import Backtest

PORTFOLIO, EQUAL, BENCHMARK = "portfolio", "equal_weights", "benchmark"
# {unit} is a year, or a period if the history has no frequency.
_LABELS = {
    "total_return": Label("Total return", True),
    "growth": Label("Compound return {unit}", True),
    "return": Label("Mean return {unit}", True),
    "volatility": Label("Volatility {unit}", True),
    "sharpe": Label("Sharpe ratio", False),
    "max_drawdown": Label("Maximum drawdown", True),
    "turnover": Label("Mean turnover after the first date", True),
    "cost": Label("Trading costs {unit}", True),
    "active_return": Label("Active return {unit}", True),
    "tracking_error": Label("Tracking error {unit}", True),
    "information_ratio": Label("Information ratio", False),
}


def title_of(column: str) -> str:
    return column.replace("_", " ").capitalize()


def figures_of(backtest: "Backtest") -> pd.DataFrame:
    returns, trades, end = backtest.all_returns, backtest.rebalances, backtest.wealth.iloc[-1]
    periods = backtest.run["periods_per_year"] or 1
    years, mean, volatility = len(returns) / periods, returns.mean() * periods, returns.std() * periods**0.5
    turnover = {PORTFOLIO: trades["turnover"], EQUAL: trades["equal_turnover"]}
    figures = {
        "total_return": end - 1,
        "growth": end ** (1 / years) - 1,
        "return": mean,
        "volatility": volatility,
        "sharpe": (mean - backtest.run["settings"]["risk_free"]) / volatility,
        "max_drawdown": backtest.drawdown.max(),
        "turnover": pd.DataFrame(turnover).iloc[1:].mean(),
        "cost": pd.Series({PORTFOLIO: trades["cost"].sum(), EQUAL: trades["equal_cost"].sum()}) / years,
    }
    if BENCHMARK in returns:
        active = returns[[PORTFOLIO, EQUAL]].sub(returns[BENCHMARK], axis=0)
        excess, error = active.mean() * periods, active.std() * periods**0.5
        figures |= {"active_return": excess, "tracking_error": error, "information_ratio": excess / error}
    return pd.DataFrame(figures).T[returns.columns].rename_axis("figure")


def figures_table(backtest: "Backtest") -> Table:
    figures, unit = backtest.figures, "a year" if backtest.run["periods_per_year"] else "a period"

    def shown(label: Label, value: float) -> str:
        return "" if not np.isfinite(value) else f"{value:.2%}" if label.percent else f"{value:.3g}"

    labelled = zip(map(_LABELS.__getitem__, figures.index), figures.to_numpy())
    rows = [[label.text.format(unit=unit), *(shown(label, x) for x in values)] for label, values in labelled]
    return Table(["", *map(title_of, figures.columns)], rows, [0])


def date_texts(index: pd.Index) -> list[str]:
    """With no time of day unless there is one."""
    return [str(label) for label in index.astype(str)]
