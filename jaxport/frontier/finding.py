"""Hands a problem to the solver as arrays, and adds the figures and the record to what comes back."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from jaxport import checks
from jaxport.arrays import Weights
from jaxport.evolution.settings import Setting, parameters_of
from jaxport.frontier.advice import advice, ratio_notes, top_notes
from jaxport.frontier.figures import figures_of, goal_figures, numbered
from jaxport.frontier.proof_notes import proof_notes
from jaxport.frontier.record import Record, run_record
from jaxport.notes import Code, warning
from jaxport.problem.feasibility import within_time
from jaxport.problem.figures import Figures
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.scoring import Scorer
from jaxport.runtime.compiling import Meter
from jaxport.runtime.interrupts import stopping_on_interrupt
from jaxport.runtime.progress import Report, progress_bar
from jaxport.solver.picks import Goal, pick
from jaxport.solver.search import Request, Solution, among, lower_bounds, search


class Found(NamedTuple):
    """The fields of a `Frontier`."""

    problem: Problem
    weights: Weights
    figures: Figures
    run: Record


def find_frontier(problem: Problem, request: Request, time_limit: float | None = None, progress: bool = False) -> Found:
    meter = Meter(time_limit)
    scorer = Scorer(instance := instance_of(problem), meter)
    with _searching(meter, request.algorithm_name, progress, request.prove) as report:
        solution = search(scorer, request, report)
        weights = instance.mandate.weights_of(solution.weights)
        notes = [*_notes(scorer, solution), *advice(problem, instance.mandate, weights)]
        if request.method is None or request.refine:
            notes += top_notes(instance.mandate)
    run = run_record(problem, _settings(request, solution.setting, meter), request.seed, meter, notes)
    bounds = lower_bounds(scorer, solution) if instance.risk.is_convex else None
    figures = figures_of(problem, scorer, weights, bounds)
    if request.prove:
        run["notes"] += proof_notes(instance, figures, meter)
    return Found(problem, weights, numbered(problem, figures), run)


def find_among(problem: Problem, weights: Weights, points: int | None) -> Found:
    """The frontier of the user's own candidates."""
    meter = Meter()
    scorer = Scorer(instance := instance_of(problem), meter)
    solution = among(scorer, instance.mandate.columns_of(weights), 0, points)
    weights = instance.mandate.weights_of(solution.weights)
    notes = [*_notes(scorer, solution), *advice(problem, instance.mandate, weights)]
    run = run_record(
        problem, _settings(Request(points=points), None, meter) | {"algorithm": "your own run"}, 0, meter, notes
    )
    bounds = lower_bounds(scorer, solution) if instance.risk.is_convex else None
    return Found(problem, weights, numbered(problem, figures_of(problem, scorer, weights, bounds)), run)


def find_portfolio(
    problem: Problem,
    goal: Goal,
    level: float,
    seed: int,
    effort: float = 1.0,
    time_limit: float | None = None,
    starts: Weights | None = None,
    prove: bool = False,
    progress: bool = False,
) -> Found:
    """A frontier of one optimised portfolio. `level` is the risk-free rate, or the target."""
    seed, effort = checks.whole("seed", seed, 0), checks.positive("effort", effort)
    meter = Meter(time_limit)
    scorer = Scorer(instance_of(problem), meter)
    mandate, search_goal = scorer.instance.mandate, goal_for(problem, goal)
    starts = None if starts is None else mandate.columns_of(starts)
    with _searching(meter, "auto", progress, prove) as report:
        columns, bounds, ceiling = pick(scorer, search_goal, level, seed, effort, starts, report if prove else None)
        weights = mandate.weights_of(columns)
        notes = [*advice(problem, mandate, weights), *top_notes(mandate)]
    settings = {"algorithm": "auto", "goal": goal, "level": level, "effort": effort, "time_limit": time_limit}
    run = run_record(problem, settings | {"prove": prove}, seed, meter, notes)
    figures = figures_of(problem, scorer, weights, bounds)
    figures |= goal_figures(figures, goal, level, scorer.instance.risk, ceiling)
    run["notes"] += ratio_notes(figures, scorer.instance.risk)
    if prove:
        run["notes"] += proof_notes(scorer.instance, figures, meter)
    return Found(problem, weights, numbered(problem, figures), run)


def goal_for(problem: Problem, goal: Goal) -> Goal:
    """Against a benchmark, people state the variance by its root: the tracking error."""
    is_tracking_error = goal == "target_risk" and problem.benchmark is not None and problem.risk == "variance"
    return "target_volatility" if is_tracking_error else goal


@contextmanager
def _searching(meter: Meter, name: str, progress: bool, prove: bool) -> Iterator[Report]:
    with progress_bar(name, progress) as report, stopping_on_interrupt(meter, prove), within_time(meter):
        yield report


def _settings(request: Request, used: Setting | None, meter: Meter) -> Record:
    return {
        "algorithm": request.algorithm_name,
        "runs": request.runs,
        "population": request.population if used is None else used.population,
        "evaluations": request.evaluations if used is None else used.evaluations,
        "parameters": {} if used is None else parameters_of(used.parameters),
        "points": request.points,
        "targets": None if request.targets is None else request.targets.tolist(),
        "refine": request.refine,
        "effort": request.effort,
        "prove": request.prove,
        "time_limit": meter.time_limit,
    }


def _notes(scorer: Scorer, solution: Solution) -> Iterator[str]:
    missed, shared = solution.missed_targets, solution.shared_targets
    if missed:
        best = scorer.instance.mandate.net_return(solution.weights[-1])
        yield warning(
            Code.TARGETS_MISSED, f"{missed} of the targets lie above the best return found, {best:.6g}. Try refine."
        )
    if shared:
        total = missed + shared + len(solution.weights)
        yield f"{shared} of the {total} targets share their best portfolio with another, so rows are fewer."
