"""The support search for a scenario risk: each candidate is solved exactly, on the host."""

import numpy as np

from jaxport.arrays import ByAsset, Covariance, Indices
from jaxport.kernels.numbering import numbered, to_weights
from jaxport.kernels.slots import Portfolios
from jaxport.problem.losses import Losses
from jaxport.runtime.compiling import Meter
from jaxport.solver.best_known import BestKnown
from jaxport.solver.continuous import Continuous
from jaxport.solver.scenarios.exact import Solved, least_risk_in
from jaxport.solver.scenarios.moves import MoveEstimator
from jaxport.solver.scenarios.region import region_of
from jaxport.solver.supports.scoreboard import Positions, TargetOfWalker
from jaxport.solver.supports.start import Start
from jaxport.solver.supports.walkers import Candidates, Walkers, nowhere
from jaxport.solver.tolerances import EXACT_IMPROVEMENT

_TEAM = 4
# Fruitless walks at a target before it counts as done, at effort 1, and the least over all targets.
_PATIENCE, _LEAST_WALKS = 3, 24


class ScenarioSearch:
    def __init__(
        self, losses: Losses, covariance: Covariance, continuous: Continuous, meter: Meter, rng: np.random.Generator
    ) -> None:
        self._losses, self._continuous, self._meter, self._rng = losses, continuous, meter, rng
        self._estimator = MoveEstimator(losses, covariance, continuous.mandate)

    def improve(self, best: BestKnown, start: Start, effort: float, time_share: float) -> None:
        def one_round(candidates: Candidates, target_of: TargetOfWalker) -> Positions:
            positions = nowhere(candidates)
            for walker, target in enumerate(best.targets[target_of]):
                own = Candidates(*(x[walker] for x in candidates))
                if (found := self._best_of(own, target)) is not None:
                    risk, numbers, solved = found
                    best.offer(self._continuous.tidied(solved.weights, target)[None])
                    weights, moves = numbered(solved.weights)[numbers], self._estimator.moves(numbers, solved, risk)
                    here = risk, numbers, weights, *moves
                    for column, value in zip((positions.value, *positions.portfolio, *positions.moves), here):
                        column[walker] = value
            self._meter.evaluations -= int(candidates.wanted.sum())  # the solves have counted themselves
            return positions

        patience = max(1, round(effort * max(_PATIENCE, _LEAST_WALKS / len(best.targets))))
        Walkers(start, _TEAM, patience, EXACT_IMPROVEMENT, self._rng).search(one_round, self._meter, time_share)

    def _best_of(self, own: Candidates, target: float) -> tuple[float, Indices, Solved] | None:
        """One walker's candidate of least risk, if any is feasible."""
        found, least, seen = None, np.inf, set()
        for numbers, hint in zip(own.assets[own.wanted], own.weights[own.wanted]):
            support = frozenset(numbers.tolist())
            if support in seen or not self._estimator.counts_hold(numbers) or self._meter.out_of_time():
                continue
            seen.add(support)
            guess = to_weights(Portfolios(numbers[None], hint[None]), len(self._continuous.mandate))[0]
            if (solved := self.solved(numbers[numbers > 0] - 1, guess, target, least)) is not None:
                found, least = (solved.bound, numbers, solved), solved.bound
        return found

    def solved(self, assets: Indices, guess: ByAsset, target: float, cutoff: float) -> Solved | None:
        """With all these assets held. None if no such portfolio reaches the target with a risk under `cutoff`."""
        region = region_of(self._continuous.pieces, assets, target)
        if region.is_plainly_empty:
            return None
        solved = least_risk_in(region, self._losses, guess, self._meter, cutoff)
        is_sound = solved.bound < cutoff and region.nearly_holds(solved.weights[assets])
        return solved if is_sound and not self._meter.out_of_time() else None
