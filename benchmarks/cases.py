"""The benchmark problems, on J. E. Beasley's OR-Library markets. Assets are numbered from 1, as in the files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from benchmarks import data
from benchmarks.mandates import Mandate, Part


class Group(NamedTuple):
    assets: Sequence[int]
    min_weight: float = 0.0
    max_weight: float = 1.0


@dataclass(frozen=True)
class Case:
    """The peers and the scorer read these fields; only `problem` goes through jaxport."""

    file: str
    max_assets: int
    min_weight: float
    min_assets: int = 1
    max_weight: float = 1.0
    required: tuple[int, ...] = ()
    groups: tuple[Group, ...] = ()
    points: int = 25
    risk: str = "variance"  # or "cvar"

    def problem(self):
        """A new one at each call, so that no timed solve profits from what an earlier one derived."""
        import jaxport as jp

        limits = jp.Constraints(
            min_assets=self.min_assets,
            max_assets=self.max_assets,
            min_weight=self.min_weight,
            max_weight=self.max_weight,
            required=self.required,
            groups=[jp.Group(f"group {number}", *group) for number, group in enumerate(self.groups, 1)],
        )
        return jp.Problem(jp.load(data.path_of(self.file)).market, limits, risk=self.risk)

    @property
    def mean(self):
        return data.moments(self.file)[0]

    @property
    def covariance(self):
        return data.moments(self.file)[1]

    @property
    def scenarios(self):
        return data.weekly_returns(self.file)

    @property
    def mandate(self):
        parts = tuple(Part(self.mask(assets), low, high) for assets, low, high in self.groups)
        counts = self.min_assets, self.max_assets
        return Mandate(
            self.mean, self.covariance, self.min_weight, self.max_weight, *counts, self.mask(self.required), parts
        )

    def mask(self, assets):
        return np.isin(np.arange(1, len(self.mean) + 1), assets)

    def targets(self, points=None):
        """Evenly spaced from the return of the convex least-variance portfolio to the highest that is feasible."""
        return np.linspace(*self._return_range, points or self.points)

    @cached_property
    def _return_range(self):
        from benchmarks import reference

        return reference.safest_return(self), reference.highest_return(self)


# The field's standard: at most 10 assets, with a 1% buy-in.
K10 = {f"port{number}_k10": Case(f"port{number}.txt", 10, 0.01, points=100) for number in range(1, 6)}
CASES = K10 | {
    # Lwin et al.'s setting.
    "port2_required": Case("port2.txt", 10, 0.01, required=(30,)),
    # The groups are arbitrary, and the last overlaps the others.
    "port2_groups": Case(
        "port2.txt",
        max_assets=12,
        min_weight=0.02,
        min_assets=5,
        max_weight=0.25,
        groups=(
            Group(range(1, 21), max_weight=0.25),
            Group(range(21, 51), min_weight=0.2, max_weight=0.45),
            Group(range(66, 86), min_weight=0.15),
            Group(range(1, 86, 2), max_weight=0.55),
        ),
    ),
    # Deb et al.'s narrow bounds with a fixed count.
    "port3_exactly28": Case("port3.txt", 28, 0.005, min_assets=28, max_weight=0.04),
    # Ilham et al.'s range of counts.
    "port5_range": Case("port5.txt", 65, 0.001, min_assets=55),
    # 457 stocks and 290 weekly returns, so the covariance is singular.
    "sp457_k20": Case("indtrack6.txt", 20, 0.01, max_weight=0.2),
}

# For the population methods' speed. With no limit, the setting is Moradi et al.'s.
SIZES = {
    "10 held": K10["port5_k10"],
    "25 held": Case("port5.txt", 25, 0.01),
    "50 held": Case("port5.txt", 50, 0.01),
    "no limit": Case("port5.txt", 225, 0.0),
    "groups": CASES["port2_groups"],
    "CVaR": Case("indtrack6.txt", 10, 0.01, risk="cvar"),
}
EVERY = CASES | SIZES


def require(names):
    data.require(*(EVERY[name].file for name in names))
