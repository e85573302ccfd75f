"""The method for a built-in scenario risk: its relaxation, branch and bound where that is cheap, and local search."""

from functools import cached_property

import numpy as np

from jaxport.arrays import ByTarget
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.scenario_tree import ScenarioTree
from jaxport.solver.convex.relaxations import RelaxedSolutions, ScenarioRelaxation
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.local_search.scenario_search import ScenarioSearch
from jaxport.solver.local_search.start import slots_for, start_of
from jaxport.solver.methods.method import ExactMethod, Solutions


class ScenarioMethod(ExactMethod):
    """Minimises any risk that has a `ConvexForm`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        assert self.instance.risk.losses is not None
        self._losses = self.instance.risk.losses
        self._own_relaxation = ScenarioRelaxation(self._losses, self.mandate, self.budget)

    def tighten_bounds(self, targets: ByTarget) -> None:
        tree = self._new_tree(self.reachable(targets))
        if not self.mandate.is_convex:
            self._close_narrow_gaps(tree, self.effort)
            self._learn_from(tree)

    def bound_rounding(self, targets: ByTarget) -> ByTarget:
        return self._own_relaxation.tangents.rounding(targets) * self.instance.risk.scale

    def _relaxation_bound(self, targets: ByTarget) -> ByTarget:
        return self._own_relaxation.tangents(targets) * self.instance.risk.scale

    def _new_tree(self, targets: ByTarget) -> ScenarioTree:
        return self._tree_from(*self._solve_relaxation(targets))

    def _search(self, targets: ByTarget, effort: float, time_share: float) -> Solutions:
        relaxed, incumbents = self._solve_relaxation(targets)
        if self.mandate.is_convex:
            return Solutions(incumbents.weights)
        tree = self._tree_from(relaxed, incumbents)
        self._try_known_supports(incumbents, tree.gaps > 0)
        if effort and not self.budget.out_of_time():
            tree.dive_at_each(least_gap=0)
            self._close_narrow_gaps(tree, effort)
            for _ in range(round(effort * settings.SCENARIO_WIDE_GAP_DIVES)):
                tree.dive_at_each(settings.SCENARIO_NARROW_GAP)
            if tree.gaps.max() > settings.SCENARIO_NARROW_GAP:
                effort *= settings.SCENARIO_WIDE_GAP_EFFORT
            self._search_locally(tree, relaxed, effort, time_share)
        self._keep_bounds(tree)
        return Solutions(incumbents.weights, tree)

    def _solve_relaxation(self, targets: ByTarget) -> tuple[RelaxedSolutions, Incumbents]:
        """Return the relaxation's solutions, and the best portfolios known, which are those where they are feasible."""
        incumbents = self._incumbents(targets)
        of_variance = self.relaxation.at(targets)
        if self.budget.time_limit is not None:
            self._offer_rounded(of_variance, incumbents)
        time_share = 1.0 if self.mandate.is_convex else settings.SCENARIO_RELAXATION_TIME_SHARE
        relaxed = self._own_relaxation.at(targets, of_variance, time_share)
        for weights, target in zip(relaxed.weights, targets):
            if self._own_relaxation.has_solved(target):
                incumbents.offer(self.subproblem.cleaned(weights, target)[None])
        return relaxed, incumbents

    def _tree_from(self, relaxed: RelaxedSolutions, incumbents: Incumbents) -> ScenarioTree:
        return ScenarioTree(self._losses, self.subproblem, self._own_relaxation, relaxed, incumbents, self.budget)

    def _close_narrow_gaps(self, tree: ScenarioTree, effort: float) -> None:
        if self.mandate.eligible.sum() <= settings.SMALL_MARKET:
            tree.close_narrow_gaps(effort * settings.SCENARIO_SMALL_MARKET_NODES, np.inf)
        else:
            tree.close_narrow_gaps(effort * settings.SCENARIO_NARROW_GAP_NODES, settings.SCENARIO_NARROW_GAP)

    def _try_known_supports(self, incumbents: Incumbents, is_open: np.ndarray) -> None:
        """At each open target, solve the supports of the known portfolios on either side of it."""
        if self.budget.out_of_time():
            return
        returns = self.mandate.net_return(self.pool.portfolios)
        next_below = np.where(returns < incumbents.targets[:, None], returns, -np.inf).max(1)
        above = incumbents.weights.copy()
        below = self.pool.best_at(next_below)
        for row in np.flatnonzero(is_open):
            if self.budget.out_of_time():
                return
            target = incumbents.targets[row]
            for weights in (above[row], below[row]):
                found = self._local_search.solve_support(
                    np.flatnonzero(weights), weights, target, incumbents.values[row]
                )
                if found is not None:
                    incumbents.offer(self.subproblem.cleaned(found.weights, target)[None])

    def _search_locally(self, tree: ScenarioTree, relaxed: RelaxedSolutions, effort: float, time_share: float) -> None:
        incumbents = tree.incumbents
        is_open = tree.gaps > 0
        if not is_open.any():
            return
        if self.budget.exhausted(time_share):
            self.budget.stopped_early = True
            return
        width = slots_for(self.mandate, relaxed.weights[is_open], incumbents.weights)
        good_enough = np.where(is_open, tree.bounds, np.inf)
        start = start_of(
            self.mandate, width, incumbents.weights, incumbents.values, good_enough, relaxed.weights, [relaxed.scores]
        )
        self._local_search.improve(incumbents, start, effort, time_share)

    @cached_property
    def _local_search(self) -> ScenarioSearch:
        return ScenarioSearch(self._losses, self.instance.covariance, self.subproblem, self.budget, self.rng)
