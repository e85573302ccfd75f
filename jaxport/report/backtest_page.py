"""A backtest in words, as a table of figures, and as report.html, whose page draws the data gathered here."""

import numpy as np
import pandas as pd

from jaxport.report.contents import BacktestTables, Record
from jaxport.report.labels import Label, title_of
from jaxport.report.pages import held_in, notes_by_level, page_html, rounded
from jaxport.runtime.display import Table

_GOALS = {
    "min_risk": "the least risk",
    "max_sharpe": "the best Sharpe ratio",
    "max_ratio": "the best ratio of return to risk",
    "target_return": "the least risk at a return of {level:g} or more",
    "target_volatility": "the most return at a volatility of {level:g} or less",
    "target_risk": "the most return at a risk of {level:g} or less",
}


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


def describe_backtest(run: Record) -> str:
    settings = run["settings"]
    risk = run["problem"]["risk"]
    goal = _GOALS[settings["goal"]].format(level=settings["level"])
    against = f", against the benchmark ({run['benchmark']})" if run["benchmark"] and settings["relative"] else ""
    return (
        f"Every {settings['every']:,} periods, {goal} over the last {settings['window']:,}{against}. "
        f"The risk is {risk['name'] if isinstance(risk, dict) else risk}."
    )


def backtest_html(backtest: BacktestTables) -> str:
    wealth = backtest.wealth
    drawdown = backtest.drawdown
    figures = figures_table(backtest)
    data = {
        "lead": describe_backtest(backtest.run),
        "names": list(backtest.weights.columns),
        "periods": date_texts(wealth.index),
        "series": [
            {
                "name": title_of(name),
                "wealth": rounded(wealth[name].to_numpy()),
                "drawdown": rounded(-drawdown[name].to_numpy()),
            }
            for name in wealth
        ],
        "figures": {"headings": figures.headings, "rows": figures.rows},
        "places": np.searchsorted(wealth.index, backtest.weights.index).tolist(),
        "portfolios": [held_in(weights) for weights in backtest.weights.to_numpy()],
        "turnover": rounded(backtest.rebalances["turnover"].to_numpy()),
        "infeasible": list(backtest.rebalances["infeasible"]),
        **notes_by_level(backtest.run["notes"]),
        "constraints": backtest.run["constraints"],
    }
    return page_html("backtest", "Backtest", data)


def figures_table(backtest: BacktestTables) -> Table:
    figures = backtest.figures
    unit = "a year" if backtest.run["periods_per_year"] else "a period"

    def shown(label: Label, value: float) -> str:
        return "" if not np.isfinite(value) else f"{value:.2%}" if label.percent else f"{value:.3g}"

    labelled = zip(map(_LABELS.__getitem__, figures.index), figures.to_numpy())
    rows = [[label.text.format(unit=unit), *(shown(label, x) for x in values)] for label, values in labelled]
    return Table(["", *map(title_of, figures.columns)], rows, [0])


def date_texts(index: pd.Index) -> list[str]:
    """Return the dates as text, with no time of day unless there is one."""
    return [str(label) for label in index.astype(str)]
