"""report.html: one file with no outside links. The page draws the data that is gathered here."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxport.frontier.backdrop import Backdrop
from jaxport.frontier.figures import unnumbered
from jaxport.frontier.holdings import frequency, held_by_grade
from jaxport.frontier.labels import label_of, repeated_figures, risk_figure
from jaxport.frontier.mandate_text import constraint_lines
from jaxport.frontier.pages import held_in, page_html, rounded
from jaxport.problem.evaluation import broken_limits
from jaxport.problem.objectives import name_of
from jaxport.problem.problem import Problem, mandate_of, notes_on, trading_in

if TYPE_CHECKING:
    from jaxport.frontier.frontier import Frontier


def _holdings(frontier: "Frontier") -> list[dict[str, list[Any]]]:
    lots, lot = frontier.problem.constraints.lots, mandate_of(frontier.problem).lot
    portfolios = [held_in(weights) for weights in frontier.weights]
    if lots is not None and lot is not None:
        for portfolio, weights in zip(portfolios, frontier.weights):
            counts = np.rint(weights / lot)[portfolio["assets"]]
            sizes = [lots.size_of(frontier.problem.market.names[i]) for i in portfolio["assets"]]
            portfolio |= {"lots": counts.tolist(), "shares": (counts * sizes).tolist()}
    return portfolios


def _notes_on_holdings(problem: Problem) -> list[str]:
    trading = trading_in(problem)
    broken = [] if trading is None or not trading.holdings.any() else broken_limits(problem, trading.holdings)
    return [f"The current holdings break {line}." for line in broken]


def report_html(frontier: "Frontier", backdrop: Backdrop) -> str:
    problem, market, settings = frontier.problem, frontier.problem.market, frontier.run["settings"]
    trading = trading_in(problem)
    search = (
        f"Searched by {settings['algorithm']} with seed {frontier.run['seed']}, "
        f"in {frontier.run['evaluations']:,} evaluations."
    )
    data = {
        "names": market.names,
        "assets": {name: rounded(x) for name, x in backdrop.assets.items()},
        "marks": [{"label": x.label, backdrop.risk: x.risk, "return": x.net_return} for x in backdrop.marks],
        "convex": {name: rounded(values) for name, values in backdrop.convex.items()},
        "figures": {name: rounded(values) for name, values in unnumbered(problem, frontier.figures).items()},
        "labels": {name: label_of(problem, name)._asdict() for name in frontier.figures},
        "hidden": [*repeated_figures(problem), "lower_bound"],
        "risk": risk_figure(problem),
        "third": problem.third and name_of(problem.third),
        "portfolios": _holdings(frontier),
        "current": trading and rounded(trading.holdings),
        "frequency": rounded(frequency(frontier.weights)),
        "grades": held_by_grade(frontier.weights, market.mean).tolist(),
        "notes": [*notes_on(problem), *_notes_on_holdings(problem), search, *frontier.run["notes"]],
        "constraints": constraint_lines(problem),
    }
    return page_html("report", "Risk-return frontier", data)
