"""Splits a covariance into a diagonal and a convex rest. The larger the diagonal, the tighter the perspective bound."""

from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, SquareMatrix
from jaxport.problem.cardinality import NO_OPPOSITE
from jaxport.problem.legs import Legs
from jaxport.solver import settings
from jaxport.solver.tolerances import SPLIT_RIDGE, SPLIT_RIDGE_AMOUNT, USELESS_DIAGONAL
from jaxport.tolerances import NEVER_ZERO


class Split(NamedTuple):
    """Q + diag(ridge) - diag(diagonal) is convex on the budget plane. A Cholesky factorisation has shown it."""

    diagonal: ByAsset
    ridge: ByAsset


def split(
    covariance: SquareMatrix,
    priority: ByAsset | None = None,
    specific: ByAsset | None = None,
    budget_curvature: float = settings.BUDGET_CURVATURE,
) -> Split:
    """Split the covariance. With no `budget_curvature`, the rest is convex off the budget plane too.

    The diagonal d is a factor model's `specific` variances. Without those, it is a share of what is left of each
    asset's variance after regressing it on all others. With `priority`, d then grows to nearly maximise priority . d.
    """
    ridge = SPLIT_RIDGE * covariance.diagonal() + SPLIT_RIDGE_AMOUNT
    while not _is_definite(lifted := covariance + budget_curvature, -ridge):
        ridge = ridge * settings.RIDGE_GROWTH
    lifted.flat[:: len(lifted) + 1] += ridge
    useless = USELESS_DIAGONAL * covariance.diagonal() + settings.RIDGE_GROWTH * ridge
    if specific is not None and (specific > useless).any():
        limit = specific + ridge / 2  # the barrier method needs every entry to be positive
    else:
        precision = np.linalg.inv(lifted)
        own = 1 / abs(precision.diagonal())
        if not (own > useless).any():
            return Split(np.zeros(len(own)), ridge)
        limit = own / _largest_eigenvalue(precision, np.sqrt(own))
    margin = settings.DIAGONAL_MARGIN if priority is None else settings.BARRIER_START_MARGIN
    while not _is_definite(lifted, diagonal := limit / (1 + margin)):
        margin *= 4
    return Split(diagonal if priority is None else _by_barrier(lifted, diagonal, priority), ridge)


def _is_definite(matrix: SquareMatrix, less: ByAsset) -> bool:
    lowered = matrix.copy()
    lowered.flat[:: len(matrix) + 1] -= less
    try:
        return bool(np.isfinite(np.linalg.cholesky(lowered).diagonal()).all())
    except np.linalg.LinAlgError:
        return False


def _largest_eigenvalue(matrix: SquareMatrix, scale: ByAsset) -> float:
    """Estimate, from below, that of the matrix with its rows and columns scaled (Lanczos, 1950)."""
    basis, images = np.zeros((2, min(settings.LANCZOS_STEPS, len(matrix)), len(matrix)))
    vector = np.random.default_rng(0).normal(size=len(matrix))
    for row in range(len(basis)):
        for _ in range(2):  # once leaves too much rounding
            vector = vector - basis @ vector @ basis
        basis[row] = vector / (np.linalg.norm(vector) + NEVER_ZERO)
        vector = scale * (matrix @ (scale * basis[row]))
        images[row] = vector
    return max(float(np.linalg.eigvalsh(basis @ images.T)[-1]), 1.0)


def _by_barrier(matrix: SquareMatrix, diagonal: ByAsset, priority: ByAsset) -> ByAsset:
    """Maximise priority . d / barrier + log det(matrix - diag(d)) + sum log d by Newton's method, as
    the barrier falls.
    """
    share = settings.FIRST_BARRIER
    size = len(matrix)
    for _ in range(settings.MOST_BARRIER_STEPS):
        inverse = np.linalg.inv(matrix - np.diag(diagonal))
        # In units of the diagonal itself, since its entries can differ by many orders of magnitude.
        slope = (priority * size / (share * priority @ diagonal) - inverse.diagonal()) * diagonal + 1
        step = np.linalg.solve(inverse**2 * np.outer(diagonal, diagonal) + np.eye(size), slope)
        decrement = float(np.sqrt(abs(slope @ step)))
        if not np.isfinite(decrement):
            break
        # Going a quarter further must be possible too, which keeps the next step clear of the boundary.
        length = min(1.0, 0.75 / max(-step.min(), 0.5), 4 / (1 + decrement))
        while not _is_definite(matrix, diagonal * (1 + 1.25 * length * step)):
            length *= settings.BARRIER_BACKTRACK
        diagonal = diagonal * (1 + length * step)
        if decrement < settings.CENTRED_DECREMENT:
            if share < settings.LAST_BARRIER:
                break
            share *= settings.BARRIER_FACTOR
    return diagonal


def split_of_legs(
    covariance: SquareMatrix, legs: Legs, priority: ByAsset | None, specific: ByAsset | None = None
) -> tuple[SquareMatrix, Split]:
    """Return a matrix that gives every feasible portfolio its variance, and the split of that.

    The covariance of short legs or a benchmark is singular, and would leave no diagonal. But only one leg of an asset
    is held, so the square of its weight is the sum of theirs. Both legs therefore get the diagonal of the asset itself.
    """
    sides = np.sign(legs.factor)
    is_real = ~legs.is_slack
    _, first, owner = np.unique(legs.owner[is_real], return_index=True, return_inverse=True)
    chosen = np.flatnonzero(is_real)[first]
    of_owners = covariance[chosen[:, None], chosen] * np.outer(sides[chosen], sides[chosen])
    of_owners += np.diag(settings.LEG_EQUATION_CURVATURE * legs.is_benchmark[chosen])
    owners_priority = None if priority is None else np.bincount(owner, priority[is_real])
    owners_specific = None if specific is None else specific[chosen]
    parts = split(of_owners, owners_priority, owners_specific, settings.LEG_EQUATION_CURVATURE * legs.is_fully_invested)
    diagonal, ridge = np.zeros((2, len(sides)))
    diagonal[is_real] = parts.diagonal[owner]
    ridge[is_real] = parts.ridge[owner]

    matrix = covariance.copy()
    opposite = legs.opposite
    paired = np.flatnonzero((opposite != NO_OPPOSITE) & is_real)
    matrix[paired, opposite[paired]] += (diagonal - ridge)[paired]
    # The assets' net weight and the benchmark's column are each 1 / scale of the sum of all columns.
    for fixed in [sides] * legs.is_fully_invested + [legs.is_benchmark] * bool(legs.is_benchmark.any()):
        matrix += settings.LEG_EQUATION_CURVATURE * np.outer(fixed - 1 / legs.scale, fixed - 1 / legs.scale)
    return matrix, Split(diagonal, ridge)
