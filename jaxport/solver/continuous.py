"""Exact float64 weights for a given choice of assets."""

from functools import cached_property

import numpy as np

from jaxport.market.validation import Market
from jaxport.problem.lowering import typical_variance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW, pieces_of
from jaxport.solver.active_set import Point, Program, minimise

# Weights below this are rounding, not holdings.
_DUST = 1e-11


def variances(market: Market, weights: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(weights.any(0))
    covariance = market.covariance if len(used) == len(market) else market.covariance[used[:, None], used]
    return np.maximum(((weights[:, used] @ covariance) * weights[:, used]).sum(1), 0)


class Continuous:
    """The convex programs that are left once the held assets are fixed."""

    def __init__(self, market: Market, mandate: Mandate) -> None:
        self.market, self.mandate, self.pieces = market, mandate, pieces_of(mandate)
        self.scale = typical_variance(market)

    @cached_property
    def return_slack(self) -> float:
        """A return this close to a target reaches it."""
        return 2e-9 * self.pieces.return_scale

    def reaches(self, weights: np.ndarray, targets: np.ndarray | float) -> np.ndarray:
        return self.mandate.net_return(weights) >= targets - self.return_slack

    def program(self, assets: np.ndarray, target: float) -> Program:
        """Least variance among `assets`, at a return of at least `target`."""
        pieces, covariance = self.pieces, self.market.covariance
        owner = assets
        if 2 * len(assets) < len(covariance):
            covariance, owner = covariance[assets[:, None], assets], np.arange(len(assets))
        owner, row_low = np.repeat(owner, pieces.lower.shape[1]), pieces.row_low.copy()
        row_low[RETURN_ROW] = pieces.scaled(target)
        bounds = pieces.lower[assets].ravel(), pieces.upper[assets].ravel()
        rows = pieces.rows[assets].reshape(len(owner), -1).T.copy()
        return Program(covariance, self.scale, owner, np.zeros(len(owner)), *bounds, rows, row_low, pieces.row_high)

    def start(self, weights: np.ndarray, assets: np.ndarray) -> Point:
        return Point(self.pieces.split(weights, assets), np.zeros(len(self.pieces.row_low)))

    def weights(self, point: Point, assets: np.ndarray) -> np.ndarray:
        weights = np.zeros(len(self.market))
        weights[assets] = point.x.reshape(len(assets), -1).sum(1)
        return np.where(weights > _DUST, np.clip(weights, self.mandate.floor, self.mandate.cap), 0)

    def least_variance(self, weights: np.ndarray, target: float) -> np.ndarray:
        """The best weights for the assets that `weights` holds. The caller checks that they are feasible."""
        assets = np.flatnonzero(weights)
        start = self.start(weights, assets)
        start.prices[RETURN_ROW] = -1
        return self.weights(minimise(self.program(assets, target), start), assets)

    def nearest(self, weights: np.ndarray, target: float = -np.inf) -> np.ndarray:
        """The closest weights, in the same assets, that keep the limits. The caller checks that they do."""
        assets = np.flatnonzero(weights)
        start, program = self.start(weights, assets), self.program(assets, target)
        size = len(start.x)
        program = program._replace(curvature=np.eye(size), scale=1.0, owner=np.arange(size), linear=-start.x)
        return self.weights(minimise(program, start), assets)

    def settled(self, weights: np.ndarray) -> np.ndarray:
        """Float32 results as exactly feasible float64 ones. A row that cannot be is dropped."""
        floor, cap, held = self.mandate.floor, self.mandate.cap, weights > 0
        weights = np.clip(weights, floor, cap) * held
        weights = (
            np.where(weights < floor * (1 + 2e-7), floor, np.where(weights > cap * (1 - 2e-7), cap, weights)) * held
        )
        room = np.minimum(weights - floor, cap - weights) * held
        missing, total_room = 1 - weights.sum(1, keepdims=True), room.sum(1, keepdims=True)
        weights += room * np.clip(missing / np.maximum(total_room, 1e-300), -1, 1)
        for row in np.flatnonzero(self.mandate.violation(weights) > 1e-13):
            weights[row] = self.nearest(weights[row])
        return weights[self.mandate.allows(weights)]
