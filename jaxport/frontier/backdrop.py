"""What plots and reports draw behind a frontier: the single assets, the convex frontier, and marks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxport.frontier.figures import figures_of
from jaxport.problem.evaluation import figures_of_any
from jaxport.problem.figures import Figures
from jaxport.problem.instance import Instance, instance_for
from jaxport.problem.objectives import name_of
from jaxport.problem.problem import Problem, lowering_of, mandate_of, trading_in
from jaxport.problem.restating import fully_invested_mandate, searched_mandate
from jaxport.problem.scoring import Scorer
from jaxport.runtime.compiling import Meter, allowed_overrun
from jaxport.solver.search import DEFAULT_POINTS, Request, lower_bounds, search

if TYPE_CHECKING:
    from jaxport.frontier.frontier import Frontier

# A scenario risk costs more for each.
_POINTS, _SCENARIO_POINTS = 80, 25


class Mark(NamedTuple):
    label: str
    risk: float
    net_return: float


class Backdrop(NamedTuple):
    risk: str  # the figure that all are drawn by
    assets: Figures
    convex: Figures
    marks: Sequence[Mark] = ()


def backdrop_of(frontier: "Frontier") -> Backdrop:
    """In the problem's own risk if that is built in, and otherwise in volatility."""
    problem, lowered = frontier.problem, lowering_of(frontier.problem)
    risk = problem.risk if isinstance(problem.risk, str) else "variance"
    figure = "volatility" if risk == "variance" else name_of(risk)
    of_assets = instance_for(problem, fully_invested_mandate(lowered), risk)
    if risk != "variance" and _is_convex_frontier(frontier):
        convex = frontier.figures
    else:
        relaxation = searched_mandate(lowered).relaxation
        is_of_assets = relaxation.legs is None  # then it shares their tables, which can take gigabytes
        instance = replace(of_assets, mandate=relaxation) if is_of_assets else instance_for(problem, relaxation, risk)
        convex = _convex_figures(frontier, instance, _POINTS if risk == "variance" else _SCENARIO_POINTS)
    return Backdrop(figure, _single_assets(of_assets), _curve(convex, figure), _marks(problem, risk, figure))


def _single_assets(instance: Instance) -> Figures:
    figures = {"return": instance.mandate.net_return.slope, "volatility": np.sqrt(instance.covariance.diagonal())}
    if (losses := instance.risk.losses) is not None:
        figures[instance.risk.name] = instance.risk.scale * losses.of_single_assets()
    return figures


def _marks(problem: Problem, risk: str, figure: str) -> list[Mark]:
    marks = [] if problem.benchmark is None else [Mark("Benchmark", 0.0, 0.0)]
    if (trading := trading_in(problem)) is not None and trading.holdings.any():
        current = figures_of_any(problem, trading.holdings[None], risk)
        marks.append(Mark("Current holdings", float(current[figure][0]), float(current["return"][0])))
    return marks


def _curve(figures: Figures, risk: str) -> Figures:
    return {name: figures[name] for name in (risk, "return")}


def _is_convex_frontier(frontier: "Frontier") -> bool:
    """Whether its own rows are the whole of it, which saves solving as many again."""
    settings, problem = frontier.run["settings"], frontier.problem
    is_whole = settings.get("targets") is None and len(frontier) == (settings.get("points") or DEFAULT_POINTS)
    is_exact = mandate_of(problem).is_convex and np.all(frontier.figures.get("proven_optimal", False))
    return bool(is_whole and is_exact) and len(frontier) >= _SCENARIO_POINTS


def _convex_figures(frontier: "Frontier", instance: Instance, points: int) -> Figures:
    """After a search with a time limit, only the points that can be found in a moment more."""
    limit = frontier.run["settings"].get("time_limit")
    scorer = Scorer(instance, Meter(limit and allowed_overrun(limit)))
    solution = search(scorer, Request(points=points))
    weights = instance.mandate.weights_of(solution.weights)
    figures = figures_of(frontier.problem, scorer, weights, lower_bounds(scorer, solution))
    is_drawn = figures["proven_optimal"] | (not scorer.meter.stopped_early)
    return {name: values[is_drawn] for name, values in figures.items()}
