"""`solve` and `convex_frontier`: they check the user's settings, and give a `Frontier`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from jaxport import checks
from jaxport.algorithms.base import Algorithm
from jaxport.arrays import ByTarget
from jaxport.errors import InputError
from jaxport.evolution.run_setting import algorithm_named
from jaxport.evolution.runs import MAX_RUNS
from jaxport.frontier.frontier import Frontier, frontier_with_warnings
from jaxport.frontier.solving import solve_frontier
from jaxport.problem.convex_problem import relaxed
from jaxport.problem.problem import Problem
from jaxport.problem.statement import extra_objectives_of
from jaxport.solver.request import Request

MAX_POINTS = 2_000


def solve(
    problem: Problem,
    algorithm: str | Algorithm = "auto",
    *,
    seed: int = 0,
    runs: int = 1,
    population: int | None = None,
    evaluations: int | None = None,
    parameters: Mapping[str, object] | None = None,
    points: int | None = None,
    targets: Iterable[float] | None = None,
    refine: bool = False,
    effort: float = 1.0,
    time_limit: float | None = None,
    progress: bool = False,
    prove: bool = False,
) -> Frontier:
    """Find the efficient frontier of a problem.

    At each target return t it solves: minimise risk(w), subject to net return(w) >= t and the problem's constraints.

    Args:
        problem: The market, the constraints and the objectives.
        algorithm: "auto" for the default solver, the name of a population method, or an `Algorithm`.
        seed: A whole number that, with a run's index, fixes all its random numbers.
        runs: The number of independent runs, whose non-dominated portfolios are merged.
        population: The number of portfolios in one run's population. By default it is the algorithm's own.
        evaluations: The most portfolios that one run evaluates. By default it is the algorithm's own.
        parameters: Changes to a population method's parameters, by name.
        points: The number of portfolios, evenly spaced in return. By default it is 50, or a population's whole front.
        targets: Net returns to reach, in the units of the market's mean, in place of `points`. Targets in one gap of
            the frontier share a portfolio.
        refine: Whether to run the default solver from a population method's result.
        effort: A factor on how long the default solver goes on without improving.
        time_limit: The most seconds of search. Compiling does not count.
        progress: Whether to draw a progress bar, if standard error is a terminal.
        prove: Whether to go on until every portfolio's risk is within 0.01% of its lower bound. At the time limit, on
            Ctrl-C or on SIGTERM, the best so far come back with their bounds. It implies `refine`.

    Returns:
        Feasible, non-dominated portfolios by rising risk. With a built-in risk each has a lower bound.

    Raises:
        InputError: A setting is invalid, the constraints conflict, a target is out of reach, or a proof is asked for an
            objective that has none.
    """
    check_problem(problem, "solve")
    request = Request(
        seed=checks.whole("seed", seed, 0),
        runs=checks.whole("runs", runs, 1, MAX_RUNS),
        effort=checks.positive("effort", effort),
        points=None if points is None else checks.whole("points", points, 1, MAX_POINTS),
        targets=None if targets is None else _checked_targets(problem, targets, points),
        algorithm=None if str(algorithm).lower() == "auto" else algorithm_named(algorithm),
        population=population,
        evaluations=evaluations,
        parameters=parameters or {},
        refine=bool(refine or (prove and str(algorithm).lower() != "auto")),
        prove=bool(prove),
    )
    if request.algorithm is None and parameters:
        raise InputError("auto has no parameters to set. Use effort, or name a population method.")
    return frontier_with_warnings(solve_frontier(problem, request, time_limit, progress))


def check_problem(problem: object, user: str) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"{user} needs a jaxport.Problem, not {type(problem).__name__}. Use Problem(market) or load(path)."
        )


def convex_frontier(problem: Problem, *, points: int | None = None, targets: Iterable[float] | None = None) -> Frontier:
    """Find the frontier of the convex relaxation, which has no cardinality constraints, buy-ins or lots.

    For a built-in risk it is exact. A required asset keeps its least weight, since that limit is convex, and as much
    cash may be left as with lots. Nonlinear constraints are left out, since they may not be convex.

    Args:
        problem: The problem to relax.
        points: The number of portfolios, evenly spaced in return. By default it is 50.
        targets: Net returns to reach, in the units of the market's mean, in place of `points`.

    Returns:
        The relaxation's frontier, whose `problem` is the relaxed one.

    Raises:
        InputError: The convex constraints conflict, or a target is out of reach.
    """
    return solve(relaxed(problem), points=points, targets=targets)


def _checked_targets(problem: Problem, targets: Iterable[float], points: int | None) -> ByTarget:
    if points is not None:
        raise InputError("Give either points or targets, not both.")
    if extra_objectives_of(problem):
        raise InputError("With extra objectives, a target return has many best portfolios. Use points instead.")
    values = [checks.number("A target return", x) for x in (targets if isinstance(targets, Iterable) else [targets])]
    checks.whole("The number of targets", len(values), 1, MAX_POINTS)
    return np.array(values)
