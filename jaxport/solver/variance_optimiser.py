"""Least variance: the convex relaxation, then support search with exact QPs wherever that is not feasible."""

from functools import cached_property
from typing import cast

import jax
import numpy as np

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.kernels.numbering import numbered, to_weights
from jaxport.runtime.compiling import compiled
from jaxport.solver.continuous import without_dust
from jaxport.solver.kernels.variance_search import Quadratic, explore
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.supports.scoreboard import Positions, TargetOfWalker
from jaxport.solver.supports.start import Start, counts_of, slots_for, start_of
from jaxport.solver.supports.walkers import Candidates, Walkers, team_size
from jaxport.solver.tolerances import CLOSED_AMOUNT, CLOSED_SHARE, EXACT_IMPROVEMENT

# Fruitless walks at a target before it counts as done, at effort 1.
_PATIENCE = 8
# The same for each walker, over all targets.
_LEAST_WALKS = 10


class VarianceOptimiser(Optimiser):
    def _search(self, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        relaxed, unit = self.relaxation.at(targets), self.continuous.variance_unit
        self.meter.evaluations += len(targets)
        incumbents = self.vetted(relaxed.weights, targets, fallback=self.best_of(self.known, targets))
        solved = (incumbents == relaxed.weights).all(1)
        # With no discrete limit, the relaxation fails only by rounding, which no choice of assets would mend.
        if solved.all() or self.mandate.is_convex:
            return incumbents

        lower_bounds = self.relaxation.lower_bound(targets) / unit * (1 + CLOSED_SHARE) + CLOSED_AMOUNT
        start = start_of(
            self.mandate,
            width=slots_for(self.mandate, relaxed.weights, incumbents),
            incumbents=incumbents,
            values=self.instance.variances(incumbents) / unit,
            lower_bounds=np.where(solved, np.inf, lower_bounds),
            guides=relaxed.weights,
            merit=relaxed.merit,
        )
        found = self._best_supports(start, targets, effort, time_share)
        # The kernel's weights carry its ridge, so the host solves each support again.
        for row in np.flatnonzero(~solved):
            found[row] = self.continuous.least_variance(without_dust(found[row]), targets[row])
        return self.vetted(found, targets, fallback=incumbents)

    def _best_supports(self, start: Start, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        scaled_targets = self.continuous.pieces.scaled(targets)

        def one_round(candidates: Candidates, target_of: TargetOfWalker) -> Positions:
            arguments = self._quadratic, candidates.portfolios, scaled_targets[target_of], candidates.cutoffs
            return jax.device_get(compiled(self.meter, explore, explore, *arguments)(*arguments))

        width = start.incumbents.assets.shape[1]
        size = team_size(64 if width <= 24 else 32 if width <= 96 else 8)
        # With few targets there are few neighbours to learn from, and walkers to spare.
        patience = max(1, round(effort * max(_PATIENCE, _LEAST_WALKS * size / len(targets))))
        team = Walkers(start, size, patience, EXACT_IMPROVEMENT, self.rng)
        return to_weights(team.search(one_round, self.meter, time_share), len(self.mandate))

    @cached_property
    def _quadratic(self) -> Quadratic:
        pieces = self.continuous.pieces
        assert pieces.lower.shape[1] == 1, "the kernel takes each weight as one piece"
        return Quadratic(
            covariance=cast(jax.Array, self.scorer.data(self.instance.risk)),
            rows=jax.device_put(numbered(pieces.rows[:, 0])),
            row_low=jax.device_put(pieces.row_low),
            row_high=jax.device_put(pieces.row_high),
            floor=jax.device_put(numbered(pieces.lower[:, 0])),
            cap=jax.device_put(numbered(pieces.upper[:, 0])),
            counts=counts_of(self.mandate),
        )
