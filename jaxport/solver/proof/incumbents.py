"""The exact solves on the host that find portfolios of less variance than the best known."""

import numpy as np
from jaxtyping import Int8

from jaxport.arrays import ByAsset, ByTarget, Indices, WeightsByTarget
from jaxport.problem.instance import Instance
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver.active_set import dual_bound, minimise
from jaxport.solver.best_known import BestKnown
from jaxport.solver.continuous import Continuous
from jaxport.solver.kernels.nodes import OPEN, OUT
from jaxport.solver.kernels.tolerances import ROW_ROOM
from jaxport.solver.supports.start import support_by_merit

# Supports that were tried are forgotten once there are this many.
_REMEMBERED = 200_000
_INFEASIBLE_FACTOR = 1e6


class Incumbents(BestKnown):
    """`values` are variances in units of a typical asset's."""

    def __init__(self, instance: Instance, continuous: Continuous, targets: ByTarget, weights: WeightsByTarget) -> None:
        super().__init__(lambda rows: instance.variances(rows) / continuous.variance_unit, continuous, targets, weights)
        # Of the rows, for an incumbent that was solved here at its own target. They are those of x'Qx, not of its half.
        self.multipliers = np.zeros((len(targets), len(continuous.pieces.row_low)))
        self.solves = 0
        self._tried: set[int] = set()

    def try_rounding(self, target: int, weights: ByAsset, merit: ByAsset, count: float) -> None:
        """Solve for about `count` of the assets of most merit, from these weights."""
        mandate = self._mandate
        if not np.isfinite(weights).all() or not np.isfinite(count):
            return
        assets = support_by_merit(mandate, merit, count)
        if (code := hash((int(target), *assets.tolist()))) in self._tried:
            return
        if len(self._tried) > _REMEMBERED:
            self._tried.clear()
        self._tried.add(code)
        self.solves += 1
        point = self._continuous.optimum_among(assets, weights, self.targets[target])
        self.offer((rounded := self._continuous.weights(point, assets))[None])
        if (rounded == self.weights[target]).all():
            self.multipliers[target] = 2 * point.multipliers

    def solve_node(self, target: int, status: Int8[np.ndarray, " N"], guess: ByAsset) -> tuple[float, ByAsset]:
        """The bound and the solution of a node's convex relaxation, in which open assets have no buy-in."""
        continuous = self._continuous
        assets: Indices = np.flatnonzero(status != OUT)
        program, start = continuous.program(assets, self.targets[target]), continuous.start(guess, assets)
        is_open = np.repeat(status[assets] == OPEN, len(start.x) // len(assets))
        program = program._replace(lower=np.where(is_open, 0, program.lower))
        start.x[is_open], start.multipliers[RETURN_ROW] = 0, -1
        point = minimise(program, start)
        weights = np.zeros(len(status))
        weights[assets] = point.x.reshape(len(assets), -1).sum(1)
        self.solves += 1
        self.offer(continuous.weights(point, assets)[None])
        # If the rows cannot be met, the bound grows with the multipliers, however slight the breach.
        priced = (point._replace(multipliers=factor * point.multipliers) for factor in (1, _INFEASIBLE_FACTOR))
        return max(dual_bound(program, x) - 2 * ROW_ROOM * abs(x.multipliers).sum() for x in priced), weights
