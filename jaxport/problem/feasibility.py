"""Feasible portfolios that need no luck: the one of highest return, and a few arbitrary ones."""

from dataclasses import replace

import numpy as np

from jaxport.problem import conflicts, milp
from jaxport.problem.mandate import TOLERANCE, Mandate

_ANCHORS = 4
# Whole lots make a knapsack problem, whose last digits are not worth minutes.
_LOTS_GAP = 1e-6


def without_lots(mandate: Mandate) -> Mandate:
    """The fully invested problem that is searched before weights are rounded."""
    return mandate if mandate.lot is None else replace(mandate, lot=None, max_cash=0.0)


def highest_return(mandate: Mandate) -> np.ndarray:
    """The weights of highest net return. Raises, naming the conflict, if no portfolio is feasible."""
    return _best(mandate, mandate.mean, mandate.cost, 0.0 if mandate.lot is None else _LOTS_GAP)


def anchors(mandate: Mandate) -> np.ndarray:
    """Feasible portfolios chosen with no regard to risk or return, so that they favour no algorithm."""
    scores = np.random.default_rng(0).random((_ANCHORS, len(mandate.names)))
    return np.array([_best(mandate, row, 0 * row, gap=0.5) for row in scores])


def _best(mandate: Mandate, scores: np.ndarray, costs: np.ndarray, gap: float) -> np.ndarray:
    conflicts.check_counts(mandate)
    optional = mandate.eligible & ~mandate.required
    interchangeable = len(set(zip(mandate.floor[optional], mandate.cap[optional]))) <= 1
    plain = not (len(mandate.members) or mandate.trades_matter or mandate.lot is not None or mandate.max_cash)
    weights = _greedy(mandate, scores) if interchangeable and plain else milp.maximise(mandate, scores, costs, gap)
    if weights is None:
        raise conflicts.explained(mandate)
    return weights


def _greedy(mandate: Mandate, scores: np.ndarray) -> np.ndarray:
    """With equal bounds, the best k assets are the best support of size k. This spares importing SciPy."""
    ranked = np.argsort(-scores, kind="stable")
    ranked = ranked[mandate.eligible[ranked]]
    required = mandate.required[ranked]
    turn = np.where(required, 0, required.sum() + np.cumsum(~required))
    best, best_score = np.zeros(len(scores)), -np.inf
    fewest, most = mandate.count_range
    for count in range(fewest, most + 1):
        held = ranked[turn <= count]
        floor, room = mandate.floor[held], mandate.cap[held] - mandate.floor[held]
        extra = np.clip(1 - floor.sum() - (np.cumsum(room) - room), 0, room)
        weights = floor + np.where(extra > TOLERANCE / 1000, extra, 0)
        if weights @ scores[held] <= best_score:
            break
        best, best_score = np.zeros(len(scores)), weights @ scores[held]
        best[held] = weights
    return best
