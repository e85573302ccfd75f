"""The method for variance in factor form. The Lagrangian dual gives its bounds, and wide portfolios too."""

from functools import cached_property

import numpy as np

from jaxport.arrays import ByTarget
from jaxport.solver.factor_dual import FactorDual, is_searched_by_dual
from jaxport.solver.factor_kernel.optimum import Relaxed
from jaxport.solver.methods.method import Solutions
from jaxport.solver.methods.variance import VarianceMethod
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.variance_split import split_by_factors


class FactorMethod(VarianceMethod):
    """Minimises the variance under discrete limits. Narrow portfolios and proofs are left to `VarianceMethod`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._relaxed: dict[float, Relaxed] = {}  # by target

    @cached_property
    def _dual(self) -> FactorDual:
        return FactorDual(self.mandate, split_by_factors(self.instance, self.mandate), self.budget)

    def tighten_bounds(self, targets: ByTarget) -> None:
        if self._is_small and not is_searched_by_dual(self.instance, self.mandate):
            super().tighten_bounds(targets)  # its tree has the same relaxation, and goes further
            return
        overtime = self.budget.overtime()
        for target in self.reachable(targets):
            if not overtime.out_of_time():
                self._relax(target)

    def _search(self, targets: ByTarget, effort: float, time_share: float) -> Solutions:
        if not is_searched_by_dual(self.instance, self.mandate):
            found = super()._search(targets, effort, time_share)
            if not self._is_small:
                self.tighten_bounds(targets)
            return found
        incumbents = self._incumbents(targets)
        missed = []
        for done, row in enumerate(coarse_to_fine(len(targets))):
            if done and self.budget.exhausted(time_share):
                self.budget.stopped_early = True
                break
            trade_off = self._dual.at_target(targets[row])
            choice = self._dual.choose(trade_off, self._relax(targets[row]), self.rng, effort)
            weights = self._dual.columns(self._dual.solve_within(choice.intervals, trade_off, choice))[None]
            incumbents.offer(weights)
            if not (self.mandate.allows(weights) & self.subproblem.reaches(weights, targets[row]))[0]:
                missed.append(row)
        # The highest return has its portfolio already, and often no other.
        if missed := [row for row in sorted(missed) if targets[row] < self.feasible.highest_return]:
            self.pool.add(incumbents.weights)
            incumbents.offer(super()._search(targets[missed], effort, time_share).weights)
        return Solutions(incumbents.weights)

    def _relax(self, target: float) -> Relaxed:
        """Solve the perspective relaxation at a target, once, and keep its bound."""
        if target not in self._relaxed:
            trade_off = self._dual.at_target(target)
            self._relaxed[target] = self._dual.relax(trade_off)
            tangent = self._dual.tangent(trade_off, self._relaxed[target])
            if np.isfinite(tangent).all():
                self.relaxation.lower_bound.add(*tangent)
        return self._relaxed[target]
