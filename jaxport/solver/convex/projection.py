"""Projects float32 weights onto the limits in float64, many portfolios at a time.

With `assets`, the weights are in slots, and `assets` says which column of the market each is.
"""

import numpy as np

from jaxport.arrays import Weights
from jaxport.problem.limits import Row, Slots, in_slots
from jaxport.problem.mandate import Mandate
from jaxport.solver import settings
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.tolerances import AT_A_ROWS_LIMIT, FLOAT32_ROUNDING, PROJECTION_RIDGE
from jaxport.tolerances import FEASIBLE, NEVER_ZERO, WEIGHT_ROUNDING


def project_or_drop(subproblem: Subproblem, weights: Weights) -> Weights:
    """Project each portfolio onto the limits, and drop those whose support allows no feasible weights."""
    weights, is_feasible = project(subproblem, weights)
    return weights[is_feasible]


def project(subproblem: Subproblem, weights: np.ndarray, assets: Slots = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the projected weights, and which portfolios then keep every limit. The mandate must have no lots."""
    mandate = subproblem.mandate
    held = weights > 0
    floor = in_slots(mandate.floor, assets)
    cap = in_slots(mandate.cap, assets)
    weights = _snapped_to_bounds(weights, floor, cap) * held
    # Each weight moves in proportion to its distance from its nearer bound.
    room = np.minimum(weights - floor, cap - weights) * held
    missing = 1 - weights.sum(1, keepdims=True)
    total_room = room.sum(1, keepdims=True)
    weights += room * np.clip(missing / np.maximum(total_room, NEVER_ZERO), -1, 1)
    violation = mandate.violation(weights, assets)

    near = np.flatnonzero((violation > WEIGHT_ROUNDING) & (violation < AT_A_ROWS_LIMIT * len(mandate.rows)))
    at_once = max(1, settings.PROJECTION_CELLS // (weights.shape[1] * (len(mandate.rows) + 1)))
    for rows in (near[first : first + at_once] for first in range(0, len(near), at_once)):
        own = None if assets is None else assets[rows]
        moved = _onto_limits(mandate, weights[rows], own, room[rows])
        is_mended = mandate.violation(moved, own) <= WEIGHT_ROUNDING
        weights[rows[is_mended]] = moved[is_mended]
        violation[rows[is_mended]] = 0

    for row in np.flatnonzero((violation > WEIGHT_ROUNDING) & held.any(1)):
        columns = np.arange(len(mandate)) if assets is None else assets[row]
        nearest = subproblem.nearest(np.bincount(columns[held[row]], weights[row, held[row]], len(mandate)))
        weights[row] = nearest[columns] * held[row]
        violation[row] = mandate.violation(nearest[None])[0]
    return weights, violation <= FEASIBLE


def _snapped_to_bounds(weights: np.ndarray, floor: np.ndarray, cap: np.ndarray) -> np.ndarray:
    on_floor = weights < floor * (1 + FLOAT32_ROUNDING)
    on_cap = weights > cap * (1 - FLOAT32_ROUNDING)
    return np.where(on_floor, floor, np.where(on_cap, cap, weights))


def _onto_limits(mandate: Mandate, weights: np.ndarray, assets: Slots, room: np.ndarray) -> np.ndarray:
    """Return the least move that keeps the budget and puts each row that is at a limit exactly on it."""
    budget = np.ones_like(weights), 1 - weights.sum(1)
    parts = zip(budget, *(_equation(row, weights, assets) for row in mandate.rows))
    slopes, needs = (np.stack(part, 1) for part in parts)
    for kink in (row.total.kink for row in mandate.rows if row.total.kink is not None):
        # A slope holds only up to the breakpoint.
        room = np.minimum(room, abs(weights - in_slots(kink.breakpoint, assets)))
    pulls = slopes * room[:, None]
    gram = np.einsum("prk,psk->prs", pulls, slopes) + PROJECTION_RIDGE * np.eye(slopes.shape[1])
    return weights + (np.linalg.solve(gram, needs[..., None]) * pulls).sum(1)


def _equation(row: Row, weights: np.ndarray, assets: Slots) -> tuple[np.ndarray, np.ndarray]:
    """Return the row's slopes at these weights, and its distance from the nearer limit; zeros if that is far."""
    total = row.total(weights, assets)
    kink = row.total.kink
    unit = row.total.steepness
    need = (np.where(total - row.low < row.high - total, row.low, row.high) - total) / unit
    slopes = in_slots(row.total.slope, assets)
    if kink is not None:
        slopes = slopes + in_slots(kink.coefficient, assets) * np.sign(weights - in_slots(kink.breakpoint, assets))
    binds = abs(need) < AT_A_ROWS_LIMIT
    return slopes / unit * binds[:, None], np.where(binds, need, 0)
