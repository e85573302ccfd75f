"""A few rows of a frontier as a small table, for the terminal and for notebooks."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxport.problem.figures import without_row_numbers
from jaxport.problem.problem import Problem
from jaxport.problem.statement import objective_names
from jaxport.report.contents import Result
from jaxport.report.labels import label_of, repeated_figures
from jaxport.runtime.display import Table

_NAMED_HOLDINGS = 3
_HIDDEN = ("lower_bound", "proven_optimal", "cost", "borrow_cost", "total_volatility")
_HEADINGS = {"assets_held": "held", "max_gap_pct": "max gap"}


def shown_figures(problem: Problem | None, figures: Mapping[str, float]) -> dict[str, str]:
    """Return one portfolio's main figures as text, by heading."""

    def shown(name: str, value: float) -> str:
        if name == "max_gap_pct":
            return "proven" if figures.get("proven_optimal") else f"{value:.2g}%" if value < 99 else ">99%"
        return f"{value:.3%}" if problem is not None and label_of(problem, name).percent else f"{value:.4g}"

    return {heading: shown(name, figures[name]) for name, heading in _headings(problem, figures).items()}


def _headings(problem: Problem | None, names: Collection[str]) -> dict[str, str]:
    objectives = () if problem is None else objective_names(problem)
    hidden = {*repeated_figures(problem), *(name for name in _HIDDEN if name not in objectives)}
    return {
        name: name if _HEADINGS.get(name) in names else _HEADINGS.get(name, name)
        for name in names
        if name not in hidden
    }


def overview(result: Result, most_rows: int, first_number: int = 0) -> Table:
    """Return rows at even steps. They are numbered from 0, as in `frontier[i]`, or from 1, as in the files."""
    names = result.problem.market.names
    rows = []
    columns = without_row_numbers(result.problem, result.figures)
    for row in np.unique(
        np.linspace(0, len(result.weights) - 1, min(most_rows, len(result.weights))).round().astype(int)
    ):
        weights = result.weights[row]
        largest = (i for i in np.argsort(-abs(weights), kind="stable")[:_NAMED_HOLDINGS] if weights[i])
        figures = shown_figures(result.problem, {name: values[row].item() for name, values in columns.items()})
        holdings = ", ".join(f"{names[i]} {weights[i]:.0%}" for i in largest)
        rows.append([str(row + first_number), *figures.values(), holdings])
    headings = list(_headings(result.problem, columns).values())
    return Table(["#" if first_number else "", *headings, "largest holdings"], rows, [len(headings) + 1])
