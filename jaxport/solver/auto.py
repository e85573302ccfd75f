"""The default solver: which method suits an instance, and where along the frontier to aim it."""

import numpy as np

from jaxport.arrays import ByTarget, Weights, WeightsByTarget
from jaxport.errors import InputError
from jaxport.kernels.random import seed_sequence
from jaxport.problem.feasibility import top_in_words, top_return
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.scoring import Scorer
from jaxport.solver import tolerances
from jaxport.solver.exact_optimiser import ExactOptimiser
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.scenario_optimiser import ScenarioOptimiser
from jaxport.solver.settling import settled
from jaxport.solver.variance_optimiser import VarianceOptimiser
from jaxport.solver.with_fees import ScenariosWithFees, VarianceWithFees

LEAST_RISK = -np.inf  # the target that asks for no return at all
# The end of a tie is narrowed down this many times, to one of this many intervals each time.
_TIE_ZOOMS, _TIE_INTERVALS = 7, 16
# The spacing of the targets stands if the safest portfolio's return moves by less than this share of one step.
_SETTLED_SPACING = 0.05


def optimiser_for(
    scorer: Scorer,
    seed: int = 0,
    run: int = 0,
    effort: float = 1.0,
    starts: Weights | None = None,
    population: int | None = None,
    evaluations: int | None = None,
) -> Optimiser:
    """An optimiser that is ready for targets. Given no `starts`, the gradient method evolves its own."""
    rng = np.random.default_rng(seed_sequence(seed, run))
    if scorer.instance.is_solved_exactly:
        optimiser: Optimiser = exact_kind(scorer.instance)(scorer, rng, effort)
    else:
        # optax takes a while to import, and the exact searches have no use for it.
        from jaxport.solver.gradient_optimiser import GradientOptimiser

        optimiser = GradientOptimiser(scorer, rng, effort)
        if starts is None:
            optimiser.evolve_starts(seed, run, population, evaluations)
    if starts is not None:
        optimiser.remember(starts)
    return optimiser


def exact_kind(instance: Instance) -> type[ExactOptimiser]:
    if instance.risk.is_variance:
        return VarianceOptimiser if instance.mandate.fees is None else VarianceWithFees
    return ScenarioOptimiser if instance.mandate.fees is None else ScenariosWithFees


def within_reach(targets: ByTarget, mandate: Mandate) -> np.ndarray:
    """The distinct targets in rising order. One that is the top but for rounding becomes the top."""
    top = top_return(mandate)
    if targets.max() > top + tolerances.PRINTED_RETURN * abs(top):
        raise InputError(
            f"The target return {targets.max():.10g} is out of reach: {top_in_words(mandate)}. "
            "Lower the target or loosen the constraints."
        )
    return np.unique(np.minimum(targets, top))


def least_risk(optimiser: Optimiser, effort: float = 1.0, time_share: float = 1.0) -> Weights:
    """The safest portfolio, as one row. Riskless assets or a singular covariance can tie; then the best return wins."""
    safest = optimiser.before_rounding(target := np.array([LEAST_RISK]), effort, time_share)
    if optimiser.instance.is_solved_exactly:  # no other solve can tell a tie from its own error
        safest = _end_of_tie(optimiser, safest)
    return optimiser.rounded(safest, target)


def _end_of_tie(optimiser: Optimiser, safest: Weights) -> Weights:
    """The highest return at no more risk than `safest` has."""
    risk, criterion = optimiser.scorer.risk, optimiser.instance.risk
    least, noise = risk(safest)[0], tolerances.TIE_AMOUNT if criterion.degree == 2 else tolerances.LINEAR_TIE_AMOUNT
    tied_risk = least + tolerances.TIE_SHARE * abs(least) + noise * criterion.scale
    low, high = float(optimiser.mandate.net_return(safest[0])), top_return(optimiser.mandate)
    just_above = np.array([low + tolerances.SHORTEST_TIE * (high - low)])
    if risk(optimiser.before_rounding(just_above, effort=0))[0] > tied_risk:
        return safest
    for _ in range(_TIE_ZOOMS):
        targets = np.linspace(low, high, _TIE_INTERVALS + 1)
        found = optimiser.before_rounding(targets)
        last_tied = int(np.flatnonzero(np.r_[True, risk(found[1:]) <= tied_risk])[-1])
        best, low, high = found[last_tied, None], targets[last_tied], targets[min(last_tied + 1, _TIE_INTERVALS)]
        if low == high or optimiser.meter.out_of_time():
            break
    without_traces = settled(optimiser.continuous, best * (best > tolerances.TRACE))
    keeps_the_tie = len(without_traces) and risk(without_traces)[0] <= tied_risk
    return without_traces if keeps_the_tie else best


def evenly_spaced(optimiser: Optimiser, points: int) -> tuple[ByTarget, WeightsByTarget]:
    """Targets evenly spaced from the safest portfolio's return to the highest, and the weights for them."""
    if points == 1:
        return np.array([LEAST_RISK]), least_risk(optimiser)
    net_return, weights = optimiser.mandate.net_return, least_risk(optimiser, effort=0.3, time_share=0.5)
    # The neighbouring targets may turn up a safer first portfolio, and then the spacing is laid out again.
    for _ in range(2):
        safest, lowest = weights[0], float(net_return(weights[0]))
        targets = np.r_[LEAST_RISK, np.linspace(lowest, optimiser.top_return, points)[1:]]
        weights = optimiser.at(targets)
        if not is_safer(optimiser, weights[0], safest):
            weights[0] = safest
        moved = abs(net_return(weights[0]) - lowest)
        if moved <= _SETTLED_SPACING * (optimiser.top_return - lowest) / points or optimiser.meter.stopped_early:
            break
    return targets, weights


def is_safer(optimiser: Optimiser, challenger: np.ndarray, incumbent: np.ndarray) -> bool:
    before, after = optimiser.scorer.risk(np.array([incumbent, challenger]))
    size = max(abs(before), tolerances.SMALLEST_COMPARED_RISK * optimiser.instance.risk.scale)
    return not after >= before - tolerances.SAME_OBJECTIVE * size
