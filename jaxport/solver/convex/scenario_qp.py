"""Minimises a semivariance by the finite Newton method (Mangasarian, 2002).

While the same scenarios are losses, the risk is a quadratic form. Each step solves that QP, and looks again.
"""

import numpy as np

from jaxport.market.covariance import DenseCovariance
from jaxport.problem.losses import Losses, Path
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.convex.active_set import Point, Program, minimise
from jaxport.solver.convex.regions import Region, RestrictedSolution
from jaxport.solver.tolerances import SCENARIO_GAP


def minimum(losses: Losses, region: Region, guess: np.ndarray, cutoff: float, budget: Budget) -> RestrictedSolution:
    """Minimise the risk.

    The solve stops short once the least risk is known to be above `cutoff`, or when the time is up.
    """
    table = losses.table[region.assets]
    share = losses.form.share
    size, n_pieces = region.lower.shape
    owner = np.repeat(np.arange(size), n_pieces)
    rows = region.rows.reshape(size * n_pieces, -1).T.copy()
    limits = region.lower.ravel(), region.upper.ravel(), rows, region.row_low, region.row_high
    point = Point(region.split(guess).ravel(), np.zeros(len(rows)))
    weights = guess
    path = guess @ table
    point.multipliers[RETURN_ROW] = -1  # a target usually binds
    for step in range(settings.MOST_SEMIVARIANCE_STEPS):
        losing = np.compress(path < 0, table, axis=1)
        semicovariance = DenseCovariance(share * losing @ losing.T)
        point = minimise(Program(semicovariance, 1.0, owner, np.zeros(len(owner)), *limits), point)
        aim = point.x.reshape(size, -1).sum(1)
        aim_path = aim @ table
        # A square lies above each of its tangents: x^2 >= 2 a x - a^2.
        touching = np.minimum(aim_path, 0)
        found = RestrictedSolution(aim, 2 * point.multipliers, 2 * share * touching, share * touching @ touching)
        reduced_costs = (table @ found.subgradient)[:, None] + region.rows @ found.multipliers
        bound = region.least(reduced_costs, found.multipliers) - found.offset
        has_settled = np.array_equal(aim_path < 0, path < 0) or bound >= found.offset * (1 - SCENARIO_GAP)
        if has_settled or bound > cutoff or budget.out_of_time():
            return found
        # The guess need not be feasible, so the first step is a whole one.
        length = _line_search(losses, path, aim_path) if step else 1.0
        weights = weights + length * (aim - weights)
        path = path + length * (aim_path - path)
        if not length:
            break
    return found._replace(weights=weights)


def _line_search(losses: Losses, path: Path, aim: Path) -> float:
    """Return the longest of the steps that lowers the risk, or zero."""
    here = losses.risk_along(path)
    lengths = 0.5 ** np.arange(settings.MOST_STEP_HALVINGS)
    return next((x for x in lengths if losses.risk_along(path + x * (aim - path)) < here), 0.0)
