"""A result beside its convex relaxation: the backdrop of its plots, and Deb et al.'s comparison of the weights."""

from dataclasses import replace

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import InputError
from jaxport.frontier.result_figures import figures_of
from jaxport.problem.convex_problem import relaxed
from jaxport.problem.evaluation import figures_of_any
from jaxport.problem.figures import Figures
from jaxport.problem.instance import Instance, instance_for, instance_of
from jaxport.problem.objectives import name_of
from jaxport.problem.problem import Problem
from jaxport.problem.standard_form import fully_invested_mandate, searched_mandate
from jaxport.problem.statement import benchmark_of, extra_objectives_of, lowering_of, mandate_of, trading_in
from jaxport.report.contents import Backdrop, Mark, Result
from jaxport.runtime.clock import allowed_overrun
from jaxport.solver.budget import Budget
from jaxport.solver.frontier_search import lower_bounds, search_frontier
from jaxport.solver.request import Request, context_of
from jaxport.solver.settings import DEFAULT_POINTS

# The points of a convex frontier that is drawn. A scenario risk costs more for each.
_POINTS = 80
_SCENARIO_POINTS = 25
# A population method searches in float32, so its weights are on a cap to about this much.
_ON_CAP = 1e-6
# Rounding leaves less than this of other assets beside a riskless one.
_LEAST_HELD = 1e-9


def backdrop_of(result: Result) -> Backdrop:
    """Solve what is drawn behind a frontier, in the problem's own risk if that is built in, or else in volatility."""
    problem = result.problem
    lowered = lowering_of(result.problem)
    risk = problem.risk if isinstance(problem.risk, str) else "variance"
    figure = "volatility" if risk == "variance" else name_of(risk)
    of_assets = instance_for(problem, fully_invested_mandate(lowered), risk)
    if risk != "variance" and _is_convex_frontier(result):
        convex = result.figures
    else:
        relaxation = searched_mandate(lowered).relaxation
        is_of_assets = relaxation.legs is None  # then it shares their tables, which can take gigabytes
        instance = replace(of_assets, mandate=relaxation) if is_of_assets else instance_for(problem, relaxation, risk)
        convex = _convex_figures(result, instance, _POINTS if risk == "variance" else _SCENARIO_POINTS)
    return Backdrop(figure, _single_assets(problem, of_assets), _curve(convex, figure), _marks(problem, risk, figure))


def _single_assets(problem: Problem, instance: Instance) -> Figures:
    """Their returns are before any cost of trading."""
    benchmark = benchmark_of(problem)
    mean = problem.market.mean - (0.0 if benchmark is None else benchmark.mean)
    figures = {"return": mean, "volatility": instance.covariance.volatilities()}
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


def _is_convex_frontier(result: Result) -> bool:
    """Tell whether its own rows are the whole of it, which saves solving as many again."""
    settings = result.run["settings"]
    problem = result.problem
    is_whole = settings.get("targets") is None and len(result.weights) == (settings.get("points") or DEFAULT_POINTS)
    is_exact = mandate_of(problem).is_convex and np.all(result.figures.get("proven_optimal", False))
    return bool(is_whole and is_exact) and len(result.weights) >= _SCENARIO_POINTS


def _convex_figures(result: Result, instance: Instance, points: int) -> Figures:
    """Solve the convex frontier. After a search with a time limit, keep only the points found in a moment more."""
    limit = result.run["settings"].get("time_limit")
    context = context_of(instance, Budget(limit and allowed_overrun(limit)))
    solution = search_frontier(context, Request(points=points))
    weights = instance.mandate.weights_of(solution.weights)
    figures = figures_of(result.problem, context.scorer, weights, lower_bounds(context, solution))
    is_drawn = figures["proven_optimal"] | (not context.budget.was_cut_short)

    return {name: values[is_drawn] for name, values in figures.items()}


def convex_weights(result: Result) -> Weights:
    """Return, for each row, the least risky portfolio with at least its return, with no limits on
    counts, buy-ins or lots.
    """
    if extra_objectives_of(result.problem):
        raise InputError("With extra objectives, a return has many best portfolios. Compare a problem with two.")
    returns = result.figures["return"]
    instance = instance_of(relaxed(result.problem))
    convex = search_frontier(context_of(instance, Budget()), Request(targets=returns))
    assert convex.targets is not None
    serving = np.searchsorted(convex.targets, returns, side="right") - 1
    return instance.mandate.weights_of(convex.weights[np.maximum(serving, 0)])


def kinds_of_change(result: Result, convex: Weights) -> dict[str, np.ndarray]:
    """Return five masks (P, N), of which each weight is in one. They are the columns of Deb et al.'s Table 1."""
    own = abs(result.weights)
    convex = abs(convex)
    mandate = mandate_of(result.problem)
    is_held = own > _LEAST_HELD
    is_held_in_convex = convex > _LEAST_HELD
    room = _ON_CAP if mandate.lot is None else np.maximum(mandate.lot - _ON_CAP, _ON_CAP)  # too little for a lot
    are_at_cap = (own >= mandate.cap - room) & (convex >= mandate.cap - _ON_CAP)
    kinds = {
        "in_neither": ~is_held & ~is_held_in_convex,
        "both_at_cap": is_held & is_held_in_convex & are_at_cap,
        "added": is_held & ~is_held_in_convex,
        "dropped": ~is_held & is_held_in_convex,
    }
    return kinds | {"other": ~np.any([*kinds.values()], axis=0)}
