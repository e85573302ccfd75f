"""Solves each target's root of the perspective tree, for a bound, a first incumbent and a start for local search."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, Indices, WeightsByTarget
from jaxport.problem.instance import Instance
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.node_processing import HostSolutions, diagonal_gains, rounding_scores
from jaxport.solver.branch_and_bound.node_queue import Subtree, nodes_in, queue_of_roots
from jaxport.solver.branch_and_bound.perspective_bound import Nodes, bound_nodes
from jaxport.solver.branch_and_bound.perspective_tree import PerspectiveTree
from jaxport.solver.branch_and_bound.reformulation import HostNodes, Reformulation, RestrictedProblem
from jaxport.solver.budget import Budget
from jaxport.solver.convex.active_set import minimise
from jaxport.solver.convex.relaxations import RelaxedSolutions
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.heuristics import RoundingHeuristic
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.tolerances import BEYOND_THE_HIGHEST
from jaxport.tolerances import NEVER_ZERO


class SolvedRoots(NamedTuple):
    """A new tree, and what its roots suggest to a local search."""

    tree: PerspectiveTree
    relaxed_weights: WeightsByTarget
    scores: tuple[WeightsByTarget, WeightsByTarget]  # by the perspective relaxation, and by the convex one


class RootRelaxation:
    """The perspective relaxation for portfolios of some assets. Its bounds hold for a mandate only if those are all."""

    def __init__(self, instance: Instance, subproblem: Subproblem, highest: ByAsset, assets: Indices) -> None:
        """`highest` is the feasible portfolio of highest return."""
        self._subproblem = subproblem
        self._highest = highest
        self._reformulation = Reformulation(instance, subproblem.mandate)
        with_cash = np.r_[assets, self._reformulation.n_assets : len(self._reformulation)]
        priority = None
        if len(with_cash) <= settings.MOST_OPTIMISED_AT_ROOT:
            variances = self._reformulation.covariance(with_cash).diagonal()
            priority = 1 / np.maximum(variances, settings.LEAST_SCALING_VARIANCE)
        self._problem = RestrictedProblem(self._reformulation, with_cash, priority)

    def solve(self, incumbents: Incumbents, convex: RelaxedSolutions, bounds: ByTarget, budget: Budget) -> SolvedRoots:
        """Start from the convex solutions, whose `bounds` are in the incumbents' units, and round what is found."""
        reformulation = self._reformulation
        problem = self._problem
        heuristic = RoundingHeuristic(self._subproblem, incumbents)
        targets = np.flatnonzero(bounds < incumbents.cutoffs)
        returns = reformulation.scaled(incumbents.targets[targets])

        unfixed = np.tile(reformulation.root[problem.assets], (len(targets), 1))
        domains = self._fix_by_return(unfixed, returns)
        nodes = self._nodes(domains, convex.weights[targets], 2 * convex.multipliers[targets])
        found = self._converged(nodes, returns, incumbents.cutoffs[targets], budget)
        self._round(heuristic, targets, found, budget)
        budget.evaluations += len(targets)

        # Where the convex solution is far off, as under a least count, the rounding is the better start.
        nodes = self._nodes(found.nodes.domain, incumbents.weights[targets], heuristic.multipliers[targets])
        cutoffs = incumbents.cutoffs[targets]
        better = np.flatnonzero(problem.bound(nodes, returns, cutoffs).bound > found.bound)
        if len(better) and not budget.out_of_time():
            _overwrite(
                found, better, self._converged(nodes_in(nodes, better), returns[better], cutoffs[better], budget)
            )
            self._round(heuristic, targets, found, budget)

        domains = problem.bound(found.nodes, returns, incumbents.cutoffs[targets]).domain
        queue = queue_of_roots(found.nodes._replace(domain=domains), targets, np.maximum(found.bound, bounds[targets]))
        roots = Subtree(problem, queue, diagonal_gains(found))
        tree = PerspectiveTree(reformulation, self._subproblem, roots, incumbents, heuristic, budget)
        tree.check_nodes(problem, queue._replace(nodes=found.nodes._replace(domain=unfixed)))

        weights = convex.weights.copy()
        weights[targets] = reformulation.for_all_assets(found.weights, problem.assets)
        scores = convex.scores
        scores[targets] = self._scores(found, scores[targets])
        return SolvedRoots(tree, np.nan_to_num(weights), (scores, convex.scores))

    def _nodes(self, domains: np.ndarray, weights: WeightsByTarget, multipliers: np.ndarray) -> HostNodes:
        weights = self._reformulation.invested(weights)[:, self._problem.assets]
        prices = np.zeros((len(domains), self._reformulation.n_sets))
        return Nodes(domains, *(x.astype(np.float32) for x in (weights, multipliers, prices)))

    def _round(self, heuristic: RoundingHeuristic, targets: Indices, found: HostSolutions, budget: Budget) -> None:
        weights = self._reformulation.for_all_assets(found.weights, self._problem.assets)
        held = self._reformulation.for_all_assets(found.held, self._problem.assets)
        scores = self._scores(found, np.zeros_like(weights))
        overtime = budget.overtime()
        for row in coarse_to_fine(len(targets)):
            if not overtime.out_of_time():
                heuristic.try_rounding(targets[row], weights[row], scores[row], held[row].sum())

    def _scores(self, found: HostSolutions, of_other_assets: WeightsByTarget) -> WeightsByTarget:
        """Score all assets. Those outside the restricted problem come last, in the order that they have."""
        scores = self._reformulation.for_all_assets(rounding_scores(found), self._problem.assets, -np.inf)
        return np.where(scores > -np.inf, scores, of_other_assets - 2)

    def _converged(self, nodes: HostNodes, returns: ByTarget, cutoffs: ByTarget, budget: Budget) -> HostSolutions:
        """Take ADMM steps at each target until its bound stops moving."""
        found = self._problem.solve(nodes, returns, cutoffs, settings.ROOT_STEPS)
        moving = np.arange(len(returns))
        for _ in range(settings.MOST_ROOT_TURNS):
            if budget.out_of_time():
                break
            nodes = nodes_in(found.nodes, moving)
            further = self._problem.solve(nodes, returns[moving], cutoffs[moving], settings.ROOT_STEPS)
            with np.errstate(invalid="ignore"):
                has_moved = abs(further.bound - found.bound[moving]) > settings.ROOT_PROGRESS * abs(further.bound)
            _overwrite(found, moving, further)
            moving = moving[has_moved]
            if not len(moving):
                break
        return found

    def _fix_by_return(self, domains: np.ndarray, returns: ByTarget) -> np.ndarray:
        """Fix the assets without which, or with which, a target cannot be reached at any risk.

        Near the highest return almost no portfolio is feasible, which ADMM would take very long to find.
        """
        model = self._problem.model
        no_risk = model._replace(convex=0 * model.convex, diagonal=0 * model.diagonal, rebate=0 * model.rebate)
        multipliers = np.tile(self._highest_return_multipliers, (len(returns), 1))
        prices = np.zeros((len(returns), self._reformulation.n_sets))
        nodes = Nodes(domains, np.zeros(domains.shape), multipliers, prices)
        with np.errstate(all="ignore"):
            return bound_nodes(no_risk, nodes, returns, np.zeros(len(returns))).domain

    @cached_property
    def _highest_return_multipliers(self) -> ByAsset:
        """Multipliers that prove, for the assets of the highest return, that there is none higher."""
        assets = np.flatnonzero(self._highest)
        program = self._subproblem.program(assets, float(self._subproblem.mandate.net_return(self._highest)))
        program.row_low[RETURN_ROW] += BEYOND_THE_HIGHEST
        start = self._subproblem.start(self._highest, assets)
        multipliers = minimise(program._replace(scale=np.inf), start).multipliers
        return multipliers / (abs(multipliers).max() + NEVER_ZERO)


def _overwrite(found: HostSolutions, rows: Indices, further: HostSolutions) -> None:
    for known, new in zip((*found.nodes, *found[1:]), (*further.nodes, *further[1:])):
        known[rows] = new
