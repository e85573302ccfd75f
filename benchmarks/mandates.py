"""Any variance problem as plain arrays, which the MIQP solvers read. Only `problem` goes through jaxport."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Part(NamedTuple):
    """Limits on the weight and the count of some assets."""

    members: np.ndarray
    low: float = 0.0
    high: float = 1.0
    fewest: int = 0
    most: int | None = None


@dataclass(frozen=True, eq=False)
class Mandate:
    mean: np.ndarray
    covariance: np.ndarray
    floor: np.ndarray | float = 0.0
    cap: np.ndarray | float = 1.0
    fewest: int = 1
    most: int | None = None
    required: np.ndarray | bool = False
    parts: tuple[Part, ...] = ()
    holdings: np.ndarray | None = None
    cost: float = 0.0
    turnover: float | None = None
    lot: np.ndarray | None = None  # as shares of the capital; not together with a cost
    cash: float = 0.0

    def by_asset(self, values):
        return np.broadcast_to(values, len(self.mean))

    def problem(self):
        """A new one at each call, so that no timed solve profits from what an earlier one derived."""
        import jaxport as jp

        names = np.array([f"asset {number}" for number in range(1, len(self.mean) + 1)])
        limits = jp.Constraints(
            min_assets=self.fewest,
            max_assets=self.most,
            bounds=dict(zip(names, zip(self.by_asset(self.floor), self.by_asset(self.cap)))),
            required=names[self.by_asset(self.required)],
            groups=[jp.Group(f"group {i}", names[part.members], *part[1:]) for i, part in enumerate(self.parts, 1)],
            lots=None if self.lot is None else jp.Lots(1.0, dict(zip(names, self.lot)), max_cash=self.cash),
        )
        trading = None
        if self.holdings is not None:
            trading = jp.Rebalance(dict(zip(names, self.holdings)), self.cost, self.turnover)
        return jp.Problem(jp.Market(self.mean, self.covariance, names), limits, rebalance=trading)

    def trades(self, weights):
        return abs(weights - (0 if self.holdings is None else self.holdings)).sum(-1)

    def net_return(self, weights):
        return weights @ self.mean - self.cost * self.trades(weights)

    def variance(self, weights):
        return ((weights @ self.covariance) * weights).sum(-1)

    def allows(self, weights, tolerance=1e-9):
        held = weights != 0
        total = weights.sum(1)
        ok = (~held | (weights >= self.floor - tolerance) & (weights <= self.cap + tolerance)).all(1)
        ok &= (
            (total <= 1 + tolerance)
            & (total >= 1 - self.cash - tolerance)
            & (held | ~self.by_asset(self.required)).all(1)
        )
        for members, low, high, fewest, most in (Part(self.by_asset(True), 0, 1, self.fewest, self.most), *self.parts):
            weight = weights[:, members].sum(1)
            count = held[:, members].sum(1)
            ok &= (weight >= low - tolerance) & (weight <= high + tolerance) & (count >= fewest)
            ok &= most is None or count <= most
        if self.lot is not None:
            ok &= (abs(weights - np.rint(weights / self.lot) * self.lot) <= tolerance).all(1)
        return ok & (self.turnover is None or self.trades(weights) <= self.turnover + tolerance)

    def least_variances(self, weights, targets):
        """Of the feasible rows that reach each target."""
        reaches = self.net_return(weights) >= np.asarray(targets)[:, None] - 1e-8 * abs(self.mean).max()
        return np.where(reaches & self.allows(weights), self.variance(weights), np.inf).min(1)
