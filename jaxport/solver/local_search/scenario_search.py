"""Local search for a scenario risk, in which each candidate is solved exactly on the host."""

import numpy as np

from jaxport.arrays import ByAsset, Indices
from jaxport.kernels.conversions import numbered, to_weights
from jaxport.kernels.slots import Portfolios
from jaxport.market.covariance import Covariance
from jaxport.problem.losses import Losses
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.convex.column_generation import ScenarioSolution, least_risk_in
from jaxport.solver.convex.regions import region_of
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.local_search.moves import HostPositions, TargetOfWalker
from jaxport.solver.local_search.scenario_moves import MoveEstimator
from jaxport.solver.local_search.start import Start
from jaxport.solver.local_search.tabu_search import Candidates, TabuSearch, infeasible_positions
from jaxport.solver.tolerances import EXACT_IMPROVEMENT


class ScenarioSearch:
    """Runs the tabu search with exact solves."""

    def __init__(
        self, losses: Losses, covariance: Covariance, subproblem: Subproblem, budget: Budget, rng: np.random.Generator
    ) -> None:
        self._losses = losses
        self._subproblem = subproblem
        self._budget = budget
        self._rng = rng
        self._estimator = MoveEstimator(losses, covariance, subproblem.mandate)

    def improve(self, incumbents: Incumbents, start: Start, effort: float, time_share: float) -> None:
        """Search, and offer every portfolio that is found to the incumbents."""

        def one_round(candidates: Candidates, target_of: TargetOfWalker) -> HostPositions:
            positions = infeasible_positions(candidates)
            for walker, target in enumerate(incumbents.targets[target_of]):
                own = Candidates(*(x[walker] for x in candidates))
                if (found := self._best_of(own, target)) is not None:
                    risk, numbers, solved = found
                    incumbents.offer(self._subproblem.cleaned(solved.weights, target)[None])
                    weights = numbered(solved.weights)[numbers]
                    moves = self._estimator.moves(numbers, solved, risk)
                    here = risk, numbers, weights, *moves
                    for column, value in zip((positions.value, *positions.portfolio, *positions.moves), here):
                        column[walker] = value

            return positions

        walks = max(settings.SCENARIO_PATIENCE, settings.SCENARIO_LEAST_WALKS / len(incumbents.targets))
        patience = max(1, round(effort * walks))
        walkers = TabuSearch(start, settings.SCENARIO_WALKERS, patience, EXACT_IMPROVEMENT, self._rng)
        walkers.search(one_round, self._budget, time_share)

    def _best_of(self, own: Candidates, target: float) -> tuple[float, Indices, ScenarioSolution] | None:
        """Return one walker's candidate of least risk, if any is feasible."""
        rules = self._subproblem.mandate.support_rules
        found = None
        least = np.inf
        seen = set()
        for numbers, hint in zip(own.assets[own.wanted], own.weights[own.wanted]):
            support = frozenset(numbers.tolist())
            if support in seen or not rules.allows_support(numbers) or self._budget.out_of_time():
                continue
            seen.add(support)
            guess = to_weights(Portfolios(numbers[None], hint[None]), len(self._subproblem.mandate))[0]
            if (solved := self.solve_support(numbers[numbers > 0] - 1, guess, target, least)) is not None:
                found = (solved.bound, numbers, solved)
                least = solved.bound
        return found

    def solve_support(self, assets: Indices, guess: ByAsset, target: float, cutoff: float) -> ScenarioSolution | None:
        """Solve with all these assets held. None means that they cannot reach the target at a risk under `cutoff`."""
        region = region_of(self._subproblem.pieces, assets, target)
        if region.is_plainly_empty:
            return None
        solved = least_risk_in(region, self._losses, guess, self._budget, cutoff)
        is_sound = solved.bound < cutoff and region.nearly_holds(solved.weights[assets])
        return solved if is_sound and not self._budget.out_of_time() else None
