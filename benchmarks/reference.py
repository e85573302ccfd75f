"""What open solvers say of a case: its range of returns (Clarabel and HiGHS), and its convex frontier (Clarabel)."""

from functools import cache

import cvxpy as cp
import numpy as np

from benchmarks import scoring

CONVEX_POINTS = 100
# The files' means have six decimals. Rounding the highest return down here keeps HiGHS's tolerance out of it.
_DECIMALS = 10
_PRECISE = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def _solver_for(case):
    return _PRECISE if case.risk == "variance" else {"solver": "HIGHS"}


def _convex_limits(case, weights):
    limits = [weights >= 0, weights <= case.max_weight, cp.sum(weights) == 1]
    for group in case.groups:
        total = case.mask(group.assets) @ weights
        limits += [total >= group.min_weight, total <= group.max_weight]
    return limits


def _least_risk(case, weights):
    if case.risk == "cvar":
        return cp.Minimize(cp.cvar(-case.scenarios / case.scenarios.std() @ weights, scoring.CVAR_LEVEL))
    return cp.Minimize(cp.quad_form(weights, cp.psd_wrap(case.covariance / case.covariance.diagonal().mean())))


def safest_return(case):
    weights = cp.Variable(len(case.mean))
    cp.Problem(_least_risk(case, weights), _convex_limits(case, weights)).solve(**_solver_for(case))
    return float(case.mean @ weights.value)


def highest_return(case):
    weights = cp.Variable(len(case.mean))
    held = cp.Variable(len(case.mean), boolean=True)
    discrete = [
        weights >= case.min_weight * held,
        weights <= case.max_weight * held,
        held >= case.mask(case.required),
        cp.sum(held) >= case.min_assets,
        cp.sum(held) <= case.max_assets,
    ]
    goal = cp.Maximize(case.mean / abs(case.mean).max() @ weights)
    cp.Problem(goal, _convex_limits(case, weights) + discrete).solve("HIGHS", mip_rel_gap=0)
    return float(np.floor(case.mean @ weights.value * 10**_DECIMALS) / 10**_DECIMALS)


@cache
def convex_frontier(case):
    """(risk, return) at evenly spaced targets, without the counts, buy-ins and required assets."""
    weights = cp.Variable(len(case.mean))
    target = cp.Parameter()
    unit = abs(case.mean).max()
    reaches = case.mean / unit @ weights >= target / unit
    program = cp.Problem(_least_risk(case, weights), [*_convex_limits(case, weights), reaches])
    points = []
    for target.value in case.targets(CONVEX_POINTS):
        program.solve(**_solver_for(case))
        points.append((scoring.risks(case, weights.value[None])[0], float(target.value)))
    return np.array(points)
