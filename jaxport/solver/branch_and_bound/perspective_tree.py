"""Branch and bound for variance, in rounds that each process batches of nodes on the perspective relaxation."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeAlias

import jax
import numpy as np

from jaxport.arrays import ByPortfolio, ByTarget, Indices
from jaxport.problem.cardinality import HELD, ZERO, contains, domains_of
from jaxport.runtime.cores import core_count, one_blas_thread
from jaxport.solver import settings
from jaxport.solver.branch_and_bound import node_selection
from jaxport.solver.branch_and_bound.node_processing import Processed, process_batch, process_exactly, rounding_scores
from jaxport.solver.branch_and_bound.node_queue import NodeQueue, Subtree, joined_queues
from jaxport.solver.branch_and_bound.node_selection import Selection
from jaxport.solver.branch_and_bound.reformulation import Reformulation, RestrictedProblem, batch_size
from jaxport.solver.branch_and_bound.tree import GapReport, Tree
from jaxport.solver.budget import EXACT_SOLVE_WORK, Budget, batch_work, node_work, restart_work
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.heuristics import RoundingHeuristic
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.tolerances import MIP_GAP

# The built-in `map`, or that of a pool of threads.
_Map: TypeAlias = Callable[..., Iterable]


class PerspectiveTree(Tree):
    """Keeps the open nodes of all targets in subtrees. Its unit of work is that of `budget.py`."""

    def __init__(
        self,
        reformulation: Reformulation,
        subproblem: Subproblem,
        roots: Subtree,
        incumbents: Incumbents,
        heuristic: RoundingHeuristic,
        budget: Budget,
    ) -> None:
        super().__init__(incumbents, budget, least_risk=0.0, rounding=0.0, finishing_work=settings.FINISHING_WORK)
        self.subtrees = [roots]
        self._reformulation = reformulation
        self._subproblem = subproblem
        self._heuristic = heuristic
        self._scaled_targets = reformulation.scaled(incumbents.targets)
        self._rounds = 0

    def close_gaps(self, report: GapReport, most_work: float = np.inf) -> None:
        """The batches of a round are independent, so they go to all cores."""
        compile_from = self.work + settings.WORK_BEFORE_COMPILING
        with jax.enable_x64(), one_blas_thread(), ThreadPoolExecutor(core_count()) as threads:
            for least_gap in self._proof_rounds(report, most_work):
                gaps = self._node_gaps()
                is_full = sum(subtree.bytes for subtree in self.subtrees) > settings.MOST_TREE_BYTES
                if is_full:
                    selections = list(node_selection.depth_first(self.subtrees))
                else:
                    targets = self._cheapest_first(least_gap)
                    selections = list(node_selection.widest_gaps(self.subtrees, gaps, targets, least_gap))
                gaps_by_subtree = dict(zip(self.subtrees, gaps))
                selected_gaps = np.concatenate([gaps_by_subtree[subtree][rows] for subtree, rows in selections])
                before = self.work
                work = sum(len(rows) * node_work(len(subtree.problem), in_numpy=True) for subtree, rows in selections)
                self._process(selections, self.work + work < compile_from, threads.map)
                if not is_full:
                    self._restart(selections, threads.map)
                self._finishing_work += (selected_gaps <= MIP_GAP).mean() * (self.work - before)

    def close_narrow_gaps(self, work: float, widest_gap: float) -> None:
        """Spend about this much work, with nothing to compile, on the targets that are nearest to proven."""
        end = self.work + work
        while self._prune() and not self.budget.exhausted():
            gaps = self._node_gaps()
            selections = node_selection.narrowest_targets(self.subtrees, gaps, len(self), widest_gap, end - self.work)
            if not self._process_in_numpy(selections):
                return

    def dive(self, targets: Indices, work: float) -> None:
        """Spend this much work, with nothing to compile, on following the best few children down to the leaves."""
        end = self.work + work
        count = max(2, settings.DIVE_NODES // max(len(targets), 1))
        first_round = 0
        while self.work < end and self._prune() and not self.budget.exhausted():
            went_on = self._process_in_numpy(node_selection.best_bounds(self.subtrees, targets, first_round, count))
            if not went_on and not first_round:
                return
            first_round = self._rounds if went_on else 0

    def check_nodes(self, problem: RestrictedProblem, queue: NodeQueue) -> None:
        """Test the bounds of those nodes that contain their incumbents.

        They are bounded again with no cutoff, since fixing by reduced costs may rightly remove an incumbent.
        """
        weights = self._reformulation.invested(self.incumbents.weights)
        intervals = np.where(self._reformulation.root == HELD, HELD, domains_of(weights))  # cash is always held
        is_inside = (np.delete(intervals, problem.assets, axis=1) == ZERO).all(1)
        is_checked = is_inside[queue.target] & contains(queue.nodes.domain, intervals[:, problem.assets][queue.target])
        if is_checked.any():
            queue = queue.rows(is_checked)
            found = problem.bound(queue.nodes, self._scaled_targets[queue.target], np.full(queue.size, np.inf))
            self._check_bounds(queue.target, found.bound, queue.nodes.multipliers)

    def _least_open_bounds(self) -> ByTarget:
        bounds = np.full(len(self), np.inf)
        for subtree in self.subtrees:
            np.minimum.at(bounds, subtree.queue.target, subtree.queue.bound)
        return bounds

    def _open_node_counts(self) -> Indices:
        return np.bincount(np.concatenate([subtree.queue.target for subtree in self.subtrees]), minlength=len(self))

    def _widest_gap(self) -> float:
        return max(gaps.max() for gaps in self._node_gaps()) if self._prune() else 0.0

    def _node_gaps(self) -> list[ByPortfolio]:
        cutoffs = self.cutoffs
        return [self.gaps_of(subtree.queue.bound, cutoffs[subtree.queue.target]) for subtree in self.subtrees]

    def _prune(self) -> bool:
        """Drop the nodes that a better incumbent has cut off, and tell whether any are left."""
        cutoffs = self.cutoffs
        for subtree in self.subtrees:
            is_open = np.maximum(subtree.queue.bound, 0) < cutoffs[subtree.queue.target]
            if not is_open.all():
                subtree.queue = subtree.queue.rows(is_open)
        self.subtrees = [subtree for subtree in self.subtrees if subtree.queue.size]
        return bool(self.subtrees)

    def _process_in_numpy(self, wanted: Iterable[Selection]) -> bool:
        """Process the nodes, and tell whether there were any."""
        if selections := [selection for selection in wanted if len(selection.rows)]:
            self._process(selections, in_numpy=True)
            self._restart(selections)
        return bool(selections)

    def _process(self, selections: list[Selection], in_numpy: bool, each: _Map = map) -> None:
        """Do one round. Its result does not depend on how `each` shares out the batches."""
        self._rounds += 1
        cutoffs = self.cutoffs
        roundings_before = self._heuristic.solves
        jobs = []
        owners = []
        for subtree, rows in selections:
            problem = subtree.problem
            size = len(rows) if in_numpy else batch_size()
            solve = problem.solve if in_numpy else problem.compiled_solver(self.budget)
            for first in range(0, len(rows), size):
                batch = subtree.queue.rows(rows[first : first + size])
                batch.round_created[:] = self._rounds  # the children inherit it
                jobs.append(partial(process_batch, batch, problem, solve, self._scaled_targets, cutoffs))
                owners.append(subtree)
        processed = list(each(lambda job: job(), jobs))
        for subtree, rows in selections:
            batches = [batch for owner, batch in zip(owners, processed) if owner is subtree]
            self._replace_by_children(subtree, rows, batches)
            work = len(rows) * node_work(len(subtree.problem), in_numpy) + len(batches) * batch_work(in_numpy)
            subtree.work += work
            self.work += work
            self.budget.evaluations += len(rows)
        self.work += (self._heuristic.solves - roundings_before) * EXACT_SOLVE_WORK

    def _restart(self, selections: list[Selection], each: _Map = map) -> None:
        """Restart those of these subtrees for which it pays."""
        due = [(subtree, part) for subtree, _ in selections for part in subtree.parts_to_restart()]
        if not due or not self.budget.has_time_to_split(max(len(subtree.problem) for subtree, _ in due), len(due)):
            return
        restarted = list(each(lambda job: job[0].restarted(job[1], self._reformulation), due))
        self.work += sum(restart_work(len(subtree.problem)) for subtree in restarted)
        replaced = {subtree for subtree, _ in due}
        self.subtrees = [subtree for subtree in self.subtrees if subtree not in replaced] + restarted

    def _replace_by_children(self, subtree: Subtree, rows: Indices, batches: list[Processed]) -> None:
        for batch in batches[:: settings.BATCHES_FOR_A_ROUNDING]:
            self._try_roundings(batch, subtree.problem.assets)
        self.check_nodes(subtree.problem, joined_queues([batch.pruned for batch in batches]))
        parts = [subtree.queue.rows(np.delete(np.arange(subtree.queue.size), rows))]
        for batch in batches:
            subtree.gains = subtree.gains + batch.gains
            parts += batch.children
            for row in range(batch.unbranched.size):
                parts += self._process_exactly(batch.unbranched.rows(slice(row, row + 1)), subtree.problem)
        subtree.queue = joined_queues(parts)

    def _try_roundings(self, batch: Processed, assets: Indices) -> None:
        expand = partial(self._reformulation.for_all_assets, assets=assets)
        scores = expand(rounding_scores(batch.to_round), fill=-np.inf)
        counts = expand(batch.to_round.held).sum(1)
        for rounding in zip(batch.targets_to_round, expand(batch.to_round.weights), scores, counts):
            self._heuristic.try_rounding(*rounding)

    def _process_exactly(self, node: NodeQueue, problem: RestrictedProblem) -> list[NodeQueue]:
        if self.budget.out_of_time():
            return [node]
        bound, children = process_exactly(node, problem, self._reformulation, self._subproblem, self.incumbents)
        self.work += EXACT_SOLVE_WORK
        if not children:
            self._record_leaf(int(node.target[0]), bound)
        return children
