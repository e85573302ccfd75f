"""One date's portfolio. Nothing here sees a return that comes after it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.errors import InputError, listed
from jaxport.frontier.result_figures import figures_of
from jaxport.frontier.result_notes import bound_notes
from jaxport.frontier.solving import goal_for
from jaxport.market.benchmark_history import IndexReturns
from jaxport.market.timeline import Window
from jaxport.notes import silenced
from jaxport.problem.constraints import Rebalance, most_turnover
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.solver.budget import Budget
from jaxport.solver.goal_search import solve_goal
from jaxport.solver.goals import RATIO_GOALS
from jaxport.solver.request import Request, blas_threads_for, context_of
from jaxport.studies.backtests.plan import Plan


class Decision(NamedTuple):
    weights: ByAsset | None
    figures: dict[str, float]  # as estimated on the window
    why_not: str = ""
    notes: Sequence[str] = ()


def decide(plan: Plan, window: Window, holdings: ByAsset, last: ByAsset, budget: Budget) -> Decision:
    """Return the portfolio to hold from the window's end on, or the reason why there is none.

    The search starts from the drifted `holdings` and from the `last` choice, as far as they keep the limits.
    """
    available = window.available
    if not available.any():
        return Decision(None, {}, "No asset is trading now with a history for the window.")
    required = plan.problem.constraints.required
    if absent := [name for name in compress(plan.timeline.names, ~available) if name in required]:
        return Decision(None, {}, f"Required, but not trading or with no history for the window: {listed(absent)}.")
    settings = plan.settings
    with silenced():  # the benchmark was checked once, over the whole history
        problem = _problem_at(plan, window, holdings)

    request = Request(seed=settings.seed, effort=settings.effort, prove=settings.prove)
    try:
        instance = instance_of(problem)
        mandate = instance.mandate
        starts = mandate.columns_of(np.array([holdings, last]))
        starts = starts[mandate.allows(starts)]
        context = context_of(instance, budget, known=starts)
        with blas_threads_for(instance):
            solution = solve_goal(context, request, goal_for(problem, settings.goal), _level(plan), starts)
    except InputError as error:
        return Decision(None, {}, str(error))
    weights = mandate.weights_of(solution.weights)
    figures = figures_of(problem, context.scorer, weights, solution.lower_bound)
    return Decision(
        weights[0], {name: values[0].item() for name, values in figures.items()}, notes=[*bound_notes(figures)]
    )


def _level(plan: Plan) -> float:
    """An active return is an excess already, so no risk-free rate comes off it."""
    is_active_ratio = plan.benchmark is not None and plan.settings.relative and plan.settings.goal in RATIO_GOALS
    return 0.0 if is_active_ratio else plan.settings.level


def _problem_at(plan: Plan, window: Window, holdings: ByAsset) -> Problem:
    timeline = plan.timeline
    available = window.available
    settings = plan.settings
    limits = plan.problem.constraints
    benchmark = None
    if plan.benchmark is not None and settings.relative:
        benchmark = IndexReturns(plan.benchmark.name, window.compounded(plan.benchmark.values))
    return replace(
        plan.problem,
        market=timeline.market(window, settings.estimator),
        constraints=replace(limits, excluded=[*limits.excluded, *compress(timeline.names, ~available)]),
        rebalance=_rebalance(plan, holdings, available),
        benchmark=benchmark,
    )


def _rebalance(plan: Plan, holdings: ByAsset, available: AssetMask) -> Rebalance | None:
    stated = plan.problem.rebalance
    assert stated is not None
    if (most := stated.max_turnover) is None and plan.settings.goal == "min_risk":
        return None  # costs come off the return, which the least risk pays no heed to
    if most is not None:
        # Trades that cannot be helped are not limited, or one delisting could bar every later date.
        forced = max(1 - holdings.sum(), 0) + 2 * abs(holdings[~available]).sum() if holdings.any() else np.inf
        most = min(most + forced, most_turnover(plan.problem.constraints.max_short))
    return Rebalance(dict(zip(plan.timeline.names, holdings.tolist())), stated.cost, most)
