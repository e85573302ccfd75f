"""Solves many problems for one portfolio each: by the kernel in batches where that suits, or else one by one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxport.arrays import Weights
from jaxport.errors import InputError
from jaxport.frontier.result_figures import figures_of, with_goal_figures
from jaxport.frontier.result_notes import bound_notes, notes_on_weights
from jaxport.frontier.solving import best_portfolio, goal_for
from jaxport.problem.figures import Figures
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.scoring import Scorer
from jaxport.runtime.clock import Clock
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.goal_search import convex_bound_of_solution
from jaxport.solver.goals import Goal
from jaxport.solver.kernel_goals import solve_by_kernel
from jaxport.solver.kernel_jobs import Job, job_for
from jaxport.solver.request import Request, blas_threads_for


class GoalProblem(NamedTuple):
    """A problem, and what its portfolio is to be the best at."""

    problem: Problem
    goal: Goal
    level: float  # the risk-free rate, the target or the risk aversion


class Optimum(NamedTuple):
    """The best portfolio that was found. The kernel alone gives no lower bound, unless one is asked for."""

    weights: Weights  # one row, of the assets' own
    figures: Figures
    notes: list[str]
    was_cut_short: bool = False
    kernel_columns: Weights | None = None  # the solver's own row, if the kernel alone found it


def solve_goals(
    problems: Sequence[GoalProblem],
    request: Request,
    time_limit: float | None,
    total: Budget,
    *,
    batch_count: int | None = None,
    is_one_of_many: bool | None = None,
    with_convex_bounds: bool = False,
    progress: bool = False,
) -> Iterator[tuple[int, Optimum | InputError]]:
    """Yield each problem's place in the list, with its optimum or the reason for none, in any order.

    `total` is charged with the compiling and the evaluations, and its `stop` ends each search. A caller that comes
    with list after list gives their usual length as `batch_count`, so that a shorter one compiles nothing new.
    Convex problems go to the kernel only as one of many, which by default they are if that length repays compiling.
    """
    count = batch_count or len(problems)
    unsolved = set(range(len(problems)))
    is_one_of_many = are_many(count) if is_one_of_many is None else is_one_of_many
    # The kernel proves nothing, and cannot read the clock.
    jobs = () if request.prove or time_limit is not None else _kernel_jobs(problems, is_one_of_many)
    for job, columns in solve_by_kernel(jobs, count, request, total):
        if columns is not None:
            unsolved.remove(job.number)
            yield job.number, _optimum_of_kernel(problems[job.number].problem, job, columns, with_convex_bounds)
    for number in sorted(unsolved):
        budget = Budget(time_limit, stop=total.stop)
        outcome: Optimum | InputError
        try:
            solved = best_portfolio(*problems[number], request, budget, None, progress)
            outcome = Optimum(*solved, budget.was_cut_short)
        except InputError as error:
            outcome = error
        total.compile_seconds += budget.compile_seconds
        total.evaluations += budget.evaluations
        yield number, outcome


def are_many(count: int) -> bool:
    """Tell whether this many convex problems repay the compiling of a kernel."""
    return count >= settings.FEWEST_CONVEX_KERNEL_PROBLEMS


def _kernel_jobs(problems: Sequence[GoalProblem], is_one_of_many: bool) -> Iterator[Job]:
    for number, (problem, goal, level) in enumerate(problems):
        try:
            instance = instance_of(problem)
        except InputError:
            continue  # the default solver reports it
        if (job := job_for(number, instance, goal_for(problem, goal), level, is_one_of_many)) is not None:
            yield job


def _optimum_of_kernel(problem: Problem, job: Job, columns: Weights, with_convex_bound: bool) -> Optimum:
    instance = job.instance
    weights = instance.mandate.weights_of(columns)
    lower_bound = None
    if with_convex_bound and instance.risk.is_variance:
        with blas_threads_for(instance):
            lower_bound = convex_bound_of_solution(instance, job.goal, job.level, columns)
    figures = figures_of(problem, Scorer(instance, Clock()), weights, lower_bound)
    figures = with_goal_figures(figures, job.goal, job.level, instance, upper_bound=None)
    notes = [*notes_on_weights(problem, instance.mandate, weights), *bound_notes(figures)]
    return Optimum(weights, figures, notes, kernel_columns=columns)
