"""Chooses which open nodes of the perspective tree to process next. `gaps` has each subtree's nodes' gaps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByPortfolio, Indices
from jaxport.problem.cardinality import UNDECIDED
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.node_queue import Subtree
from jaxport.solver.branch_and_bound.reformulation import batch_size
from jaxport.solver.budget import node_work
from jaxport.tolerances import NEVER_ZERO


class Selection(NamedTuple):
    """Some nodes of a subtree."""

    subtree: Subtree
    rows: Indices


def widest_gaps(
    subtrees: list[Subtree], gaps: list[ByPortfolio], targets: Indices, least_gap: float
) -> Iterator[Selection]:
    """Select a round's worth of the nodes of widest gap at each of the first few targets, in whole batches."""
    batch = batch_size()
    targets = _enough_for_a_round(subtrees, targets)
    widest = np.full(max(subtree.queue.target.max() for subtree in subtrees) + 1, NEVER_ZERO)
    for subtree, own in zip(subtrees, gaps):
        np.maximum.at(widest, subtree.queue.target, np.minimum(own, 1))
    # As a share of its target's widest gap, so that a target that is nearly closed does not wait for the others.
    due = [
        (np.isin(subtree.queue.target, targets) & (own > least_gap)) * np.minimum(own, 1) / widest[subtree.queue.target]
        for subtree, own in zip(subtrees, gaps)
    ]
    work = 0.0
    for index in np.argsort([-own.max() for own in due], kind="stable"):
        wanted = int(np.count_nonzero(due[index]))
        if not wanted or work > settings.ROUND_WORK:
            return
        each = node_work(len(subtrees[index].problem), in_numpy=False)
        # Taking only the wider half keeps the order near to best-first.
        count = min(wanted, max(wanted // 2, 4 * batch), int(settings.ROUND_WORK / each)) // batch * batch or batch
        work += count * each
        # A batch costs as much part empty as full, so other targets' nodes fill it.
        yield Selection(subtrees[index], np.lexsort((-gaps[index], -due[index]))[:count])


def _enough_for_a_round(subtrees: list[Subtree], targets: Indices) -> Indices:
    """Return the first target, and as many of the next as keep their nodes within a few rounds' work."""
    work = np.zeros(max(subtree.queue.target.max() for subtree in subtrees) + 1)
    for subtree in subtrees:
        np.add.at(work, subtree.queue.target, node_work(len(subtree.problem), in_numpy=False))
    return targets[: max(1, int((work[targets].cumsum() <= settings.WORKING_SET_ROUNDS * settings.ROUND_WORK).sum()))]


def depth_first(subtrees: list[Subtree]) -> Iterator[Selection]:
    """Select a few batches of the newest nodes."""
    newest = subtrees[-1]
    yield Selection(newest, np.argsort(-newest.queue.round_created, kind="stable")[: 4 * batch_size()])


def narrowest_targets(
    subtrees: list[Subtree], gaps: list[ByPortfolio], n_targets: int, widest_gap: float, work: float
) -> Iterator[Selection]:
    """Select all nodes of the targets that are nearest to proven, as far as this much work is likely to close them."""
    target_gaps = np.zeros(n_targets)
    costs = np.zeros(n_targets)
    for subtree, own in zip(subtrees, gaps):
        queue = subtree.queue
        np.maximum.at(target_gaps, queue.target, own * (queue.nodes.domain == UNDECIDED).any(1))
        np.add.at(costs, queue.target, node_work(len(subtree.problem), in_numpy=True))
    by_gap = np.argsort(target_gaps, kind="stable")
    affordable = by_gap[costs[by_gap].cumsum() * settings.NODE_WORK_RESERVE <= work]
    chosen = affordable[target_gaps[affordable] <= widest_gap]
    for subtree in subtrees:
        yield Selection(subtree, np.flatnonzero(np.isin(subtree.queue.target, chosen)))


def best_bounds(subtrees: list[Subtree], targets: Indices, first_round: int, count: int) -> Iterator[Selection]:
    """Select in each subtree this many nodes of lowest bound for each target, of those created since a round."""
    for subtree in subtrees:
        queue = subtree.queue
        rows = np.flatnonzero(np.isin(queue.target, targets) & (queue.round_created >= first_round))
        rows = rows[np.lexsort((queue.bound[rows], queue.target[rows]))]
        place_at_target = np.arange(len(rows)) - np.searchsorted(queue.target[rows], queue.target[rows])
        yield Selection(subtree, rows[place_at_target < count])
