"""The search for a whole frontier: a population method, the default solver or both, and then the choice of rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from jaxport import checks
from jaxport.algorithms.base import Algorithm
from jaxport.arrays import ByPortfolio, ByTarget, Weights
from jaxport.errors import InputError
from jaxport.evolution.pooling import evolve_pooled
from jaxport.evolution.runs import evolve
from jaxport.evolution.settings import Setting, setting_of
from jaxport.problem.scoring import Scorer
from jaxport.problem.tasks import task_of
from jaxport.runtime.progress import Report, no_report
from jaxport.solver.auto import evenly_spaced, optimiser_for, within_reach
from jaxport.solver.exact_optimiser import ExactOptimiser
from jaxport.solver.pareto import efficient, spread_out
from jaxport.solver.population import finished, within_limits
from jaxport.solver.proving import check_provable, proven, showing_gaps
from jaxport.solver.relaxation import Relaxation
from jaxport.solver.scenarios.relaxation import ScenarioRelaxation
from jaxport.solver.tolerances import RETURN_SLACK

if TYPE_CHECKING:
    from jaxport.solver.gradient_optimiser import GradientOptimiser

DEFAULT_POINTS = 50
# A population's front gets its lower bounds from about this many solutions of the relaxation.
_TANGENTS, _SCENARIO_TANGENTS = 100, 30


@dataclass(frozen=True)
class Request:
    """What to search for, and how. `jaxport.solve` describes the fields."""

    method: Algorithm | None = None  # None for the default solver
    seed: int = 0
    runs: int = 1
    population: int | None = None
    evaluations: int | None = None
    parameters: Mapping[str, object] = field(default_factory=dict)
    points: int | None = None
    targets: ByTarget | None = None
    refine: bool = False
    effort: float = 1.0
    prove: bool = False

    @property
    def algorithm_name(self) -> str:
        return "auto" if self.method is None else self.method.name


class Solution(NamedTuple):
    weights: Weights
    targets: np.ndarray | None = None  # that were aimed at; after the choice of rows, the lowest that each serves
    lower_bound: Callable[[ByTarget], ByTarget] | None = None  # if the search has solved a relaxation
    setting: Setting | None = None  # of a population method, with its defaults filled in
    missed_targets: int = 0  # above the best return found
    shared_targets: int = 0  # whose best portfolio is also that of a lower target


def search(scorer: Scorer, request: Request, report: Report = no_report) -> Solution:
    """Feasible, non-dominated portfolios by rising risk. `report` is told the fraction done."""
    mandate = scorer.instance.mandate
    if request.prove:
        check_provable(scorer.instance)
    targets = None if request.targets is None else within_reach(request.targets, mandate)
    if request.method is None:
        found = _by_default_solver(scorer, request, targets, report)
    else:
        found = _by_population(scorer, request, request.method, report)._replace(targets=targets)
        if request.refine:
            found = _by_default_solver(scorer, request, targets, report, found.weights)._replace(setting=found.setting)
    return _chosen_rows(scorer, found, request.points)


def among(scorer: Scorer, weights: Weights, seed: int, points: int | None) -> Solution:
    """The frontier of weights that were found elsewhere, once they are settled."""
    weights = within_limits(scorer.instance, weights, seed, scorer.meter)
    if not scorer.instance.mandate.allows(weights).any():
        raise InputError("None of these portfolios keeps the problem's limits. Pass them through task.repair first.")
    return _chosen_rows(scorer, Solution(weights), points)


def lower_bounds(scorer: Scorer, solution: Solution) -> ByPortfolio:
    """For each row, the least risk that any feasible portfolio could have at the row's target."""
    instance = scorer.instance
    returns = instance.mandate.net_return(solution.weights)
    targets = returns if solution.targets is None else solution.targets
    if solution.lower_bound is not None:
        return solution.lower_bound(targets)
    meter, mandate, losses = scorer.meter.overtime(), instance.mandate.relaxation, instance.risk.losses
    touching = np.sort(targets)[:: -(len(targets) // (_TANGENTS if losses is None else _SCENARIO_TANGENTS) + 1)]
    of_variance = Relaxation(instance, solution.weights[returns.argmax()], meter)
    relaxed = of_variance.at(touching)
    if losses is None:
        return of_variance.lower_bound(targets)
    of_scenarios = ScenarioRelaxation(losses, mandate, meter)
    of_scenarios.at(touching, relaxed)
    return of_scenarios.tangents(targets) * instance.risk.scale


def _by_population(scorer: Scorer, request: Request, method: Algorithm, report: Report) -> Solution:
    task = task_of(scorer.instance)
    setting = setting_of(method, task, request.population, request.evaluations, request.parameters)
    time_share = 0.5 if request.refine else 1.0
    evolving = evolve_pooled if setting.pools else evolve
    evolved = evolving(task, setting, request.seed, range(request.runs), scorer.meter, report, time_share)
    return Solution(finished(scorer.instance, evolved, request.seed, scorer.meter), setting=setting)


def _by_default_solver(
    scorer: Scorer, request: Request, targets: ByTarget | None, report: Report, starts: Weights | None = None
) -> Solution:
    """Independent runs, or one from the `starts`. Later runs aim at the targets that the first laid out."""
    instance, points, population = scorer.instance, request.points or DEFAULT_POINTS, request.population
    runs = request.runs if starts is None else 1
    if starts is None and instance.is_solved_exactly and request.evaluations is not None:
        scorer.meter.evaluation_limit = runs * checks.whole("evaluations", request.evaluations, 1)
    if instance.third is not None:
        population = population or max(100, request.points or 0)  # every row comes from a member
    found = []
    bounding: list[ExactOptimiser] = []
    for run in range(runs):
        optimiser = optimiser_for(scorer, request.seed, run, request.effort, starts, population, request.evaluations)
        if request.prove and run == runs - 1:
            cast(ExactOptimiser, optimiser).expect_proof(showing_gaps(report))
        if instance.third is not None:
            weights = cast("GradientOptimiser", optimiser).surface(points)
        elif targets is None:
            targets, weights = evenly_spaced(optimiser, points)
        else:
            weights = optimiser.at(targets)
        found.append(weights)
        if isinstance(optimiser, ExactOptimiser):
            bounding = [*bounding[:1], optimiser]  # the last may have had no time, and the first has no proof
        if run < runs - 1 and scorer.meter.out_of_time():
            break
    if request.prove and targets is not None:
        found = [proven(optimiser, targets, np.concatenate(found), report)]

    def lower_bound(targets: ByTarget) -> ByTarget:
        return np.max([each.lower_bound(targets) for each in bounding], axis=0)

    return Solution(np.concatenate(found), targets, lower_bound if bounding else None)


def _chosen_rows(scorer: Scorer, found: Solution, points: int | None) -> Solution:
    """The feasible, non-dominated portfolios, thinned to the targets or the number of points if there are any."""
    mandate, targets = scorer.instance.mandate, found.targets
    weights = found.weights[mandate.allows(found.weights)]
    objectives = scorer.objectives(weights)
    rows = efficient(objectives)
    if len(rows) == 0:
        raise InputError("The objective was NaN or infinite for every portfolio tried. Check its function.")
    weights, returns = weights[rows], -objectives[rows, 1]
    if scorer.instance.third is not None:
        return found._replace(weights=weights[np.sort(spread_out(objectives[rows], points or len(rows)))])
    if targets is None and points is not None:
        targets = np.linspace(returns[0], returns[-1], points)
    if targets is None:
        return found._replace(weights=weights)

    row_of_target = np.searchsorted(returns, targets - RETURN_SLACK * abs(mandate.net_return.slope).max())
    missed = int((row_of_target == len(rows)).sum())
    serving, lowest_served = np.unique(np.minimum(row_of_target, len(rows) - 1), return_index=True)
    return found._replace(
        weights=weights[serving],
        targets=np.minimum(targets[lowest_served], returns[serving]),
        missed_targets=missed,
        shared_targets=max(0, len(targets) - missed - len(serving)),
    )
