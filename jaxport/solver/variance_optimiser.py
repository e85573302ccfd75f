"""Least variance: the convex relaxation, then support search with exact QPs wherever that is not feasible."""

from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxport.kernels.slots import Portfolios
from jaxport.problem.lowering import counts_of, numbered, scaled_covariance, to_weights
from jaxport.runtime.compiling import compiled
from jaxport.solver.continuous import variances
from jaxport.solver.kernels.supports import Explored
from jaxport.solver.kernels.variance_search import Quadratic, explore
from jaxport.solver.optimiser import Optimiser, brief, slots_for, team_size
from jaxport.solver.walkers import Walkers

# Fruitless walks at a target before it counts as done, at effort 1.
_PATIENCE = 8
# The same for each walker, over all targets.
_LEAST_WALKS = 10


class VarianceOptimiser(Optimiser):
    @cached_property
    def _quadratic(self) -> Quadratic:
        pieces, mandate = self.continuous.pieces, self.mandate
        rows: Any = (numbered(pieces.rows[:, 0]), pieces.row_low, pieces.row_high)
        bounds = numbered(mandate.floor), numbered(mandate.cap)
        return jax.device_put(Quadratic(scaled_covariance(self.problem.market), *rows, *bounds, counts_of(mandate)))  # type: ignore[call-arg]

    def _search(self, targets: np.ndarray, effort: float, time_share: float) -> np.ndarray:
        market, mandate, continuous = self.problem.market, self.mandate, self.continuous
        guides, appeal = self.relaxation.at(targets)
        self.meter.evaluations += len(targets)
        best = self.vetted(guides, targets, self.best_of(self.known, targets))
        solved = (best == guides).all(1)
        # With no discrete limit, a guide fails only by rounding, which no choice of assets would mend.
        if solved.all() or mandate.is_convex:
            return best

        width = slots_for(mandate, guides, best)
        values = variances(market, best) / continuous.scale
        enough = np.where(solved, np.inf, self.relaxation.lower_bound(targets) / continuous.scale * (1 + 1e-9) + 1e-13)
        scaled = continuous.pieces.scaled(targets)

        def one_round(candidates: Portfolios, job: np.ndarray, cutoffs: np.ndarray) -> Explored:
            arguments = self._quadratic, candidates, scaled[job], cutoffs
            return jax.device_get(compiled(self.meter, explore, explore, *arguments)(*arguments))

        size = team_size(64 if width <= 24 else 32 if width <= 96 else 8)
        # With few targets there are few neighbours to learn from, and walkers to spare.
        patience = max(1, round(effort * max(_PATIENCE, _LEAST_WALKS * size / len(targets))))
        team = Walkers(brief(mandate, width, best, values, enough, guides, appeal), size, patience, 1e-9, self.rng)
        found = to_weights(team.search(one_round, self.meter, time_share), len(market))
        for row in np.flatnonzero(~solved):
            found[row] = continuous.least_variance(found[row] * (found[row] > 1e-11), targets[row])
        return self.vetted(found, targets, best)
