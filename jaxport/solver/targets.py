"""Where along the frontier to aim: at its safe end, at the user's targets, or at even steps."""

import numpy as np

from jaxport.arrays import ByTarget, Weights
from jaxport.errors import InputError
from jaxport.problem.feasibility import FeasibleSet
from jaxport.solver import settings
from jaxport.solver.convex.projection import project_or_drop
from jaxport.solver.methods.intervals import IntervalMethod
from jaxport.solver.methods.method import Method, Solutions
from jaxport.solver.target_solver import TargetSolver
from jaxport.solver.tolerances import (
    LINEAR_TIE_AMOUNT,
    MIP_GAP,
    NEGLIGIBLE_WEIGHT,
    PRINTED_RETURN,
    SHORTEST_TIE,
    TIE_AMOUNT,
    TIE_SHARE,
)

LEAST_RISK = -np.inf  # the target that asks for no return at all


def checked_targets(targets: ByTarget, feasible: FeasibleSet) -> ByTarget:
    """Return the distinct targets in rising order. One that is the highest return but for rounding becomes that."""
    highest = feasible.highest_return
    if targets.max() > highest + PRINTED_RETURN * abs(highest):
        raise InputError(
            f"The target return {targets.max():.10g} is out of reach: {feasible.describe_highest_return()}. "
            "Lower the target or loosen the constraints."
        )
    return np.unique(np.minimum(targets, highest))


def least_risk(solver: TargetSolver, effort: float = 1.0, time_share: float = 1.0, is_final: bool = True) -> Solutions:
    """Find the safest portfolio. Riskless assets or a singular covariance can tie, and then the best return wins."""
    target = np.array([LEAST_RISK])
    safest, tree = solver.continuous(target, effort, time_share)
    if solver.context.instance.is_solved_exactly:  # no other solve can tell a tie from its own error
        safest = _best_return_in_tie(solver.method, safest)
    return Solutions(solver.in_lots(safest, target, is_final=is_final), tree)


def _best_return_in_tie(method: Method, safest: Weights) -> Weights:
    """Find the highest return at no more risk than `safest` has."""
    risk = method.scorer.risk
    criterion = method.instance.risk
    noise = TIE_AMOUNT if criterion.degree == 2 else LINEAR_TIE_AMOUNT
    high = method.feasible.highest_return
    while True:
        least = risk(safest)[0]
        margin = TIE_SHARE * abs(least) + noise * criterion.scale
        tied_risk = least + margin
        low = float(method.mandate.net_return(safest[0]))
        just_above = method.solve(np.array([low + SHORTEST_TIE * (high - low)]), effort=0).weights
        if risk(just_above)[0] > tied_risk:
            return safest
        if risk(just_above)[0] >= least - margin - MIP_GAP * abs(least):
            break
        # That is no tie, but a support that the first search missed.
        safest = method.solve(np.array([LEAST_RISK]), effort=0).weights
    for _ in range(settings.TIE_REFINEMENTS):
        targets = np.linspace(low, high, settings.TIE_INTERVALS + 1)
        found = method.solve(targets).weights
        last_tied = int(np.flatnonzero(np.r_[True, risk(found[1:]) <= tied_risk])[-1])
        best = found[last_tied, None]
        low = targets[last_tied]
        high = targets[min(last_tied + 1, settings.TIE_INTERVALS)]
        if low == high or method.budget.out_of_time():
            break
    if isinstance(method, IntervalMethod):  # a projection knows no intervals
        return best
    cleaned = project_or_drop(method.subproblem, best * (best > NEGLIGIBLE_WEIGHT))
    keeps_the_tie = len(cleaned) and risk(cleaned)[0] <= tied_risk
    return cleaned if keeps_the_tie else best


def evenly_spaced(solver: TargetSolver, points: int) -> tuple[ByTarget, Solutions]:
    """Lay out targets evenly from the safest portfolio's return to the highest, and solve them."""
    if points == 1:
        return np.array([LEAST_RISK]), least_risk(solver)
    net_return = solver.context.instance.mandate.net_return
    highest = solver.context.feasible.highest_return
    found = least_risk(solver, settings.LAYOUT_EFFORT, settings.LAYOUT_TIME_SHARE, is_final=False)
    # The neighbouring targets may turn up a safer first portfolio, and then the spacing is laid out again.
    for _ in range(2):
        safest = found.weights[0]
        lowest = float(net_return(safest))
        targets = np.r_[LEAST_RISK, np.linspace(lowest, highest, points)[1:]]
        found = solver.at(targets)
        if not solver.is_safer(found.weights[0], safest):
            found.weights[0] = safest
        moved = abs(net_return(found.weights[0]) - lowest)
        if moved <= settings.RESPACING_SHARE * (highest - lowest) / points or solver.context.budget.was_cut_short:
            break
    return targets, found
