"""The covariance and the scenarios of the columns that a solver weighs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxport.arrays import Covariance, Scenarios
from jaxport.market.market import Market
from jaxport.problem.benchmark import Benchmark
from jaxport.problem.legs import Legs


@dataclass(frozen=True, eq=False)
class ColumnReturns:
    """A benchmark that has no column of its own is taken off each asset's returns."""

    market: Market
    benchmark: Benchmark | None
    legs: Legs | None

    @property
    def _has_benchmark_column(self) -> bool:
        return self.legs is not None and bool(self.legs.is_benchmark.any())

    @cached_property
    def covariance(self) -> Covariance:
        covariance, benchmark, legs = self.market.covariance, self.benchmark, self.legs
        if benchmark is not None and self._has_benchmark_column:
            covariance = np.pad(covariance, (0, 1))
            covariance[-1] = covariance[:, -1] = np.append(benchmark.covariances, benchmark.variance)
        elif benchmark is not None:
            shift = benchmark.covariances - benchmark.variance / 2
            covariance = covariance - (shift[:, None] + shift)
            np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))  # of the benchmark against itself
        if legs is None:
            return covariance
        owner = legs.owner * ~legs.is_spare
        covariance = covariance[owner[:, None], owner]
        covariance *= legs.factor[:, None]
        covariance *= legs.factor
        return covariance

    @cached_property
    def scenarios(self) -> Scenarios:
        scenarios, legs = self.market.scenarios, self.legs
        assert scenarios is not None
        if self.benchmark is not None and (own := self.benchmark.scenarios) is not None:
            scenarios = np.c_[scenarios, own] if self._has_benchmark_column else scenarios - own[:, None]
        return scenarios if legs is None else scenarios[:, legs.owner * ~legs.is_spare] * legs.factor
