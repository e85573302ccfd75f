"""The intervals that are still possible for each weight, and what the counts and the reduced costs rule out."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxport.arrays import AssetMask
from jaxport.problem.interval_form import Choice
from jaxport.problem.intervals import Intervals, of_choice


class Domain(NamedTuple):
    """Branching on lots narrows an interval. Other nodes share the ends with their parents."""

    allowed: Bool[np.ndarray, "I N"]
    low: Float[np.ndarray, "I N"]
    high: Float[np.ndarray, "I N"]

    @property
    def is_undecided(self) -> AssetMask:
        return self.allowed.sum(0) > 1

    def fixed_to(self, choice: Choice, is_fixed: AssetMask | bool = True) -> "Domain":
        """Return the domain in which the marked assets have only their chosen interval."""
        is_chosen = np.arange(len(self.allowed))[:, None] == choice
        return self._replace(allowed=np.where(is_fixed, is_chosen, self.allowed))

    def split(self, asset: int, interval: int) -> tuple["Domain", "Domain"]:
        """Return the domain without this interval of the asset, and that with it alone."""
        without = self.allowed.copy()
        without[interval, asset] = False
        alone = self.allowed.copy()
        alone[:, asset] = np.arange(len(alone)) == interval
        return self._replace(allowed=without), self._replace(allowed=alone)

    def narrowed(self, low: np.ndarray, high: np.ndarray) -> "Domain":
        """Return the domain with each weight within these bounds as well."""
        low = np.maximum(self.low, low)
        high = np.minimum(self.high, high)
        return Domain(self.allowed & (low <= high), low, high)

    def without_dearer(self, reduced_costs: Float[np.ndarray, "I N"], gap: float) -> "Domain":
        """Remove each interval that alone would raise a bound by more than this gap."""
        return self._replace(allowed=self.allowed & ~(reduced_costs > gap))

    def contains(self, weights: Float[np.ndarray, " N"], choice: Choice) -> bool:
        """Intervals may share an end and differ in their rows there, so the weights alone do not tell."""
        return bool(of_choice(self.allowed & (self.low <= weights) & (weights <= self.high), choice).all())


def root_of(table: Intervals) -> Domain:
    return Domain(table.allowed, table.low, table.high)


def propagated(table: Intervals, domain: Domain) -> Domain | None:
    """Remove the intervals that a count has no room for, until nothing changes. None means that nothing is left."""
    counted = table.intercepts[-table.n_counts :]
    fewest = table.row_low[-table.n_counts :, None]
    most = table.row_high[-table.n_counts :, None]
    allowed = domain.allowed
    while allowed.any(0).all():
        least = np.where(allowed, counted, np.inf).min(1)
        greatest = np.where(allowed, counted, -np.inf).max(1)
        highest = most - least.sum(1, keepdims=True) + least
        lowest = fewest - greatest.sum(1, keepdims=True) + greatest
        is_barred = allowed & ((counted > highest[:, None]) | (counted < lowest[:, None])).any(0)
        if not is_barred.any():
            return domain._replace(allowed=allowed)
        allowed = allowed & ~is_barred
    return None
