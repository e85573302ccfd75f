"""Branch and bound on which assets are held, with an exact solve at each node."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, WeightsByTarget
from jaxport.problem.losses import Losses
from jaxport.runtime.compiling import Meter
from jaxport.solver.best_known import BestKnown
from jaxport.solver.continuous import Continuous
from jaxport.solver.kernels.nodes import IN, OPEN, OUT
from jaxport.solver.proof.orders import MOST_BYTES
from jaxport.solver.scenarios.choices import Choices, Status
from jaxport.solver.scenarios.exact import Solved, least_risk_in
from jaxport.solver.scenarios.region import Region
from jaxport.solver.tolerances import DUST, ENOUGH_GAP, LP_CLOSED_AMOUNT

# What a node takes for each asset, and besides.
_BYTES_EACH, _BYTES_MORE = 9, 700
# Once every gap is small enough, closing them altogether may take this share of the solves so far, and this many.
_FINISHING_SHARE, _FINISHING_SOLVES = 0.5, 200


@dataclass(order=True, slots=True)
class _Node:
    bound: float
    status: Status = field(compare=False)
    guess: ByAsset = field(compare=False)  # the parent's weights, in float32
    merit: ByAsset = field(compare=False)


class Branching:
    """The open nodes of each target. Bounds are in the units of `Losses`."""

    def __init__(self, losses: Losses, continuous: Continuous, choices: Choices, best: BestKnown, meter: Meter) -> None:
        self._losses, self._continuous, self._choices, self.best, self._meter = losses, continuous, choices, best, meter
        self._heaps: list[list[_Node]] = [[] for _ in best.targets]
        self._of_leaves = np.full(len(best.targets), np.inf)  # the least bound of the nodes with nothing to branch on
        self._most_nodes = MOST_BYTES // (_BYTES_EACH * best.weights.shape[1] + _BYTES_MORE)
        self.needed = np.full(len(best.targets), np.inf)  # a bound that is as high is of no more interest
        self.solves = 0

    def plant(self, bounds: ByTarget, guesses: WeightsByTarget, merit: WeightsByTarget) -> None:
        root = self._choices.implied(self._choices.root)
        assert root is not None  # the incumbents are feasible
        for heap, bound, guess, ranking in zip(self._heaps, bounds, guesses, merit):
            heap.append(_Node(bound, root, guess, ranking))

    @property
    def bounds(self) -> ByTarget:
        """No feasible portfolio at a target has less risk. What was closed lay above a cutoff, which only falls."""
        return np.maximum.accumulate(np.minimum(np.minimum(self._cutoffs, self._of_leaves), self._lowest_open))

    @property
    def gaps(self) -> ByTarget:
        """Of the open nodes, as shares of the cutoffs. Zero where there is none."""
        cutoffs = self._cutoffs
        return np.maximum(cutoffs - self._lowest_open, 0) / (abs(cutoffs) + LP_CLOSED_AMOUNT)

    @property
    def _cutoffs(self) -> ByTarget:
        rounding = LP_CLOSED_AMOUNT if self._losses.form.power == 1 else 0
        return np.minimum(self.best.cutoffs - rounding, self.needed)

    @property
    def _lowest_open(self) -> ByTarget:
        return np.array([heap[0].bound if heap else np.inf for heap in self._heaps])

    def close_all(self, report: Callable[[float], None]) -> None:
        """Widest gap first, until none is left or the meter says stop. `report` is told the widest."""
        finish_by = np.inf
        while (gaps := self.gaps).any() and self.solves < finish_by and not self._meter.out_of_time():
            report(gaps.max())
            if gaps.max() <= ENOUGH_GAP:
                finish_by = min(finish_by, self.solves * (1 + _FINISHING_SHARE) + _FINISHING_SOLVES)
            self._dive(int(gaps.argmax()))

    def close_nearest(self, solves: float, widest_gap: float) -> None:
        """Narrowest gap first, each with at most this many solves, until two in a row stay open."""
        failures = 0
        for target in np.argsort(self.gaps, kind="stable"):
            end = self.solves + solves
            while 0 < self.gaps[target] <= widest_gap and self.solves < end and not self._meter.exhausted():
                self._dive(target)
            failures = failures + 1 if self.gaps[target] else 0
            if failures == 2:
                return

    def dive_at_each(self, least_gap: float) -> None:
        """Once at each target whose gap is wider. Each dive ends at another feasible portfolio, if any."""
        for target in np.flatnonzero(self.gaps > least_gap):
            if self.gaps[target] and not self._meter.exhausted():
                self._dive(int(target))

    def _dive(self, target: int) -> None:
        """From the lowest node to a leaf. Once the memory is full, through all its descendants, which adds no node."""
        heap, stack = self._heaps[target], [heapq.heappop(self._heaps[target])]
        is_full = sum(map(len, self._heaps)) >= self._most_nodes
        while stack and not self._meter.out_of_time():
            if children := self._children(stack.pop(), target):
                *others, deepest = children
                for child in [] if is_full else others:
                    heapq.heappush(heap, child)
                stack += children if is_full else [deepest]
        for node in stack:
            heapq.heappush(heap, node)

    def _children(self, node: _Node, target: int) -> list[_Node]:
        """The last is the one to go on with."""
        if node.bound >= (cutoff := self._cutoffs[target]):
            return []
        region = self._choices.region(node.status, self.best.targets[target])
        solved = least_risk_in(region, self._losses, node.guess.astype(float), self._meter, cutoff, node.merit)
        self.solves += 1
        bound = max(node.bound, solved.bound)
        if bound >= cutoff:
            return []
        if self._meter.out_of_time():
            return [_Node(bound, node.status, node.guess, node.merit)]
        if self._choices.to_branch_on(node.status, solved.weights) is None:
            self.best.offer(self._continuous.tidied(solved.weights, self.best.targets[target])[None])
            self._of_leaves[target] = min(self._of_leaves[target], bound)
            return []
        merit = np.zeros(len(node.status), np.float32)
        merit[region.assets] = -solved.reduced_costs[:, -1]
        status = self._without_the_too_dear(node.status, region, solved, cutoff)
        guess = solved.weights.astype(np.float32)
        return [_Node(bound, x, guess, merit) for x in self._split(status, solved.weights) if x is not None]

    def _without_the_too_dear(self, status: Status, region: Region, solved: Solved, cutoff: float) -> Status:
        """An asset is out if its buy-in alone would take the bound to the cutoff."""
        cost = self._continuous.mandate.floor[region.assets] * solved.reduced_costs.min(1)
        is_unused = (status[region.assets] == OPEN) & (solved.weights[region.assets] <= DUST)
        status = status.copy()
        status[region.assets[is_unused & (solved.bound + cost >= cutoff)]] = OUT
        return status

    def _split(self, status: Status, weights: ByAsset) -> list[Status | None]:
        """Taking in an asset that has its buy-in leaves the solution as it is, so it branches again with no solve."""
        parts, floor = [], self._continuous.mandate.floor
        while (asset := self._choices.to_branch_on(status, weights)) is not None:
            without, within = status.copy(), status.copy()
            without[asset], within[asset] = OUT, IN
            parts.append(self._choices.implied(without))
            status, implied = within, self._choices.implied(within)
            if weights[asset] < floor[asset] / 2:
                return [*parts[:-1], implied, parts[-1]]
            if weights[asset] < floor[asset] - DUST or implied is None or (implied != within).any():
                return [*parts, implied]
        return [*parts, status]
