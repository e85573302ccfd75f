"""The continuous constraints as linear rows.

With trading costs or a turnover limit, each weight is split in two pieces, up to the current holding
and beyond it. |weight - holding| is then linear in the pieces. Otherwise a weight is one piece.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxport.problem.mandate import Mandate

RETURN_ROW = 1


class Pieces(NamedTuple):
    lower: np.ndarray  # (N, P), for an asset that is held
    upper: np.ndarray  # (N, P)
    rows: np.ndarray  # (N, P, R): budget, return, groups, turnover
    row_low: np.ndarray  # (R,), with no limit on the return
    row_high: np.ndarray
    return_offset: float
    return_scale: float

    def scaled(self, target: Any) -> Any:
        """A net return as a value of the return row."""
        return (target - self.return_offset) / self.return_scale

    def split(self, weights: np.ndarray, assets: np.ndarray) -> np.ndarray:
        """The pieces of these assets' weights, flat."""
        first = np.minimum(weights[assets], self.upper[assets, 0])
        parts = np.stack([first, weights[assets] - first], 1)[:, : self.lower.shape[1]]
        return np.clip(parts, self.lower[assets], self.upper[assets]).ravel()


def pieces_of(mandate: Mandate) -> Pieces:
    floor, cap, holdings = mandate.floor, mandate.cap, mandate.holdings
    lower, upper, trade = floor[:, None], cap[:, None], np.zeros((len(cap), 1))
    if mandate.trades_matter:
        kept = np.clip(holdings, floor, cap)
        lower, upper = np.c_[floor, 0 * floor], np.c_[kept, cap - kept]
        # A held asset adds |weight - holding| - holding to the turnover of selling everything.
        trade = np.c_[(abs(kept - holdings) - holdings) / np.where(kept > 0, kept, 1), np.ones(len(cap))]

    # Centring the means keeps the return row well apart from the budget row, but needs a fixed budget.
    means = mandate.mean[mandate.eligible]
    centre = 0.0 if mandate.max_cash else float(means.max() + means.min()) / 2
    scale = float(max(abs(means - centre).max(), mandate.cost.max(), 1e-6 * abs(centre))) or 1.0
    ones, limited = np.ones_like(trade), mandate.weight_limited
    rows = [ones, ((mandate.mean - centre)[:, None] - mandate.cost[:, None] * trade) / scale]
    rows += [members[:, None] * ones for members in mandate.members[limited]]
    limits = [(1 - mandate.max_cash, 1), (-np.inf, np.inf), *mandate.group_weights[limited]]
    if mandate.max_turnover < np.inf:
        rows.append(trade)
        limits.append((-np.inf, mandate.max_turnover - holdings.sum()))
    row_low, row_high = np.array(limits).T
    return Pieces(lower, upper, np.stack(rows, 2), row_low, row_high, centre - mandate.cost @ holdings, scale)
