"""The portfolios found so far: all of them in a pool, and the best at each target as its incumbent."""

import numpy as np

from jaxport.arrays import ByAsset, ByPortfolio, ByTarget, Indices, Weights, WeightsByTarget
from jaxport.problem.scoring import Scorer
from jaxport.solver.convex.subproblem import Subproblem, return_tolerance
from jaxport.solver.tolerances import ABSOLUTE_GAP, PRUNING_GAP


class SolutionPool:
    """Feasible portfolios, which later searches start from.

    It starts with the portfolio of highest return. That reaches every target, so no start depends on luck.
    """

    def __init__(self, scorer: Scorer, highest: ByAsset, return_slack: float) -> None:
        self._scorer = scorer
        self._return_slack = return_slack
        self.portfolios: Weights = highest[None]

    def add(self, weights: Weights) -> None:
        self.portfolios = np.concatenate([self.portfolios, weights])

    def best_at(self, targets: ByTarget) -> WeightsByTarget:
        return self.best_among(self.portfolios, targets)

    def best_among(self, weights: Weights, targets: ByTarget) -> WeightsByTarget:
        """Return, for each target, the portfolio of least risk that reaches it."""
        returns = self._scorer.instance.mandate.net_return(weights)
        return weights[self.best_rows(self._scorer.risk(weights), returns, targets)]

    def best_rows(self, risks: ByPortfolio, returns: ByPortfolio, targets: ByTarget) -> Indices:
        """Return, for each target, the row of least risk that reaches it. A tie goes to the higher return."""
        ranked = np.lexsort((-returns, risks))
        reaches = returns[ranked] >= targets[:, None] - self._return_slack
        return ranked[reaches.argmax(1)]


class Incumbents:
    """The best feasible portfolio known at each target. `values` are their risks, in units of a typical asset's."""

    def __init__(self, scorer: Scorer, subproblem: Subproblem, targets: ByTarget, weights: WeightsByTarget) -> None:
        self._scorer = scorer
        self._subproblem = subproblem
        self.targets = targets
        self.weights = weights.copy()
        self.values = self._values_of(weights)
        # How far an incumbent may lie outside a scaled row. The return's row has the widest tolerance.
        self.row_tolerance = return_tolerance(subproblem.mandate) / subproblem.pieces.return_scale

    @property
    def cutoffs(self) -> ByTarget:
        """A node whose bound is this high holds nothing better."""
        return self.values * (1 - PRUNING_GAP * np.sign(self.values)) - ABSOLUTE_GAP / 2

    def at_target(self, row: int) -> "Incumbents":
        """Return a copy for one of the targets."""
        return Incumbents(self._scorer, self._subproblem, self.targets[row, None], self.weights[row, None])

    def offer(self, weights: Weights) -> None:
        """Let each feasible portfolio replace the incumbent of every target that it serves better."""
        mandate = self._subproblem.mandate
        weights = weights[mandate.allows(weights)]
        for row, value, reached in zip(weights, self._values_of(weights), mandate.net_return(weights)):
            is_better = (value < self.values) & (reached >= self.targets - self._subproblem.return_slack)
            self.weights[is_better] = row
            self.values[is_better] = value

    def _values_of(self, weights: Weights) -> ByPortfolio:
        return self._scorer.risk(weights) / self._scorer.instance.risk.scale
