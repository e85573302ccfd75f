"""`solve`: from a problem and settings to a result."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jaxport import checks
from jaxport.algorithms.base import Algorithm
from jaxport.errors import InputError
from jaxport.evolution.settings import algorithm_named, parameters_of, setting_of
from jaxport.frontier.result import Result, run_record
from jaxport.problem.feasibility import highest_return
from jaxport.problem.lowering import task_of
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter
from jaxport.runtime.progress import progress_bar
from jaxport.solver.auto import is_quadratic, optimiser_for, spread, within_reach
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.population import evolve, finished
from jaxport.solver.relaxation import Relaxation
from jaxport.solver.scoring import Scorer, efficient, spread_out

if TYPE_CHECKING:
    from jaxport.solver.gradient_optimiser import GradientOptimiser

DEFAULT_POINTS = 50
MAX_POINTS = 2_000
MAX_RUNS = 100_000
_TANGENTS = 100


def solve(
    problem: Problem,
    algorithm: str | Algorithm = "auto",
    *,
    seed: int = 0,
    runs: int = 1,
    population: int | None = None,
    evaluations: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    points: int | None = None,
    targets: Iterable[float] | None = None,
    refine: bool = False,
    effort: float = 1.0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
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
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve needs a jaxport.Problem, not {type(problem).__name__}. Use Problem(market) or load(path)."
        )
    seed, runs = checks.whole("seed", seed, 0), checks.whole("runs", runs, 1, MAX_RUNS)
    effort, goals = checks.positive("effort", effort), _checked_targets(problem, points, targets)
    meter = Meter(time_limit)
    method = None if str(algorithm).lower() == "auto" else algorithm_named(algorithm)
    settings: dict[str, Any] = {
        "algorithm": method.name if method else "auto",
        "runs": runs,
        "population": population,
        "evaluations": evaluations,
        "parameters": {},
        "points": points and int(points),
        "targets": None if goals is None else goals.tolist(),
        "refine": bool(refine),
        "effort": effort,
        "time_limit": meter.time_limit,
    }
    if method is None and parameters:
        raise InputError("auto has no parameters to set. Use effort, or name a population method.")

    notes: list[str] = []
    with progress_bar(settings["algorithm"], progress) as report:
        if goals is not None:
            goals = within_reach(goals, float(problem._mandate.net_return(highest_return(problem._mandate))))
        weights = relaxation = None
        if method is not None:
            task, _ = task_of(problem)
            setting = setting_of(method, task, population, evaluations, parameters or {})
            settings |= {"population": setting.population, "evaluations": setting.evaluations}
            settings |= {"parameters": parameters_of(setting.parameters)}
            evolved = evolve(task, setting, seed, range(runs), meter, report, time_share=0.5 if refine else 1)
            weights = finished(problem, evolved, seed)
        elif is_quadratic(problem) and evaluations is not None:
            meter.evaluation_limit = runs * checks.whole("evaluations", evaluations, 1)
        if weights is None or refine:
            found = []
            if problem.third is not None and method is None:
                population = population or max(100, points or 0)  # every row comes from a member
            for run in range(1 if method else runs):
                optimiser = optimiser_for(problem, meter, seed, run, effort, weights, population, evaluations)
                goals, rows = _aim(optimiser, goals, points or DEFAULT_POINTS)
                found.append(rows)
            weights, relaxation = np.concatenate(found), optimiser.relaxation
        scorer = Scorer(problem, meter)
        weights, goals = _frontier_rows(problem, scorer, weights, goals, points, notes)

    record = run_record(problem, settings, seed, meter, notes)
    for note in record["notes"]:
        if note.startswith("Warning: "):
            warnings.warn(note, RuntimeWarning, stacklevel=3)
    bounds = _lower_bounds(problem, weights, goals, relaxation) if problem.risk == "variance" else None
    return Result(problem, weights, scorer.figures(weights, bounds), record)


def convex_frontier(problem: Problem, *, points: int | None = None, targets: Iterable[float] | None = None) -> Result:
    """The frontier without the limits on counts, buy-ins and lots. For variance it is exact, and a lower bound.

    A required asset keeps its least weight, since that limit is convex, and as much cash may be left as with lots.
    """
    constraints, mandate = problem.constraints, problem._mandate
    bounds = {name: (None, high) for name, (_, high) in constraints.bounds.items()}
    for index in np.flatnonzero(mandate.required & mandate.eligible):
        bounds[mandate.names[index]] = (float(mandate.floor[index]), float(mandate.cap[index]))  # type: ignore[assignment]
    groups = [replace(group, min_assets=0, max_assets=None) for group in constraints.groups]
    convex = replace(
        constraints, min_assets=1, max_assets=None, min_weight=0.0, bounds=bounds, groups=groups, lots=None
    )
    relaxed = replace(problem, constraints=convex)
    # Lots may leave cash, which lowers the variance, so a bound must allow it. No public constraint says that.
    vars(relaxed)["_mandate"] = replace(relaxed._mandate, max_cash=mandate.max_cash)
    return solve(relaxed, points=points, targets=targets)


def _checked_targets(problem: Problem, points: int | None, targets: Iterable[float] | None) -> np.ndarray | None:
    if points is not None:
        checks.whole("points", points, 1, MAX_POINTS)
    if targets is None:
        return None
    if points is not None:
        raise InputError("Give either points or targets, not both.")
    if problem.third is not None:
        raise InputError("With a third objective, a target return has many best portfolios. Use points instead.")
    values = [checks.number("A target return", x) for x in (targets if isinstance(targets, Iterable) else [targets])]
    checks.whole("The number of targets", len(values), 1, MAX_POINTS)
    return np.array(values)


def _aim(optimiser: Optimiser, targets: np.ndarray | None, points: int) -> tuple[np.ndarray | None, np.ndarray]:
    if optimiser.problem.third is not None:
        return None, cast("GradientOptimiser", optimiser).surface(points)
    return spread(optimiser, points) if targets is None else (targets, optimiser.at(targets))


def _frontier_rows(
    problem: Problem,
    scorer: Scorer,
    weights: np.ndarray,
    targets: np.ndarray | None,
    points: int | None,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows to return, and the lowest target that each one serves."""
    weights = weights[problem._mandate.allows(weights)]
    objectives = scorer.objectives(weights)
    rows = efficient(objectives)
    if len(rows) == 0:
        raise InputError("The objective was NaN or infinite for every portfolio tried. Check its function.")
    weights, returns = weights[rows], -objectives[rows, 1]
    if problem.third is not None:
        return weights[np.sort(spread_out(objectives[rows], points or len(rows)))], None
    if targets is None and points is not None:
        targets = np.linspace(returns[0], returns[-1], points)
    if targets is None:
        return weights, None
    serving = np.searchsorted(returns, targets - 2e-9 * abs(problem.market.mean).max())
    if missed := int((serving == len(rows)).sum()):
        notes.append(
            f"Warning: {missed} of the targets lie above the best return found, {returns[-1]:.6g}. Try refine."
        )
    serving, first = np.unique(np.minimum(serving, len(rows) - 1), return_index=True)
    if (shared := len(targets) - missed - len(serving)) > 0:
        notes.append(
            f"{shared} of the {len(targets)} targets share their best portfolio with another, so rows are fewer."
        )
    return weights[serving], np.minimum(targets[first], returns[serving])


def _lower_bounds(
    problem: Problem, weights: np.ndarray, targets: np.ndarray | None, relaxation: Relaxation | None
) -> np.ndarray:
    returns = problem._mandate.net_return(weights)
    targets = returns if targets is None else targets
    if relaxation is None:
        relaxation = Relaxation(problem.market, problem._mandate, weights[returns.argmax()])
        relaxation.at(np.sort(targets)[:: -(len(targets) // _TANGENTS + 1)])
    return relaxation.lower_bound(targets)
