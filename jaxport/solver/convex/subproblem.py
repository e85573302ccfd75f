"""The continuous subproblem: exact float64 weights for a given support, which is the set of assets held."""

import numpy as np

from jaxport.arrays import ByAsset, ByPortfolio, Indices, PortfolioMask, Weights
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW, pieces_of
from jaxport.solver.convex.active_set import Point, Program, minimise
from jaxport.solver.tolerances import NEGLIGIBLE_WEIGHT, NO_VIOLATION, RETURN_SLACK, ZERO_WEIGHT
from jaxport.tolerances import FEASIBLE


def without_rounding_noise(weights: np.ndarray) -> np.ndarray:
    """Set to zero what a QP's rounding leaves in the assets that it does not hold."""
    return weights * (weights > ZERO_WEIGHT)


def return_tolerance(mandate: Mandate) -> float:
    """Return how far under its target a return may lie, through the slack and a budget that is only nearly kept."""
    return RETURN_SLACK * pieces_of(mandate).return_scale + FEASIBLE * mandate.net_return.steepness


class Subproblem:
    """Builds and solves the QPs that are left of a mandate once its support is fixed."""

    def __init__(self, instance: Instance, mandate: Mandate) -> None:
        self.mandate = mandate
        self.pieces = pieces_of(mandate)
        self._covariance = instance.covariance
        self.variance_unit = instance.variance.scale
        self.return_slack = RETURN_SLACK * self.pieces.return_scale

    def reaches(self, weights: Weights, targets: ByPortfolio) -> PortfolioMask:
        """Tell which portfolios reach their target returns."""
        return self.mandate.net_return(weights) >= targets - self.return_slack

    def program(self, assets: Indices, target: float) -> Program:
        """Return the QP of least variance among `assets`, at a return of at least `target`."""
        pieces = self.pieces
        covariance = self._covariance
        owner = assets
        if 2 * len(assets) < len(covariance):  # products with a small block are quicker
            covariance = covariance.among(assets)
            owner = np.arange(len(assets))
        owner = np.repeat(owner, pieces.lower.shape[1])
        return Program(
            covariance=covariance,
            scale=self.variance_unit,
            owner=owner,
            linear=np.zeros(len(owner)),
            lower=pieces.lower[assets].ravel(),
            upper=pieces.upper[assets].ravel(),
            rows=pieces.rows[assets].reshape(len(owner), -1).T.copy(),
            row_low=pieces.row_low_at(target),
            row_high=pieces.row_high,
        )

    def start(self, weights: ByAsset, assets: Indices) -> Point:
        """Return the weights as a point of the program for these assets."""
        return Point(self.pieces.split(weights, assets), np.zeros(len(self.pieces.row_low)))

    def weights(self, point: Point, assets: Indices) -> ByAsset:
        """Return a point of the program for these assets as weights in all assets."""
        return self._within_bounds(self.pieces.summed(point.x, assets))

    def _within_bounds(self, weights: ByAsset) -> ByAsset:
        return np.where(weights > ZERO_WEIGHT, np.clip(weights, self.mandate.floor, self.mandate.cap), 0)

    def least_variance(self, weights: ByAsset, target: float) -> ByAsset:
        """Return the best weights for the assets that `weights` holds. The caller checks that they are feasible."""
        assets = np.flatnonzero(weights)
        return self.weights(self.optimum_among(assets, weights, target), assets)

    def optimum_among(self, assets: Indices, guess: ByAsset, target: float) -> Point:
        """Solve for the least variance with all these assets held, starting from a guess."""
        start = self.start(guess, assets)
        start.multipliers[RETURN_ROW] = -1  # a target usually binds
        return minimise(self.program(assets, target), start)

    def nearest(self, weights: ByAsset, target: float = -np.inf) -> ByAsset:
        """Return the closest weights, in the same assets, that keep the limits. The caller checks that they do."""
        assets = np.flatnonzero(weights)
        start = self.start(weights, assets)
        program = self.program(assets, target)
        size = len(start.x)
        identity = FactorCovariance(np.zeros((size, 0)), np.zeros((0, 0)), np.ones(size))
        program = program._replace(covariance=identity, scale=1.0, owner=np.arange(size), linear=-start.x)
        return self.weights(minimise(program, start), assets)

    def cleaned(self, weights: ByAsset, target: float) -> ByAsset:
        """Remove an LP's rounding errors from its weights. The caller checks that they are feasible."""
        weights = self._within_bounds(weights)
        violation = self.mandate.violation(weights[None])[0]
        needs_mending = violation > NO_VIOLATION or not self.reaches(weights, np.asarray(target))
        return self.nearest(weights, target) if needs_mending and violation < NEGLIGIBLE_WEIGHT else weights
