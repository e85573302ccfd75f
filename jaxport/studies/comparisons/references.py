"""The fronts that a comparison measures against."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxport.arrays import Objectives
from jaxport.errors import InputError
from jaxport.frontier.frontier import Frontier
from jaxport.frontier.solve import convex_frontier, solve
from jaxport.problem.instance import Instance, instance_of
from jaxport.problem.objectives import name_of, sign_of
from jaxport.problem.problem import Problem
from jaxport.problem.scoring import Scorer
from jaxport.problem.statement import extra_objectives_of
from jaxport.runtime.clock import Clock
from jaxport.solver.pareto import non_dominated
from jaxport.studies.comparisons.front_measures import FrontMeasurer, Indicator
from jaxport.tables.numbers import is_number
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, open_sheet

Reference: TypeAlias = str | Path | Frontier | pd.DataFrame

_POINTS = {"auto": 200, "convex": 1000}
_GIVEN = "given"


class References:
    """The fronts that each problem's runs are measured against: its reference, and its convex frontier if it has one.

    Tables are read at once. The fronts that are `unsolved` are a runner's to solve and `add`, in any order.
    """

    def __init__(
        self,
        problems: Mapping[str, Problem],
        instances: Mapping[str, Instance],
        sources: Mapping[str, Reference],
        scale: bool,
        own_indicators: tuple[Indicator, ...],
    ) -> None:
        self.scale = scale
        self.own_indicators = own_indicators
        self.measurers: dict[str, FrontMeasurer] = {}  # of the problems that have all their fronts
        self._instances = instances
        self._sources: dict[str, str] = {}
        self._fronts: dict[str, dict[str, Objectives]] = {name: {} for name in problems}
        self.unsolved: list[tuple[str, str]] = []  # a problem's name, and "auto" or "convex"
        for name, problem in problems.items():
            source = sources.get(name, "auto")
            self._sources[name] = str(source) if _is_solved(source) else _GIVEN
            wanted = {self._sources[name]} | ({"convex"} if instances[name].is_solved_exactly else set())
            self.unsolved += [(name, kind) for kind in sorted(wanted)]
            if not _is_solved(source):
                self.add(name, _GIVEN, reference_front(problem, source))

    def add(self, name: str, source: str, front: Objectives) -> None:
        """The user's indicators are tried on the reference, so that a mistake in one shows early."""
        self._fronts[name][source] = front
        self.unsolved.remove((name, source))
        if all(other != name for other, _ in self.unsolved):
            reference = self._fronts[name][self._sources[name]]
            instance = self._instances[name]
            convex = self._fronts[name]["convex"] if instance.is_solved_exactly else None
            measurer = FrontMeasurer(reference, convex, instance.risk.degree, self.scale, self.own_indicators)
            if self.own_indicators:
                measurer.columns(np.array([len(reference)]), reference)
            self.measurers[name] = measurer


def objective_signs(problem: Problem) -> dict[str, float]:
    """Return each objective's figure, and the sign that makes it a loss."""
    extra = {name_of(objective): sign_of(objective) for objective in extra_objectives_of(problem)}
    return {name_of(problem.risk): sign_of(problem.risk), "return": -1.0, **extra}


def _is_solved(source: Reference) -> bool:
    """Tell whether the reference asks for a front to be solved, and does not give one."""
    return isinstance(source, str) and source in _POINTS


def reference_front(problem: Problem, source: Reference) -> Objectives:
    """Make the front from "auto", "convex", a frontier, or a table with a column for each objective."""
    if _is_solved(source):
        points = _POINTS[str(source)] if problem.risk == "variance" else 100
        source = (solve if source == "auto" else convex_frontier)(problem, points=points)
    signs = objective_signs(problem)
    if isinstance(source, Frontier):
        if source.problem.market.names != problem.market.names:
            raise InputError("The reference frontier is for other assets. Give one of the same market.")
        instance = replace(instance_of(problem), nonlinear=())  # a reference need not keep the limits
        objectives = Scorer(instance, Clock()).objectives(instance.mandate.columns_of(source.weights))
    else:
        sheet = open_sheet(source, Reading())
        if isinstance(source, str | Path) and [*map(is_number, filter(None, sheet.head[0][1]))] == [True, True]:
            sheet.head.insert(0, (0, ["return", "variance"]))  # OR-Library's portef files have no header
        records = Records(sheet, Reading(), signs)
        columns = [records.need(f"portfolio_{name}", name) for name in signs]
        objectives = records.numbers(*columns, complete=True) * list(signs.values())
    return objectives[non_dominated(objectives)]
