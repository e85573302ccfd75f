"""The portfolios whose target return is not known in advance, found by narrowing in on it.

A variance or a semivariance is compared by its root, which is in the units of a return. Claims and bounds are not.
"""

import math
from abc import ABC, abstractmethod
from typing import cast

import numpy as np

from jaxport.arrays import ByAsset, ByTarget
from jaxport.errors import InputError
from jaxport.problem.feasibility import return_ceiling, top_in_words
from jaxport.runtime.progress import Report
from jaxport.solver.auto import LEAST_RISK, least_risk
from jaxport.solver.exact_optimiser import ExactOptimiser
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.proving import proven
from jaxport.solver.tolerances import ENOUGH_GAP, RISKLESS_VOLATILITY, SAME_OBJECTIVE, SHARPE_GAP
from jaxport.tolerances import NEVER_ZERO

# Targets along the whole frontier, and then between two neighbours at each zoom.
_GRID, _ZOOM = 32, 16
_RATIO_ZOOMS, _RISK_ZOOMS = 6, 7
# A proof starts again from a better portfolio that it finds, at most this often.
_PROOFS = 6
_MOST_STEPS = 500


class _Narrowing(ABC):
    """Keeps the frontier as far as it has been sampled, by rising target."""

    def __init__(self, optimiser: Optimiser) -> None:
        self._optimiser, self._degree = optimiser, optimiser.instance.risk.degree
        self._rows = least_risk(optimiser, time_share=0.3)
        self._targets = optimiser.mandate.net_return(self._rows)
        self._sample(np.linspace(self._targets[0], optimiser.top_return, _GRID), 1.0)
        risk = optimiser.instance.risk
        typical = risk.scale ** (1 / self._degree) if risk.is_convex else np.median(abs(self._risks))
        self._riskless = RISKLESS_VOLATILITY * typical + NEVER_ZERO
        unproven_top = return_ceiling(optimiser.instance.mandate)
        self._most_return = optimiser.top_return if unproven_top is None else unproven_top

    @property
    @abstractmethod
    def weights(self) -> ByAsset:
        """Of the best portfolio so far."""

    @abstractmethod
    def _narrow(self) -> None:
        """Sample ever closer to the best portfolio."""

    @abstractmethod
    def _claims(self, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """Rising targets, and the least risk that each must be shown to have."""

    @abstractmethod
    def _ceiling(self, targets: ByTarget, bounds: ByTarget) -> float:
        """What these lower bounds on the risk prove."""

    def proven_ceiling(self, report: Report) -> float:
        optimiser, ceiling = cast(ExactOptimiser, self._optimiser), np.inf
        for attempt in range(_PROOFS):
            targets, needed = self._claims(trusts_samples=attempt == 0)
            unproven = (optimiser.lower_bound(targets) < needed) | (targets == targets[0])
            found = proven(optimiser, targets[unproven], self._rows, report, needed[unproven])
            ceiling = min(ceiling, self._ceiling(targets, optimiser.lower_bound(targets)))
            if (optimiser.scorer.risk(found) >= needed[unproven]).all():
                break
            self._take_in(optimiser.mandate.net_return(found), found)
            self._narrow()
            if optimiser.meter.out_of_time():
                break
        return ceiling

    def _sample(self, targets: ByTarget, effort: float) -> None:
        self._take_in(targets, self._optimiser.at(targets, effort=effort))

    def _take_in(self, targets: ByTarget, weights: np.ndarray) -> None:
        optimiser = self._optimiser
        self._targets = np.union1d(self._targets, targets)
        self._rows = optimiser.best_of(np.concatenate([self._rows, weights]), self._targets)
        self._returns = optimiser.mandate.net_return(self._rows)
        self._risks = self._root(optimiser.scorer.risk(self._rows))

    def _root(self, risks: ByTarget) -> ByTarget:
        return risks if self._degree == 1 else np.sqrt(np.maximum(risks, 0))

    def _zoom(self, low: int, high: int, depth: int) -> None:
        """Sample between two of the targets. Close in, the supports are known and need little search."""
        if self._optimiser.meter.out_of_time():
            return
        ends = self._targets[np.clip([low, high], 0, len(self._targets) - 1)]
        self._sample(np.linspace(ends[0], ends[1], _ZOOM + 2)[1:-1], 1.0 if depth == 0 else 0.0)


class BestRatio(_Narrowing):
    def __init__(self, optimiser: Optimiser, risk_free: float) -> None:
        if optimiser.top_return <= risk_free:
            raise InputError(
                f"No portfolio beats the risk-free rate {risk_free:g}: {top_in_words(optimiser.instance.mandate)}. "
                "Give the rate as a fraction, in the units of the returns."
            )
        super().__init__(optimiser)
        # A riskless portfolio that pays just the risk-free rate must not win by 0 / 0.
        self._risk_free, self._hurdle = risk_free, risk_free + optimiser.continuous.return_slack
        if not (risk := optimiser.instance.risk).is_convex and self._risks[0] < -self._riskless:
            raise InputError(
                f"A ratio needs a risk that is never negative, and {risk.name} can be {self._risks[0]:.6g}. "
                "Shift it, or use at_risk."
            )
        if self._is_infinite:
            return
        # Gaps can give several peaks. Between two targets, the higher return over the lower risk is a ceiling.
        hopeful = np.flatnonzero(self._ratio(self._targets[1:], self._risks[:-1]) > self._ratios.max())
        if len(hopeful) and not (optimiser.instance.mandate.is_convex and optimiser.instance.is_solved_exactly):
            inside = np.linspace(0, 1, max(2, 2 * _GRID // len(hopeful)) + 2)[1:-1]
            self._sample((self._targets[hopeful, None] + np.diff(self._targets)[hopeful, None] * inside).ravel(), 1.0)
        self._narrow()

    @property
    def weights(self) -> ByAsset:
        return self._rows[0 if self._is_infinite else self._ratios.argmax()]

    def proven_ceiling(self, report: Report) -> float:
        """Infinite if a riskless portfolio pays the rate, since no staircase can start from no risk."""
        self._sample(np.array([self._risk_free]), 1.0)
        is_riskless = self._risks[np.searchsorted(self._targets, self._risk_free)] <= self._riskless
        return np.inf if is_riskless or self._ratios.max() <= 0 else super().proven_ceiling(report)

    @property
    def _is_infinite(self) -> bool:
        return abs(self._risks[0]) <= self._riskless and self._returns[0] > self._hurdle

    @property
    def _ratios(self) -> ByTarget:
        return self._ratio(self._returns, self._risks)

    def _ratio(self, returns: ByTarget, risks: ByTarget) -> ByTarget:
        return (returns - self._hurdle) / np.maximum(risks, self._riskless)

    def _narrow(self) -> None:
        for depth in range(_RATIO_ZOOMS):
            row = int(abs(self._targets - self._returns[self._ratios.argmax()]).argmin())
            self._zoom(row - 1, row + 1, depth)

    def _claims(self, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """A staircase under the frontier: up to the next target, the least risk at one keeps the ratio down.

        Where the ratio is nearly the best over a long stretch, the steps are many, and the proof settles for less.
        """
        best, gap = self._ratios.max(), SHARPE_GAP
        while len(excesses := self._steps(best * (1 + gap - 2 * ENOUGH_GAP), trusts_samples)) == _MOST_STEPS:
            gap *= 2
        ends = np.r_[excesses[1:], self._most_return - self._risk_free]
        return self._risk_free + excesses, (ends / (best * (1 + gap - ENOUGH_GAP))) ** self._degree

    def _steps(self, ratio: float, trusts_samples: bool) -> ByTarget:
        """Excess returns, each what `ratio` gives for the likely risk at the last.

        Once a sample has proved too high, only the bounds are trusted.
        """
        best, excesses, lower_bound = self._ratios.max(), [0.0], cast(ExactOptimiser, self._optimiser).lower_bound
        while len(excesses) < _MOST_STEPS:
            target = np.array([self._risk_free + excesses[-1]])
            below = max(np.searchsorted(self._targets, target[0], side="right") - 1, 0)
            likely = self._risks[below] if trusts_samples else self._root(lower_bound(target))[0]
            following = ratio * max(excesses[-1] / best, likely, self._riskless)
            if self._risk_free + following >= self._optimiser.top_return:
                break
            excesses.append(following)
        return np.array(excesses)

    def _ceiling(self, targets: ByTarget, bounds: ByTarget) -> float:
        most_excess = np.r_[targets[1:], self._most_return] - self._risk_free
        with np.errstate(divide="ignore"):
            return float((most_excess / self._root(np.maximum(bounds, 0))).max())


class BestAtRisk(_Narrowing):
    def __init__(self, optimiser: Optimiser, level: float, is_root: bool, proof: Report | None) -> None:
        """`level` is a figure of the risk or, if it `is_root`, a volatility."""
        super().__init__(optimiser)
        risk = optimiser.instance.risk
        most = level if is_root else math.copysign(abs(level) ** (1 / self._degree), level * risk.sign)
        self._allowed = self._riskless if abs(most) < self._riskless else most + SAME_OBJECTIVE * abs(most)
        if self._risks[0] > self._allowed and proof is not None:
            safest = proven(optimiser, np.array([LEAST_RISK]), self._rows, proof)
            self._take_in(optimiser.mandate.net_return(safest), safest)
        if self._risks[0] > self._allowed:
            name, best = ("volatility", self._risks[0]) if is_root else (risk.name, self._risks[0] ** self._degree)
            extreme, remedy = ("least", "Raise") if risk.sign > 0 else ("most", "Lower")
            raise InputError(
                f"The target {name} {level:g} is out of reach: the {extreme} found under these constraints is "
                f"{best * risk.sign:.13g}. {remedy} the target or loosen the constraints."
            )
        self._narrow()

    @property
    def weights(self) -> ByAsset:
        return self._rows[self._last_allowed]

    @property
    def _last_allowed(self) -> int:
        return int(np.flatnonzero(self._risks <= self._allowed)[-1])

    def _narrow(self) -> None:
        for depth in range(_RISK_ZOOMS):
            if (row := self._last_allowed) < len(self._targets) - 1:
                self._zoom(row, row + 1, depth)

    def _claims(self, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """A little more return needs more risk. Further targets give a weaker proof where that one fails."""
        top, reached = self._optimiser.top_return, self._returns[self._last_allowed]
        step = ENOUGH_GAP * max(abs(reached), top - self._targets[0])
        targets = np.unique(np.minimum(reached + step * 4.0 ** np.arange(8), top))
        allowed = self._allowed**self._degree
        return targets, np.full(len(targets), allowed + SAME_OBJECTIVE * abs(allowed))

    def _ceiling(self, targets: ByTarget, bounds: ByTarget) -> float:
        return float(np.r_[targets[bounds > self._allowed**self._degree], self._most_return].min())
