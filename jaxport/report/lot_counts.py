"""Weights as numbers of lots and of shares."""

import numpy as np

from jaxport.arrays import Indices
from jaxport.problem.problem import Problem
from jaxport.problem.statement import mandate_of

# Weights turn into shares with an error far below a millionth of one.
SHARE_DECIMALS = 6


def lots_and_shares(problem: Problem, weights: np.ndarray, assets: Indices) -> tuple[np.ndarray, np.ndarray]:
    """Return the lots and the shares that each weight is of its asset. The problem must have lots."""
    lots = problem.constraints.lots
    mandate = mandate_of(problem)
    assert lots is not None and mandate.lot is not None
    sizes = np.array([lots.size_of(problem.market.names[i]) for i in assets])
    counts = weights / mandate.lot[assets]
    if mandate.keeps_odd_lots:  # an untouched position may be a fraction of a lot
        shares = np.round(counts * sizes, SHARE_DECIMALS)
        return shares / sizes, shares
    counts = np.rint(counts).astype(int)
    return counts, counts * sizes
