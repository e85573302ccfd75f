"""What the default solver's methods share: least risk at given target returns."""

from abc import ABC, abstractmethod

import jax
import numpy as np

from jaxport.arrays import ByPortfolio, ByTarget, Indices, Weights, WeightsByTarget
from jaxport.problem.feasibility import highest_return, to_search, top_return
from jaxport.problem.scoring import Scorer
from jaxport.solver.continuous import Continuous
from jaxport.solver.lots import LotRounder, affordable
from jaxport.solver.relaxation import Relaxation
from jaxport.solver.settling import settled

# Each correction leaves a few hundredths of the shortfall before it. The last errs on the side of reaching the target.
_FEE_OVERSHOOTS = (0.0, 0.2)


class Optimiser(ABC):
    """Keeps every portfolio that it has found, so that later requests start from them.

    It searches `mandate`, which has no lots, and then rounds if the instance has them.
    """

    def __init__(self, scorer: Scorer, rng: np.random.Generator, effort: float) -> None:
        self.scorer, self.instance, self.meter = scorer, scorer.instance, scorer.meter
        self.rng, self.effort = rng, effort
        whole = self.instance.mandate
        self.top_return = top_return(whole)
        # Exact solves can leave cash as the lots will. What fees leave is no convex limit, so then they do not.
        leaves_cash = self.instance.is_solved_exactly and whole.fees is None
        self.mandate = whole.without_lots if leaves_cash else to_search(whole)
        self.continuous = Continuous(self.instance, self.mandate)
        self.relaxation = Relaxation(self.instance, highest_return(whole), self.meter)  # of the variance
        self.rounder = None if whole.lot is None else self._rounder()
        # The highest return is feasible at every target, so no start depends on luck.
        self.known = highest_return(self.mandate)[None]
        self.known_in_lots = highest_return(whole)[None]

    def remember(self, weights: Weights) -> None:
        """Add feasible portfolios to start from."""
        if self.rounder is not None:
            self.known_in_lots = np.concatenate([self.known_in_lots, weights[self.instance.mandate.allows(weights)]])
            weights = settled(self.continuous, weights)
        self.known = np.concatenate([self.known, weights])

    def at(self, targets: ByTarget, effort: float = 1.0, time_share: float = 1.0) -> WeightsByTarget:
        """The best weights found for each of the rising targets. Minus infinity asks for the least risk."""
        found = self.before_rounding(targets, effort, time_share)
        if self.instance.mandate.fees is not None:
            found = self._allowing_for_fees(found, targets, time_share)
        return self.rounded(found, targets, effort)

    def before_rounding(self, targets: ByTarget, effort: float = 1.0, time_share: float = 1.0) -> WeightsByTarget:
        reachable = np.minimum(targets, top_return(self.mandate))
        self._searched(reachable, self.effort * effort, time_share)
        return self.best_of(self.known, reachable)

    def rounded(self, weights: WeightsByTarget, targets: ByTarget, effort: float = 1.0) -> WeightsByTarget:
        """The best portfolios in whole lots, after a search from these weights. Without lots, the weights."""
        if self.rounder is None:
            return weights
        rounded = self.rounder.optimised(
            weights, targets, self.scorer.risk_among, self.known_in_lots, self.effort, effort
        )
        self.known_in_lots = np.concatenate([self.known_in_lots, rounded])
        return self.best_of(self.known_in_lots, targets)

    def _rounder(self) -> LotRounder:
        return LotRounder(self.instance.mandate, self.rng, self.meter)

    def _searched(self, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        with jax.enable_x64():
            found = self._search(targets, effort, time_share)
        self.known = np.concatenate([self.known, found])
        return found

    def _allowing_for_fees(self, found: WeightsByTarget, targets: ByTarget, time_share: float) -> WeightsByTarget:
        """What the fees take is not invested, so fully invested weights must aim a little above their targets."""
        whole = self.instance.mandate
        for overshoot in _FEE_OVERSHOOTS if np.isfinite(targets).any() else ():
            shortfall = np.where(np.isfinite(targets), targets - whole.net_return(affordable(whole, found)), 0)
            aims = self.mandate.net_return(found) + shortfall + overshoot * abs(shortfall)
            aims = np.where(np.isfinite(targets), np.minimum(aims, top_return(self.mandate)), targets)
            found = self._searched(np.maximum.accumulate(aims), 0.0, time_share)
        return found

    def best_of(self, weights: Weights, targets: ByTarget) -> WeightsByTarget:
        """For each target, the row of least risk that reaches it."""
        return weights[self.best_rows(self.scorer.risk(weights), self.mandate.net_return(weights), targets)]

    def best_rows(self, risks: ByPortfolio, returns: ByPortfolio, targets: ByTarget) -> Indices:
        ranked = np.lexsort((-returns, risks))
        reaches = returns[ranked] >= targets[:, None] - self.continuous.return_slack
        return ranked[reaches.argmax(1)]

    def vetted(self, weights: WeightsByTarget, targets: ByTarget, fallback: WeightsByTarget) -> WeightsByTarget:
        """The rows that are feasible and reach their targets, and `fallback` in place of the others."""
        sound = self.mandate.allows(weights) & self.continuous.reaches(weights, targets)
        return np.where(sound[:, None], weights, fallback)

    @abstractmethod
    def _search(self, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        """Weights that `mandate` allows and that reach the targets."""
