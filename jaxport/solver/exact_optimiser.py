"""What the optimisers of the built-in risks share: bounds, and proofs on request."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.problem.scoring import Scorer
from jaxport.solver.best_known import BestKnown
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.relaxation import Relaxed
from jaxport.solver.supports.start import support_by_merit

_MOST_STAND_INS = 64

# It is told the widest gap, as a share of the incumbent.
GapReport = Callable[[float], None]


class ExactOptimiser(Optimiser):
    """It solves each choice of assets exactly."""

    def __init__(self, scorer: Scorer, rng: np.random.Generator, effort: float) -> None:
        super().__init__(scorer, rng, effort)
        self._proven: list[tuple[ByTarget, ByTarget]] = []  # targets, and the risks that cannot be beaten there
        self._report_proof: GapReport | None = None

    def expect_proof(self, report: GapReport) -> None:
        """From now on let a proof do most of the searching."""
        self._report_proof = report

    def lower_bound(self, targets: ByTarget) -> ByTarget:
        """No feasible portfolio that reaches a target has less risk."""
        bounds = self._relaxed_bound(targets)
        for proven_at, risks in self._proven:
            below = np.searchsorted(proven_at, targets + self.continuous.return_slack, side="right")
            bounds = np.maximum(bounds, np.r_[-np.inf, risks][below])
        return bounds

    def prove(self, targets: ByTarget, report: GapReport, needed: ByTarget | None = None) -> WeightsByTarget:
        """The best weights at the rising targets, after closing the gaps or raising the bounds to what is `needed`."""
        if self.mandate.is_convex:
            return self.at(targets)
        if not self.meter.out_of_time():
            needed = np.full(len(targets), np.inf) if needed is None else needed / self.instance.risk.scale
            before = self.scorer.risk(self.best_of(self.known, targets))
            found = self._closed(targets, report, needed)
            if (better := self.scorer.risk(found) < before).any():
                self.rounded(found[better], targets[better])
        return self.best_of(self.known if self.rounder is None else self.known_in_lots, targets)

    def _best_known(self, targets: ByTarget) -> BestKnown:
        unit, weights = self.instance.risk.scale, self.best_of(self.known, targets)
        return BestKnown(lambda rows: self.scorer.risk(rows) / unit, self.continuous, targets, weights)

    def _offer_stand_ins(self, best: BestKnown, by_variance: Relaxed) -> None:
        """The variance's relaxation, rounded. That is quick, and serves the targets that the time does not reach."""
        continuous, overtime = self.continuous, self.meter.overtime()
        for row in coarse_to_fine(len(best.targets))[:_MOST_STAND_INS]:
            if overtime.out_of_time():
                return
            weights = by_variance.weights[row]
            if not self.mandate.is_convex:
                merit = Relaxed(*(x[row] for x in by_variance)).merit
                assets = support_by_merit(self.mandate, merit, (weights > self.mandate.floor / 2).sum())
                weights = continuous.weights(continuous.optimum_among(assets, weights, best.targets[row]), assets)
            best.offer(weights[None])

    def _learn(self, best: BestKnown, bounds: ByTarget) -> None:
        self.known = np.concatenate([self.known, best.weights])
        self._proven.append((best.targets, bounds * self.instance.risk.scale))

    @abstractmethod
    def bound_at(self, targets: ByTarget) -> None:
        """Tighten `lower_bound` at these targets, with no search."""

    @abstractmethod
    def _relaxed_bound(self, targets: ByTarget) -> ByTarget:
        """That of the convex relaxation."""

    @abstractmethod
    def _closed(self, targets: ByTarget, report: GapReport, needed: ByTarget) -> WeightsByTarget:
        """The incumbents after a proof, which it has learnt from. `needed` is in units of a typical asset's risk."""
