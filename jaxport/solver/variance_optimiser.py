"""Least variance: two relaxations, a proof of what comes cheaply, and a support search for the rest."""

from dataclasses import replace
from functools import cached_property, partial

import jax
import numpy as np

from jaxport.arrays import ByTarget, Indices, WeightsByTarget
from jaxport.problem.feasibility import highest_return, top_return
from jaxport.problem.scoring import Scorer
from jaxport.solver.continuous import without_dust
from jaxport.solver.exact_optimiser import ExactOptimiser, GapReport
from jaxport.solver.lots_by_variance import VarianceRounder
from jaxport.solver.proof.effort import has_time_to_split
from jaxport.solver.proof.incumbents import Incumbents
from jaxport.solver.proof.orders import close_all
from jaxport.solver.proof.roots import Rooted, Roots
from jaxport.solver.proof.tree import Tree
from jaxport.solver.relaxation import Relaxation, Relaxed
from jaxport.solver.schedule import close_cheaply, improve, improve_by_proving, try_outsiders
from jaxport.solver.supports.by_variance import VarianceSearch
from jaxport.solver.supports.start import slots_for, start_of

# Splitting a larger covariance would take longer than the search. Such a market is guided by a shortlist.
_MOST_SPLIT, _SHORTLIST = 1000, 400


class VarianceOptimiser(ExactOptimiser):
    def __init__(self, scorer: Scorer, rng: np.random.Generator, effort: float) -> None:
        super().__init__(scorer, rng, effort)
        self._eligible = np.flatnonzero(self.mandate.eligible)
        self._last_tree: Tree | None = None

    def bound_at(self, targets: ByTarget) -> None:
        if self.mandate.is_convex or len(self._eligible) > _MOST_SPLIT or self.meter.out_of_time():
            self._convex.at(np.minimum(targets, top_return(self.mandate)))
        else:
            tree = self._whole_tree(targets)
            close_cheaply(tree, self.effort)
            self._learn(tree.incumbents, tree.bounds)

    def _relaxed_bound(self, targets: ByTarget) -> ByTarget:
        return self._convex.lower_bound(targets)

    def _closed(self, targets: ByTarget, report: GapReport, needed: ByTarget) -> WeightsByTarget:
        is_split = "_all_roots" in vars(self)
        if not (is_split or has_time_to_split(len(self._eligible), self.meter)):
            self.meter.expired = self.meter.stopped_early = True
            return self.best_of(self.known, targets)
        tree = self._whole_tree(targets)
        tree.needed = needed
        with jax.enable_x64():
            close_all(tree, report)
        self._learn(tree.incumbents, tree.bounds)
        return tree.incumbents.weights

    def _rounder(self) -> VarianceRounder:
        return VarianceRounder(self.instance.mandate, self.rng, self.instance.covariance, self.meter)

    def _whole_tree(self, targets: ByTarget) -> Tree:
        """Over all assets. It goes on from the last search, if that had the same targets."""
        targets, tree, self._last_tree = np.minimum(targets, top_return(self.mandate)), self._last_tree, None
        if tree is None or not np.array_equal(tree.incumbents.targets, targets):
            return self._rooted(targets, *self._convex_start(targets), self._all_roots).tree
        tree.incumbents.offer(self.best_of(self.known, targets))
        return tree

    def _search(self, targets: ByTarget, effort: float, time_share: float) -> WeightsByTarget:
        convex, known = self._convex_start(targets)
        # With no discrete limit, the relaxation fails only by rounding, which no choice of assets would mend.
        if (known == convex.weights).all() or self.mandate.is_convex:
            return known
        if self.meter.out_of_time():
            self._offer_stand_ins(best := self._best_known(targets), convex)
            best.offer(known)
            return best.weights
        is_whole = len(self._eligible) <= _MOST_SPLIT
        roots = self._all_roots if is_whole else Roots(self.instance, self.continuous, self._shortlist(convex))
        rooted = self._rooted(targets, convex, known, roots)
        tree, unit = rooted.tree, self.continuous.variance_unit
        search = partial(self._search_supports, rooted, time_share)
        if self._report_proof is not None and is_whole and effort:
            improve_by_proving(tree, self.mandate, search, effort, self._report_proof)
        else:
            improve(tree, self.mandate, search, effort)
        if is_whole:
            self._last_tree = tree
            self._proven.append((targets, tree.bounds * unit))
        else:
            try_outsiders(tree, self._convex.lower_bound(targets) / unit, search, effort)
        return tree.incumbents.weights

    def _convex_start(self, targets: ByTarget) -> tuple[Relaxed, WeightsByTarget]:
        """The convex relaxation, and the best feasible weights: its own where they are."""
        convex = self._convex.at(targets)
        self.meter.evaluations += len(targets)
        return convex, self.vetted(convex.weights, targets, fallback=self.best_of(self.known, targets))

    def _rooted(self, targets: ByTarget, convex: Relaxed, known: WeightsByTarget, roots: Roots) -> Rooted:
        incumbents = Incumbents(self.instance, self.continuous, targets, known)
        bounds = self._convex.lower_bound(targets) / self.continuous.variance_unit
        bounds[(known == convex.weights).all(1)] = np.inf  # the relaxation's own solution is feasible, so optimal
        return roots.at(incumbents, convex, bounds, self.meter)

    def _search_supports(self, rooted: Rooted, time_share: float, closing: ByTarget, effort: float) -> None:
        best, mandate = rooted.tree.incumbents, self.mandate
        if not (is_open := best.values > closing).any() or self.meter.out_of_time():
            return
        width = slots_for(mandate, rooted.guides[is_open], best.weights)
        start = start_of(mandate, width, best.weights, best.values, closing, rooted.guides, rooted.merits)
        found = self._supports.best_supports(start, best.targets, effort, time_share)
        # The kernel's weights carry its ridge, so the host solves each better support again.
        for row in np.flatnonzero(self.instance.variances(found) / self.continuous.variance_unit < best.values):
            best.offer(self.continuous.least_variance(without_dust(found[row]), best.targets[row])[None])

    def _shortlist(self, convex: Relaxed) -> Indices:
        """The assets that come nearest the top of the convex relaxation's ranking at some target."""
        place = np.argsort(np.argsort(-convex.merit, axis=1), axis=1).min(0)
        is_needed = self.mandate.required | (highest_return(self.mandate) > 0)
        ranked = self._eligible[np.argsort(np.where(is_needed, -1, place)[self._eligible], kind="stable")]
        return np.sort(ranked[: max(_SHORTLIST, is_needed.sum())])

    @cached_property
    def _convex(self) -> Relaxation:
        """The relaxation of what is searched. With fees that is not the instance's own."""
        if self.instance.mandate.fees is None:
            return self.relaxation
        return Relaxation(replace(self.instance, mandate=self.mandate), highest_return(self.mandate), self.meter)

    @cached_property
    def _all_roots(self) -> Roots:
        return Roots(self.instance, self.continuous, self._eligible)

    @cached_property
    def _supports(self) -> VarianceSearch:
        return VarianceSearch(self.instance, self.mandate, self.meter, self.rng)
