"""The convex relaxation: a frontier in its own right, a start for the search, and a lower bound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxport.market.validation import Market
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver.active_set import dual_bound, minimise
from jaxport.solver.continuous import Continuous


def relaxed(mandate: Mandate) -> Mandate:
    """Without the limits on counts, buy-ins and lots. A required asset keeps its floor, which is convex."""
    size = len(mandate.names)
    counts = np.tile([0, size], (len(mandate.members), 1))
    return replace(
        mandate, floor=mandate.floor * mandate.required, min_assets=1, max_assets=size, group_counts=counts, lot=None
    )


class Relaxed(NamedTuple):
    weights: np.ndarray  # (T, N)
    appeal: np.ndarray  # (T, N): the weight if held, else minus the cost of holding a little


class Relaxation:
    """Solves the relaxation at any targets, and remembers the tangent that each solution proves."""

    def __init__(self, market: Market, mandate: Mandate, feasible: np.ndarray) -> None:
        self._continuous = Continuous(market, relaxed(mandate))
        self._assets = np.flatnonzero(mandate.eligible)
        self._solved = {float(mandate.net_return(feasible)): self._continuous.start(feasible, self._assets)}
        self._tangents = [(0.0, 0.0, 0.0)]  # (return, variance, slope)

    def at(self, targets: np.ndarray) -> Relaxed:
        """Least variance at each target, which must be within reach; minus infinity asks for the least of all."""
        continuous, assets = self._continuous, self._assets
        program = continuous.program(assets, -np.inf)
        weights = np.zeros((len(targets), len(continuous.market)))
        appeal = np.full_like(weights, -np.inf)
        for row in np.argsort(-targets):
            target = float(targets[row])
            program.row_low[RETURN_ROW] = continuous.pieces.scaled(target)
            known = np.array(list(self._solved))
            nearest = known.min() if target == -np.inf else known[abs(known - target).argmin()]
            point = minimise(program, self._solved[nearest])
            weights[row] = continuous.weights(point, assets)
            self._solved[float(continuous.mandate.net_return(weights[row]))] = point
            slope = -2 * point.prices[RETURN_ROW] * continuous.scale / continuous.pieces.return_scale
            self._tangents.append((target if slope else 0.0, dual_bound(program, point) * continuous.scale, slope))
            cost = (program.times(point.x) + point.prices @ program.rows).reshape(len(assets), -1)[:, -1]
            appeal[row, assets] = np.where(weights[row, assets] > 0, weights[row, assets], -abs(cost))
        return Relaxed(weights, appeal)

    def lower_bound(self, targets: np.ndarray) -> np.ndarray:
        """No feasible portfolio that reaches a target has less variance. Tight at the targets solved so far."""
        returns, variances, slopes = np.array(self._tangents).T
        finite = np.maximum(targets, self._continuous.mandate.mean.min() - 1e3 * self._continuous.pieces.return_scale)
        return (variances + slopes * (finite[:, None] - returns)).max(1)
