"""What the methods share. A method finds the least risk at target returns, and most know nothing of lots."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.problem.feasibility import FeasibleSet
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.tree import GapReport, Tree
from jaxport.solver.convex.relaxations import RelaxedSolutions, VarianceRelaxation
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.heuristics import support_by_score
from jaxport.solver.incumbents import Incumbents, SolutionPool
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.request import Context


class Solutions(NamedTuple):
    """The best weights found at some targets."""

    weights: WeightsByTarget
    tree: Tree | None = None  # if the search has left one that a proof at the same targets can resume


@dataclass(eq=False)
class Method(ABC):
    """Searches a feasible set, and keeps all that it finds so that later requests start from it."""

    context: Context
    feasible: FeasibleSet
    relaxation: VarianceRelaxation  # of the variance whatever the risk, since that is quick and suggests assets to hold
    rng: np.random.Generator
    effort: float

    def __post_init__(self) -> None:
        self.instance = self.context.instance
        self.scorer = self.context.scorer
        self.budget = self.context.budget
        self.mandate = self.feasible.mandate
        self.subproblem = Subproblem(self.instance, self.mandate)
        self.pool = SolutionPool(self.scorer, self.feasible.highest, self.subproblem.return_slack)

    def solve(self, targets: ByTarget, effort: float = 1.0, time_share: float = 1.0) -> Solutions:
        """Return the best weights known at each rising target after a search.

        Minus infinity asks for the least risk.
        """
        targets = self.reachable(targets)
        found = self.search(targets, effort, time_share)
        return found._replace(weights=self.pool.best_at(targets))

    def search(self, targets: ByTarget, effort: float, time_share: float) -> Solutions:
        """Return what one search finds at reachable targets. It ends once this share of any time limit is used up."""
        with jax.enable_x64():
            found = self._search(targets, self.effort * effort, time_share)
        self.pool.add(found.weights)
        return found

    def reachable(self, targets: ByTarget) -> ByTarget:
        return np.minimum(targets, self.feasible.highest_return)

    @abstractmethod
    def _search(self, targets: ByTarget, effort: float, time_share: float) -> Solutions:
        """Find feasible weights that reach the targets."""

    def _feasible_or(self, fallback: WeightsByTarget, weights: WeightsByTarget, targets: ByTarget) -> WeightsByTarget:
        """Return the weights that are feasible and reach their targets, and `fallback` in place of the others."""
        is_sound = self.mandate.allows(weights) & self.subproblem.reaches(weights, targets)
        return np.where(is_sound[:, None], weights, fallback)


class ExactMethod(Method):
    """A method that solves each support exactly, and so has lower bounds and can prove its portfolios optimal."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._tree_bounds: list[tuple[ByTarget, ByTarget]] = []  # rising targets, and the least risk at each

    def lower_bound(self, targets: ByTarget) -> ByTarget:
        """Return a risk for each target that no feasible portfolio which reaches it is under."""
        bounds = self._relaxation_bound(targets)
        for bounded_targets, risks in self._tree_bounds:
            below = np.searchsorted(bounded_targets, targets + self.subproblem.return_slack, side="right")
            bounds = np.maximum(bounds, np.r_[-np.inf, risks][below])
        return bounds

    def adopt_bounds(self, other: "ExactMethod") -> None:
        """Take over the bounds of another method's trees, which must hold for every result."""
        self._tree_bounds += other._tree_bounds
        other._tree_bounds = []

    def prove(
        self, targets: ByTarget, report: GapReport, sufficient: ByTarget | None = None, tree: Tree | None = None
    ) -> WeightsByTarget:
        """Close the gaps at the rising targets, or raise the bounds to `sufficient` risks, and return the best weights.

        `tree` is the one that a search at these targets has left, if any.
        """
        if self.mandate.is_convex or self.budget.out_of_time():
            return self.pool.best_at(targets)
        if tree is not None:
            tree.incumbents.offer(self.pool.best_at(self.reachable(targets)))
        elif self._has_time_for_a_tree():
            tree = self._new_tree(self.reachable(targets))
        else:
            self.budget.expired = True
            return self.pool.best_at(targets)
        if sufficient is not None:
            tree.sufficient_bounds = sufficient / self.instance.risk.scale
        tree.close_gaps(report, self._most_proof_work(len(targets)))
        self._learn_from(tree)
        return tree.incumbents.weights

    @abstractmethod
    def tighten_bounds(self, targets: ByTarget) -> None:
        """Raise `lower_bound` at these targets as far as is cheap, with no search."""

    @abstractmethod
    def bound_rounding(self, targets: ByTarget) -> ByTarget:
        """Return how far under `lower_bound` the risk of a portfolio may lie that meets its target only by rounding."""

    @abstractmethod
    def _relaxation_bound(self, targets: ByTarget) -> ByTarget:
        """Return a lower bound from the tangents of the convex relaxation."""

    @abstractmethod
    def _new_tree(self, targets: ByTarget) -> Tree:
        """Solve the roots of a tree over all assets."""

    def _most_proof_work(self, n_targets: int) -> float:
        return np.inf

    def _has_time_for_a_tree(self) -> bool:
        return True

    def _incumbents(self, targets: ByTarget) -> Incumbents:
        return Incumbents(self.scorer, self.subproblem, targets, self.pool.best_at(targets))

    def _learn_from(self, tree: Tree) -> None:
        self.pool.add(tree.incumbents.weights)
        self._keep_bounds(tree)

    def _keep_bounds(self, tree: Tree) -> None:
        self._tree_bounds.append((tree.incumbents.targets, tree.bounds * self.instance.risk.scale))

    def _offer_rounded(self, relaxed: RelaxedSolutions, incumbents: Incumbents) -> None:
        """Round the variance's relaxation. That is quick, and serves the targets that the time does not reach."""
        overtime = self.budget.overtime()
        for row in coarse_to_fine(len(incumbents.targets))[: settings.MOST_ROUNDED_RELAXATIONS]:
            if overtime.out_of_time():
                return
            weights = relaxed.weights[row]
            if not self.mandate.is_convex:
                scores = RelaxedSolutions(*(x[row] for x in relaxed)).scores
                assets = support_by_score(self.mandate, scores, (weights > self.mandate.floor / 2).sum())
                point = self.subproblem.optimum_among(assets, weights, incumbents.targets[row])
                weights = self.subproblem.weights(point, assets)
            incumbents.offer(weights[None])
