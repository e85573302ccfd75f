"""The open nodes of the perspective tree, in subtrees that each have a restricted problem.

Deep in a tree many assets are fixed to zero, and those that are held need no diagonal. So a subtree restarts with a
smaller problem, in which the other assets' diagonal can be larger.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, ByPortfolio, Indices, PortfolioMask
from jaxport.problem.cardinality import HELD, UNDECIDED, ZERO, branch
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.perspective_bound import Nodes
from jaxport.solver.branch_and_bound.reformulation import HostNodes, Reformulation, RestrictedProblem
from jaxport.solver.budget import restart_work
from jaxport.tolerances import NEVER_ZERO


def nodes_in(nodes: HostNodes, rows: Indices | PortfolioMask | slice) -> HostNodes:
    return Nodes(*(x[rows] for x in nodes))


class NodeQueue(NamedTuple):
    """Open nodes, with what the tree knows of each."""

    nodes: HostNodes
    target: Indices
    bound: ByPortfolio  # until a node is processed, its parent's
    retries: Indices  # how often it had nothing to branch on
    round_created: Indices

    @property
    def size(self) -> int:
        return len(self.target)

    def rows(self, chosen: Indices | PortfolioMask | slice) -> "NodeQueue":
        return NodeQueue(nodes_in(self.nodes, chosen), *(x[chosen] for x in self[1:]))

    def children(self, assets: Indices) -> "list[NodeQueue]":
        """Branch each node on its asset: once at zero, and once held."""
        return [
            self._replace(nodes=self.nodes._replace(domain=domains), retries=0 * self.retries)
            for domains in branch(self.nodes.domain, assets, HELD)
        ]


def queue_of_roots(nodes: HostNodes, targets: Indices, bounds: ByPortfolio) -> NodeQueue:
    return NodeQueue(nodes, targets, bounds, np.zeros_like(targets), np.zeros_like(targets))


def joined_queues(parts: list[NodeQueue]) -> NodeQueue:
    nodes, *rest = zip(*parts)
    return NodeQueue(Nodes(*map(np.concatenate, zip(*nodes))), *map(np.concatenate, rest))


@dataclass(eq=False)
class Subtree:
    """Open nodes that share a restricted problem."""

    problem: RestrictedProblem
    queue: NodeQueue
    gains: ByAsset  # `diagonal_gains`, summed over the nodes processed so far
    work: float = 0.0  # since the last restart

    @property
    def bytes(self) -> int:
        return sum(x.nbytes for x in (*self.queue.nodes, *self.queue[1:])) + self.problem.bytes

    def parts_to_restart(self) -> list[NodeQueue]:
        """Return its nodes as one or two parts if a restart would pay for itself, and otherwise none."""
        ratio = settings.RESTART_WORK_RATIO
        if self.work < ratio * restart_work(0) or self.queue.size < settings.NODE_BATCH:
            return []
        parts = self._halves() if self.queue.size >= settings.LEAST_NODES_TO_HALVE else [self.queue]
        sizes = [int((part.nodes.domain != ZERO).any(0).sum()) for part in parts]
        has_shrunk = len(parts) > 1 or sizes[0] < settings.RESTART_SHRINKAGE * len(self.problem)
        is_overdue = self.work > settings.OVERDUE_RESTART_WORK_RATIO * restart_work(sizes[0])
        return parts if (has_shrunk or is_overdue) and self.work > ratio * sum(map(restart_work, sizes)) else []

    def _halves(self) -> list[NodeQueue]:
        """Divide the nodes by target or, at a single target, by the asset that divides them most evenly."""
        domains = self.queue.nodes.domain
        target = self.queue.target
        if target.min() < target.max():
            is_first = target <= min(np.median(target), target.max() - 1)
        else:
            evenness = np.minimum((domains == HELD).sum(0), (domains == ZERO).sum(0))
            is_first = domains[:, evenness.argmax()] == HELD
        return [self.queue.rows(rows) for rows in (is_first, ~is_first) if rows.any()]

    def restarted(self, part: NodeQueue, reformulation: Reformulation) -> "Subtree":
        """Return a subtree of these nodes, without the assets that are zero in all, and with its own diagonal."""
        domains = part.nodes.domain
        kept = (domains != ZERO).any(0)
        undecided_share = (domains == UNDECIDED).mean(0)[kept] + settings.LEAST_UNDECIDED_SHARE
        diagonal = self.problem.model.diagonal[kept] + settings.LEAST_PRIORITY_DIAGONAL
        observed = self.gains[kept] * undecided_share
        even = undecided_share / np.maximum(self.problem.variances[kept], settings.LEAST_SCALING_VARIANCE)
        priority = observed / (observed @ diagonal + NEVER_ZERO) + settings.EVEN_PRIORITY * even / (even @ diagonal)
        is_optimised = len(priority) <= settings.MOST_OPTIMISED_AT_RESTART
        problem = RestrictedProblem(reformulation, self.problem.assets[kept], priority if is_optimised else None)
        nodes = part.nodes._replace(domain=domains[:, kept], weights=part.nodes.weights[:, kept])
        return Subtree(problem, part._replace(nodes=nodes), self.gains[kept])
