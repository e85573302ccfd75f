"""Branch and bound for a scenario risk, with an exact solve of each node's linear relaxation."""

import heapq
from dataclasses import dataclass, field, replace

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, Indices
from jaxport.problem.cardinality import HELD, UNDECIDED, ZERO, Domain, branch, contains, domains_of
from jaxport.problem.losses import Losses
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.tree import GapReport, Tree
from jaxport.solver.budget import Budget
from jaxport.solver.convex.column_generation import ScenarioSolution, least_risk_in
from jaxport.solver.convex.regions import Region
from jaxport.solver.convex.relaxations import RelaxedSolutions, ScenarioRelaxation
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.tolerances import LP_ABSOLUTE_GAP, MIP_GAP, ZERO_WEIGHT


@dataclass(order=True, slots=True)
class _Node:
    bound: float
    domain: Domain = field(compare=False)
    guess: ByAsset = field(compare=False)  # the parent's weights, in float32
    scores: ByAsset = field(compare=False)  # they rank the assets that are likely to enter


class ScenarioTree(Tree):
    """Keeps a best-first queue for each target, and dives from its top. Its unit of work is one node."""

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
        super().__init__(incumbents, budget, -np.inf, rounding, settings.FINISHING_NODES)
        self._losses = losses
        self._subproblem = subproblem
        self._relaxation = relaxation.nodes
        self._rules = subproblem.mandate.presolved_cardinality
        node_bytes = settings.NODE_BYTES_EACH * len(subproblem.mandate) + settings.NODE_BYTES_MORE
        self._most_nodes = settings.MOST_TREE_BYTES // node_bytes
        domain = self._rules.propagate_fully(relaxation.nodes.root)
        assert domain is not None  # the incumbents are feasible
        starts = zip(relaxation.tangents(incumbents.targets), roots.weights, roots.scores)
        self._queues = [[_Node(bound, domain, guess, scores)] for bound, guess, scores in starts]

    def close_gaps(self, report: GapReport, most_work: float = np.inf) -> None:
        for least_gap in self._proof_rounds(report, most_work):
            target = int(self._cheapest_first(least_gap)[0])
            is_finishing = self._gap_at(target) <= MIP_GAP
            before = self.work
            self._dive(target)
            self._finishing_work += is_finishing * (self.work - before)

    def close_narrow_gaps(self, nodes_each: float, widest_gap: float) -> None:
        """Close the narrowest gaps first, each with at most this many nodes, until two in a row stay open."""
        failures = 0
        for target in np.argsort(self.gaps, kind="stable").tolist():
            end = self.work + nodes_each
            while 0 < self._gap_at(target) <= widest_gap and self.work < end and not self.budget.exhausted():
                self._dive(target)
            failures = failures + 1 if self._gap_at(target) else 0
            if failures == 2:
                return

    def dive_at_each(self, least_gap: float) -> None:
        """Dive once at each target whose gap is wider. Each dive ends at another feasible portfolio, if any."""
        for target in np.flatnonzero(self.gaps > least_gap).tolist():
            if self._gap_at(target) and not self.budget.exhausted():
                self._dive(target)

    def _least_open_bounds(self) -> ByTarget:
        return np.array([queue[0].bound if queue else np.inf for queue in self._queues])

    def _open_node_counts(self) -> Indices:
        return np.array([len(queue) for queue in self._queues])

    def _widest_gap(self) -> float:
        return float(self.gaps.max())

    def _gap_at(self, target: int) -> float:
        queue = self._queues[target]
        return float(self.gaps_of(np.asarray(queue[0].bound), self.cutoffs[target])) if queue else 0.0

    def _dive(self, target: int) -> None:
        """Go from the best node to a leaf.

        Once the memory is full, go through all its descendants, which adds no node.
        """
        queue = self._queues[target]
        stack = [heapq.heappop(queue)]
        is_full = sum(map(len, self._queues)) >= self._most_nodes
        while stack and not self.budget.out_of_time():
            children = self._process(stack.pop(), target)
            if is_full:
                stack += children
            else:
                for child in children[:-1]:
                    heapq.heappush(queue, child)
                stack += children[-1:]
        for node in stack:
            heapq.heappush(queue, node)

    def _process(self, node: _Node, target: int) -> list[_Node]:
        """Solve a node and return its children. The last is the one to dive into."""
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
