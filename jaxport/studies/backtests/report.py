"""A backtest's report.html. The page draws the data that is gathered here."""

from typing import TYPE_CHECKING

import numpy as np

from jaxport.frontier.pages import held_in, page_html, rounded
from jaxport.frontier.record import Record
from jaxport.studies.backtests.tables import date_texts, figures_table, title_of

if TYPE_CHECKING:
    from jaxport.studies.backtests.result import Backtest

_GOALS = {
    "min_risk": "the least risk",
    "max_sharpe": "the best Sharpe ratio",
    "max_ratio": "the best ratio of return to risk",
    "target_return": "the least risk at a return of {level:g} or more",
    "target_volatility": "the most return at a volatility of {level:g} or less",
    "target_risk": "the most return at a risk of {level:g} or less",
}


def in_words(run: Record) -> str:
    settings, risk = run["settings"], run["problem"]["risk"]
    goal = _GOALS[settings["goal"]].format(level=settings["level"])
    against = f", against the benchmark ({run['benchmark']})" if run["benchmark"] and settings["relative"] else ""
    return (
        f"Every {settings['every']:,} periods, {goal} over the last {settings['window']:,}{against}. "
        f"The risk is {risk['name'] if isinstance(risk, dict) else risk}."
    )


def report_html(backtest: "Backtest") -> str:
    wealth, drawdown, figures = backtest.wealth, backtest.drawdown, figures_table(backtest)
    data = {
        "lead": in_words(backtest.run),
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
        "turnover": rounded(backtest.turnover.to_numpy()),
        "infeasible": list(backtest.rebalances["infeasible"]),
        "notes": backtest.run["notes"],
        "constraints": backtest.run["constraints"],
    }
    return page_html("backtest", "Backtest", data)
