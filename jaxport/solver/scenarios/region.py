"""A convex set of portfolios, and what a solve in it gives."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import Indices
from jaxport.problem.losses import Path
from jaxport.problem.pieces import RETURN_ROW, Pieces, in_pieces
from jaxport.solver.tolerances import LP_ROUNDING, MULTIPLIER_ROUNDING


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

    def nearly_holds(self, weights: Float[np.ndarray, " A"]) -> bool:
        totals = np.tensordot(self.split(weights), self.rows, 2)
        return bool((abs(totals - np.clip(totals, self.row_low, self.row_high)) <= LP_ROUNDING).all())

    @property
    def is_plainly_empty(self) -> bool:
        """Whether the budget or the return is out of reach, with no regard to the other rows."""
        returns, lower, upper = self.rows[:, :, RETURN_ROW].ravel(), self.lower.ravel(), self.upper.ravel()
        if lower.sum() > self.row_high[0] + LP_ROUNDING or upper.sum() < self.row_low[0] - LP_ROUNDING:
            return True
        # For any level v, a . x is at most v sum(x) + sum max((a - v) lower, (a - v) upper).
        excess = returns - returns[:, None]
        spent = np.maximum(returns * self.row_low[0], returns * self.row_high[0])
        highest = (spent + np.maximum(excess * lower, excess * upper).sum(1)).min()
        return bool(highest < self.row_low[RETURN_ROW] - LP_ROUNDING)

    def least(self, reduced_costs: Float[np.ndarray, "A J"], multipliers: Float[np.ndarray, " R"]) -> float:
        """A bound on the linear function that has these reduced costs. It holds for any multipliers."""
        priced = multipliers != 0
        limits = np.where(multipliers > 0, self.row_high, self.row_low)[priced]
        cheapest = np.minimum(reduced_costs * self.lower, reduced_costs * self.upper).sum()
        return float(cheapest - multipliers[priced] @ limits - MULTIPLIER_ROUNDING * abs(multipliers).sum())


def region_of(pieces: Pieces, assets: Indices, target: float) -> Region:
    """All these assets are held, at a return of at least `target`."""
    row_low = pieces.row_low.copy()
    row_low[RETURN_ROW] = pieces.scaled(target)
    return Region(assets, pieces.lower[assets], pieces.upper[assets], pieces.rows[assets], row_low, pieces.row_high)


class Minimum(NamedTuple):
    """Weights, and the evidence for a bound: every portfolio at all has a risk of at least `mix . path - offset`."""

    weights: Float[np.ndarray, " A"]
    multipliers: Float[np.ndarray, " R"]  # negative on a lower limit, positive on an upper one
    mix: Path
    offset: float
