"""report.html: one file with no outside links. The page draws the data that is gathered here."""

import json
import re
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

from jaxport.frontier.backdrop import Backdrop
from jaxport.frontier.figures import unnumbered
from jaxport.frontier.holdings import frequency, held_by_grade
from jaxport.frontier.labels import label_of, risk_figure
from jaxport.frontier.mandate_text import constraint_lines
from jaxport.problem.objectives import name_of
from jaxport.problem.problem import mandate_of, trading_in

if TYPE_CHECKING:
    from jaxport.frontier.frontier import Frontier


def _rounded(values: np.ndarray) -> list[float | None]:
    return [float(f"{x:.7g}") if np.isfinite(x) else None for x in values]


def _holdings(frontier: "Frontier") -> list[dict[str, object]]:
    lots, lot = frontier.problem.constraints.lots, mandate_of(frontier.problem).lot
    portfolios: list[dict[str, object]] = []
    for weights in frontier.weights:
        assets = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        portfolios.append({"assets": assets.tolist(), "weights": _rounded(weights[assets])})
        if lots is not None and lot is not None:
            counts = np.rint(weights[assets] / lot[assets])
            sizes = [lots.size_of(frontier.problem.market.names[i]) for i in assets]
            portfolios[-1] |= {"lots": counts.tolist(), "shares": (counts * sizes).tolist()}
    return portfolios


def report_html(frontier: "Frontier", backdrop: Backdrop) -> str:
    problem, market, settings = frontier.problem, frontier.problem.market, frontier.run["settings"]
    trading = trading_in(problem)
    search = (
        f"Searched by {settings['algorithm']} with seed {frontier.run['seed']}, "
        f"in {frontier.run['evaluations']:,} evaluations."
    )
    data = {
        "names": market.names,
        "assets": {name: _rounded(x) for name, x in (backdrop.assets | {"volatility": market.volatility}).items()},
        "convex": {name: _rounded(values) for name, values in backdrop.convex.items()},
        "figures": {name: _rounded(values) for name, values in unnumbered(problem, frontier.figures).items()},
        "labels": {name: label_of(problem, name)._asdict() for name in frontier.figures},
        "risk": risk_figure(problem),
        "third": problem.third and name_of(problem.third),
        "portfolios": _holdings(frontier),
        "current": trading and _rounded(trading.holdings),
        "frequency": _rounded(frequency(frontier.weights)),
        "grades": held_by_grade(frontier.weights, market.mean).tolist(),
        "notes": [*market.notes, search, *frontier.run["notes"]],
        "constraints": constraint_lines(problem),
    }
    page = files("jaxport.frontier") / "page"
    parts = {name: (page / name).read_text(encoding="utf-8") for name in ("style.css", "charts.js", "report.js")}
    # With no "<" in it, the data cannot close its script element or open a comment.
    parts["data"] = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return re.sub(
        r"\{\{([\w.]+)\}\}", lambda match: parts[match[1]], (page / "report.html").read_text(encoding="utf-8")
    )
