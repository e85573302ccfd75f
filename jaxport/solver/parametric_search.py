"""Finds a portfolio whose target return is not known in advance, by sampling the frontier ever closer to it.

A variance or a semivariance is compared by its root, which is in the units of a return. Lower bounds are not.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, Weights
from jaxport.errors import InputError
from jaxport.runtime.progress import Report
from jaxport.solver import settings
from jaxport.solver.methods.method import ExactMethod
from jaxport.solver.target_solver import TargetSolver
from jaxport.solver.targets import LEAST_RISK, least_risk
from jaxport.solver.tolerances import MIP_GAP, RISKLESS_VOLATILITY, SAME_OBJECTIVE, SHARPE_GAP
from jaxport.tolerances import NEVER_ZERO


class ParametricSearch(ABC):
    """Keeps the frontier as far as it has been sampled, by rising target."""

    def __init__(self, solver: TargetSolver) -> None:
        feasible = solver.context.feasible
        risk = solver.context.instance.risk
        self._solver = solver
        self._degree = risk.degree
        self._net_return = feasible.mandate.net_return
        self._highest_return = feasible.highest_return
        self._return_bound = feasible.highest_return if feasible.return_bound is None else feasible.return_bound
        self._portfolios = least_risk(solver, time_share=settings.GRID_START_TIME_SHARE).weights
        self._targets = self._net_return(self._portfolios)
        self._sample(np.linspace(self._targets[0], self._highest_return, settings.GRID_TARGETS))
        typical = risk.scale ** (1 / self._degree) if risk.is_convex else np.median(abs(self._risks))
        self._riskless = RISKLESS_VOLATILITY * typical + NEVER_ZERO

    @property
    @abstractmethod
    def weights(self) -> ByAsset:
        """The best portfolio so far."""

    @abstractmethod
    def _refine(self) -> None:
        """Sample ever closer to the best portfolio."""

    @abstractmethod
    def _bounds_to_prove(self, method: ExactMethod, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """Return rising targets, and the least risk that each must be shown to have."""

    @abstractmethod
    def _upper_bound_from(self, targets: ByTarget, lower_bounds: ByTarget) -> float:
        """Return what these lower bounds on the risk prove of the goal."""

    def include(self, known: Weights) -> None:
        """Take feasible portfolios as samples at their own returns, so that the result is no worse than any of them."""
        self._add_samples(np.maximum(self._net_return(known), self._targets[0]), known)

    def prove(self, method: ExactMethod, report: Report) -> float:
        """Return a ratio or a return that no feasible portfolio exceeds. The solver's bounds come from `method`."""
        upper_bound = np.inf
        for attempt in range(settings.MOST_PROOF_RESTARTS):
            targets, needed = self._bounds_to_prove(method, trusts_samples=attempt == 0)
            is_unproven = (method.lower_bound(targets) < needed) | (targets == targets[0])
            found = self._solver.prove(targets[is_unproven], self._portfolios, report, needed[is_unproven])
            upper_bound = min(upper_bound, self._upper_bound_from(targets, method.lower_bound(targets)))
            if (method.scorer.risk(found) >= needed[is_unproven]).all():
                break
            self._add_samples(self._net_return(found), found)
            self._refine()
            if method.budget.out_of_time():
                break
        return upper_bound

    def _sample(self, targets: ByTarget, effort: float = 1.0) -> None:
        self._add_samples(targets, self._solver.at(targets, effort).weights)

    def _add_samples(self, targets: ByTarget, weights: Weights) -> None:
        self._targets = np.union1d(self._targets, targets)
        candidates = np.concatenate([self._portfolios, weights])
        self._portfolios = self._solver.method.pool.best_among(candidates, self._targets)
        self._returns = self._net_return(self._portfolios)
        self._risks = self._root(self._solver.context.scorer.risk(self._portfolios))

    def _root(self, risks: ByTarget) -> ByTarget:
        return risks if self._degree == 1 else np.sqrt(np.maximum(risks, 0))

    def _sample_between(self, low: int, high: int, depth: int) -> None:
        """Sample between two of the targets. Close in, the supports are known and need little search."""
        if self._solver.context.budget.out_of_time():
            return
        first, last = self._targets[np.clip([low, high], 0, len(self._targets) - 1)]
        self._sample(np.linspace(first, last, settings.REFINEMENT_TARGETS + 2)[1:-1], 1.0 if depth == 0 else 0.0)


class RatioSearch(ParametricSearch):
    """Finds the highest (return - risk_free) / risk."""

    def __init__(self, solver: TargetSolver, risk_free: float) -> None:
        instance, _, feasible, _ = solver.context
        if feasible.highest_return <= risk_free:
            raise InputError(
                f"No portfolio beats the risk-free rate {risk_free:g}: {feasible.describe_highest_return()}. "
                "Give the rate as a fraction, in the units of the returns."
            )
        super().__init__(solver)
        self._risk_free = risk_free
        # A riskless portfolio that pays just the risk-free rate must not win by 0 / 0.
        self._hurdle = risk_free + solver.method.subproblem.return_slack
        if not instance.risk.is_convex and self._risks[0] < -self._riskless:
            raise InputError(
                f"A ratio needs a risk that is never negative, and {instance.risk.name} can be {self._risks[0]:.6g}. "
                "Shift it, or use at_risk."
            )
        if self._is_infinite:
            return
        # Gaps in the frontier can give several peaks. Between two targets, the higher return over the lower risk bounds
        # the ratio.
        promising = np.flatnonzero(self._ratio(self._targets[1:], self._risks[:-1]) > self._ratios.max())
        if len(promising) and not (instance.mandate.is_convex and instance.is_solved_exactly):
            inside = np.linspace(0, 1, max(2, 2 * settings.GRID_TARGETS // len(promising)) + 2)[1:-1]
            self._sample((self._targets[promising, None] + np.diff(self._targets)[promising, None] * inside).ravel())
        self._refine()

    @property
    def weights(self) -> ByAsset:
        return self._portfolios[0 if self._is_infinite else self._ratios.argmax()]

    def prove(self, method: ExactMethod, report: Report) -> float:
        """The bound is infinite if a riskless portfolio pays the rate, since no staircase can start from no risk."""
        self._sample(np.array([self._risk_free]))
        is_riskless = self._risks[np.searchsorted(self._targets, self._risk_free)] <= self._riskless
        return np.inf if is_riskless or self._ratios.max() <= 0 else super().prove(method, report)

    @property
    def _is_infinite(self) -> bool:
        return abs(self._risks[0]) <= self._riskless and self._returns[0] > self._hurdle

    @property
    def _ratios(self) -> ByTarget:
        return self._ratio(self._returns, self._risks)

    def _ratio(self, returns: ByTarget, risks: ByTarget) -> ByTarget:
        return (returns - self._hurdle) / np.maximum(risks, self._riskless)

    def _refine(self) -> None:
        for depth in range(settings.RATIO_REFINEMENTS):
            row = int(abs(self._targets - self._returns[self._ratios.argmax()]).argmin())
            self._sample_between(row - 1, row + 1, depth)

    def _bounds_to_prove(self, method: ExactMethod, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """Return targets, and risks that form a staircase under the frontier.

        The least risk at one target bounds the ratio up to the next.
        Where the ratio is nearly the best over a long stretch, the steps are many, and the proof settles for less.
        """
        best = self._ratios.max()
        gap = SHARPE_GAP
        while True:
            excesses = self._staircase(method, best * (1 + gap - 2 * MIP_GAP), trusts_samples)
            if len(excesses) < settings.MOST_STAIRCASE_STEPS:
                break
            gap *= 2
        ends = np.r_[excesses[1:], self._return_bound - self._risk_free]
        return self._risk_free + excesses, (ends / (best * (1 + gap - MIP_GAP))) ** self._degree

    def _staircase(self, method: ExactMethod, ratio: float, trusts_samples: bool) -> ByTarget:
        """Return excess returns, each what `ratio` gives for the likely risk at the one before.

        Once a sample has proved too high, only the bounds are trusted.
        """
        best = self._ratios.max()
        excesses = [0.0]
        while len(excesses) < settings.MOST_STAIRCASE_STEPS:
            target = np.array([self._risk_free + excesses[-1]])
            below = max(np.searchsorted(self._targets, target[0], side="right") - 1, 0)
            likely = self._risks[below] if trusts_samples else self._root(method.lower_bound(target))[0]
            following = ratio * max(excesses[-1] / best, likely, self._riskless)
            if self._risk_free + following >= self._highest_return:
                break
            excesses.append(following)
        return np.array(excesses)

    def _upper_bound_from(self, targets: ByTarget, lower_bounds: ByTarget) -> float:
        most_excess = np.r_[targets[1:], self._return_bound] - self._risk_free
        with np.errstate(divide="ignore"):
            return float((most_excess / self._root(np.maximum(lower_bounds, 0))).max())


class RiskCapSearch(ParametricSearch):
    """Finds the highest return at no more than a given risk."""

    def __init__(self, solver: TargetSolver, level: float, is_volatility: bool, proof: Report | None) -> None:
        """`level` is a figure of the risk, or a volatility. With `proof`, it is refused only if proven out of reach."""
        super().__init__(solver)
        risk = solver.context.instance.risk
        cap = level if is_volatility else math.copysign(abs(level) ** (1 / self._degree), level * risk.sign)
        self._cap = self._riskless if abs(cap) < self._riskless else cap + SAME_OBJECTIVE * abs(cap)
        if self._risks[0] > self._cap and proof is not None:
            safest = solver.prove(np.array([LEAST_RISK]), self._portfolios, proof)
            self._add_samples(self._net_return(safest), safest)
        if self._risks[0] > self._cap:
            name = "volatility" if is_volatility else risk.name
            best = self._risks[0] if is_volatility else self._risks[0] ** self._degree
            extreme, remedy = ("least", "Raise") if risk.sign > 0 else ("most", "Lower")
            raise InputError(
                f"The target {name} {level:g} is out of reach: the {extreme} found under these constraints is "
                f"{best * risk.sign:.13g}. {remedy} the target or loosen the constraints."
            )
        self._refine()

    @property
    def weights(self) -> ByAsset:
        return self._portfolios[self._last_within_cap]

    @property
    def _last_within_cap(self) -> int:
        return int(np.flatnonzero(self._risks <= self._cap)[-1])

    def _refine(self) -> None:
        for depth in range(settings.RISK_CAP_REFINEMENTS):
            if (row := self._last_within_cap) < len(self._targets) - 1:
                self._sample_between(row, row + 1, depth)

    def _bounds_to_prove(self, method: ExactMethod, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """A little more return must need more risk. Further targets give a weaker proof where that one fails."""
        reached = self._returns[self._last_within_cap]
        step = MIP_GAP * max(abs(reached), self._highest_return - self._targets[0])
        targets = np.unique(np.minimum(reached + step * 4.0 ** np.arange(8), self._highest_return))
        cap = self._cap**self._degree
        return targets, np.full(len(targets), cap + SAME_OBJECTIVE * abs(cap))

    def _upper_bound_from(self, targets: ByTarget, lower_bounds: ByTarget) -> float:
        return float(np.r_[targets[lower_bounds > self._cap**self._degree], self._return_bound].min())
