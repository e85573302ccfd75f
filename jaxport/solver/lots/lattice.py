"""Points of a lattice of whole lots at which a quadratic is low, by sphere decoding (Schnorr and Euchner, 1994).

The better portfolios lie in a thin slab along each binding limit, which random changes seldom hit. With the limits
priced and their slack penalised, the slab becomes an ellipsoid. The weights are then fixed to whole lots one at a
time, the others adjusting, and only the cheapest partial portfolios are kept.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxport.arrays import ByAsset, SquareMatrix, Weights
from jaxport.solver import settings
from jaxport.solver.convex.active_set import ByRow
from jaxport.solver.tolerances import LATTICE_RIDGE, THINNEST_SLAB
from jaxport.tolerances import NEVER_ZERO


class Ellipsoid(NamedTuple):
    """The quadratic x'Hx + 2 g'x."""

    curvature: SquareMatrix  # H
    slope: ByAsset  # g


class Box(NamedTuple):
    """Each asset's lot, and the numbers of them that it may have."""

    lot: ByAsset
    fewest: ByAsset
    most: ByAsset


def ellipsoid(
    covariance: SquareMatrix,
    rows: Float[np.ndarray, "R N"],
    low: ByRow,
    high: ByRow,
    totals: ByRow,
    multipliers: ByRow,
    gap: float,
) -> Ellipsoid:
    """Return the Lagrangian, plus a penalty on each row for leaving the slack that a better portfolio could afford.

    `totals` and `multipliers` are the rows' at the continuous optimum, which the portfolio to beat lies `gap` above.
    """
    widths = np.maximum(np.minimum(gap / (2 * abs(multipliers) + NEVER_ZERO), high - low), THINNEST_SLAB)
    limits = np.where(multipliers > 0, high, low)
    centres = np.where(multipliers != 0, limits - np.sign(multipliers) * settings.SLAB_AIM * widths, totals)
    stiffness = settings.SLAB_STIFFNESS * gap / widths / widths
    return Ellipsoid(covariance + (rows.T * stiffness) @ rows, (multipliers - stiffness * centres) @ rows)


def decode(shape: Ellipsoid, box: Box, supports: Int[np.ndarray, "S K"], width: int) -> Weights:
    """Return up to `width` portfolios. The supports compete in one beam, each in its own order. An empty slot is N."""
    lot = np.append(box.lot, 1)[supports]
    fewest = np.append(box.fewest, 0)[supports]
    most = np.append(box.most, 0)[supports]
    is_empty = supports == len(box.lot)
    blocks = np.pad(shape.curvature, (0, 1))[supports[:, :, None], supports[:, None]]
    slopes = np.append(shape.slope, 0)[supports]
    diagonal = np.arange(supports.shape[1])
    blocks[:, diagonal, diagonal] += is_empty + LATTICE_RIDGE * (1 + blocks[:, diagonal, diagonal])
    # With H = U U' and U upper triangular, x = centre + inverse(U') u costs |u|^2, and x_j depends on u_1 to u_j only.
    upper = np.linalg.cholesky(blocks[:, ::-1, ::-1])[:, ::-1, ::-1]
    responses = np.linalg.inv(upper)
    partial: Float[np.ndarray, "P K"] = -np.einsum("sjk,sj->sk", responses, np.einsum("sjk,sk->sj", responses, slopes))
    costs = (partial * slopes).sum(1)
    support = np.arange(len(supports))

    for slot in diagonal:
        tried = int(
            np.clip(
                settings.LEAST_DECODED_COUNTS * width // max(len(costs), 1),
                settings.LEAST_DECODED_COUNTS,
                settings.MOST_DECODED_COUNTS,
            )
        )
        size = lot[support, slot, None]
        low = fewest[support, slot, None]
        high = most[support, slot, None]
        first = np.maximum(np.minimum(np.floor(partial[:, slot, None] / size) + 1 - tried // 2, high + 1 - tried), low)
        counts = first + np.arange(tried)
        steps = (counts * size - partial[:, slot, None]) / responses[support, slot, slot, None]
        totals = np.where(counts <= high, costs[:, None] + steps**2, np.inf).ravel()
        kept = np.argpartition(totals, min(width, len(totals)) - 1)[:width]
        parent, choice = np.divmod(kept[totals[kept] < np.inf], tried)
        support = support[parent]
        costs = totals[parent * tried + choice]
        partial = partial[parent] + steps[parent, choice, None] * responses[support, slot]
    weights = np.zeros((len(support), len(box.lot) + 1))
    np.put_along_axis(weights, supports[support], np.rint(partial / lot[support]) * lot[support], 1)
    return weights[:, :-1]
