"""Branch and bound for a scenario risk, with an exact solve of each node's linear relaxation."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxport.arrays import ByAsset
from jaxport.problem.cardinality import HELD, UNDECIDED, ZERO, Domain, branch, contains, domains_of
from jaxport.problem.losses import Losses
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.best_first import BestFirstTree, QueuedNode
from jaxport.solver.budget import Budget
from jaxport.solver.convex.column_generation import ScenarioSolution, least_risk_in
from jaxport.solver.convex.regions import Region
from jaxport.solver.convex.relaxations import RelaxedSolutions, ScenarioRelaxation
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.tolerances import LP_ABSOLUTE_GAP, ZERO_WEIGHT


@dataclass(order=True, slots=True)
class _Node(QueuedNode):
    domain: Domain = field(compare=False)
    guess: ByAsset = field(compare=False)  # the parent's weights, in float32
    scores: ByAsset = field(compare=False)  # they rank the assets that are likely to enter


class ScenarioTree(BestFirstTree[_Node]):
    """Branches on whether an asset is held."""

    def __init__(
        self,
        losses: Losses,
        subproblem: Subproblem,
        relaxation: ScenarioRelaxation,
        roots: RelaxedSolutions,
        incumbents: Incumbents,
        budget: Budget,
    ) -> None:
        rounding = LP_ABSOLUTE_GAP if losses.form.power == 1 else 0.0
        self._losses = losses
        self._subproblem = subproblem
        self._relaxation = relaxation.nodes
        self._rules = subproblem.mandate.presolved_cardinality
        node_bytes = settings.NODE_BYTES_EACH * len(subproblem.mandate) + settings.NODE_BYTES_MORE
        domain = self._rules.propagate_fully(relaxation.nodes.root)
        assert domain is not None  # the incumbents are feasible
        starts = zip(relaxation.tangents(incumbents.targets), roots.weights, roots.scores)
        nodes = [_Node(bound, domain, guess, scores) for bound, guess, scores in starts]
        super().__init__(nodes, incumbents, budget, -np.inf, rounding, node_bytes)

    def _process(self, node: _Node, target: int) -> list[_Node]:
        cutoff = self.cutoffs[target]
        if node.bound >= cutoff:
            return []
        target_return = self.incumbents.targets[target]
        region = self._relaxation.region(node.domain, target_return)
        solution = least_risk_in(region, self._losses, node.guess.astype(float), self.budget, cutoff, node.scores)
        self.work += 1
        bound = max(node.bound, solution.bound)
        if contains(node.domain, domains_of(self.incumbents.weights[target])):
            self._check_bounds(target, solution.bound, solution.multipliers)
        if bound >= cutoff:
            return []
        if self.budget.out_of_time():
            return [replace(node, bound=bound)]
        if self._branching_asset(node.domain, solution.weights) is None:
            self.incumbents.offer(self._subproblem.cleaned(solution.weights, target_return)[None])
            self._record_leaf(target, bound)
            return []
        scores = np.zeros(len(node.domain), np.float32)
        scores[region.assets] = -solution.reduced_costs[:, -1]
        domain = self._fix_by_reduced_costs(node.domain, region, solution, cutoff)
        guess = solution.weights.astype(np.float32)
        children = self._branch(domain, solution.weights)
        return [_Node(bound, child, guess, scores) for child in children if child is not None]

    def _fix_by_reduced_costs(
        self, domain: Domain, region: Region, solution: ScenarioSolution, cutoff: float
    ) -> Domain:
        """Fix to zero each unused asset whose buy-in alone would take the bound to the cutoff."""
        cost = self._subproblem.mandate.floor[region.assets] * solution.reduced_costs.min(1)
        is_unused = (domain[region.assets] == UNDECIDED) & (solution.weights[region.assets] <= ZERO_WEIGHT)
        domain = domain.copy()
        domain[region.assets[is_unused & (solution.bound + cost >= cutoff)]] = ZERO
        return domain

    def _branching_asset(self, domain: Domain, weights: ByAsset) -> int | None:
        """Choose the largest undecided holding that breaks a discrete rule or, failing that, its buy-in."""
        is_held = weights > ZERO_WEIGHT
        is_under_buy_in = weights < self._subproblem.mandate.floor - ZERO_WEIGHT
        for breaks_a_rule in (*self._rules.assets_in_broken_rules(is_held), is_under_buy_in):
            if (candidates := breaks_a_rule & is_held & (domain == UNDECIDED)).any():
                return int((weights * candidates).argmax())
        return None

    def _branch(self, domain: Domain, weights: ByAsset) -> list[Domain | None]:
        """Return the children's domains, with None for an infeasible one.

        Fixing an asset that has its buy-in as held leaves the solution as it is, so that child branches again unsolved.
        """
        floor = self._subproblem.mandate.floor
        children = []
        while (asset := self._branching_asset(domain, weights)) is not None:
            without, domain = branch(domain, asset, HELD)
            children.append(self._propagated(without))
            propagated = self._propagated(domain)
            if weights[asset] < floor[asset] / 2:  # nearer to zero than to its buy-in, so dive without it
                return [*children[:-1], propagated, children[-1]]
            if weights[asset] < floor[asset] - ZERO_WEIGHT or propagated is None or (propagated != domain).any():
                return [*children, propagated]
        return [*children, domain]

    def _propagated(self, domain: Domain) -> Domain | None:
        propagated = self._rules.propagate_fully(domain)
        return None if propagated is None or (propagated == ZERO).all() else propagated
