"""Convex regions of portfolios: that of a support, and the relaxation of a node of branch and bound."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import Indices
from jaxport.problem.cardinality import HELD, UNDECIDED, ZERO, Domain, root_domain
from jaxport.problem.losses import Path
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW, Pieces, in_pieces, pieces_of
from jaxport.solver.convex.active_set import lagrangian_bound
from jaxport.solver.tolerances import LP_ROUNDING


class Region(NamedTuple):
    """Bounds on the J pieces of A assets' weights, and on R rows of them. No other asset is held."""

    assets: Indices
    lower: Float[np.ndarray, "A J"]
    upper: Float[np.ndarray, "A J"]
    rows: Float[np.ndarray, "A J R"]
    row_low: Float[np.ndarray, " R"]
    row_high: Float[np.ndarray, " R"]

    def among(self, places: Indices) -> "Region":
        assets, lower, upper, rows = (by_asset[places] for by_asset in self[:4])
        return Region(assets, lower, upper, rows, self.row_low, self.row_high)

    def adding(self, rows: Float[np.ndarray, "A 1 more"], low: float, high: Float[np.ndarray, " more"]) -> "Region":
        rows = np.concatenate([self.rows, np.broadcast_to(rows, (*self.lower.shape, len(high)))], 2)
        return self._replace(
            rows=rows, row_low=np.r_[self.row_low, [low] * len(high)], row_high=np.r_[self.row_high, high]
        )

    def split(self, weights: Float[np.ndarray, " A"]) -> Float[np.ndarray, "A J"]:
        return in_pieces(weights, self.lower, self.upper)

    def nearly_holds(self, weights: Float[np.ndarray, " A"], rounding: float = LP_ROUNDING) -> bool:
        totals = np.tensordot(self.split(weights), self.rows, 2)
        return bool((abs(totals - np.clip(totals, self.row_low, self.row_high)) <= rounding).all())

    @property
    def is_plainly_empty(self) -> bool:
        """Whether the budget or the return is out of reach, with no regard to the other rows."""
        returns = self.rows[:, :, RETURN_ROW].ravel()
        lower = self.lower.ravel()
        upper = self.upper.ravel()
        if lower.sum() > self.row_high[0] + LP_ROUNDING or upper.sum() < self.row_low[0] - LP_ROUNDING:
            return True
        # For any level v, a . x is at most v sum(x) + sum max((a - v) lower, (a - v) upper).
        excess = returns - returns[:, None]
        spent = np.maximum(returns * self.row_low[0], returns * self.row_high[0])
        highest = (spent + np.maximum(excess * lower, excess * upper).sum(1)).min()
        return bool(highest < self.row_low[RETURN_ROW] - LP_ROUNDING)

    def least(self, reduced_costs: Float[np.ndarray, "A J"], multipliers: Float[np.ndarray, " R"]) -> float:
        """Return a bound on the linear function that has these reduced costs. It holds for any multipliers."""
        return lagrangian_bound(reduced_costs, multipliers, self.lower, self.upper, self.row_low, self.row_high)


def region_of(pieces: Pieces, assets: Indices, target: float) -> Region:
    """Return the region in which all these assets are held, at a return of at least `target`."""
    row_low = pieces.row_low_at(target)
    return Region(assets, pieces.lower[assets], pieces.upper[assets], pieces.rows[assets], row_low, pieces.row_high)


class RestrictedSolution(NamedTuple):
    """Weights, and a dual certificate: every portfolio at all has a risk of at least `subgradient . path - offset`."""

    weights: Float[np.ndarray, " A"]
    multipliers: Float[np.ndarray, " R"]  # negative on a lower limit, positive on an upper one
    subgradient: Path
    offset: float


class NodeRelaxation:
    """Makes the linear relaxation of any node, in which an undecided asset has no buy-in.

    Such an asset counts towards a cardinality constraint by at least weight / cap, and by at most weight / buy-in.
    """

    def __init__(self, mandate: Mandate) -> None:
        self._cap = mandate.cap
        self._rules = mandate.presolved_cardinality
        self._pieces = pieces_of(mandate)
        self.root = root_domain(mandate.required, mandate.eligible)
        # The budget and the caps already imply what presolving added to the least count of the whole portfolio.
        fewest = np.r_[mandate.min_assets, self._rules.fewest[1:]]
        needs_row = fewest > self._rules.counts(mandate.required)
        needs_row[0] &= mandate.min_assets > 1
        if needs_row.any():
            self._pieces = _with_least_counts(self._pieces, self._rules.members[needs_row], fewest[needs_row])

    def region(self, domain: Domain, target: float) -> Region:
        assets = np.flatnonzero(domain != ZERO)
        region = region_of(self._pieces, assets, target)
        is_undecided = domain[assets] == UNDECIDED
        region.lower[is_undecided] = 0
        slopes = self._rules.members[:, assets] * is_undecided / self._cap[assets]
        room = self._rules.most - self._rules.counts(domain == HELD)
        steepest = slopes.max(1)
        binds = (steepest > room) & ((slopes > 0).sum(1) > room)
        if not binds.any():
            return region
        return region.adding((slopes[binds].T / steepest[binds])[:, None], -np.inf, room[binds] / steepest[binds])


def _with_least_counts(pieces: Pieces, members: np.ndarray, fewest: np.ndarray) -> Pieces:
    """A new first piece runs up to the floor. How much of it is filled counts towards the fewest of each set."""
    floor = pieces.lower[:, :1]
    lower = np.c_[floor, 0 * pieces.lower]
    upper = np.c_[floor, pieces.upper - pieces.lower]
    counts = members.T / np.where(floor > 0, floor, np.inf)
    steepest = np.maximum(counts.max(0), 1)
    count_rows = np.zeros((*lower.shape, len(fewest)))
    count_rows[:, 0] = counts / steepest
    return pieces._replace(
        lower=lower,
        upper=upper,
        rows=np.concatenate([np.concatenate([pieces.rows[:, :1], pieces.rows], 1), count_rows], 2),
        row_low=np.r_[pieces.row_low, fewest / steepest],
        row_high=np.r_[pieces.row_high, np.full(len(fewest), np.inf)],
    )
