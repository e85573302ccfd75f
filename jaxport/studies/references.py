"""The front that a comparison measures against."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxport.errors import InputError
from jaxport.frontier.result import Result
from jaxport.frontier.solve import convex_frontier, solve
from jaxport.problem.objectives import Objective, name_of
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter
from jaxport.solver.scoring import Scorer, efficient
from jaxport.tables.numbers import is_number
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, open_sheet

_POINTS = {"auto": 200, "convex": 1000}


def objective_signs(problem: Problem) -> dict[str, float]:
    """Each objective's figure, and the sign that makes it a loss."""

    def sign(objective: str | Objective) -> float:
        return -1.0 if objective == "skewness" or getattr(objective, "maximize", False) else 1.0

    third = {} if problem.third is None else {name_of(problem.third): sign(problem.third)}
    return {name_of(problem.risk): sign(problem.risk), "return": -1.0, **third}


def reference_front(problem: Problem, source: Any) -> np.ndarray:
    """From "auto", "convex", a frontier, or a table with a column for each objective."""
    if isinstance(source, str) and source in _POINTS:
        points = _POINTS[source] if problem.risk == "variance" else 100
        source = (solve if source == "auto" else convex_frontier)(problem, points=points)
    signs = objective_signs(problem)
    if isinstance(source, Result):
        if source.problem.market.names != problem.market.names:
            raise InputError("The reference frontier is for other assets. Give one of the same market.")
        objectives = Scorer(problem, Meter()).objectives(source.weights)
    else:
        sheet = open_sheet(source, Reading())
        if isinstance(source, str | Path) and [*map(is_number, filter(None, sheet.head[0][1]))] == [True, True]:
            sheet.head.insert(0, (0, ["return", "variance"]))  # OR-Library's portef files have no header
        records = Records(sheet, signs)
        objectives = records.numbers(*(records.need(f"portfolio_{name}", name) for name in signs), complete=True) * [
            *signs.values()
        ]
    return objectives[efficient(objectives)]
