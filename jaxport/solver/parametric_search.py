"""Finds a portfolio whose target return is not known in advance, by solving a few targets ever closer to it.

A variance or a semivariance is compared by its root, which is in the units of a return. Lower bounds are not.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, Weights
from jaxport.errors import InputError
from jaxport.runtime.progress import Report
from jaxport.solver import settings
from jaxport.solver.methods.method import ExactMethod
from jaxport.solver.target_solver import TargetSolver
from jaxport.solver.targets import LEAST_RISK, least_risk
from jaxport.solver.tolerances import CAP_BRACKET, MIP_GAP, PRUNING_GAP, RISKLESS_VOLATILITY, SAME_OBJECTIVE
from jaxport.tolerances import NEVER_ZERO


class Bracket(NamedTuple):
    """Two target returns that the best one lies between, and where interpolation may put it."""

    low: float
    high: float
    estimates: list[float]


class ParametricSearch(ABC):
    """Keeps the frontier as far as it has been sampled, by rising target."""

    # A bracket is closed once it is this share of the frontier's range of returns.
    _narrowest: float

    def __init__(self, solver: TargetSolver) -> None:
        feasible = solver.context.feasible
        risk = solver.context.instance.risk
        self._solver = solver
        self._degree = risk.degree
        self._net_return = feasible.mandate.net_return
        self._highest_return = feasible.highest_return
        self._return_bound = feasible.highest_return if feasible.return_bound is None else feasible.return_bound
        self._portfolios = least_risk(solver, time_share=settings.GRID_START_TIME_SHARE, is_final=False).weights
        self._targets = self._net_return(self._portfolios)
        self._sample(np.linspace(self._targets[0], self._highest_return, settings.GRID_TARGETS)[1:])
        typical = risk.scale ** (1 / self._degree) if risk.is_convex else np.median(abs(self._risks))
        self._riskless = RISKLESS_VOLATILITY * typical + NEVER_ZERO

    @property
    @abstractmethod
    def weights(self) -> ByAsset:
        """The best portfolio so far."""

    @abstractmethod
    def _bracket(self) -> Bracket:
        """Return the sampled targets next to the best one."""

    @abstractmethod
    def _deciding_row(self) -> int:
        """Return the sample at which a safer portfolio would be a better answer."""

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
        """Return a value of the goal that no feasible portfolio exceeds. The solver's bounds come from `method`."""
        self._sample(np.linspace(self._targets[0], self._highest_return, settings.PROOF_GRID_TARGETS)[1:])
        self._refine()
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

    @property
    def _is_convex(self) -> bool:
        """Whether every sample is exact, and the frontier has no gap."""
        instance = self._solver.context.instance
        return instance.mandate.is_convex and instance.is_solved_exactly

    def _refine(self) -> None:
        """Close in on the best target with little search, and then search there in full, until that finds nothing."""
        for restarts in range(settings.MOST_PARAMETRIC_RESTARTS):
            searched_targets = self._targets
            self._close_bracket(effort=1.0 if restarts else 0.0)
            if self._is_convex or self._solver.context.budget.out_of_time():
                return
            row = self._deciding_row()
            target = self._targets[row : row + 1]
            before = self._risks[row]
            self._sample(target, is_final=True)
            if self._risks[row] >= before - PRUNING_GAP * abs(before):
                return
            # The samples nearby have missed those assets, and would keep the bracket closed.
            self._keep_samples(np.union1d(searched_targets, target), self._portfolios)

    def _close_bracket(self, effort: float) -> None:
        """Interpolation converges fast where the frontier is smooth. At a gap or a kink, even steps take over."""
        whole = self._highest_return - self._targets[0]
        last_width = np.inf
        failures = 0
        for _ in range(settings.MOST_REFINEMENTS):
            low, high, estimates = self._bracket()
            width = high - low
            if width <= self._narrowest * whole or self._solver.context.budget.out_of_time():
                return
            has_failed = width >= settings.LEAST_BRACKET_SHRINKAGE * last_width
            failures += has_failed
            if not has_failed and failures < settings.MOST_FAILED_INTERPOLATIONS:
                margin = max(width * min(settings.WIDEST_BRACKET_MARGIN, width / whole), self._narrowest * whole / 3)
                targets = np.unique(np.add.outer(estimates, [-margin, 0, margin]))
            else:
                targets = np.linspace(low, high, settings.REFINEMENT_TARGETS + 2)
            targets = targets[(targets > low) & (targets < high)]
            if not len(targets):  # the ends are neighbouring floats
                return
            self._sample(targets, effort)
            last_width = width

    def _sample(self, targets: ByTarget, effort: float = 1.0, is_final: bool = False) -> None:
        self._add_samples(targets, self._solver.at(targets, effort, is_final=is_final).weights)

    def _add_samples(self, targets: ByTarget, weights: Weights) -> None:
        self._keep_samples(np.union1d(self._targets, targets), np.concatenate([self._portfolios, weights]))

    def _keep_samples(self, targets: ByTarget, candidates: Weights) -> None:
        self._targets = targets
        self._portfolios = self._solver.method.pool.best_among(candidates, targets)
        self._returns = self._net_return(self._portfolios)
        self._risks = self._root(self._solver.context.scorer.risk(self._portfolios))

    def _root(self, risks: ByTarget) -> ByTarget:
        return risks if self._degree == 1 else np.sqrt(np.maximum(risks, 0))


class RiskCapSearch(ParametricSearch):
    """Finds the highest return at no more than a given risk."""

    _narrowest = CAP_BRACKET

    def __init__(self, solver: TargetSolver, level: float, is_volatility: bool, proof: Report | None) -> None:
        """`level` is a figure of the risk, or a volatility. With `proof`, it is refused only if proven out of reach."""
        super().__init__(solver)
        risk = solver.context.instance.risk
        cap = level if is_volatility else math.copysign(abs(level) ** (1 / self._degree), level * risk.sign)
        self._cap = self._riskless if abs(cap) < self._riskless else cap + SAME_OBJECTIVE * abs(cap)
        if self._risks[0] > self._cap and solver.lots is not None:
            safest = solver.at(np.array([LEAST_RISK])).weights
            self._add_samples(self._net_return(safest), safest)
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

    def _deciding_row(self) -> int:
        return min(self._last_within_cap + 1, len(self._targets) - 1)

    def _bracket(self) -> Bracket:
        within = self._last_within_cap
        beyond = self._deciding_row()
        low = max(self._targets[within], self._returns[within])
        high = self._targets[beyond]
        return Bracket(low, high, [float(np.interp(self._cap, self._risks[[within, beyond]], [low, high]))])

    def _bounds_to_prove(self, method: ExactMethod, trusts_samples: bool) -> tuple[ByTarget, ByTarget]:
        """A little more return must need more risk. Further targets give a weaker proof where that one fails."""
        reached = self._returns[self._last_within_cap]
        step = MIP_GAP * max(abs(reached), self._highest_return - self._targets[0])
        targets = np.unique(np.minimum(reached + step * 4.0 ** np.arange(8), self._highest_return))
        cap = self._cap**self._degree
        return targets, np.full(len(targets), cap + SAME_OBJECTIVE * abs(cap))

    def _upper_bound_from(self, targets: ByTarget, lower_bounds: ByTarget) -> float:
        return float(np.r_[targets[lower_bounds > self._cap**self._degree], self._return_bound].min())
