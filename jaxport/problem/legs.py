"""Columns for the solvers that are not simply the assets.

The solvers know only weights that are never negative and that add up to 1. So a short position is a column of its own,
with the asset's returns turned round. All columns are scaled down until they fit, and a slack column takes up the rest.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxport.arrays import AssetMask, ByAsset, Indices, Weights
from jaxport.problem.cardinality import NO_OPPOSITE
from jaxport.problem.limits import BoxConstraint, Kink, Step, Total
from jaxport.tolerances import WEIGHT_ROUNDING


class Legs(NamedTuple):
    """For each column: whose returns it has, and how much of that a unit of the column is."""

    n_assets: int
    owner: Indices  # an asset; or n_assets for the benchmark, and one more for the slack column
    factor: ByAsset  # negative for a short position and for the benchmark, and zero for the slack column
    is_fully_invested: bool = False  # whether the assets' weights add up to exactly 1, with no benchmark beside them

    @property
    def is_asset(self) -> AssetMask:
        return self.owner < self.n_assets

    @property
    def is_short(self) -> AssetMask:
        return self.is_asset & (self.factor < 0)

    @property
    def is_benchmark(self) -> AssetMask:
        return self.owner == self.n_assets

    @property
    def is_slack(self) -> AssetMask:
        return self.factor == 0

    @property
    def scale(self) -> float:
        return float(abs(self.factor).max())

    @property
    def opposite(self) -> Indices:
        """For each column, the other leg of its asset, or -1."""
        order = np.argsort(self.owner, kind="stable")
        first = np.flatnonzero(np.diff(self.owner[order]) == 0)
        opposite = np.full(len(order), NO_OPPOSITE)
        opposite[order[first]] = order[first + 1]
        opposite[order[first + 1]] = order[first]
        return opposite

    def among(self, columns: Indices) -> "Legs":
        return self._replace(owner=self.owner[columns], factor=self.factor[columns])

    def of_owners(self, by_asset: np.ndarray) -> np.ndarray:
        """Return, for each column, its asset's value. The benchmark and the slack column get zero."""
        return np.pad(by_asset, (0, 2))[self.owner]

    def weights(self, columns: Weights) -> Weights:
        """Return the assets' own weights. The two sides of one cancel."""
        weights = np.zeros((len(columns), self.n_assets))
        for side in (self.is_asset & ~self.is_short, self.is_short):
            weights[:, self.owner[side]] += columns[:, side] * self.factor[side]
        return np.where(abs(weights) > WEIGHT_ROUNDING, weights, 0)

    def columns(self, weights: Weights) -> Weights:
        owned = np.column_stack([weights, np.full(len(weights), -1.0), np.zeros(len(weights))])[:, self.owner]
        columns = np.maximum(owned / np.where(self.is_slack, 1, self.factor), 0) + 0.0
        return np.where(self.is_slack, 1 - columns.sum(1, keepdims=True), columns)

    def total(self, total: Total) -> Total:
        """Return the same figure, of columns that hold no asset on both sides."""
        kink = total.kink
        if kink is not None:
            breakpoint = np.maximum(self.of_owners(kink.breakpoint) * np.sign(self.factor), 0) / self.scale
            kink = Kink(breakpoint, self.of_owners(kink.coefficient) * self.scale)
        part = Total(self.of_owners(total.slope) * self.factor, kink, step=total.step and self._step(total.step))
        return replace(part, constant=total.at_zero - part.at_zero)

    def amounts(self, by_asset: ByAsset) -> ByAsset:
        """Return each asset's signed weight in each of its columns' units. On its other side, that is negative."""
        return self.of_owners(by_asset) / np.where(self.is_slack, 1, self.factor)

    def box(self, box: BoxConstraint) -> BoxConstraint:
        """Return the same range in the columns' units. A leg on the other side of it may only be zero."""
        low, high = np.sort([self.amounts(box.low), self.amounts(box.high)], axis=0)
        return BoxConstraint(np.maximum(low, 0), np.where(self.is_asset, np.maximum(high, 0), np.inf))

    def _step(self, step: Step) -> Step:
        """A leg on the other side of the range leaves the amount to its opposite, which is then zero and so outside."""
        low, high = np.sort([self.amounts(step.low), self.amounts(step.high)], axis=0)
        is_charged = high >= 0
        return Step(low, high, self.of_owners(step.amount) * is_charged, self.of_owners(step.slope) * self.factor)
