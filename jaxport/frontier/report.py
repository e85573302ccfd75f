"""report.html: one file with no outside links. The page draws the data that is gathered here."""

import json
import re
from importlib.resources import files
from typing import Any

import numpy as np

from jaxport.frontier.holdings import frequency, held_by_grade
from jaxport.frontier.labels import label_of, risk_figure
from jaxport.frontier.mandate_text import constraint_lines
from jaxport.frontier.result import Result
from jaxport.problem.objectives import name_of


def _rounded(values: np.ndarray) -> list[float | None]:
    return [float(f"{x:.7g}") if np.isfinite(x) else None for x in values]


def _holdings(result: Result) -> list[dict[str, Any]]:
    lots, lot = result.problem.constraints.lots, result.problem._mandate.lot
    portfolios = []
    for weights in result.weights:
        assets = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        portfolios.append({"assets": assets.tolist(), "weights": _rounded(weights[assets])})
        if lots is not None and lot is not None:
            counts = np.rint(weights[assets] / lot[assets])
            sizes = [lots.size_of(result.problem.market.names[i]) for i in assets]
            portfolios[-1] |= {"lots": counts.tolist(), "shares": (counts * sizes).tolist()}
    return portfolios


def report_html(result: Result, convex: Result) -> str:
    problem, market, settings = result.problem, result.problem.market, result.run["settings"]
    search = (
        f"Searched by {settings['algorithm']} with seed {result.run['seed']}, "
        f"in {result.run['evaluations']:,} evaluations."
    )
    data = {
        "names": market.names,
        "assets": {"return": _rounded(market.mean), "volatility": _rounded(market.volatility)},
        "convex": {name: _rounded(convex.figures[name]) for name in ("return", "volatility")},
        "figures": {name: _rounded(values) for name, values in result.figures.items()},
        "labels": {name: label_of(problem, name)._asdict() for name in result.figures},
        "risk": risk_figure(problem),
        "third": problem.third and name_of(problem.third),
        "portfolios": _holdings(result),
        "current": problem.rebalance and _rounded(problem._mandate.holdings),
        "frequency": _rounded(frequency(result.weights)),
        "grades": held_by_grade(result.weights, market.mean).tolist(),
        "notes": [*market.notes, search, *result.run["notes"]],
        "constraints": constraint_lines(problem),
    }
    page = files("jaxport.frontier") / "page"
    parts = {name: (page / name).read_text(encoding="utf-8") for name in ("style.css", "charts.js", "report.js")}
    # With no "<" in it, the data cannot close its script element or open a comment.
    parts["data"] = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return re.sub(
        r"\{\{([\w.]+)\}\}", lambda match: parts[match[1]], (page / "report.html").read_text(encoding="utf-8")
    )
