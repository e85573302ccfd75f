"""A tree whose nodes are solved one at a time on the host: a best-first queue for each target, with dives."""

import heapq
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from jaxport.arrays import ByTarget, Indices
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.tree import GapReport, Tree
from jaxport.solver.budget import Budget
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.tolerances import MIP_GAP


@dataclass(order=True, slots=True)
class QueuedNode:
    bound: float
    is_dived_into: bool = field(compare=False, default=True, kw_only=True)  # if it is its parent's last child


_Node = TypeVar("_Node", bound=QueuedNode)


class BestFirstTree(Tree, Generic[_Node]):
    """Dives from the top of a target's queue. Its unit of work is one node."""

    def __init__(
        self,
        roots: list[_Node],
        incumbents: Incumbents,
        budget: Budget,
        least_risk: float,
        rounding: float,
        node_bytes: int,
    ) -> None:
        super().__init__(incumbents, budget, least_risk, rounding, settings.FINISHING_NODES)
        self._most_nodes = settings.MOST_TREE_BYTES // node_bytes
        self._queues = [[root] for root in roots]

    @abstractmethod
    def _process(self, node: _Node, target: int) -> list[_Node]:
        """Solve a node and return its children. The last is the one to dive into."""

    def close_gaps(self, report: GapReport, most_work: float = np.inf) -> None:
        for least_gap in self._proof_rounds(report, most_work):
            target = int(self._cheapest_first(least_gap)[0])
            is_finishing = self._gap_at(target) <= MIP_GAP
            before = self.work
            self._dive(target)
            self._finishing_work += is_finishing * (self.work - before)

    def close_narrow_gaps(self, nodes_each: float, widest_gap: float, least_gap: float = 0.0) -> None:
        """Close the narrowest gaps first, each with at most this many nodes, until two in a row stay open."""
        failures = 0
        for target in np.argsort(self.gaps, kind="stable").tolist():
            end = self.work + nodes_each
            while least_gap < self._gap_at(target) <= widest_gap and self.work < end and not self.budget.exhausted():
                self._dive(target)
            failures = failures + 1 if self._gap_at(target) > least_gap else 0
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
                if children and children[-1].is_dived_into:
                    stack.append(children.pop())
                for child in children:
                    heapq.heappush(queue, child)
        for node in stack:
            heapq.heappush(queue, node)
