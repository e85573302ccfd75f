"""Solves for one portfolio: the least risk, a target return, the best utility, or the most return at a risk."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np

from jaxport import checks
from jaxport.arrays import ByAsset, ByTarget, Weights
from jaxport.errors import InputError, unknown
from jaxport.problem.scoring import Scorer
from jaxport.runtime.progress import Report, no_report
from jaxport.solver.convex.relaxations import LowerBounds
from jaxport.solver.methods.method import ExactMethod, Solutions
from jaxport.solver.parametric_search import ParametricSearch, RiskCapSearch
from jaxport.solver.request import Context, Request
from jaxport.solver.target_solver import TargetSolver, check_provable, solver_for
from jaxport.solver.targets import LEAST_RISK, checked_targets, least_risk
from jaxport.solver.utility_search import RatioSearch, RiskAversionSearch

Goal: TypeAlias = Literal[
    "min_risk", "max_sharpe", "max_ratio", "target_return", "target_volatility", "target_risk", "risk_aversion"
]
RATIO_GOALS = ("max_sharpe", "max_ratio")
VARIANCE_GOALS = ("max_sharpe", "target_volatility")
# The goals whose target return is known before any search.
_TARGET_GOALS = ("min_risk", "target_return")


class GoalSolution(NamedTuple):
    """One portfolio, and what is proven of it."""

    weights: Weights  # one row
    lower_bound: LowerBounds | None  # on the problem's own risk, if that is what was minimised
    upper_bound: float | None = None  # after a proof: on the ratio, on the utility, or on the return at the risk


def chosen_goal(name: object, levels: Mapping[str, object], risk_free: object) -> tuple[Goal, float]:
    """Return the one goal that a user has asked for, by its name or by giving its level, and that level."""
    risk_free = checks.number("risk_free", risk_free)
    named_goals = ("min_risk", *RATIO_GOALS)
    goal = "min_risk" if name is None else str(name).lower().replace("-", "_")
    given = [cast(Goal, key) for key, level in levels.items() if level is not None]
    if goal not in named_goals:
        raise unknown("goal", name, named_goals)
    if len(given) + (name is not None) > 1:
        *others, last = levels
        raise InputError(f"Give only one of goal, {', '.join(others)} and {last}.")
    return (given[0], _checked_level(given[0], levels[given[0]])) if given else (cast(Goal, goal), risk_free)


def _checked_level(goal: Goal, level: object) -> float:
    if goal == "risk_aversion":
        return checks.not_negative(goal, level)
    return checks.number("risk_free" if goal in RATIO_GOALS else goal, level)


def solve_goal(
    context: Context, request: Request, goal: Goal, level: float, starts: Weights | None, report: Report = no_report
) -> GoalSolution:
    """Find the best portfolio for a goal. `level` is the risk-free rate, the target or the risk aversion.

    A third objective plays no part. The Sharpe ratio and a target volatility are about variance, whatever the
    problem's risk.
    """
    level = _checked_level(goal, level)
    instance = context.instance
    risk = instance.variance if goal in VARIANCE_GOALS else instance.risk
    if goal == "max_ratio" and risk.sign < 0:
        raise InputError(f"A ratio needs a risk to divide by, and {risk.name} is maximised. Use max_sharpe or at_risk.")
    if risk is not instance.risk or instance.third is not None:
        of_goal = replace(instance, risk=risk, third=None)
        context = context._replace(instance=of_goal, scorer=Scorer(of_goal, context.budget))
    proof = report if request.prove else None
    if proof is not None:
        check_provable(context.instance)

    solver = solver_for(context, request, starts=starts, proof=proof if goal in _TARGET_GOALS else None)
    upper_bound = None
    if goal == "min_risk":
        target = np.array([LEAST_RISK])
        found = least_risk(solver)
    elif goal == "target_return":
        target = checked_targets(np.array([level]), context.feasible)
        found = solver.at(target)
    else:
        known = np.zeros((0, len(instance.mandate))) if starts is None else starts[instance.mandate.allows(starts)]
        best, upper_bound = _search_along_frontier(solver, known, goal, level, proof)
        found = Solutions(best[None])
        target = instance.mandate.net_return(found.weights)
        if solver.bounding is not None:
            solver.bounding.tighten_bounds(target)

    weights = found.weights if proof is None else solver.prove(target, found.weights, proof, tree=found.tree)
    if solver.bounding is None or risk is not instance.risk:
        return GoalSolution(weights, None, upper_bound)
    return GoalSolution(weights, _lower_bound(solver.bounding, target, weights), upper_bound)


def bound_of_solution(context: Context, request: Request, goal: Goal, level: float, weights: Weights) -> LowerBounds:
    """Return the lower bound that `solve_goal` gives, for a feasible portfolio that was found without it."""
    instance = replace(context.instance, third=None)
    solver = solver_for(context._replace(instance=instance), request, starts=weights)
    assert solver.bounding is not None, "the risk is a built-in one"
    own_return = instance.mandate.net_return(weights)
    target = np.minimum({"min_risk": LEAST_RISK, "target_return": level}.get(goal, np.inf), own_return)
    solver.bounding.tighten_bounds(target)
    return _lower_bound(solver.bounding, target, weights)


def _lower_bound(method: ExactMethod, target: ByTarget, weights: Weights) -> LowerBounds:
    # A portfolio may fall short of its target by rounding, and then the target's bound does not hold for it.
    reached = np.minimum(target, method.instance.mandate.net_return(weights))
    return LowerBounds(method.lower_bound(reached), method.bound_rounding(reached))


def _search_along_frontier(
    solver: TargetSolver, known: Weights, goal: Goal, level: float, proof: Report | None
) -> tuple[ByAsset, float | None]:
    """Return the best weights and, after a proof, the bound on their goal."""
    search: ParametricSearch
    if goal in RATIO_GOALS:
        search = RatioSearch(solver, level)
    elif goal == "risk_aversion":
        search = RiskAversionSearch(solver, level)
    else:
        search = RiskCapSearch(solver, level, goal == "target_volatility", proof)
    search.include(known)  # a time limit may have stopped the search short of them
    upper_bound = None if proof is None or solver.bounding is None else search.prove(solver.bounding, proof)
    return search.weights, upper_bound
