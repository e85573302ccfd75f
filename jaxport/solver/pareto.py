"""Which of some scored portfolios to keep."""

import numpy as np

from jaxport.arrays import Indices, Objectives
from jaxport.solver.tolerances import SAME_OBJECTIVE, SAME_RISK


def non_dominated(objectives: Objectives) -> Indices:
    """Return the non-dominated rows, by rising risk. Rows that differ by rounding alone count as one."""
    rows = np.flatnonzero(np.isfinite(objectives).all(1))
    rows = rows[np.lexsort(objectives[rows].T[::-1])]
    if len(rows) == 0:
        return rows
    if objectives.shape[1] > 2:
        import moocore

        return rows[moocore.is_nondominated(objectives[rows])]
    risks = objectives[rows, 0]
    returns = -objectives[rows, 1]
    best_so_far = np.r_[-np.inf, np.maximum.accumulate(returns[:-1])]
    gains = returns > best_so_far + SAME_OBJECTIVE * abs(returns).max()
    next_is_riskier = np.r_[np.diff(risks[gains]) > SAME_RISK * abs(risks).max(), True]
    return rows[gains][next_is_riskier]


def spread_out(objectives: Objectives, count: int) -> Indices:
    """Return up to `count` rows: the best in each objective, then always the farthest from those chosen."""
    if len(objectives) <= count:
        return np.arange(len(objectives))
    points = objectives / np.where(np.ptp(objectives, axis=0) > 0, np.ptp(objectives, axis=0), 1)
    chosen = list(dict.fromkeys(points.argmin(0)))[:count]
    distance = np.linalg.norm(points[:, None] - points[chosen], axis=2).min(1)
    while len(chosen) < count:
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)


def coarse_to_fine(count: int) -> Indices:
    """Return an order of some rows in which any first part is spread over all of them.

    >>> coarse_to_fine(6).tolist()
    [0, 4, 2, 1, 3, 5]
    """
    rows = np.arange(count)
    return np.argsort(-np.where(rows, rows & -rows, count), kind="stable")
