"""Solves for one portfolio by the kernel for factor models alone, with no frontier and no MILP."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxport.arrays import Weights
from jaxport.kernels.random import seed_sequence
from jaxport.problem.conflicts import check_arithmetic
from jaxport.problem.interval_form import has_interval_form, interval_form
from jaxport.solver import settings
from jaxport.solver.convex.relaxations import LowerBounds, Tangents
from jaxport.solver.factor_dual import FactorDual, TradeOff
from jaxport.solver.factor_kernel.optimum import Relaxed
from jaxport.solver.goals import TRADE_OFF_GOALS, Goal, kernel_goal, meets_goal
from jaxport.solver.intervals.relaxation import IntervalRelaxation
from jaxport.solver.lots.joint_rounding import JointRounder
from jaxport.solver.request import Context, Request
from jaxport.solver.tolerances import EXACT_GOAL_PRECISION, RATIO_TIE_BREAK, RELAXED_GOAL_PRECISION, VARIANCE_CAP_MARGIN
from jaxport.solver.variance_kernel.critical_line import KernelGoal, ToleranceBracket, goal_cost, next_risk_tolerance
from jaxport.solver.variance_split import split_by_factors


class _FrontierPoint(NamedTuple):
    trade_off: TradeOff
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
    has_lots = mandate.lot is not None
    if has_lots and (goal not in TRADE_OFF_GOALS or not has_interval_form(mandate)):
        return None
    dual = FactorDual(mandate, split_by_factors(instance, mandate), context.budget, mandate.needs_intervals or has_lots)
    wanted = kernel_goal(goal, level, dual.rows, dual.variance_unit)
    if wanted.kind == "sharpe_ratio":
        wanted = replace(wanted, level=wanted.level + RATIO_TIE_BREAK)
    relaxations, exact = _solve(dual, wanted, np.random.default_rng(seed_sequence(request.seed, 0)), request.effort)
    weights = dual.columns(exact.solution)[None]
    if has_lots and np.isfinite(weights).all():
        rounder = JointRounder(IntervalRelaxation(instance, context.budget), is_thorough=False)
        target = level if goal == "target_return" else -np.inf
        weights = rounder.best_for(
            interval_form(mandate).columns.signed(weights[0]), target, exact.trade_off.risk_tolerance
        )
    if not meets_goal(instance, goal, level, weights):
        return None
    if rivals := [row for row in known if meets_goal(instance, goal, level, row[None])]:
        candidates = np.r_[weights, rivals]
        variances = instance.covariance.variances(candidates) / dual.variance_unit
        returns = dual.rows.scaled(mandate.net_return(candidates))
        if best := int(goal_cost(wanted, variances, returns, exact.trade_off.risk_tolerance)[0].argmin()):
            weights = candidates[best, None]
            at_its_return = TradeOff(target=float(returns[best]))
            relaxations.append(_FrontierPoint(at_its_return, dual.relax(at_its_return)))
    tangents = Tangents(mandate, least_risk=0.0)
    for point in relaxations:
        tangents.add(*dual.tangent(*point))
    reached = np.minimum(level if goal == "target_return" else np.inf, mandate.net_return(weights))
    return weights, LowerBounds(tangents(reached), tangents.rounding(reached))


def _solve(
    dual: FactorDual, goal: KernelGoal, rng: np.random.Generator, effort: float
) -> tuple[list[_FrontierPoint], _FrontierPoint]:
    """Return the relaxations that were solved, and the exact solution of the assets that are chosen from the last."""
    trade_off = TradeOff(settings.FIRST_RISK_TOLERANCE * dual.typical_weight)
    if goal.kind == "trade_off":
        trade_off = TradeOff(float(goal.level), -np.inf if goal.target is None else float(goal.target))
    elif goal.kind == "variance_cap":
        goal = replace(goal, level=goal.level * (1 - VARIANCE_CAP_MARGIN))
    if dual.mandate.is_convex:
        points = _meet_goal(goal, trade_off, dual.relax, EXACT_GOAL_PRECISION)
        return points, points[-1]

    most = settings.MOST_MIXED_INTEGER_RISK_TOLERANCE * dual.typical_weight

    def solve_chosen(point: _FrontierPoint) -> _FrontierPoint:
        choice = dual.choose(*point, rng, effort)

        def solve(trade_off: TradeOff, start: Relaxed | None) -> Relaxed:
            return dual.solve_within(choice.intervals, trade_off, start or choice)

        return _meet_goal(goal, point.trade_off, solve, EXACT_GOAL_PRECISION, most)[-1]

    first = trade_off._replace(risk_tolerance=min(trade_off.risk_tolerance, most))
    points = _meet_goal(goal, first, dual.relax, RELAXED_GOAL_PRECISION, most)
    exact = solve_chosen(points[-1])
    if goal.kind == "variance_cap" and exact.solution.variance > goal.level * (1 + VARIANCE_CAP_MARGIN):
        # No weights of the chosen assets keep the cap, but those of the assets of least variance may.
        exact = solve_chosen(_FrontierPoint(TradeOff(), dual.relax(TradeOff(), points[-1].solution)))
    return points, exact


def _meet_goal(
    goal: KernelGoal,
    trade_off: TradeOff,
    solve: Callable[[TradeOff, Relaxed | None], Relaxed],
    precision: float,
    most: float = np.inf,
) -> list[_FrontierPoint]:
    """Solve at the trade-off, and for a cap or a ratio at risk tolerances up to `most` until one is this precise."""
    solved = solve(trade_off, None)
    points = [_FrontierPoint(trade_off, solved)]
    bracket = ToleranceBracket(trade_off.risk_tolerance, -1.0, np.inf)
    for _ in range(0 if goal.kind == "trade_off" else settings.MOST_PARAMETRIC_SOLVES):
        bracket = next_risk_tolerance(goal, bracket, solved.variance, solved.net_return, solved.return_slope)
        bracket = bracket._replace(following=min(float(bracket.following), most))
        if not abs(bracket.following - trade_off.risk_tolerance) > precision * trade_off.risk_tolerance:
            break
        trade_off = TradeOff(float(bracket.following))
        solved = solve(trade_off, solved)
        points.append(_FrontierPoint(trade_off, solved))
    return points
