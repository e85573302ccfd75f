"""Splits a covariance into a diagonal and a convex rest. The larger the diagonal, the tighter the bounds."""

from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, Covariance
from jaxport.solver.tolerances import SPLIT_RIDGE, SPLIT_RIDGE_AMOUNT, USELESS_DIAGONAL
from jaxport.tolerances import NEVER_ZERO

# Adding this many times (sum of weights)^2 changes nothing on the budget plane, and asks for little more than
# convexity there.
_BUDGET_CURVATURE = 10.0
_KRYLOV_SIZE = 20
# The cheap diagonal stays this share short of the estimated limit, and four times as far whenever that is too near.
_FIRST_MARGIN = 0.004
# The barrier's weight falls from the first share of the objective to the second, by this factor at a time.
_FIRST_BARRIER, _LAST_BARRIER, _BARRIER_FACTOR = 0.5, 0.02, 0.3
_MOST_NEWTON_STEPS = 30
_CENTRED = 2.0  # the Newton decrement under which the barrier is lowered
_BACKTRACK = 0.7
_RIDGE_GROWTH = 100


class Split(NamedTuple):
    """Q + diag(ridge) - diag(diagonal) is convex on the budget plane. A Cholesky factorisation has shown it."""

    diagonal: ByAsset
    ridge: ByAsset


def split(covariance: Covariance, worth: ByAsset | None = None, budget_curvature: float = _BUDGET_CURVATURE) -> Split:
    """With `worth`, the diagonal of nearly the greatest worth . d. Without, a cheaper one.

    The cheaper one is a share of what is left of each asset's variance after regressing it on all others.
    With no `budget_curvature`, the rest is convex off the budget plane too.
    """
    ridge = SPLIT_RIDGE * covariance.diagonal() + SPLIT_RIDGE_AMOUNT
    while not _is_definite(lifted := covariance + budget_curvature, -ridge):
        ridge = ridge * _RIDGE_GROWTH
    lifted.flat[:: len(lifted) + 1] += ridge
    precision = np.linalg.inv(lifted)
    own = 1 / abs(precision.diagonal())
    if not (own > USELESS_DIAGONAL * covariance.diagonal() + _RIDGE_GROWTH * ridge).any():
        return Split(np.zeros(len(own)), ridge)
    limit = own / _largest_eigenvalue(precision, np.sqrt(own))
    margin = _FIRST_MARGIN if worth is None else 0.6  # a barrier starts well inside
    while not _is_definite(lifted, diagonal := limit / (1 + margin)):
        margin *= 4
    return Split(diagonal if worth is None else _by_barrier(lifted, diagonal, worth), ridge)


def _is_definite(matrix: Covariance, less: ByAsset) -> bool:
    lowered = matrix.copy()
    lowered.flat[:: len(matrix) + 1] -= less
    try:
        return bool(np.isfinite(np.linalg.cholesky(lowered).diagonal()).all())
    except np.linalg.LinAlgError:
        return False


def _largest_eigenvalue(matrix: Covariance, scale: ByAsset) -> float:
    """Of the matrix with its rows and columns scaled, from a small Krylov space (Lanczos, 1950). It errs low."""
    basis, images = np.zeros((2, min(_KRYLOV_SIZE, len(matrix)), len(matrix)))
    vector = np.random.default_rng(0).normal(size=len(matrix))
    for row in range(len(basis)):
        for _ in range(2):  # once leaves too much rounding
            vector = vector - basis @ vector @ basis
        basis[row] = vector / (np.linalg.norm(vector) + NEVER_ZERO)
        vector = images[row] = scale * (matrix @ (scale * basis[row]))
    return max(float(np.linalg.eigvalsh(basis @ images.T)[-1]), 1.0)


def _by_barrier(matrix: Covariance, diagonal: ByAsset, worth: ByAsset) -> ByAsset:
    """Newton's method on worth . d / barrier + log det(matrix - diag(d)) + sum log d, as the barrier falls."""
    share, size = _FIRST_BARRIER, len(matrix)
    for _ in range(_MOST_NEWTON_STEPS):
        inverse = np.linalg.inv(matrix - np.diag(diagonal))
        # In units of the diagonal itself, since its entries can differ by many orders of magnitude.
        slope = (worth * size / (share * worth @ diagonal) - inverse.diagonal()) * diagonal + 1
        step = np.linalg.solve(inverse**2 * np.outer(diagonal, diagonal) + np.eye(size), slope)
        decrement = float(np.sqrt(abs(slope @ step)))
        if not np.isfinite(decrement):
            break
        # Going a quarter further must be possible too, which keeps the next step clear of the boundary.
        length = min(1.0, 0.75 / max(-step.min(), 0.5), 4 / (1 + decrement))
        while not _is_definite(matrix, diagonal * (1 + 1.25 * length * step)):
            length *= _BACKTRACK
        diagonal = diagonal * (1 + length * step)
        if decrement < _CENTRED:
            if share < _LAST_BARRIER:
                break
            share *= _BARRIER_FACTOR
    return diagonal
