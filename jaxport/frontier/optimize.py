"""`optimize`: one portfolio for a problem, or for each of a list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, overload

from jaxport import checks
from jaxport.arrays import Weights
from jaxport.errors import InputError, listed
from jaxport.frontier.goal_batches import GoalProblem, Optimum, solve_goals
from jaxport.frontier.limit_table import Purpose
from jaxport.frontier.portfolio import Portfolio, portfolio_of, with_deferred_figures
from jaxport.frontier.remote_goals import solve_goals_on
from jaxport.frontier.result_figures import GAP_FIGURES, figures_of
from jaxport.frontier.result_notes import bound_notes
from jaxport.frontier.solve import check_problem
from jaxport.frontier.solving import goal_for
from jaxport.notes import Code, warn_of_search, warning
from jaxport.problem.constraints import check_no_nonlinear
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.runtime.progress import progress_bar
from jaxport.runtime.remote.workers import workers_of
from jaxport.solver.budget import Budget
from jaxport.solver.goal_search import bound_of_solution
from jaxport.solver.goals import Goal, chosen_goal
from jaxport.solver.request import Request, blas_threads_for, context_of

_MOST_EXPLAINED = 3


class _Settings(NamedTuple):
    goal: Goal
    level: float
    request: Request
    time_limit: float | None
    executor: object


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
    executor: Any = None,
) -> Portfolio | list[Portfolio | None]:
    """Find the best portfolio for one goal, without solving a frontier. By default that is the least risk.

    Give at most one of `goal`, `risk_aversion` and the three targets. Extra objectives play no part.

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
        executor: A Dask `Client` or a `concurrent.futures.Executor`, whose workers share out a list.

    Returns:
        The portfolio, checked against every limit in float64. With a built-in risk its `figures` have `lower_bound`,
        `max_gap_pct` and `proven_optimal`; where those cost more than the search, they are computed when first looked
        up. For a list, a list in the same order, with None for each problem that has no portfolio, and one warning that
        says why.

    Raises:
        InputError: A setting is invalid, or the executor fails. For a single problem, also if its limits conflict or
            the goal is out of reach.
    """
    levels = {"target_return": target_return, "target_volatility": target_volatility, "target_risk": target_risk}
    chosen = _Settings(
        *chosen_goal(goal, levels | {"risk_aversion": risk_aversion}, risk_free),
        Request(seed=checks.whole("seed", seed, 0), effort=checks.positive("effort", effort), prove=bool(prove)),
        None if time_limit is None else checks.positive("time_limit", time_limit),
        executor,
    )
    if isinstance(problem, Iterable) and not isinstance(problem, str) and not hasattr(problem, "items"):
        return _optimize_each(list(problem), chosen, progress)
    check_problem(problem, "optimize")
    assert isinstance(problem, Problem)
    [(_, result, notes)] = _outcomes([problem], chosen, progress)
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
    problems: list[Problem], goal: Goal, level: float, request: Request, time_limit: float | None, executor: object
) -> Iterator[tuple[int, Portfolio | InputError, list[str]]]:
    """Yield each problem's place in the list, its portfolio or the reason for none, and its notes, in any order."""
    return _outcomes(problems, _Settings(goal, level, request, time_limit, executor), progress=False)


def _outcomes(problems: list[Problem], chosen: _Settings, progress: bool) -> Iterator[_Outcome]:
    goal, level, request, time_limit, executor = chosen
    for problem in problems:
        check_no_nonlinear(problem.constraints, "optimize")
    stated = [GoalProblem(problem, goal, level) for problem in problems]
    with workers_of(executor) as workers:
        if workers is None:
            outcomes = solve_goals(stated, request, time_limit, Budget(), progress=progress)
        else:
            outcomes = solve_goals_on(workers, stated, request, time_limit)
        for number, found in outcomes:
            if isinstance(found, InputError):
                yield _Outcome(number, found, [])
            else:
                yield _Outcome(number, _portfolio(stated[number], found, request), found.notes)


def _portfolio(stated: GoalProblem, found: Optimum, request: Request) -> Portfolio:
    problem = stated.problem
    goal = goal_for(problem, stated.goal)
    portfolio = portfolio_of(problem, found.weights[0], found.figures, Purpose(goal, stated.level))
    if found.kernel_columns is None or not instance_of(problem).risk.is_variance:
        return portfolio
    gap_figures = partial(_gap_figures, problem, goal, stated.level, found.kernel_columns, request)
    return with_deferred_figures(portfolio, GAP_FIGURES, gap_figures)


def _gap_figures(problem: Problem, goal: Goal, level: float, columns: Weights, request: Request) -> dict[str, float]:
    instance = instance_of(problem)
    context = context_of(instance, Budget(), known=columns)
    with blas_threads_for(instance):
        lower_bound = bound_of_solution(context, request, goal, level, columns)
    figures = figures_of(problem, context.scorer, instance.mandate.weights_of(columns), lower_bound)
    warn_of_search(bound_notes(figures))
    return {name: figures[name].item() for name in GAP_FIGURES}
