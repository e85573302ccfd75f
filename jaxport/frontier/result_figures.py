"""The figures that a result gives for each portfolio, and the check that its bounds are consistent with them."""

import numpy as np

from jaxport.arrays import ByPortfolio, Weights
from jaxport.problem.figures import RATIO, UTILITY, Figures, measured
from jaxport.problem.instance import Instance
from jaxport.problem.problem import Problem
from jaxport.problem.scoring import Scorer
from jaxport.solver.convex.relaxations import LowerBounds
from jaxport.solver.goals import RATIO_GOALS, Goal
from jaxport.tolerances import BOUND_EXCESS, NEGLIGIBLE_LINEAR_RISK, NEGLIGIBLE_VARIANCE, PROVEN_GAP

# The figures that bound a goal, by the figure that each bounds.
UPPER_BOUNDS = {name: f"{name}_bound" for name in ("sharpe", RATIO, UTILITY, "return")}
GAP_FIGURES = ("lower_bound", "max_gap_pct", "proven_optimal")


def figures_of(problem: Problem, scorer: Scorer, weights: Weights, lower_bounds: LowerBounds | None = None) -> Figures:
    """Return the columns of a result, in their order. `weights` are the assets' own."""
    figures = measured(problem, scorer, weights)
    if lower_bounds is None:
        return figures
    risk = scorer.instance.risk
    size = scorer.instance.covariance.diagonal().max() if risk.is_variance else risk.scale
    rounding = size * (NEGLIGIBLE_VARIANCE if risk.degree == 2 else NEGLIGIBLE_LINEAR_RISK)
    return figures | _gap_figures(figures[risk.name], lower_bounds, rounding)


def with_goal_figures(
    figures: Figures, goal: Goal, level: float, instance: Instance, upper_bound: float | None
) -> Figures:
    """Add what a single portfolio was the best at, and what a proof has shown that none exceeds."""
    risk = instance.risk
    achieved = "return"
    added = {}
    if goal in RATIO_GOALS:
        achieved = "sharpe" if goal == "max_sharpe" else RATIO
        own_risk = np.maximum(figures[risk.name], 0) ** (1 / risk.degree)
        with np.errstate(divide="ignore"):
            added[achieved] = (figures["return"] - level) / (own_risk if achieved == RATIO else figures["volatility"])
    if goal == "risk_aversion":
        achieved = UTILITY
        added[achieved] = figures["return"] - level * risk.sign * figures[risk.name]
    if upper_bound is not None:
        value = (figures | added)[achieved]
        rounding = NEGLIGIBLE_LINEAR_RISK * instance.mandate.net_return.steepness
        is_valid = _is_at_most(value, np.array([upper_bound]), rounding) and not has_invalid_bound(figures)
        added[UPPER_BOUNDS[achieved]] = np.maximum(upper_bound, value) if is_valid else np.full(1, np.nan)
        if not is_valid and "proven_optimal" in figures:
            added |= _nothing_proven(1)
    # A user's objective or exposure keeps its name.
    taken = {risk.name, *(figures.keys() & {UTILITY, UPPER_BOUNDS[UTILITY]})}
    return figures | {name: values for name, values in added.items() if name not in taken}


def has_invalid_bound(figures: Figures) -> bool:
    """Tell whether a portfolio contradicted a bound, so that all bounds were withdrawn."""
    return any(np.isnan(figures[name]).any() for name in ("lower_bound", *UPPER_BOUNDS.values()) if name in figures)


def _is_at_most(smaller: ByPortfolio, larger: ByPortfolio, rounding: float) -> bool:
    """Tell whether a bound and a feasible portfolio's figure are in order, but for rounding."""
    with np.errstate(invalid="ignore"):
        return bool(((smaller <= larger) | (smaller - larger <= BOUND_EXCESS * abs(larger) + rounding)).all())


def _gap_figures(risk: ByPortfolio, lower_bounds: LowerBounds, rounding: float) -> Figures:
    """A gap is a share of whichever is nearer to zero. CVaR can be negative, and across zero no share holds."""
    if not _is_at_most(lower_bounds.risks - lower_bounds.rounding, risk, rounding):
        return _nothing_proven(len(risk))  # the same fault may be in the other bounds, unseen
    bound = np.minimum(lower_bounds.risks, risk)
    nearer_to_zero = np.maximum(np.maximum(bound, -risk), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = np.where(risk - bound <= rounding, 0, (risk - bound) / abs(nearer_to_zero))
    return {"lower_bound": bound, "max_gap_pct": 100 * gap, "proven_optimal": gap <= PROVEN_GAP}


def _nothing_proven(count: int) -> Figures:
    return {
        "lower_bound": np.full(count, np.nan),
        "max_gap_pct": np.full(count, np.inf),
        "proven_optimal": np.zeros(count, bool),
    }
