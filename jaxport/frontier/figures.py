"""The figures that a result gives for each portfolio."""

import numpy as np

from jaxport.arrays import ByPortfolio, Weights
from jaxport.problem.figures import Figures, measured
from jaxport.problem.instance import Criterion
from jaxport.problem.problem import Problem, objective_names
from jaxport.problem.scoring import Scorer
from jaxport.solver.picks import RATIO_GOALS, Goal
from jaxport.tolerances import NEGLIGIBLE_LINEAR_RISK, NEGLIGIBLE_VARIANCE, PROVEN_GAP

RATIO = "return_to_risk"
_ROW_NUMBER = "portfolio"


def figures_of(problem: Problem, scorer: Scorer, weights: Weights, lower_bounds: ByPortfolio | None = None) -> Figures:
    """The columns of a result, in their order. `weights` are the assets' own."""
    instance, figures = scorer.instance, measured(problem, scorer, weights)
    if lower_bounds is not None:
        risk = instance.risk
        size = instance.covariance.diagonal().max() if risk.is_variance else risk.scale
        rounding = size * (NEGLIGIBLE_VARIANCE if risk.degree == 2 else NEGLIGIBLE_LINEAR_RISK)
        figures |= _gap_figures(figures[risk.name], lower_bounds, rounding)
    return figures


def goal_figures(figures: Figures, goal: Goal, level: float, risk: Criterion, ceiling: float | None) -> Figures:
    """What a single portfolio was the best at, and what a proof has shown that none exceeds."""
    claim, added = "return", {}
    if goal in RATIO_GOALS:
        claim = "sharpe" if goal == "max_sharpe" else RATIO
        own_risk = np.maximum(figures[risk.name], 0) ** (1 / risk.degree)
        with np.errstate(divide="ignore"):
            added[claim] = (figures["return"] - level) / (own_risk if claim == RATIO else figures["volatility"])
    if ceiling is not None:
        added[f"{claim}_bound"] = np.maximum(ceiling, (figures | added)[claim])
    return {name: values for name, values in added.items() if name != risk.name}  # a user's objective keeps its name


def _gap_figures(risk: ByPortfolio, lower_bounds: ByPortfolio, rounding: float) -> Figures:
    """A gap is a share of whichever is nearer to zero. CVaR can be negative, and across zero no share holds."""
    bound = np.minimum(lower_bounds, risk)
    nearer_to_zero = np.maximum(np.maximum(bound, -risk), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = np.where(risk - bound <= rounding, 0, (risk - bound) / abs(nearer_to_zero))
    return {"lower_bound": bound, "max_gap_pct": 100 * gap, "proven_optimal": gap <= PROVEN_GAP}


def numbered(problem: Problem, figures: Figures) -> Figures:
    """With the rows' numbers from 1 as a last figure, if there are tables of lots or trades to merge on them."""
    return figures | {_ROW_NUMBER: np.arange(1, len(figures["return"]) + 1)} if _is_numbered(problem) else figures


def unnumbered(problem: Problem, figures: Figures) -> Figures:
    return {name: values for name, values in figures.items() if name != _ROW_NUMBER or not _is_numbered(problem)}


def _is_numbered(problem: Problem) -> bool:
    is_taken = _ROW_NUMBER in objective_names(problem)
    return (problem.constraints.lots is not None or problem.rebalance is not None) and not is_taken
