"""`solve` and `convex_frontier`: they check the user's settings, and give a `Frontier`."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxport import checks
from jaxport.algorithms.base import Algorithm
from jaxport.arrays import ByTarget
from jaxport.errors import InputError
from jaxport.evolution.runs import MAX_RUNS
from jaxport.evolution.settings import algorithm_named
from jaxport.frontier.frontier import Frontier, frontier_with_warnings
from jaxport.frontier.solving import solve_frontier
from jaxport.problem.convex_problem import relaxed
from jaxport.problem.problem import Problem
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
    """The frontier of a problem.

    Args:
        algorithm: "auto", the name of a population method, or an `Algorithm`.
        seed: with the run's index, fixes all its random numbers.
        runs: independent runs, whose non-dominated portfolios are merged.
        population, evaluations, parameters: of one run; by default the algorithm's own.
        points: how many portfolios, evenly spaced in return. By default 50, or a population's whole front.
        targets: returns to reach, in place of `points`. Targets in one gap of the frontier share a row.
        refine: run the default solver's search from a population method's result.
        effort: scales how long that search goes on without improving.
        time_limit: seconds of search, compilation not counted.
        progress: draw a bar if standard error is a terminal.
        prove: go on until every portfolio's risk is within 0.01% of its lower bound, bettering it where need be.
            At the time limit or on Ctrl-C, the best so far come back with their bounds. It implies `refine`.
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
    """The frontier without the limits on counts, buy-ins and lots. For a built-in risk it is exact.

    A required asset keeps its least weight, since that limit is convex, and as much cash may be left as with lots.
    """
    return solve(relaxed(problem), points=points, targets=targets)


def _checked_targets(problem: Problem, targets: Iterable[float], points: int | None) -> ByTarget:
    if points is not None:
        raise InputError("Give either points or targets, not both.")
    if problem.third is not None:
        raise InputError("With a third objective, a target return has many best portfolios. Use points instead.")
    values = [checks.number("A target return", x) for x in (targets if isinstance(targets, Iterable) else [targets])]
    checks.whole("The number of targets", len(values), 1, MAX_POINTS)
    return np.array(values)
