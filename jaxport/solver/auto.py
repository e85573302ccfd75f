"""The default solver: which method suits a problem, and where along the frontier to aim it."""

from dataclasses import replace

import numpy as np

from jaxport.algorithms import ALGORITHMS
from jaxport.errors import InputError
from jaxport.evolution.settings import setting_of
from jaxport.problem.lowering import task_of
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.population import evolve, settled_front
from jaxport.solver.variance_optimiser import VarianceOptimiser

_POPULATION_METHOD = ALGORITHMS["mcabc-local"]
_POPULATION_EVALUATIONS = 50_000
_TIE_ZOOMS = 7


def is_quadratic(problem: Problem) -> bool:
    """Whether exact QPs can do the whole search."""
    mandate = problem._mandate
    return problem.risk == "variance" and problem.third is None and (mandate.is_convex or not mandate.trades_matter)


def optimiser_for(
    problem: Problem,
    meter: Meter,
    seed: int = 0,
    run: int = 0,
    effort: float = 1.0,
    starts: np.ndarray | None = None,
    population: int | None = None,
    evaluations: int | None = None,
) -> Optimiser:
    """An optimiser that is ready for targets. Given no `starts`, the gradient method evolves its own."""
    rng = np.random.default_rng([seed, run])
    if is_quadratic(problem):
        optimiser: Optimiser = VarianceOptimiser(problem, meter, rng, effort)
    else:
        # optax takes a while to import, and the variance search has no use for it.
        from jaxport.solver.gradient_optimiser import GradientOptimiser

        optimiser = gradient = GradientOptimiser(problem, meter, rng, effort)
        if starts is None:
            task, _ = task_of(problem, replace(gradient.mandate, max_assets=gradient.width()))
            budget = evaluations or max(round(_POPULATION_EVALUATIONS * effort), 10 * (population or 100))
            setting = setting_of(_POPULATION_METHOD, task, population, budget, {})
            evolved = evolve(task, setting, seed, range(run, run + 1), meter, lambda fraction: None, 0.3)
            starts = settled_front(gradient.continuous, evolved)
    if starts is not None:
        optimiser.remember(starts)
    return optimiser


def within_reach(targets: np.ndarray, top_return: float) -> np.ndarray:
    """The distinct targets in rising order. One that is the top but for rounding becomes the top."""
    if targets.max() > top_return + 1e-9 * abs(top_return):
        raise InputError(
            f"The target return {targets.max():.10g} is out of reach: the highest return under these constraints "
            f"is {top_return:.12g}. Lower the target or loosen the constraints."
        )
    return np.unique(np.minimum(targets, top_return))


def least_risk(optimiser: Optimiser, effort: float = 1.0, time_share: float = 1.0) -> np.ndarray:
    """The safest weights (1, N). Riskless assets or a singular covariance can tie; then the best return wins."""
    weights = optimiser.at(np.array([-np.inf]), effort, time_share)
    if not isinstance(optimiser, VarianceOptimiser):
        return weights
    tied = optimiser.scorer.risk(weights)[0] * (1 + 1e-13) + 1e-16 * optimiser.continuous.scale
    low, high = optimiser.mandate.net_return(weights[0]), optimiser.top_return
    if optimiser.scorer.risk(optimiser.at(np.array([low + 1e-4 * (high - low)]), effort=0))[0] > tied:
        return weights
    for _ in range(_TIE_ZOOMS):
        targets = np.linspace(low, high, 17)
        found = optimiser.at(targets)
        last = int(np.flatnonzero(np.r_[True, optimiser.scorer.risk(found[1:]) <= tied])[-1])
        weights, low, high = found[last, None], targets[last], targets[min(last + 1, 16)]
        if low == high:
            break
    # Just past the end of a tie, the risk is still too small to see, but brings in traces of other assets.
    cleaned = optimiser.continuous.settled(weights * (weights > 1e-6))
    keeps_the_tie = len(cleaned) and optimiser.rounder is None and optimiser.scorer.risk(cleaned)[0] <= tied
    return cleaned if keeps_the_tie else weights


def spread(optimiser: Optimiser, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Targets evenly spaced from the safest portfolio's return to the highest, and the weights for them."""
    weights = least_risk(optimiser, effort=0.3, time_share=0.5) if points > 1 else least_risk(optimiser)
    targets = np.array([-np.inf])
    # The neighbouring targets may turn up a safer first portfolio, and then the spacing is laid out again.
    for _ in range(2 * (points > 1)):
        safest, lowest = weights[0], float(optimiser.mandate.net_return(weights[0]))
        targets = np.r_[-np.inf, np.linspace(lowest, optimiser.top_return, points)[1:]]
        weights = optimiser.at(targets)
        before, after = optimiser.scorer.risk(np.array([safest, weights[0]]))
        if after >= before - 1e-12 * max(abs(before), 1e-3 * optimiser.continuous.scale):
            weights[0] = safest
        moved = abs(optimiser.mandate.net_return(weights[0]) - lowest)
        if moved <= 0.05 * (optimiser.top_return - lowest) / points or optimiser.meter.stopped_early:
            break
    return targets, weights
