"""The open nodes of all targets, the bounds that they leave, and one round of visits to some of them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByPortfolio, ByTarget, Indices
from jaxport.runtime.compiling import Meter
from jaxport.solver.proof import effort
from jaxport.solver.proof.incumbents import Incumbents
from jaxport.solver.proof.pending import Pending, joined
from jaxport.solver.proof.readings import merit_of
from jaxport.solver.proof.shortlist import batch_size
from jaxport.solver.proof.subtree import Subtree
from jaxport.solver.proof.universe import Universe
from jaxport.solver.proof.visits import Outcome, solved_exactly, visited
from jaxport.tolerances import NEVER_ZERO

# Rounding a solution costs about a third of a batch.
_BATCHES_FOR_A_ROUNDING = 4

# The built-in `map`, or that of a pool of threads.
Map = Callable[..., Iterable]


class Turn(NamedTuple):
    """Some nodes of a subtree."""

    subtree: Subtree
    rows: Indices


class Tree:
    def __init__(self, universe: Universe, incumbents: Incumbents, roots: Subtree, meter: Meter) -> None:
        self._universe, self.incumbents, self.subtrees, self.meter = universe, incumbents, [roots], meter
        self._scaled_targets = universe.scaled(incumbents.targets)
        self._of_leaves = np.full(len(self), np.inf)  # the least bound of the nodes that an exact solve has ended
        self.needed = np.full(len(self), np.inf)  # a bound that is as high is of no more interest
        self.work, self.rounds = 0.0, 0
        self.finish_by = np.inf  # once every gap is small enough, the work at which to leave the rest

    def __len__(self) -> int:
        return len(self._scaled_targets)

    @property
    def bounds(self) -> ByTarget:
        """No feasible portfolio at a target has a lower value. What was closed lay above a cutoff, which only falls.

        No bound exceeds the incumbent, so a wrongly closed node looks like a proof. Test from a bad incumbent.
        """
        bounds = np.minimum(self._cutoffs, self._of_leaves)
        for subtree in self.subtrees:
            np.minimum.at(bounds, subtree.pending.target, subtree.pending.bound)
        return np.maximum.accumulate(np.maximum(bounds, 0))

    @property
    def _cutoffs(self) -> ByTarget:
        return np.minimum(self.incumbents.cutoffs, self.needed)

    def gaps(self, subtree: Subtree) -> ByPortfolio:
        """Of its nodes, as shares of their cutoffs."""
        cutoffs = self._cutoffs[subtree.pending.target]
        return 1 - subtree.pending.bound / np.maximum(cutoffs, NEVER_ZERO)

    def has_open_nodes(self) -> bool:
        """It first drops those that a better incumbent has closed."""
        cutoffs = self._cutoffs
        for subtree in self.subtrees:
            if not (is_open := np.maximum(subtree.pending.bound, 0) < cutoffs[subtree.pending.target]).all():
                subtree.pending = subtree.pending.rows(is_open)
        self.subtrees = [subtree for subtree in self.subtrees if subtree.pending.size]
        return bool(self.subtrees)

    def visit(self, turns: list[Turn], in_numpy: bool, each: Map = map) -> None:
        """One round. Its result does not depend on how `each` shares out the batches."""
        self.rounds += 1
        batches, owners, cutoffs, solves = [], [], self._cutoffs, self.incumbents.solves
        for subtree, rows in turns:
            shortlist, size = subtree.shortlist, len(rows) if in_numpy else batch_size()
            solve = shortlist.relax if in_numpy else shortlist.compiled_relax(self.meter)
            for first in range(0, len(rows), size):
                batch = subtree.pending.rows(rows[first : first + size])
                batch.born[:] = self.rounds
                batches.append(partial(visited, batch, shortlist, solve, self._scaled_targets, cutoffs))
                owners.append(subtree)
        outcomes = list(each(lambda batch: batch(), batches))

        for subtree, rows in turns:
            own = [outcome for owner, outcome in zip(owners, outcomes) if owner is subtree]
            self._take_in(subtree, rows, own)
            work = len(rows) * effort.visit_work(len(subtree.shortlist), in_numpy)
            work += len(own) * effort.call_work(in_numpy)
            subtree.work, self.work = subtree.work + work, self.work + work
            self.meter.evaluations += len(rows)
        self.work += (self.incumbents.solves - solves) * effort.EXACT_SOLVE_WORK

    def narrow(self, turns: list[Turn], each: Map = map) -> None:
        """Give new shortlists to those of these subtrees that have earned them."""
        due = [(subtree, part) for subtree, _ in turns for part in subtree.due_parts()]
        if due and not effort.has_time_to_split(max(len(x.shortlist) for x, _ in due), self.meter, len(due)):
            return
        narrowed = list(each(lambda job: job[0].narrowed_to(job[1], self._universe), due))
        self.work += sum(effort.shortlist_work(len(subtree.shortlist)) for subtree in narrowed)
        replaced = {subtree for subtree, _ in due}
        self.subtrees = [subtree for subtree in self.subtrees if subtree not in replaced] + narrowed

    def _take_in(self, subtree: Subtree, rows: Indices, outcomes: list[Outcome]) -> None:
        """Put their children in place of the visited nodes."""
        for outcome in outcomes[::_BATCHES_FOR_A_ROUNDING]:
            self._try_roundings(outcome, subtree.shortlist.assets)
        parts = [subtree.pending.rows(np.delete(np.arange(subtree.pending.size), rows))]
        for outcome in outcomes:
            subtree.gains = subtree.gains + outcome.gains
            parts += outcome.children
            for row in range(outcome.stuck.size):
                parts += self._after_exact_solve(outcome.stuck.rows(slice(row, row + 1)), subtree)
        subtree.pending = joined(parts)

    def _try_roundings(self, outcome: Outcome, assets: Indices) -> None:
        found, spread = outcome.to_round, partial(self._universe.spread, assets=assets)
        merit, counts = spread(merit_of(found), fill=-np.inf), spread(found.held).sum(1)
        for rounding in zip(outcome.their_targets, spread(found.weights), merit, counts):
            self.incumbents.try_rounding(*rounding)

    def _after_exact_solve(self, node: Pending, subtree: Subtree) -> list[Pending]:
        if self.meter.out_of_time():
            return [node]
        bound, children = solved_exactly(node, subtree.shortlist, self._universe, self.incumbents)
        if not children:
            np.minimum.at(self._of_leaves, node.target, bound)
        return children
