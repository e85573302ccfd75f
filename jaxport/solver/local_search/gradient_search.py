"""Local search for any differentiable objective: the kernel's rounds, and a last polish."""

import time
from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByTarget
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.runtime.compiling import compiled
from jaxport.runtime.devices import on_cpu
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.local_search.gradient_kernel import GradientProblem, Schedule, explore
from jaxport.solver.local_search.moves import HostPositions, TargetOfWalker, copy_rows
from jaxport.solver.local_search.start import Start
from jaxport.solver.local_search.tabu_search import (
    ANY_VALUE,
    SKIP,
    Candidates,
    TabuSearch,
    infeasible_positions,
    walker_count,
)
from jaxport.solver.tolerances import DESCENT_IMPROVEMENT

_SEARCH = Schedule(
    steps=np.int32(settings.DESCENT_STEPS),
    first=np.full(settings.CANDIDATES, settings.DESCENT_FIRST_STEP),
    shrink=np.float64(settings.DESCENT_SHRINKAGE),
)
_POLISH = Schedule(
    steps=np.int32(settings.POLISH_STEPS),
    first=np.geomspace(*settings.POLISH_FIRST_STEPS, settings.CANDIDATES),
    shrink=np.float64(settings.POLISH_SHRINKAGE),
)


class GradientSearch:
    """Runs the tabu search with the gradient kernel."""

    def __init__(
        self,
        problem: GradientProblem,
        scaled_targets: ByTarget,
        references: Float[np.ndarray, "T measures"],
        budget: Budget,
    ) -> None:
        self._problem = problem
        self._targets = scaled_targets
        self._references = references
        self._budget = budget
        self._size = walker_count(settings.GRADIENT_WALKERS)
        self._seconds_a_step = 0.01  # until it has been measured

    def best_supports(self, start: Start, effort: float, time_share: float, rng: np.random.Generator) -> HostPortfolios:
        patience = max(1, round(effort * max(settings.GRADIENT_PATIENCE, 2 * self._size / len(self._targets))))
        walkers = TabuSearch(start, self._size, patience, DESCENT_IMPROVEMENT, rng)
        return walkers.search(partial(self._one_round, _SEARCH), self._budget, time_share)

    def polished(self, found: HostPortfolios, time_share: float) -> HostPortfolios:
        """Run long descents, from several step lengths, on each target's own support."""
        assets = found.assets
        weights = found.weights.copy()
        for first in [*range(0, len(assets), self._size)] * settings.POLISH_PASSES:
            if first == 0 and self._budget.exhausted(time_share):
                self._budget.stopped_early = True
                break
            rows = first + np.arange(self._size)
            target_of = np.minimum(rows, len(assets) - 1)
            own = assets[target_of], weights[target_of], np.where(rows == target_of, ANY_VALUE, SKIP)
            candidates = Candidates(*(np.repeat(x[:, None], settings.CANDIDATES, 1) for x in own))
            explored = self._one_round(_POLISH, candidates, target_of)
            solved = np.isfinite(explored.value)
            weights[target_of[solved]] = explored.portfolio.weights[solved]
        return Portfolios(assets, weights)

    def _one_round(self, schedule: Schedule, candidates: Candidates, target_of: TargetOfWalker) -> HostPositions:
        """A CPU takes one walker at a time anyway. So under a time limit each has its own call, to read the clock."""
        is_one_by_one = self._budget.time_limit is not None and on_cpu()
        positions = infeasible_positions(candidates)
        at_once = 1 if is_one_by_one else self._size
        for walkers in np.arange(self._size).reshape(-1, at_once):
            own = Candidates(*(x[walkers] for x in candidates))
            if own.wanted.any() and not self._budget.out_of_time():
                copy_rows(self._explored(schedule, own, target_of[walkers]), np.arange(at_once), positions, walkers)
        return positions

    def _explored(self, schedule: Schedule, own: Candidates, target_of: TargetOfWalker) -> HostPositions:
        """Call the kernel once, with fewer steps if the time is nearly up."""
        steps = int(np.clip(self._budget.seconds_left / self._seconds_a_step, 1, schedule.steps))
        aims = self._targets[target_of], self._references[target_of]
        arguments = self._problem, own.portfolios, *aims, own.cutoffs, schedule._replace(steps=np.int32(steps))
        kernel = compiled(self._budget, explore, explore, *arguments)
        started = time.perf_counter()
        explored = jax.device_get(kernel(*arguments))
        self._seconds_a_step = (time.perf_counter() - started) / steps
        self._budget.evaluations += int(own.wanted.sum()) * steps
        return explored
