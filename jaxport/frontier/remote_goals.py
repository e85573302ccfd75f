"""Solves a list of problems for one portfolio each on workers, which take a stretch of the list at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from jaxport.errors import InputError
from jaxport.frontier.goal_batches import GoalProblem, Optimum, are_many, solve_goals
from jaxport.market.market import arrays_of, shareable_objects_of
from jaxport.problem.tracing import check_functions_on_worker, traced_objectives
from jaxport.runtime.remote.workers import Workers
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.request import Request

# The most problems in one task, for each device of a CPU.
_MOST_CPU_PROBLEMS = 64
# Of the markets that travel with a task. Several tasks for each worker are in the scheduler's memory at once.
_MOST_TASK_BYTES = 2**25


@dataclass(frozen=True)
class SolveGoals:
    """A task that does what `solve_goals` does, for some problems by their places in the list."""

    problems: dict[int, GoalProblem]
    request: Request
    time_limit: float | None
    batch_count: int  # the same in every task, so that a worker compiles once
    is_one_of_many: bool  # as the whole list decides, so that a problem is solved in the same way as on one machine

    def __call__(self) -> list[tuple[int, Optimum | InputError]]:
        for stated in self.problems.values():
            check_functions_on_worker(stated.problem)
        places = list(self.problems)
        outcomes = solve_goals(
            list(self.problems.values()),
            self.request,
            self.time_limit,
            Budget(),
            batch_count=self.batch_count,
            is_one_of_many=self.is_one_of_many,
        )
        return [(places[number], outcome) for number, outcome in outcomes]


def solve_goals_on(
    workers: Workers, problems: Sequence[GoalProblem], request: Request, time_limit: float | None
) -> Iterator[tuple[int, Optimum | InputError]]:
    """Yield each problem's place in the list, with its optimum or the reason for none, in any order."""
    traced = []
    for place, stated in enumerate(problems):
        try:
            traced_objectives(stated.problem)
        except InputError as error:
            yield place, error
        else:
            traced.append((place, stated))
    parts = [part for stated in problems for part in shareable_objects_of(stated.problem.market)]
    uses = Counter(map(id, parts))
    workers.share(part for part in parts if uses[id(part)] > 1)
    size = _problems_in_a_task(workers, problems, uses)
    tasks = (
        SolveGoals(dict(traced[first : first + size]), request, time_limit, size, are_many(len(problems)))
        for first in range(0, len(traced), size)
    )
    for _, outcomes in workers.results(tasks):
        yield from outcomes


def _problems_in_a_task(workers: Workers, problems: Sequence[GoalProblem], uses: Counter[int]) -> int:
    """`uses` counts the problems that have each matrix, by its id. One that is not shared travels with its task."""
    matrices = (arrays_of(stated.problem.market).values() for stated in problems)
    own_bytes = max((sum(x.nbytes for x in arrays if uses[id(x)] == 1) for arrays in matrices), default=0)
    most = workers.devices_per_worker * (
        settings.ACCELERATOR_SEARCHES if workers.are_accelerators else _MOST_CPU_PROBLEMS
    )
    return max(1, min(most, -(-len(problems) // workers.target_task_count()), _MOST_TASK_BYTES // max(own_bytes, 1)))
