"""Takes the backtests of a grid through their dates on workers, a group of them in each task."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxport.problem.tracing import check_functions_on_worker
from jaxport.report.contents import Record
from jaxport.runtime.interrupts import Stop, stopping_early
from jaxport.runtime.progress import Report, no_report
from jaxport.runtime.remote.workers import Workers
from jaxport.solver.budget import Budget
from jaxport.studies.backtests.batches import walk_forward
from jaxport.studies.backtests.plan import Plan
from jaxport.studies.backtests.record import work_record
from jaxport.studies.backtests.walk import Walk

# A task sends its walks back after about this much search. That bounds what a dead worker or a Ctrl-C loses.
_CHECKPOINT_SECONDS = 10.0


class _Outcome(NamedTuple):
    walks: dict[int, Walk]
    evaluations: int
    compile_seconds: float
    search_seconds: float


@dataclass(frozen=True)
class WalkForward:
    """A task that takes some walks further. They go by their places in the grid, and share each date's market."""

    walks: dict[int, Walk]
    plans: Sequence[Plan]
    seconds: float

    def __call__(self) -> _Outcome:
        for walk in self.walks.values():
            check_functions_on_worker(walk.plan.problem)
        total = Budget()
        walk_forward(self.walks, self.plans, total, no_report, self.seconds)
        return _Outcome(self.walks, total.evaluations, total.compile_seconds, total.search_seconds)


def walk_forward_on(workers: Workers, walks: dict[int, Walk], stop: Stop, report: Report) -> Record:
    """Replace each walk by one that has done its dates, or those before a stop. Return the record of the work."""
    plans = [walk.plan for walk in walks.values()]
    study = plans[0].study
    workers.share([plans, *plans, study, study.timeline])
    groups = np.array_split(list(walks), min(len(walks), workers.target_task_count()))
    tasks = (WalkForward({x: walks[x] for x in group.tolist()}, plans, _CHECKPOINT_SECONDS) for group in groups)
    dates = sum(len(plan.moments) for plan in plans)
    evaluations = 0
    compile_seconds = 0.0
    search_seconds = 0.0
    outcome: _Outcome
    results = workers.results(tasks, stop)
    with stopping_early(stop):
        for task, outcome in results:
            walks |= outcome.walks
            if unfinished := {number: walk for number, walk in outcome.walks.items() if not walk.has_ended}:
                workers.follow_up(replace(task, walks=unfinished))
            evaluations += outcome.evaluations
            compile_seconds += outcome.compile_seconds
            search_seconds += outcome.search_seconds
            report(sum(len(walk.rebalances) for walk in walks.values()) / dates)
    return work_record(workers.environment, evaluations, compile_seconds, search_seconds)
