"""`optimize`: one portfolio for a problem, or for each of a list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, overload

from jaxport import checks
from jaxport.arrays import Weights
from jaxport.errors import InputError, listed
from jaxport.frontier.limit_table import Purpose
from jaxport.frontier.portfolio import Portfolio, portfolio_of, with_deferred_figures
from jaxport.frontier.result_figures import GAP_FIGURES, figures_of, with_goal_figures
from jaxport.frontier.result_notes import bound_notes, notes_on_weights
from jaxport.frontier.solve import check_problem
from jaxport.frontier.solving import best_portfolio, goal_for
from jaxport.notes import Code, warn_of_search, warning
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.scoring import Scorer
from jaxport.runtime.clock import Clock
from jaxport.runtime.progress import progress_bar
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.goal_search import bound_of_solution
from jaxport.solver.goals import Goal, chosen_goal
from jaxport.solver.kernel_goals import solve_by_kernel
from jaxport.solver.kernel_jobs import Job, job_for
from jaxport.solver.request import Request, blas_threads_for, context_of

_MOST_EXPLAINED = 3


class _Settings(NamedTuple):
    goal: Goal
    level: float
    request: Request
    time_limit: float | None


class _Outcome(NamedTuple):
    number: int  # the problem's place in the list
    result: Portfolio | InputError
    notes: list[str]


@overload
def optimize(problem: Problem, **settings: Any) -> Portfolio: ...
@overload
def optimize(problem: Iterable[Problem], **settings: Any) -> list[Portfolio | None]: ...


def optimize(  # type: ignore[misc]
    problem: Problem | Iterable[Problem],
    *,
    goal: str | None = None,
    risk_aversion: float | None = None,
    target_return: float | None = None,
    target_volatility: float | None = None,
    target_risk: float | None = None,
    risk_free: float = 0.0,
    seed: int = 0,
    effort: float = 1.0,
    time_limit: float | None = None,
    prove: bool = False,
    progress: bool = False,
) -> Portfolio | list[Portfolio | None]:
    """Find the best portfolio for one goal, without solving a frontier. By default that is the least risk.

    Give at most one of `goal`, `risk_aversion` and the three targets. A third objective plays no part.

    Args:
        problem: The market, the constraints and the risk; or a list of such problems, which may differ in any way.
        goal: "min_risk", "max_sharpe" for the best (return - risk_free) / volatility, or "max_ratio" for the same with
            the problem's own risk, by its root if that is a variance or a semivariance.
        risk_aversion: Choose the most of net return - risk_aversion x risk, which is given as the figure `utility`. The
            risk is in the units of its own figure, so by default a variance. It is at least 0.
        target_return: Choose the least risk at this net return or more, in the units of the market's mean.
        target_volatility: Choose the most return at this volatility or less, in the units of `market.volatility`.
        target_risk: Choose the most return at this much of the problem's risk or less, in the units of that figure. For
            variance against a benchmark it is a tracking error.
        risk_free: The risk-free rate of a ratio, in the units of a target return.
        seed: A whole number that fixes each problem's search.
        effort: A factor on how long each search goes on without improving.
        time_limit: The most seconds of search for each problem. Compiling does not count.
        prove: Whether to prove each portfolio optimal, as in `solve`.
        progress: Whether to draw a progress bar, if standard error is a terminal.

    Returns:
        The portfolio, checked against every limit in float64. With a built-in risk its `figures` have `lower_bound`,
        `max_gap_pct` and `proven_optimal`; where those cost more than the search, they are computed when first looked
        up. For a list, a list in the same order, with None for each problem that has no portfolio, and one warning that
        says why.

    Raises:
        InputError: A setting is invalid. For a single problem, also if its limits conflict or the goal is out of reach.
    """
    levels = {"target_return": target_return, "target_volatility": target_volatility, "target_risk": target_risk}
    chosen = _Settings(
        *chosen_goal(goal, levels | {"risk_aversion": risk_aversion}, risk_free),
        Request(seed=checks.whole("seed", seed, 0), effort=checks.positive("effort", effort), prove=bool(prove)),
        None if time_limit is None else checks.positive("time_limit", time_limit),
    )
    if isinstance(problem, Iterable) and not isinstance(problem, str) and not hasattr(problem, "items"):
        return _optimize_each(list(problem), chosen, progress)
    check_problem(problem, "optimize")
    assert isinstance(problem, Problem)
    _, result, notes = next(_outcomes([problem], chosen, progress))
    if isinstance(result, InputError):
        raise result
    warn_of_search(notes)
    return result


def _optimize_each(problems: list[Problem], chosen: _Settings, progress: bool) -> list[Portfolio | None]:
    for problem in problems:
        check_problem(problem, "optimize")
    portfolios: list[Portfolio | None] = [None] * len(problems)
    reasons: dict[int, str] = {}
    distinct_notes: dict[str, None] = {}
    with progress_bar("optimizing", progress) as report:
        for done, (number, result, notes) in enumerate(_outcomes(problems, chosen, progress=False), 1):
            if isinstance(result, InputError):
                reasons[number] = str(result)
            else:
                portfolios[number] = result
            distinct_notes |= dict.fromkeys(notes)
            report(done / len(problems))
    warn_of_search([*distinct_notes, *_notes_on_failures(reasons, len(problems))])
    return portfolios


def _notes_on_failures(reasons: dict[int, str], count: int) -> Iterator[str]:
    if numbers := sorted(reasons):
        first = " ".join(f"Index {number}: {reasons[number]}" for number in numbers[:_MOST_EXPLAINED])
        rest = " Optimize another alone to see its reason." * (len(numbers) > _MOST_EXPLAINED)
        yield warning(
            Code.NO_PORTFOLIO,
            f"{len(numbers):,} of the {count:,} problems gave no portfolio, so the list has None at index "
            f"{listed(numbers)}. {first}{rest}",
        )


def outcomes_of(
    problems: list[Problem], goal: Goal, level: float, request: Request, time_limit: float | None
) -> Iterator[tuple[int, Portfolio | InputError, list[str]]]:
    """Yield each problem's place in the list, its portfolio or the reason for none, and its notes, in any order."""
    return _outcomes(problems, _Settings(goal, level, request, time_limit), progress=False)


def _outcomes(problems: list[Problem], chosen: _Settings, progress: bool) -> Iterator[_Outcome]:
    """Solve what suits it by the kernel, and then the rest, and whatever that has failed on, by the default solver."""
    unsolved = set(range(len(problems)))
    for job, columns in solve_by_kernel(_kernel_jobs(problems, chosen), len(problems), chosen.request, Clock()):
        if columns is not None:
            unsolved.remove(job.number)
            yield _outcome_of_kernel(problems[job.number], job, columns, chosen.request)
    goal, level, request, time_limit = chosen
    for number in sorted(unsolved):
        problem = problems[number]
        try:
            weights, figures, notes = best_portfolio(problem, goal, level, request, Budget(time_limit), None, progress)
        except InputError as error:
            yield _Outcome(number, error, [])
        else:
            yield _Outcome(
                number, portfolio_of(problem, weights[0], figures, Purpose(goal_for(problem, goal), level)), notes
            )


def _kernel_jobs(problems: list[Problem], chosen: _Settings) -> Iterator[Job]:
    if chosen.request.prove or chosen.time_limit is not None:  # a kernel has no bound, and cannot read the clock
        return
    for number, problem in enumerate(problems):
        goal = goal_for(problem, chosen.goal)
        try:
            instance = instance_of(problem)
        except InputError:
            continue  # the default solver reports it
        is_one_of_many = len(problems) >= settings.FEWEST_CONVEX_KERNEL_PROBLEMS
        if (job := job_for(number, instance, goal, chosen.level, is_one_of_many)) is not None:
            yield job


def _outcome_of_kernel(problem: Problem, job: Job, columns: Weights, request: Request) -> _Outcome:
    instance = job.instance
    weights = instance.mandate.weights_of(columns)
    figures = figures_of(problem, Scorer(instance, Clock()), weights)
    figures = with_goal_figures(figures, job.goal, job.level, instance, upper_bound=None)
    portfolio = portfolio_of(problem, weights[0], figures, Purpose(job.goal, job.level))
    if instance.risk.is_variance:
        gap_figures = partial(_gap_figures, problem, job.goal, job.level, columns, request)
        portfolio = with_deferred_figures(portfolio, GAP_FIGURES, gap_figures)
    return _Outcome(job.number, portfolio, list(notes_on_weights(problem, instance.mandate, weights)))


def _gap_figures(problem: Problem, goal: Goal, level: float, columns: Weights, request: Request) -> dict[str, float]:
    instance = instance_of(problem)
    context = context_of(instance, Budget(), known=columns)
    with blas_threads_for(instance):
        lower_bound = bound_of_solution(context, request, goal, level, columns)
    figures = figures_of(problem, context.scorer, instance.mandate.weights_of(columns), lower_bound)
    warn_of_search(bound_notes(figures))
    return {name: figures[name].item() for name in GAP_FIGURES}
