"""The relaxation of a scenario risk at any targets: a frontier in its own right, a guide and a lower bound."""

from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, WeightsByTarget
from jaxport.problem.losses import Losses
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW, pieces_of
from jaxport.runtime.compiling import Meter
from jaxport.solver.relaxation import Relaxed, Tangents, nearest_return
from jaxport.solver.scenarios.choices import Choices
from jaxport.solver.scenarios.exact import least_risk_in


class _Known(NamedTuple):
    weights: ByAsset
    reduced_costs: ByAsset
    departure: ByAsset  # from the weights of least variance


class ScenarioRelaxation:
    """Risks are in the units of `Losses`."""

    def __init__(self, losses: Losses, mandate: Mandate, meter: Meter) -> None:
        self._losses, self._mandate, self._meter = losses, mandate, meter
        self.choices, self.tangents = Choices(mandate), Tangents(mandate, losses.least_risk)
        self._known: dict[float, _Known] = {}

    def at(self, targets: ByTarget, by_variance: Relaxed, time_share: float = 1.0) -> Relaxed:
        """Starts from the portfolios of least variance, and gives those for the targets that it has no time for."""
        weights: WeightsByTarget = by_variance.weights.copy()
        reduced_costs = by_variance.reduced_costs.copy()
        # From the top, where few assets are held.
        for row in np.argsort(-targets):
            target = float(targets[row])
            if target not in self._known and not self._meter.out_of_time(time_share):
                self._solve(target, weights[row], reduced_costs[row])
            if target in self._known:
                weights[row], reduced_costs[row], _ = self._known[target]
        return Relaxed(weights, reduced_costs, by_variance.multipliers)

    def has_solved(self, target: float) -> bool:
        return float(target) in self._known

    def _solve(self, target: float, of_variance: ByAsset, reduced_costs: ByAsset) -> None:
        guess = of_variance
        if self._known:
            nearest = self._known[nearest_return(self._known, target)]
            guess, reduced_costs = np.maximum(of_variance + nearest.departure, 0), nearest.reduced_costs
        region = self.choices.region(self.choices.root, target)
        solved = least_risk_in(region, self._losses, guess, self._meter, merit=-reduced_costs)
        slope = -solved.multipliers[RETURN_ROW] / pieces_of(self._mandate).return_scale
        self.tangents.add(target, solved.bound, slope)
        if not self._meter.out_of_time():
            reduced_costs = np.full(len(guess), np.inf)
            reduced_costs[region.assets] = solved.reduced_costs[:, -1]
            self._known[target] = _Known(solved.weights, reduced_costs, solved.weights - of_variance)
