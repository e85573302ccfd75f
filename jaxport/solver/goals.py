"""What one portfolio can be the best at, in the user's terms and in a kernel's."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, cast

import numpy as np

from jaxport import checks
from jaxport.arrays import Weights
from jaxport.errors import InputError, unknown
from jaxport.problem.instance import Instance
from jaxport.problem.intervals import Intervals
from jaxport.problem.pieces import Pieces
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.tolerances import NEARLY_RISKLESS
from jaxport.solver.variance_kernel.critical_line import KernelGoal, risk_tolerance

Goal: TypeAlias = Literal[
    "min_risk", "max_sharpe", "max_ratio", "target_return", "target_volatility", "target_risk", "risk_aversion"
]
RATIO_GOALS = ("max_sharpe", "max_ratio")
# Their risk tolerance and their target are known before any search.
TRADE_OFF_GOALS = ("min_risk", "target_return", "risk_aversion")
VARIANCE_GOALS = ("max_sharpe", "target_volatility")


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
    return (given[0], checked_level(given[0], levels[given[0]])) if given else (cast(Goal, goal), risk_free)


def checked_level(goal: Goal, level: object) -> float:
    if goal == "risk_aversion":
        return checks.not_negative(goal, level)
    return checks.number("risk_free" if goal in RATIO_GOALS else goal, level)


def kernel_goal(goal: Goal, level: float, rows: Pieces | Intervals, variance_unit: float) -> KernelGoal:
    """Return a goal for variance in terms of these rows' return, and of this unit."""
    if goal in RATIO_GOALS:
        return KernelGoal(rows.scaled(level), kind="sharpe_ratio")
    if (cap := _variance_cap(goal, level)) is not None:
        return KernelGoal(cap / variance_unit, kind="variance_cap")
    # The other goals all have a target, so that they share their compiled code.
    if goal == "risk_aversion":
        return KernelGoal(risk_tolerance(level, rows, variance_unit), -np.inf)
    return KernelGoal(0.0, rows.scaled(level) if goal == "target_return" else -np.inf)


def _variance_cap(goal: Goal, level: float) -> float | None:
    return {"target_volatility": level * abs(level), "target_risk": level}.get(goal)


def meets_goal(instance: Instance, goal: Goal, level: float, weights: Weights) -> bool:
    """Check one row of weights in float64. A riskless portfolio may tie or have no ratio, so it fails too."""
    mandate = instance.mandate
    variance = instance.covariance.variances(weights)[0]
    if not mandate.allows(weights)[0]:
        return False
    if (cap := _variance_cap(goal, level)) is not None:
        return bool(variance <= cap)
    if goal == "target_return":
        return bool(Subproblem(instance, mandate).reaches(weights, np.array([level]))[0])
    if goal == "risk_aversion":
        return True
    if variance < NEARLY_RISKLESS * instance.variance.scale:
        return False
    return goal not in RATIO_GOALS or bool(mandate.net_return(weights)[0] > level)
