"""A scenario risk on the host: the losses of portfolios, and what they add up to."""

import math
from functools import cached_property
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxport.arrays import ByAsset, ByPortfolio, Indices, Weights
from jaxport.problem.risks import ConvexForm

# A portfolio's series. It starts with a zero, so scenario s is at place s + 1.
Path: TypeAlias = Float[np.ndarray, "*P S+1"]
ByScenario: TypeAlias = Float[np.ndarray, "*P S"]

# Large tables are made, and many portfolios measured, this many numbers at a time.
_CELLS = 2**21
# An LP leaves several losses equal, to about this share of the largest.
_SAME_LOSS = 1e-9


class Losses:
    """All figures are in units in which a return is about 1."""

    def __init__(self, form: ConvexForm, scenarios: Float[np.ndarray, "S N"], unit: float) -> None:
        self.form = form
        self.count = len(scenarios)
        self._scenarios = scenarios
        self._unit = unit

    @cached_property
    def table(self) -> Float[np.ndarray, "N S+1"]:
        """Each asset's path."""
        table = np.zeros((self._scenarios.shape[1], self.count + 1))
        for block in self._blocks(len(table)):
            table[block, 1:] = self.form.series(np.ascontiguousarray(self._scenarios[:, block].T) / self._unit)
        return table

    @cached_property
    def largest(self) -> float:
        """No portfolio's loss is larger in size."""
        return 2 * float(max(self.table.max(), -self.table.min()))

    @cached_property
    def least_risk(self) -> float:
        """What no portfolio's risk is under. A tail's mean loss is at least that of all scenarios."""
        can_be_negative = self.form.has_threshold and not self.form.from_peak
        return min(0.0, -float(self.table[:, 1:].mean(1).max())) if can_be_negative else 0.0

    def along(self, paths: Path) -> ByScenario:
        if self.form.from_peak:
            return (np.maximum.accumulate(paths, -1) - paths)[..., 1:]
        return -paths[..., 1:]

    def origins(self, path: Path) -> Int[np.ndarray, " S"]:
        """Return the place on the path that each loss is measured from."""
        if not self.form.from_peak:
            return np.zeros(self.count, int)
        is_peak = path >= np.maximum.accumulate(path)
        return np.maximum.accumulate(np.arange(len(path)) * is_peak)[1:]

    def threshold(self, losses: ByScenario) -> Float[np.ndarray, "*P 1"]:
        """Return the best v of the convex form: the least loss in the tail."""
        if not self.form.has_threshold:
            return np.zeros((*losses.shape[:-1], 1))
        place = max(self.count - math.ceil(1 / self.form.share), 0)
        return np.partition(losses, place, -1)[..., place, None]

    def risk_along(self, paths: Path) -> Float[np.ndarray, "*P"]:
        losses = self.along(paths)
        threshold = self.threshold(losses)
        return threshold[..., 0] + self.form.share * (np.maximum(losses - threshold, 0) ** self.form.power).sum(-1)

    def risks(self, weights: Weights, assets: Indices | None = None) -> ByPortfolio:
        """Return the risks of rows that have a column for each of the `assets`, by default all."""
        used = np.flatnonzero(weights.any(0))
        table = self.table[used if assets is None else assets[used]]
        return np.concatenate([[], *(self.risk_along(weights[x, used] @ table) for x in self._blocks(len(weights)))])

    def contributions(self, weights: ByAsset) -> ByAsset:
        """Return each asset's part of the losses that make up the risk. Scenarios on the tail's edge count equally."""
        path = weights @ self.table
        losses = self.along(path)
        excess = losses - self.threshold(losses)
        if self.form.has_threshold:
            is_on_edge = abs(excess) <= _SAME_LOSS * abs(losses).max()
            counts = self.form.share * ((excess > 0) & ~is_on_edge)
            counts += is_on_edge * (1 - counts.sum()) / is_on_edge.sum()
        else:
            counts = self.form.share * (excess > 0) * excess ** (self.form.power - 1)
        subgradient = np.bincount(self.origins(path), counts, len(path)) - np.r_[0, counts]
        return weights * (self.table @ subgradient)

    def of_single_assets(self) -> ByAsset:
        return np.concatenate([self.risk_along(self.table[block]) for block in self._blocks(len(self.table))])

    def _blocks(self, rows: int) -> list[slice]:
        step = max(1, _CELLS // self.count)
        return [slice(first, first + step) for first in range(0, rows, step)]
