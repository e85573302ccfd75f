"""Local search for variance along a frontier: the kernel searches each target, and targets share their supports."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxport.arrays import ByTarget
from jaxport.evolution.placement import over_runs
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.runtime.compiling import compiled
from jaxport.runtime.devices import on_cpu
from jaxport.runtime.padding import padded
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.tolerances import EXACT_IMPROVEMENT
from jaxport.solver.variance_kernel.critical_line import KernelGoal
from jaxport.solver.variance_kernel.problem import VarianceProblem, padded_slots
from jaxport.solver.variance_kernel.search import search
from jaxport.solver.variance_kernel.support_qp import ScoredSupport, is_feasible


class _Job(NamedTuple):
    """One search."""

    target: int  # a position among the targets
    start: HostPortfolios
    patience: int


class VarianceSearch:
    """Searches each open target from its own starts, and then from its neighbours' best supports while that pays."""

    def __init__(self, problem: VarianceProblem, budget: Budget, rng: np.random.Generator) -> None:
        self._budget = budget
        self._rng = rng
        self._problem = jax.device_put(problem)

    def best_supports(
        self,
        starts: list[HostPortfolios],
        values: ByTarget,
        lower_bounds: ByTarget,
        targets: ByTarget,
        effort: float,
        time_share: float,
    ) -> HostPortfolios:
        """Return the best support found at each target, which is a value of the return row.

        Each of the `starts` has a support for every target. The first are the incumbents, whose variances are `values`.
        """
        slots = padded_slots(starts[0].assets.shape[1])
        best, *rounded = (Portfolios(*(padded(x, slots) for x in start)) for start in starts)
        values = values.copy()
        patience = self._patience(slots, len(targets) * len(rounded), effort)
        tried: set[tuple[int, bytes]] = set()

        def untried(target: int, source: HostPortfolios, row: int, patience: int) -> list[_Job]:
            code = target, np.sort(source.assets[row]).tobytes()
            if not 0 <= target < len(targets) or values[target] <= lower_bounds[target] or code in tried:
                return []
            tried.add(code)
            return [_Job(target, Portfolios(source.assets[row].copy(), source.weights[row].copy()), patience)]

        to_share = coarse_to_fine(len(targets)).tolist()
        jobs = [job for source in (best, *rounded) for row in to_share for job in untried(row, source, row, patience)]
        size = self._batch_size(slots)
        while jobs:
            batch = jobs[:size]
            for job, found in zip(batch, self._run(batch, size, targets)):
                if is_feasible(found.cost) and found.cost < values[job.target] * (1 - EXACT_IMPROVEMENT):
                    values[job.target] = found.cost
                    best.assets[job.target], best.weights[job.target] = found.portfolio
                    to_share.append(job.target)
            jobs = jobs[size:]
            if not jobs:
                brief = min(patience, settings.BORROWED_PATIENCE)
                steps = settings.BORROWING_STEPS
                jobs = [job for row in to_share for step in steps for job in untried(row + step, best, row, brief)]
                to_share = []
            if jobs and self._budget.exhausted(time_share):
                self._budget.stopped_early = True
                break
        return best

    def _patience(self, slots: int, n_starts: int, effort: float) -> int:
        """With few targets there are few neighbours to learn from, and time to spare unless the supports are wide."""
        cheapness = min(1, settings.CHEAP_ROUND_VARIABLES / (slots * len(self._problem.lower))) ** 2
        rounds = max(settings.TARGET_PATIENCE, cheapness * settings.FRONTIER_PATIENCE / n_starts)
        return max(1, round(rounds * max(effort, settings.LEAST_EFFORT)))

    def _batch_size(self, slots: int) -> int:
        """A batch cannot be interrupted, so a CPU takes fewer searches at once where each is long."""
        if not on_cpu():
            return settings.ACCELERATOR_SEARCHES
        return max(1, min(settings.CPU_SEARCHES, settings.CPU_SEARCH_SLOTS // (slots * len(self._problem.lower))))

    def _run(self, jobs: list[_Job], size: int, scaled_targets: ByTarget) -> list[ScoredSupport]:
        """Run the jobs as one batch of this size, which idle ones make up."""
        filled = jobs + [jobs[0]._replace(patience=0)] * (size - len(jobs))
        arguments = (
            self._problem,
            scaled_targets[[job.target for job in filled]],
            Portfolios(*(np.array(leaves) for leaves in zip(*(job.start for job in filled)))),
            self._rng.integers(2**32, size=(size, 2), dtype=np.uint32),
            np.array([job.patience for job in filled], np.int32),
        )
        found, rounds = jax.device_get(compiled(self._budget, _search_each, _search_each, *arguments)(*arguments))
        self._budget.evaluations += int(rounds.sum())
        return [jax.tree.map(lambda leaf, row=row: leaf[row], found) for row in range(len(jobs))]


def _search_each(problem: VarianceProblem, *by_job: object) -> tuple[ScoredSupport, Array]:
    def at_target(target: Array, start: Portfolios, key: Array, patience: Array) -> tuple[ScoredSupport, Array]:
        solved, rounds = search(problem, KernelGoal(0.0, target), start, key, patience)
        return solved.scored, rounds

    return over_runs(at_target, *by_job)
