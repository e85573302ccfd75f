"""Solves for one portfolio by the kernel for factor models alone, with no frontier and no MILP."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxport.arrays import Weights
from jaxport.kernels.random import seed_sequence
from jaxport.problem.conflicts import check_arithmetic
from jaxport.solver import settings
from jaxport.solver.convex.relaxations import LowerBounds, Tangents
from jaxport.solver.factor_dual import Aim, FactorDual
from jaxport.solver.factor_kernel.optimum import Relaxed
from jaxport.solver.goals import Goal, kernel_goal, meets_goal
from jaxport.solver.request import Context, Request
from jaxport.solver.tolerances import EXACT_RISK_TOLERANCE, RATIO_TIE_BREAK, RELAXED_RISK_TOLERANCE
from jaxport.solver.variance_kernel.critical_line import KernelGoal, ToleranceBracket, goal_cost, next_risk_tolerance


class _Step(NamedTuple):
    aim: Aim
    solution: Relaxed


def solve_by_dual(
    context: Context, request: Request, goal: Goal, level: float, known: Weights
) -> tuple[Weights, LowerBounds] | None:
    """Return one row of weights, no worse than the feasible ones that are `known`, and a bound on its variance.

    None leaves the goal to the search along the frontier, which can also say why it is out of reach.
    """
    instance = context.instance
    mandate = instance.mandate
    check_arithmetic(mandate)
    if not 0 < mandate.count_range[1] >= mandate.count_range[0]:
        return None
    dual = FactorDual(instance, mandate, context.budget)
    wanted = kernel_goal(goal, level, dual.pieces, dual.variance_unit)
    if wanted.kind == "sharpe_ratio":
        wanted = replace(wanted, level=wanted.level + RATIO_TIE_BREAK)
    relaxations, exact = _solve(dual, wanted, np.random.default_rng(seed_sequence(request.seed, 0)), request.effort)
    weights = dual.columns(exact.solution)[None]
    if not meets_goal(instance, goal, level, weights):
        return None
    if rivals := [row for row in known if meets_goal(instance, goal, level, row[None])]:
        candidates = np.r_[weights, rivals]
        variances = instance.covariance.variances(candidates) / dual.variance_unit
        returns = dual.pieces.scaled(mandate.net_return(candidates))
        if best := int(goal_cost(wanted, variances, returns, exact.aim.risk_tolerance)[0].argmin()):
            weights = candidates[best, None]
            own_aim = Aim(target=float(returns[best]))
            relaxations.append(_Step(own_aim, dual.relax(own_aim)))
    tangents = Tangents(mandate, least_risk=0.0)
    for step in relaxations:
        tangents.add(*dual.tangent(*step))
    target = np.minimum(level if goal == "target_return" else np.inf, mandate.net_return(weights))
    return weights, LowerBounds(tangents(target), tangents.rounding(target))


def _solve(dual: FactorDual, goal: KernelGoal, rng: np.random.Generator, effort: float) -> tuple[list[_Step], _Step]:
    """Return the relaxations that were solved, and the exact solution of the assets that are chosen from the last."""
    aim = Aim(settings.FIRST_RISK_TOLERANCE * dual.typical_weight)
    if goal.kind == "trade_off":
        aim = Aim(float(goal.level), -np.inf if goal.target is None else float(goal.target))
    elif goal.kind == "variance_cap":
        goal = replace(goal, level=goal.level * (1 - 10 * EXACT_RISK_TOLERANCE))
    if dual.mandate.is_convex:
        steps = _meet_goal(goal, aim, dual.relax, EXACT_RISK_TOLERANCE)
        return steps, steps[-1]

    most = settings.MOST_DIVED_TOLERANCE * dual.typical_weight

    def solve_chosen(step: _Step) -> _Step:
        choice = dual.choose(*step, rng, effort)

        def solve(aim: Aim, start: Relaxed | None) -> Relaxed:
            return dual.solve_within(choice.intervals, aim, start or choice)

        return _meet_goal(goal, step.aim, solve, EXACT_RISK_TOLERANCE, most)[-1]

    first = aim._replace(risk_tolerance=min(aim.risk_tolerance, most))
    steps = _meet_goal(goal, first, dual.relax, RELAXED_RISK_TOLERANCE, most)
    exact = solve_chosen(steps[-1])
    if goal.kind == "variance_cap" and exact.solution.variance > goal.level * (1 + 10 * EXACT_RISK_TOLERANCE):
        # No weights of the chosen assets keep the cap, but those of the assets of least variance may.
        exact = solve_chosen(_Step(Aim(), dual.relax(Aim(), steps[-1].solution)))
    return steps, exact


def _meet_goal(
    goal: KernelGoal, aim: Aim, solve: Callable[[Aim, Relaxed | None], Relaxed], precision: float, most: float = np.inf
) -> list[_Step]:
    """Solve at the aim, and for a cap or a ratio at other risk tolerances up to `most`, until one is this precise."""
    solved = solve(aim, None)
    steps = [_Step(aim, solved)]
    bracket = ToleranceBracket(aim.risk_tolerance, -1.0, np.inf)
    for _ in range(0 if goal.kind == "trade_off" else settings.MOST_PARAMETRIC_SOLVES):
        bracket = next_risk_tolerance(goal, bracket, solved.variance, solved.net_return, solved.return_slope)
        bracket = bracket._replace(following=min(float(bracket.following), most))
        if not abs(bracket.following - aim.risk_tolerance) > precision * aim.risk_tolerance:
            break
        aim = Aim(float(bracket.following))
        solved = solve(aim, solved)
        steps.append(_Step(aim, solved))
    return steps
