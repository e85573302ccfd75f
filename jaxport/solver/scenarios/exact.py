"""The least scenario risk in a region, and a bound that proves it. Assets are brought in as they are needed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, Indices
from jaxport.problem.losses import Losses, Path
from jaxport.runtime.compiling import Meter
from jaxport.solver.scenarios.region import Region
from jaxport.solver.tolerances import SCENARIO_GAP

# A solve starts with the assets of the guess and at least this many more, and brings in as many at a time.
_NEWCOMERS = 16


class Solved(NamedTuple):
    """In the units of `Losses`. The weights are the best only if the solve ran to its end, and may break the limits."""

    weights: ByAsset
    bound: float
    multipliers: Float[np.ndarray, " R"]
    reduced_costs: Float[np.ndarray, "A J"]  # of the region's pieces
    mix: Path  # times an asset's path, it gives the slope of the risk


def least_risk_in(
    region: Region, losses: Losses, guess: ByAsset, meter: Meter, cutoff: float = np.inf, merit: ByAsset | None = None
) -> Solved:
    """It stops short once the bound is above `cutoff`, or when the time is up. `merit` ranks the likely newcomers."""
    from jaxport.solver.scenarios import linear, quadratic  # a solve for variance need not import HiGHS

    minimum = linear.minimum if losses.form.power == 1 else quadratic.minimum
    assets, weights = region.assets, guess[region.assets]
    is_working = (weights > 0) | region.lower.any(1)
    is_working[_newcomers(is_working, np.zeros(len(assets)) if merit is None else merit[assets])] = True
    weights = weights / (weights.sum() or 1)
    while True:
        working = np.flatnonzero(is_working)
        # A bound among some assets says nothing of the others, so it ends a solve only when all are working.
        found = minimum(losses, region.among(working), weights[working], cutoff if is_working.all() else np.inf, meter)
        weights[working] = found.weights
        reduced_costs = slopes(losses, found.mix, assets)[:, None] + region.rows @ found.multipliers
        bound = region.least(reduced_costs, found.multipliers) - found.offset
        gains = -np.where(region.upper > 0, reduced_costs, np.inf).min(1)
        if bound > cutoff or not (gains[~is_working] > SCENARIO_GAP).any() or meter.out_of_time():
            break
        is_working[_newcomers(is_working, gains)] = True
    meter.evaluations += 1
    spread = np.zeros(len(guess))
    spread[assets] = weights
    return Solved(spread, bound, found.multipliers, reduced_costs, found.mix)


def slopes(losses: Losses, mix: Path, assets: Indices) -> Float[np.ndarray, " A"]:
    is_few = 3 * len(assets) < len(losses.table)  # otherwise copying their paths costs more than it saves
    return losses.table[assets] @ mix if is_few else (losses.table @ mix)[assets]


def _newcomers(is_working: np.ndarray, merit: np.ndarray) -> Indices:
    outside = np.flatnonzero(~is_working)
    return outside[np.argsort(-merit[outside], kind="stable")[: max(_NEWCOMERS, int(is_working.sum()) // 3)]]
