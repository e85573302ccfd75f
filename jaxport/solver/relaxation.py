"""Solves the convex relaxation for variance: a frontier in its own right, a start for the search, and a lower bound."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, ByTarget, WeightsByTarget
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW, pieces_of
from jaxport.runtime.compiling import Meter
from jaxport.solver.active_set import Point, dual_bound, minimise
from jaxport.solver.continuous import Continuous
from jaxport.solver.tolerances import FAR_BELOW


class Relaxed(NamedTuple):
    weights: WeightsByTarget
    reduced_costs: WeightsByTarget  # what holding a little of an asset would cost; infinite if it is not eligible
    multipliers: Float[np.ndarray, "T R"]

    @property
    def merit(self) -> WeightsByTarget:
        """Ranks the held assets by weight, and below them the others by how nearly they were held."""
        return np.where(self.weights > 0, self.weights, -abs(self.reduced_costs))


def nearest_return(solved: Iterable[float], target: float) -> float:
    """The one to start from. For the least risk, that is the lowest."""
    returns = np.array(list(solved))
    return returns.min() if target == -np.inf else returns[abs(returns - target).argmin()]


class Tangents:
    """Lines that lie under the frontier: every feasible portfolio has at least their risk at its return."""

    def __init__(self, mandate: Mandate, least_risk: float) -> None:
        self._lowest = mandate.net_return.slope.min() - FAR_BELOW * pieces_of(mandate).return_scale
        self._lines = [(0.0, least_risk, 0.0)]

    def add(self, target: float, risk: float, slope: float) -> None:
        """A dual bound is linear in the target, with the return row's multiplier as its slope."""
        self._lines.append((target if slope else 0.0, risk, slope))

    def __call__(self, targets: ByTarget) -> ByTarget:
        touching, risks, slopes = np.array(self._lines).T
        return (risks + slopes * (np.maximum(targets, self._lowest)[:, None] - touching)).max(1)


class Relaxation:
    """Solves the relaxation at any targets. `lower_bound` is a variance, and is tight at those solved so far."""

    def __init__(self, instance: Instance, feasible: ByAsset, meter: Meter) -> None:
        self._mandate, self._meter = instance.mandate.relaxation, meter
        self._continuous = Continuous(instance, self._mandate)
        self._assets = np.flatnonzero(self._mandate.eligible)
        self._by_return = {float(self._mandate.net_return(feasible)): self._continuous.start(feasible, self._assets)}
        self.lower_bound = Tangents(self._mandate, least_risk=0.0)

    def at(self, targets: ByTarget) -> Relaxed:
        """Least variance at each target, which must be within reach; minus infinity asks for the least of all.

        Once the time is up, a target gets a blend of the solutions on either side.
        """
        continuous, assets, is_late = self._continuous, self._assets, self._meter.out_of_time
        program = continuous.program(assets, -np.inf)
        weights = np.zeros((len(targets), len(self._mandate)))
        reduced_costs = np.full_like(weights, np.inf)
        multipliers = np.zeros((len(targets), len(program.row_low)))
        # From the top, where few assets are held, each solution starts the next.
        for row in np.argsort(-targets):
            target = float(targets[row])
            program.row_low[RETURN_ROW] = continuous.pieces.scaled(target)
            start = self._by_return[nearest_return(self._by_return, target)]
            point = None if is_late() else minimise(program, start, is_late)
            if point is None or is_late():
                weights[row], reduced_costs[row, assets] = continuous.weights(self._blend(target), assets), 0
                continue
            weights[row], multipliers[row] = continuous.weights(point, assets), point.multipliers
            reduced_costs[row, assets] = program.reduced_costs(point).reshape(len(assets), -1)[:, -1]
            self._by_return[float(self._mandate.net_return(weights[row]))] = point
            slope = -2 * point.multipliers[RETURN_ROW] * continuous.variance_unit / continuous.pieces.return_scale
            self.lower_bound.add(target, dual_bound(program, point) * continuous.variance_unit, slope)
        return Relaxed(weights, reduced_costs, multipliers)

    def _blend(self, target: float) -> Point:
        returns = np.sort(list(self._by_return))
        place = float(np.interp(target, returns, np.arange(len(returns))))
        below, above = (self._by_return[returns[whole(place)]] for whole in (math.floor, math.ceil))
        return below._replace(x=below.x + place % 1 * (above.x - below.x))
