"""The method for variance: two relaxations, branch and bound where that is cheap, and local search for the rest."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxport.arrays import ByTarget, Indices, WeightsByTarget
from jaxport.kernels.conversions import to_weights
from jaxport.kernels.slots import Portfolios
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.perspective_tree import PerspectiveTree
from jaxport.solver.branch_and_bound.root import RootRelaxation, SolvedRoots
from jaxport.solver.branch_and_bound.tree import GapReport
from jaxport.solver.convex.relaxations import RelaxedSolutions
from jaxport.solver.convex.subproblem import without_rounding_noise
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.local_search.start import slots_for, start_of
from jaxport.solver.local_search.variance_search import VarianceSearch
from jaxport.solver.methods import variance_schedule
from jaxport.solver.methods.method import ExactMethod, Solutions
from jaxport.solver.variance_kernel.problem import padded_problem


@dataclass(eq=False)
class VarianceMethod(ExactMethod):
    """Minimises the variance. Its `relaxation` must be that of the feasible set that it searches."""

    # If given, every search is to be followed by a proof, which then does most of the searching.
    proof_report: GapReport | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._eligible = np.flatnonzero(self.mandate.eligible)
        self._is_small = len(self._eligible) <= settings.MOST_FACTORISED_ASSETS
        self._root_of_all: RootRelaxation | None = None  # made when first needed, since it factorises the covariance

    def tighten_bounds(self, targets: ByTarget) -> None:
        targets = self.reachable(targets)
        if self.mandate.is_convex or not self._is_small or self.budget.out_of_time():
            self.relaxation.at(targets)
        else:
            tree = self._new_tree(targets)
            variance_schedule.close_narrow_gaps(tree, self.effort)
            self._learn_from(tree)

    def bound_rounding(self, targets: ByTarget) -> ByTarget:
        return self.relaxation.lower_bound.rounding(targets)

    def _relaxation_bound(self, targets: ByTarget) -> ByTarget:
        return self.relaxation.lower_bound(targets)

    def _has_time_for_a_tree(self) -> bool:
        return self._root_of_all is not None or self.budget.has_time_to_split(len(self._eligible))

    def _new_tree(self, targets: ByTarget) -> PerspectiveTree:
        convex, best = self._solve_relaxation(targets)
        return self._solve_roots(self._root_over_all_assets(), targets, convex, best).tree

    def _search(self, targets: ByTarget, effort: float, time_share: float) -> Solutions:
        convex, best = self._solve_relaxation(targets)
        # With no discrete limit, the relaxation fails only by rounding, which no choice of assets would mend.
        if (best == convex.weights).all() or self.mandate.is_convex:
            return Solutions(best)
        if self.budget.out_of_time():
            incumbents = self._incumbents(targets)
            self._offer_rounded(convex, incumbents)
            incumbents.offer(best)
            return Solutions(incumbents.weights)

        root = self._root_over_all_assets() if self._is_small else self._root_over(self._shortlist(convex))
        roots = self._solve_roots(root, targets, convex, best)
        tree = roots.tree
        local_search = partial(self._search_locally, roots, time_share)
        if self.proof_report is not None and self._is_small and effort:
            variance_schedule.improve_by_proving(tree, self.mandate, local_search, effort, self.proof_report)
        else:
            variance_schedule.improve(tree, self.mandate, local_search, effort)
        if not self._is_small:
            variance_schedule.try_other_assets(tree, self._scaled_relaxation_bound(targets), local_search, effort)
            return Solutions(tree.incumbents.weights)
        self._keep_bounds(tree)
        return Solutions(tree.incumbents.weights, tree)

    def _solve_relaxation(self, targets: ByTarget) -> tuple[RelaxedSolutions, WeightsByTarget]:
        """Return the convex relaxation's solutions, and the best weights known: its own wherever they are feasible."""
        convex = self.relaxation.at(targets)
        self.budget.evaluations += len(targets)
        return convex, self._feasible_or(self.pool.best_at(targets), convex.weights, targets)

    def _scaled_relaxation_bound(self, targets: ByTarget) -> ByTarget:
        return self.relaxation.lower_bound(targets) / self.subproblem.variance_unit

    def _root_over(self, assets: Indices) -> RootRelaxation:
        return RootRelaxation(self.instance, self.subproblem, self.feasible.highest, assets)

    def _root_over_all_assets(self) -> RootRelaxation:
        if self._root_of_all is None:
            self._root_of_all = self._root_over(self._eligible)
        return self._root_of_all

    def _solve_roots(
        self, root: RootRelaxation, targets: ByTarget, convex: RelaxedSolutions, best: WeightsByTarget
    ) -> SolvedRoots:
        bounds = self._scaled_relaxation_bound(targets)
        bounds[(best == convex.weights).all(1)] = np.inf  # the relaxation's own solution is feasible, so optimal
        return root.solve(Incumbents(self.scorer, self.subproblem, targets, best), convex, bounds, self.budget)

    def _search_locally(self, roots: SolvedRoots, time_share: float, good_enough: ByTarget, effort: float) -> None:
        incumbents = roots.tree.incumbents
        is_open = incumbents.values > good_enough
        if not is_open.any() or self.budget.out_of_time():
            return
        width = slots_for(self.mandate, roots.relaxed_weights[is_open], incumbents.weights)
        start = start_of(
            self.mandate, width, incumbents.weights, incumbents.values, good_enough, roots.relaxed_weights, roots.scores
        )
        # With one target there is no neighbour to borrow from, and the other roundings take that part.
        count = settings.CANDIDATES if len(is_open) == 1 else 1
        starts = [start.incumbents, *(Portfolios(*(x[:, i] for x in start.initial_supports)) for i in range(count))]
        targets = self.subproblem.pieces.scaled(incumbents.targets)
        supports = self._local_search.best_supports(starts, start.values, good_enough, targets, effort, time_share)
        found = to_weights(supports, len(self.mandate))
        # The kernel allows more rounding than a result may have, so the host solves each better support again.
        values = self.instance.covariance.variances(found) / self.subproblem.variance_unit
        for row in np.flatnonzero(values < incumbents.values):
            incumbents.offer(
                self.subproblem.least_variance(without_rounding_noise(found[row]), incumbents.targets[row])[None]
            )

    def _shortlist(self, convex: RelaxedSolutions) -> Indices:
        """Choose the assets that come nearest the top of the convex relaxation's ranking at some target."""
        place = np.argsort(np.argsort(-convex.scores, axis=1), axis=1).min(0)
        is_needed = self.mandate.required | (self.feasible.highest > 0)
        ranked = self._eligible[np.argsort(np.where(is_needed, -1, place)[self._eligible], kind="stable")]
        return np.sort(ranked[: max(settings.SHORTLISTED_ASSETS, is_needed.sum())])

    @cached_property
    def _local_search(self) -> VarianceSearch:
        return VarianceSearch(padded_problem(self.instance, self.mandate), self.budget, self.rng)
