"""What plots and reports draw behind a frontier: the single assets, and the convex frontier."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxport.frontier.figures import Figures, figures_of
from jaxport.problem.instance import Instance, criterion_of, mean_variance_instance
from jaxport.problem.problem import mandate_of
from jaxport.runtime.compiling import Meter, allowed_overrun
from jaxport.solver.scoring import Scorer
from jaxport.solver.search import DEFAULT_POINTS, Request, lower_bounds, search

if TYPE_CHECKING:
    from jaxport.frontier.frontier import Frontier

# A scenario risk costs more for each.
_POINTS, _SCENARIO_POINTS = 80, 25


class Backdrop(NamedTuple):
    risk: str  # the figure that both are drawn by
    assets: Figures
    convex: Figures


def backdrop_of(frontier: "Frontier") -> Backdrop:
    """In the problem's own risk if that is built in, and otherwise in volatility."""
    problem, market = frontier.problem, frontier.problem.market
    instance = mean_variance_instance(market.covariance, mandate_of(problem).relaxation)
    risk, of_assets, points = "volatility", market.volatility, _POINTS
    if isinstance(problem.risk, str) and (own := criterion_of(problem, problem.risk)).losses is not None:
        instance = replace(instance, risk=own)
        risk, of_assets, points = own.name, own.scale * own.losses.of_single_assets(), _SCENARIO_POINTS
        if _is_convex_frontier(frontier):
            return Backdrop(risk, {risk: of_assets, "return": market.mean}, _curve(frontier.figures, risk))
    convex = _convex_figures(frontier, instance, points)
    return Backdrop(risk, {risk: of_assets, "return": market.mean}, _curve(convex, risk))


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
    figures = figures_of(frontier.problem, scorer, solution.weights, lower_bounds(scorer, solution))
    is_drawn = figures["proven_optimal"] | (not scorer.meter.stopped_early)
    return {name: values[is_drawn] for name, values in figures.items()}
