"""A backtest in words, as a table of figures, and as report.html, whose page draws the data gathered here."""

import numpy as np
import pandas as pd

from jaxport.report.axis_ticks import date_ticks, log_ticks
from jaxport.report.contents import BacktestTables, Record
from jaxport.report.labels import Label, title_of
from jaxport.report.pages import held_in, notes_by_level, page_html, rounded
from jaxport.runtime.display import Table

_GOALS = {
    "min_risk": "the least risk",
    "max_sharpe": "the best Sharpe ratio",
    "max_ratio": "the best ratio of return to risk",
    "risk_aversion": "the most return less {level:g} times the risk",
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
# The figures that a grid's backtests are shown by, with short headings.
_OF_A_GRID = {
    "growth": "compound return",
    "volatility": "volatility",
    "sharpe": "Sharpe",
    "max_drawdown": "drawdown",
    "turnover": "turnover",
    "tracking_error": "tracking error",
    "information_ratio": "information ratio",
}


def describe_backtest(run: Record) -> str:
    """Return the strategy in a few sentences. A record of format 1 lacks the keys that are looked up with `get`."""
    settings = run["settings"]
    risk = run["problem"]["risk"]
    every = settings["every"]
    when = f"At each {every}'s end" if isinstance(every, str) else f"Every {every:,} periods"
    goal = _GOALS[settings["goal"]].format(level=settings["level"])
    basis = f"over the last {settings['window']:,}{' periods' * isinstance(every, str)}"
    if run.get("own_market"):
        basis = "in your own market"
    elif settings.get("expanding"):
        basis = "over all earlier periods"
    against = f", against the benchmark ({run['benchmark']})" if run["benchmark"] and settings["relative"] else ""
    sentences = [
        f"{when}, {goal} {basis}{against}.",
        f"The risk is {risk['name'] if isinstance(risk, dict) else risk}.",
    ]
    if lag := settings.get("lag"):
        sentences.append(f"Trades are made {lag:,} period{'s' * (lag > 1)} after each decision.")
    if dated := run.get("dated_inputs"):
        sentences.append(f"Taken as last known on each date: {', '.join(dated)}.")
    return " ".join(sentences)


def backtest_html(backtest: BacktestTables) -> str:
    wealth = backtest.wealth
    drawdown = backtest.drawdown
    figures = figures_table(backtest)
    data = {
        "lead": describe_backtest(backtest.run),
        "names": list(backtest.weights.columns),
        "periods": date_texts(wealth.index),
        "date_ticks": [[_place(wealth.index, tick), text] for tick, text in date_ticks(wealth.index).items()],
        "log_ticks": log_ticks(wealth.to_numpy()),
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
    labelled = zip(map(_LABELS.__getitem__, figures.index), figures.to_numpy())
    rows = [[label.text.format(unit=unit), *(_shown(label, x) for x in values)] for label, values in labelled]
    return Table(["", *map(title_of, figures.columns)], rows, [0])


def grid_table(table: pd.DataFrame, run: Record) -> Table:
    """Return the main columns of a grid's table, with the start and the infeasible dates only where they matter."""
    columns = {"backtest": list(map(str, table.index))}
    columns |= {name: [_setting_text(value) for value in table[name]] for name in run["grid"]}
    for name, heading in _OF_A_GRID.items():
        if name in table:
            columns[heading] = [_shown(_LABELS[name], value) for value in table[name]]
    if table["start"].nunique() > 1:
        columns["start"] = date_texts(pd.Index(table["start"]))
    if table["infeasible_dates"].any():
        columns["infeasible dates"] = list(map(str, table["infeasible_dates"]))
    return Table(list(columns), list(zip(*columns.values())))


def _setting_text(value: object) -> str:
    return "none" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else str(value)


def _shown(label: Label, value: float) -> str:
    return "" if not np.isfinite(value) else f"{value:.2%}" if label.percent else f"{value:.3g}"


def _place(index: pd.Index, date: object) -> int:
    """Return the number of the first row on or after a date."""
    return int(index.searchsorted(date))


def date_texts(index: pd.Index) -> list[str]:
    """Return the dates as text, with no time of day unless there is one."""
    return [str(label) for label in index.astype(str)]
