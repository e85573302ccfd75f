"""Minimises a scenario risk in a region by column generation: assets are priced in by their reduced costs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, Indices
from jaxport.problem.losses import Losses, Path
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.convex.regions import Region
from jaxport.solver.tolerances import SCENARIO_GAP


class ScenarioSolution(NamedTuple):
    """A portfolio and a lower bound, in the units of `Losses`.

    The weights are optimal only if the solve ran to its end, and may otherwise break the limits.
    """

    weights: ByAsset
    bound: float
    multipliers: Float[np.ndarray, " R"]
    reduced_costs: Float[np.ndarray, "A J"]  # of the region's pieces
    subgradient: Path  # times an asset's path, it gives the slope of the risk


def least_risk_in(
    region: Region,
    losses: Losses,
    guess: ByAsset,
    budget: Budget,
    cutoff: float = np.inf,
    scores: ByAsset | None = None,
) -> ScenarioSolution:
    """Minimise the risk from a guess. `scores` ranks the assets that are likely to enter.

    The solve stops short once its bound is above `cutoff`, or when the time is up.
    """
    # A solve for variance need not import HiGHS.
    from jaxport.solver.convex import scenario_lp, scenario_qp

    minimum = scenario_lp.minimum if losses.form.power == 1 else scenario_qp.minimum
    assets = region.assets
    weights = guess[region.assets]
    is_working = (weights > 0) | region.lower.any(1)
    is_working[_best_entrants(is_working, np.zeros(len(assets)) if scores is None else scores[assets])] = True
    weights = weights / (weights.sum() or 1)
    while True:
        working = np.flatnonzero(is_working)
        # A bound among some assets says nothing of the others, so it ends a solve only when all are working.
        found = minimum(losses, region.among(working), weights[working], cutoff if is_working.all() else np.inf, budget)
        weights[working] = found.weights
        reduced_costs = _slopes(losses, found.subgradient, assets)[:, None] + region.rows @ found.multipliers
        bound = region.least(reduced_costs, found.multipliers) - found.offset
        gains = -np.where(region.upper > 0, reduced_costs, np.inf).min(1)
        if bound > cutoff or not (gains[~is_working] > SCENARIO_GAP).any() or budget.out_of_time():
            break
        is_working[_best_entrants(is_working, gains)] = True
    budget.evaluations += 1
    spread = np.zeros(len(guess))
    spread[assets] = weights
    return ScenarioSolution(spread, bound, found.multipliers, reduced_costs, found.subgradient)


def _slopes(losses: Losses, subgradient: Path, assets: Indices) -> Float[np.ndarray, " A"]:
    """Return each asset's slope under a subgradient of the risk."""
    is_few = 3 * len(assets) < len(losses.table)  # otherwise copying their paths costs more than it saves
    return losses.table[assets] @ subgradient if is_few else (losses.table @ subgradient)[assets]


def _best_entrants(is_working: np.ndarray, scores: np.ndarray) -> Indices:
    outside = np.flatnonzero(~is_working)
    count = max(settings.PRICED_IN_ASSETS, int(is_working.sum()) // 3)
    return outside[np.argsort(-scores[outside], kind="stable")[:count]]
