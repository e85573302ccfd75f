"""A built-in scenario risk: its exact relaxation, a proof of what comes cheaply, and a support search for the rest."""

from functools import cached_property

import numpy as np

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.problem.feasibility import top_return
from jaxport.problem.scoring import Scorer
from jaxport.solver.best_known import BestKnown
from jaxport.solver.exact_optimiser import ExactOptimiser, GapReport
from jaxport.solver.relaxation import Relaxed
from jaxport.solver.scenarios.branching import Branching
from jaxport.solver.scenarios.relaxation import ScenarioRelaxation
from jaxport.solver.scenarios.search import ScenarioSearch
from jaxport.solver.supports.start import slots_for, start_of

# At effort 1, the tree gets this many solves at a target whose gap is at most this wide.
_CHEAP_SOLVES, _CHEAP_GAP = 60, 0.1
# A wider gap comes with many local optima. It gets this many more dives, and the search this many times the effort.
_RUGGED_DIVES, _RUGGED_EFFORT = 6, 2
# Among this few assets even a wide gap closes soon.
_SMALL, _SMALL_SOLVES = 50, 250
# Under a time limit, a relaxation that only guides gets this share of it.
_RELAXATION_TIME_SHARE = 0.7


class ScenarioOptimiser(ExactOptimiser):
    def __init__(self, scorer: Scorer, rng: np.random.Generator, effort: float) -> None:
        super().__init__(scorer, rng, effort)
        assert self.instance.risk.losses is not None
        self._losses = self.instance.risk.losses
        self._convex = ScenarioRelaxation(self._losses, self.mandate, self.meter)
        self._last_tree: Branching | None = None

    def bound_at(self, targets: ByTarget) -> None:
        tree = self._tree(*self._relaxed(np.minimum(targets, top_return(self.mandate))))
        if not self.mandate.is_convex:
            self._close_cheaply(tree, self.effort)
            self._learn(tree.best, tree.bounds)

    def _relaxed_bound(self, targets: ByTarget) -> ByTarget:
        return self._convex.tangents(targets) * self.instance.risk.scale

    def _closed(self, targets: ByTarget, report: GapReport, needed: ByTarget) -> WeightsByTarget:
        targets, tree, self._last_tree = np.minimum(targets, top_return(self.mandate)), self._last_tree, None
        if tree is None or not np.array_equal(tree.best.targets, targets):
            tree = self._tree(*self._relaxed(targets))
        tree.best.offer(self.best_of(self.known, targets))
        tree.needed = needed
        tree.close_all(report)
        self._learn(tree.best, tree.bounds)
        return tree.best.weights

    def _search(self, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        best, relaxed = self._relaxed(targets)
        if self.mandate.is_convex:
            return best.weights
        self._last_tree = tree = self._tree(best, relaxed)
        self._fit_supports(best, tree.gaps > 0)
        if effort and not self.meter.out_of_time():
            tree.dive_at_each(least_gap=0)
            self._close_cheaply(tree, effort)
            for _ in range(round(effort * _RUGGED_DIVES)):
                tree.dive_at_each(_CHEAP_GAP)
            is_rugged = tree.gaps.max() > _CHEAP_GAP
            self._search_supports(tree, relaxed, effort * (_RUGGED_EFFORT if is_rugged else 1), time_share)
        self._learn(best, tree.bounds)
        return best.weights

    def _relaxed(self, targets: ByTarget) -> tuple[BestKnown, Relaxed]:
        """The best portfolios known, which are the relaxation's where those are feasible, and the relaxation."""
        best, by_variance = self._best_known(targets), self.relaxation.at(targets)
        if self.meter.time_limit is not None:
            self._offer_stand_ins(best, by_variance)
        relaxed = self._convex.at(targets, by_variance, 1.0 if self.mandate.is_convex else _RELAXATION_TIME_SHARE)
        for weights, target in zip(relaxed.weights, targets):
            if self._convex.has_solved(target):
                best.offer(self.continuous.tidied(weights, target)[None])
        return best, relaxed

    def _tree(self, best: BestKnown, relaxed: Relaxed) -> Branching:
        tree = Branching(self._losses, self.continuous, self._convex.choices, best, self.meter)
        tree.plant(self._convex.tangents(best.targets), relaxed.weights, relaxed.merit)
        return tree

    def _close_cheaply(self, tree: Branching, effort: float) -> None:
        if self.mandate.eligible.sum() <= _SMALL:
            tree.close_nearest(effort * _SMALL_SOLVES, np.inf)
        else:
            tree.close_nearest(effort * _CHEAP_SOLVES, _CHEAP_GAP)

    def _fit_supports(self, best: BestKnown, is_open: np.ndarray) -> None:
        """At each open target, solve the supports of the known portfolios on either side of it."""
        if self.meter.out_of_time():
            return
        returns = self.mandate.net_return(self.known)
        next_below = np.where(returns < best.targets[:, None], returns, -np.inf).max(1)
        above, below = best.weights.copy(), self.best_of(self.known, next_below)
        for row in np.flatnonzero(is_open):
            if self.meter.out_of_time():
                return
            target = best.targets[row]
            for weights in (above[row], below[row]):
                solved = self._supports.solved(np.flatnonzero(weights), weights, target, best.values[row])
                if solved is not None:
                    best.offer(self.continuous.tidied(solved.weights, target)[None])

    def _search_supports(self, tree: Branching, relaxed: Relaxed, effort: float, time_share: float) -> None:
        best, is_open = tree.best, tree.gaps > 0
        if is_open.any() and not self.meter.exhausted(time_share):
            width = slots_for(self.mandate, relaxed.weights[is_open], best.weights)
            closing = np.where(is_open, tree.bounds, np.inf)
            start = start_of(self.mandate, width, best.weights, best.values, closing, relaxed.weights, [relaxed.merit])
            self._supports.improve(best, start, effort, time_share)

    @cached_property
    def _supports(self) -> ScenarioSearch:
        return ScenarioSearch(self._losses, self.instance.covariance, self.continuous, self.meter, self.rng)
