"""Whole lots whose fees come out of the capital."""

from dataclasses import replace
from functools import cached_property

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.problem.scoring import Scorer
from jaxport.solver.exact_optimiser import ExactOptimiser, GapReport
from jaxport.solver.scenario_optimiser import ScenarioOptimiser
from jaxport.solver.variance_optimiser import VarianceOptimiser


class _FeePaying(ExactOptimiser):
    """What it searches is fully invested, and so bounds nothing. A second optimiser, which may leave cash, does."""

    _second_kind: type[ExactOptimiser]

    def expect_proof(self, report: GapReport) -> None:
        self._without_lots.expect_proof(report)

    def lower_bound(self, targets: ByTarget) -> ByTarget:
        return self._without_lots.lower_bound(targets)

    def bound_at(self, targets: ByTarget) -> None:
        self._without_lots.bound_at(targets)

    def rounded(self, weights: WeightsByTarget, targets: ByTarget, effort: float = 1.0) -> WeightsByTarget:
        if effort:
            self.bound_at(targets)
        return super().rounded(weights, targets, effort)

    def prove(self, targets: ByTarget, report: GapReport, needed: ByTarget | None = None) -> WeightsByTarget:
        self._without_lots.at(targets)
        self._without_lots.prove(targets, report, needed)
        return self.best_of(self.known_in_lots, targets)

    @cached_property
    def _without_lots(self) -> ExactOptimiser:
        instance = replace(self.instance, mandate=self.instance.mandate.without_lots)
        return self._second_kind(Scorer(instance, self.meter), self.rng, self.effort)


class VarianceWithFees(_FeePaying, VarianceOptimiser):
    _second_kind = VarianceOptimiser


class ScenariosWithFees(_FeePaying, ScenarioOptimiser):
    _second_kind = ScenarioOptimiser
