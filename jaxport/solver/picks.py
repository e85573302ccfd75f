"""One portfolio on request, found by narrowing in on its target return."""

from dataclasses import replace
from typing import Literal

import numpy as np

from jaxport import checks
from jaxport.arrays import ByAsset, ByPortfolio, ByTarget, Weights
from jaxport.errors import InputError
from jaxport.solver.auto import LEAST_RISK, least_risk, optimiser_for, within_reach
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.scoring import Scorer
from jaxport.solver.tolerances import RISKLESS_VOLATILITY, SAME_OBJECTIVE

Goal = Literal["min_risk", "max_sharpe", "target_return", "target_volatility"]

# Targets along the whole frontier, and then between two neighbours at each zoom.
_GRID, _ZOOM = 32, 16
_SHARPE_ZOOMS, _VOLATILITY_ZOOMS = 6, 7


def pick(
    scorer: Scorer, goal: Goal, level: float, seed: int, effort: float, starts: Weights | None
) -> tuple[Weights, ByPortfolio | None]:
    """One row of weights, and a bound on its variance where that is the risk.

    `level` is the risk-free rate, or the target. A third objective plays no part. The Sharpe ratio and
    a target volatility are about variance, whatever the problem's risk.
    """
    level, instance = checks.number("risk_free" if goal == "max_sharpe" else goal, level), scorer.instance
    risk = instance.risk if goal in ("min_risk", "target_return") else instance.variance
    if risk is not instance.risk or instance.third is not None:
        scorer = Scorer(replace(instance, risk=risk, third=None), scorer.meter)
    optimiser = optimiser_for(scorer, seed, effort=effort, starts=starts)
    if goal == "min_risk":
        target, weights = np.array([LEAST_RISK]), least_risk(optimiser)
    elif goal == "target_return":
        target = within_reach(np.array([level]), optimiser.top_return)
        weights = optimiser.at(target)
    else:
        weights = (_max_sharpe if goal == "max_sharpe" else _at_volatility)(optimiser, level)[None]
        target = optimiser.mandate.net_return(weights)
        optimiser.relaxation.at(target)  # makes the bound tight there
    return weights, optimiser.relaxation.lower_bound(target) if instance.risk.is_variance else None


class _Curve:
    """The frontier as far as it has been sampled, by rising target."""

    def __init__(self, optimiser: Optimiser) -> None:
        self._optimiser = optimiser
        self.weights = least_risk(optimiser, time_share=0.3)
        self.targets = optimiser.mandate.net_return(self.weights)
        self.add(np.linspace(self.targets[0], optimiser.top_return, _GRID), 1.0)

    def add(self, targets: ByTarget, effort: float) -> None:
        optimiser = self._optimiser
        found = np.concatenate([self.weights, optimiser.at(targets, effort=effort)])
        self.targets = np.union1d(self.targets, targets)
        self.weights = optimiser.best_of(found, self.targets)
        self.returns = optimiser.mandate.net_return(self.weights)
        self.volatilities = np.sqrt(optimiser.instance.variances(self.weights))

    def zoom(self, low: int, high: int, depth: int) -> None:
        """Sample between two of the targets. Close in, the supports are known and need little search."""
        ends = self.targets[np.clip([low, high], 0, len(self.targets) - 1)]
        self.add(np.linspace(ends[0], ends[1], _ZOOM + 2)[1:-1], 1.0 if depth == 0 else 0.0)


def _max_sharpe(optimiser: Optimiser, risk_free: float) -> ByAsset:
    if optimiser.top_return <= risk_free:
        raise InputError(
            f"No portfolio beats the risk-free rate {risk_free:g}: the highest return is {optimiser.top_return:.6g}. "
            "Give the rate as a fraction, in the units of the returns."
        )
    curve = _Curve(optimiser)
    # A riskless portfolio that pays just the risk-free rate must not win by 0 / 0.
    hurdle = risk_free + optimiser.continuous.return_slack
    riskless = RISKLESS_VOLATILITY * optimiser.continuous.variance_unit**0.5
    if curve.volatilities[0] <= riskless and curve.returns[0] > hurdle:
        return curve.weights[0]  # its ratio is infinite

    def ratio(returns: np.ndarray, volatilities: np.ndarray) -> np.ndarray:
        return (returns - hurdle) / np.maximum(volatilities, riskless)

    # Gaps can give several peaks. Between two targets, the higher return over the lower risk is a ceiling.
    best = ratio(curve.returns, curve.volatilities).max()
    hopeful = np.flatnonzero(ratio(curve.targets[1:], curve.volatilities[:-1]) > best)
    if len(hopeful):
        inside = np.linspace(0, 1, max(2, 2 * _GRID // len(hopeful)) + 2)[1:-1]
        curve.add((curve.targets[hopeful, None] + np.diff(curve.targets)[hopeful, None] * inside).ravel(), 1.0)
    for depth in range(_SHARPE_ZOOMS):
        peak = curve.returns[ratio(curve.returns, curve.volatilities).argmax()]
        row = int(abs(curve.targets - peak).argmin())
        curve.zoom(row - 1, row + 1, depth)
    return curve.weights[ratio(curve.returns, curve.volatilities).argmax()]


def _at_volatility(optimiser: Optimiser, most: float) -> ByAsset:
    curve, allowed = _Curve(optimiser), most * (1 + SAME_OBJECTIVE)
    if curve.volatilities[0] > allowed:
        raise InputError(
            f"The target volatility {most:g} is out of reach: the least found under these constraints is "
            f"{curve.volatilities[0]:.13g}. Raise the target or loosen the constraints."
        )
    for depth in range(_VOLATILITY_ZOOMS):
        row = int(np.flatnonzero(curve.volatilities <= allowed)[-1])
        if row < len(curve.targets) - 1:
            curve.zoom(row, row + 1, depth)
    return curve.weights[np.flatnonzero(curve.volatilities <= allowed)[-1]]
