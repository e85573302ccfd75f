"""One portfolio on request."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from jaxport import checks
from jaxport.arrays import ByPortfolio, Weights
from jaxport.errors import InputError
from jaxport.problem.feasibility import offer_as_highest
from jaxport.problem.scoring import Scorer
from jaxport.runtime.progress import Report
from jaxport.solver.auto import LEAST_RISK, least_risk, optimiser_for, within_reach
from jaxport.solver.exact_optimiser import ExactOptimiser
from jaxport.solver.narrowing import BestAtRisk, BestRatio
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.proving import check_provable, proven, showing_gaps

Goal = Literal["min_risk", "max_sharpe", "max_ratio", "target_return", "target_volatility", "target_risk"]
RATIO_GOALS = ("max_sharpe", "max_ratio")
_ABOUT_VARIANCE = ("max_sharpe", "target_volatility")


class Picked(NamedTuple):
    weights: Weights  # one row
    lower_bound: ByPortfolio | None  # on the problem's own risk, if that is what was minimised
    ceiling: float | None = None  # if proven: the ratio, or the return at the risk, that none exceeds


def pick(
    scorer: Scorer, goal: Goal, level: float, seed: int, effort: float, starts: Weights | None, proof: Report | None
) -> Picked:
    """`level` is the risk-free rate, or the target. With `proof`, it proves the portfolio and reports there.

    A third objective plays no part. The Sharpe ratio and a target volatility are about variance, whatever the
    problem's risk.
    """
    level, instance = checks.number("risk_free" if goal in RATIO_GOALS else goal, level), scorer.instance
    risk = instance.variance if goal in _ABOUT_VARIANCE else instance.risk
    if goal == "max_ratio" and risk.sign < 0:
        raise InputError(f"A ratio needs a risk to divide by, and {risk.name} is maximised. Use max_sharpe or at_risk.")
    if risk is not instance.risk or instance.third is not None:
        scorer = Scorer(replace(instance, risk=risk, third=None), scorer.meter)
    if proof is not None:
        check_provable(scorer.instance)
    if starts is not None:
        offer_as_highest(instance.mandate, starts)
    optimiser, ceiling = optimiser_for(scorer, seed, effort=effort, starts=starts), None
    exact = optimiser if isinstance(optimiser, ExactOptimiser) else None
    if exact is not None and proof is not None and goal in ("min_risk", "target_return"):
        exact.expect_proof(showing_gaps(proof))
    if goal == "min_risk":
        target, weights = np.array([LEAST_RISK]), least_risk(optimiser)
    elif goal == "target_return":
        target = within_reach(np.array([level]), instance.mandate)
        weights = optimiser.at(target)
    else:
        best = _narrowed(optimiser, goal, level, proof)
        ceiling = None if proof is None else best.proven_ceiling(proof)
        weights = best.weights[None]
        target = optimiser.mandate.net_return(weights)
        if exact is not None:
            exact.bound_at(target)
    if proof is not None:
        weights = proven(optimiser, target, weights, proof)
    bound = exact.lower_bound(target) if exact is not None and risk is instance.risk else None
    return Picked(weights, bound, ceiling)


def _narrowed(optimiser: Optimiser, goal: Goal, level: float, proof: Report | None) -> BestRatio | BestAtRisk:
    if goal in RATIO_GOALS:
        return BestRatio(optimiser, level)
    return BestAtRisk(optimiser, level, goal == "target_volatility", proof)
