"""The best portfolio known at each target."""

from collections.abc import Callable

import numpy as np

from jaxport.arrays import ByPortfolio, ByTarget, Weights, WeightsByTarget
from jaxport.solver.continuous import Continuous
from jaxport.solver.tolerances import CLOSED_AMOUNT, CLOSING_GAP


class BestKnown:
    """`values` are what `risk` gives, which is in units of a typical asset's."""

    def __init__(
        self,
        risk: Callable[[Weights], ByPortfolio],
        continuous: Continuous,
        targets: ByTarget,
        weights: WeightsByTarget,
    ) -> None:
        self._risk, self._continuous, self._mandate = risk, continuous, continuous.mandate
        self.targets, self.weights, self.values = targets, weights.copy(), risk(weights)

    @property
    def cutoffs(self) -> ByTarget:
        """A node whose bound is this high holds nothing better."""
        return self.values * (1 - CLOSING_GAP * np.sign(self.values)) - CLOSED_AMOUNT / 2

    def offer(self, weights: Weights) -> None:
        """Each feasible row replaces the incumbent of every target that it serves better."""
        weights = weights[self._mandate.allows(weights)]
        for row, value, reached in zip(weights, self._risk(weights), self._mandate.net_return(weights)):
            better = (value < self.values) & (reached >= self.targets - self._continuous.return_slack)
            self.weights[better], self.values[better] = row, value
