"""A diagonal for columns that are short positions or a benchmark, whose own covariance is singular and leaves none."""

import numpy as np

from jaxport.arrays import ByAsset, Covariance
from jaxport.problem.legs import Legs
from jaxport.solver.proof.diagonal import Split, split

# The weight of a square that is zero wherever an equation is kept. Much more would make the steps overshoot.
_EQUATION_CURVATURE = 1.0


def split_of_legs(covariance: Covariance, legs: Legs, worth: ByAsset | None) -> tuple[Covariance, Split]:
    """A matrix that gives every feasible portfolio its variance, and the split of that.

    Only one side of an asset is held, so the square of its weight is the sum of theirs. Both sides therefore get the
    diagonal of the asset itself.
    """
    sides, is_real = np.sign(legs.factor), ~legs.is_spare
    _, first, owner = np.unique(legs.owner[is_real], return_index=True, return_inverse=True)
    chosen = np.flatnonzero(is_real)[first]
    of_owners = covariance[chosen[:, None], chosen] * np.outer(sides[chosen], sides[chosen])
    of_owners += np.diag(_EQUATION_CURVATURE * legs.is_benchmark[chosen])
    owners_worth = None if worth is None else np.bincount(owner, worth[is_real])
    parts = split(of_owners, owners_worth, _EQUATION_CURVATURE * legs.is_fully_invested)
    diagonal, ridge = np.zeros((2, len(sides)))
    diagonal[is_real], ridge[is_real] = parts.diagonal[owner], parts.ridge[owner]

    matrix, rivals = covariance.copy(), legs.rivals
    paired = np.flatnonzero((rivals >= 0) & is_real)
    matrix[paired, rivals[paired]] += (diagonal - ridge)[paired]
    # The assets' net weight and the benchmark's column are each 1 / scale of the sum of all columns.
    for fixed in [sides] * legs.is_fully_invested + [legs.is_benchmark] * bool(legs.is_benchmark.any()):
        matrix += _EQUATION_CURVATURE * np.outer(fixed - 1 / legs.scale, fixed - 1 / legs.scale)
    return matrix, Split(diagonal, ridge)
