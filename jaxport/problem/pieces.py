"""A mandate's continuous limits as linear rows, for the QPs.

Each weight is cut into pieces at the mandate's breakpoints, so that every total is linear in the pieces. With trading
costs or a turnover limit there are two, up to the current holding and beyond it. Otherwise a weight is one piece.
Totals are convex, so nothing is gained by filling a later piece before an earlier one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import AnyArray, ByAsset, Indices, namespace
from jaxport.problem.limits import Total
from jaxport.problem.mandate import Mandate
from jaxport.runtime.memo import once_for_each

# The mandate's own rows follow these two.
BUDGET_ROW = 0
RETURN_ROW = 1
# Means that differ by less than this share of their level are not blown up to a range of 1.
_LEAST_SPREAD = 1e-6
# Costs can dwarf the differences between means, which the QPs would then not feel. So the return row is scaled up until
# those are at least the inverse of this, but its costs are at most this.
_WIDEST_RATIO = 1e3
# Means are close together if their range is under this share of the largest mean or cost.
_CLOSE_MEANS = 0.1


class Pieces(NamedTuple):
    """J pieces of each weight. Rows are scaled so that their slopes are about 1."""

    lower: Float[np.ndarray, "N J"]  # for an asset that is held
    upper: Float[np.ndarray, "N J"]
    rows: Float[np.ndarray, "N J R"]
    row_low: Float[np.ndarray, " R"]  # with no limit on the return
    row_high: Float[np.ndarray, " R"]
    return_offset: float
    return_scale: float

    def scaled(self, net_return: AnyArray) -> np.ndarray:
        """Return net returns as values of the return row."""
        return namespace(self.lower).asarray((net_return - self.return_offset) / self.return_scale)

    def row_low_at(self, target: float) -> Float[np.ndarray, " R"]:
        """Return the rows' lower limits, with this target as that of the return."""
        row_low = self.row_low.copy()
        row_low[RETURN_ROW] = self.scaled(target)
        return row_low

    def split(self, weights: ByAsset, assets: Indices) -> Float[np.ndarray, " pieces"]:
        """Return the pieces of these assets' weights, flat."""
        return in_pieces(weights[assets], self.lower[assets], self.upper[assets]).ravel()

    def summed(self, pieces: Float[np.ndarray, " pieces"], assets: Indices) -> ByAsset:
        """Add up these assets' pieces into weights. The other assets get zero."""
        weights = np.zeros(len(self.lower))
        weights[assets] = pieces.reshape(len(assets), -1).sum(1)
        return weights


def in_pieces(
    weights: Float[np.ndarray, "*P A"], lower: Float[np.ndarray, "A J"] | float, upper: Float[np.ndarray, "A J"]
) -> Float[np.ndarray, "*P A J"]:
    """Each weight fills its pieces in turn, within their bounds."""
    starts = np.zeros_like(upper)
    starts[:, 1:] = upper[:, :-1].cumsum(1)
    return np.clip(weights[..., None] - starts, lower, upper)


@once_for_each
def pieces_of(mandate: Mandate) -> Pieces:
    """Pieces cannot state a step, so for a mandate that needs intervals they are those of its relaxation."""
    if mandate.needs_intervals:
        return pieces_of(mandate.relaxation)
    floor = mandate.floor
    cap = mandate.cap
    net_return = mandate.net_return
    ends = np.sort(
        np.column_stack([*(np.clip(breakpoint, floor, cap) for breakpoint in mandate.breakpoints), cap]), axis=1
    )
    lower = np.zeros_like(ends)
    upper = np.diff(ends, axis=1, prepend=0)
    lower[:, 0] = floor

    centred_return, centre, scale = _centred_return(mandate)
    slopes = [np.ones_like(ends), piece_slopes(centred_return, ends, cap) / scale]
    limits = [(1 - mandate.max_cash, 1.0), (-np.inf, np.inf)]
    for row in mandate.rows:
        unit = row.total.steepness
        at_zero = row.total.at_zero
        slopes.append(piece_slopes(row.total, ends, cap) / unit)
        limits.append(((row.low - at_zero) / unit, (row.high - at_zero) / unit))
    row_low, row_high = np.array(limits).T
    return Pieces(lower, upper, np.stack(slopes, 2), row_low, row_high, centre + net_return.at_zero, scale)


def _centred_return(mandate: Mandate) -> tuple[Total, float, float]:
    """Return the net return less a centre for each unit invested, that centre, and a scale.

    Centring keeps the return row well apart from the budget row, but needs a fixed budget.
    """
    slope = mandate.net_return.slope
    kink = mandate.net_return.kink
    invested = _budget_to_centre_on(mandate)
    is_long = mandate.eligible & (invested > 0)
    means = slope[is_long] / invested[is_long]
    centre = 0.0 if mandate.max_cash else float(means.max() + means.min()) / 2
    centred = slope - centre * invested
    steepest = max(abs(centred[mandate.eligible]).max(), 0.0 if kink is None else abs(kink.coefficient).max())
    scale = np.clip(_WIDEST_RATIO * abs(centred[is_long]).max(), steepest / _WIDEST_RATIO, steepest)
    return Total(centred, kink), centre, float(max(scale, _LEAST_SPREAD * abs(centre) * invested.max())) or 1.0


def _budget_to_centre_on(mandate: Mandate) -> ByAsset:
    """Return what each column counts towards the fixed sum that the return row lies nearest to.

    With short positions and means that are close together, that is the net weight. Otherwise it is the plain sum.
    """
    legs = mandate.legs
    if legs is None or not legs.is_fully_invested:
        return np.ones(len(mandate))
    slope = mandate.net_return.slope
    are_close = np.ptp(slope[mandate.eligible & (legs.factor > 0)]) < _CLOSE_MEANS * mandate.net_return.steepness
    return legs.factor if are_close else np.ones(len(mandate))


def piece_slopes(total: Total, ends: Float[np.ndarray, "N J"], cap: ByAsset) -> Float[np.ndarray, "N J"]:
    """Return what a unit of each piece adds to the total."""
    xp = namespace(ends)
    if total.kink is None:
        return xp.broadcast_to(total.slope[:, None], ends.shape)
    breakpoint, coefficient = total.kink
    # The first piece starts at zero and ends at or above the floor. A breakpoint inside it lies under the floor, and
    # then the piece is fixed, so its mean slope is exact.
    first_end = ends[:, 0]
    first = (abs(first_end - breakpoint) - abs(breakpoint)) / xp.where(first_end > 0, first_end, 1)
    later = xp.where(xp.minimum(breakpoint, cap)[:, None] <= ends[:, :-1], 1.0, -1.0)
    return total.slope[:, None] + coefficient[:, None] * xp.column_stack([first, later])
