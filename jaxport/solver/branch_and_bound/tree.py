"""What every branch-and-bound tree keeps: its cutoffs, bounds and gaps, and the rule for when a proof is done."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from jaxport.arrays import ByTarget, Indices
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.tolerances import ABSOLUTE_GAP, MIP_GAP
from jaxport.tolerances import BOUND_EXCESS, NEVER_ZERO

# Is told the widest gap, as a share of the incumbent.
GapReport: TypeAlias = Callable[[float], None]


class Tree(ABC):
    """The open nodes of all targets. Bounds are in the units of the incumbents' values.

    A subclass stores and processes the nodes, and adds what that costs to `work`, in a unit of its own.
    """

    def __init__(
        self, incumbents: Incumbents, budget: Budget, least_risk: float, rounding: float, finishing_work: float
    ) -> None:
        """No risk is under `least_risk`, and `rounding` is the absolute error of a node's bound."""
        self.incumbents = incumbents
        self.budget = budget
        self.work = 0.0
        # The caller needs no higher bounds than these, so they act as cutoffs too.
        self.sufficient_bounds = np.full(len(self), np.inf)
        self._least_risk = least_risk
        self._rounding = rounding
        self._leaf_bounds = np.full(len(self), np.inf)
        self._has_invalid_bound = False
        self._finishing_allowance = finishing_work
        self._finishing_work = 0.0  # the part of `work` that went into gaps under the MIP gap

    def __len__(self) -> int:
        return len(self.incumbents.targets)

    @property
    def cutoffs(self) -> ByTarget:
        """A node whose bound reaches its target's cutoff is pruned."""
        return np.minimum(self.incumbents.cutoffs - self._rounding, self.sufficient_bounds)

    @property
    def bounds(self) -> ByTarget:
        """No feasible portfolio at a target has a lower value. What was pruned lay above a cutoff, which only falls.

        That would hide a bound that is too high. So once one is seen, all are infinite, which any result contradicts.
        """
        if self._has_invalid_bound:
            return np.full(len(self), np.inf)
        bounds = np.minimum(np.minimum(self.cutoffs, self._leaf_bounds), self._least_open_bounds())
        # A higher target has no less risk.
        return np.maximum.accumulate(np.maximum(bounds, self._least_risk))

    @property
    def gaps(self) -> ByTarget:
        """The widest gap of each target's open nodes, or zero where it has none."""
        return self.gaps_of(self._least_open_bounds(), self.cutoffs)

    def gaps_of(self, bounds: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
        """Return how far each bound lies under its cutoff, as a share of that."""
        return np.maximum(cutoffs - bounds, 0) / (abs(cutoffs) + self._rounding + NEVER_ZERO)

    @abstractmethod
    def close_gaps(self, report: GapReport, most_work: float = np.inf) -> None:
        """Close the cheapest targets first, until the proof is done, the time is up or `most_work` is spent."""

    @abstractmethod
    def _least_open_bounds(self) -> ByTarget:
        """Return the least bound of each target's open nodes, or infinity where it has none."""

    @abstractmethod
    def _open_node_counts(self) -> Indices:
        """Return the number of each target's open nodes."""

    @abstractmethod
    def _widest_gap(self) -> float:
        """Return the widest gap of any node that is still worth processing, or zero if there is none."""

    def _record_leaf(self, target: int, bound: float) -> None:
        """Keep the bound of a node that has nothing to branch on."""
        self._leaf_bounds[target] = min(self._leaf_bounds[target], bound)

    def _check_bounds(self, targets: Indices | int, bounds: np.ndarray | float, multipliers: np.ndarray) -> None:
        """Test the bounds of nodes that contain their targets' incumbents, and so cannot lie above them.

        Every proof has to close such a node. `multipliers` are those of each node's rows.
        """
        values = self.incumbents.values[targets]
        rounding = BOUND_EXCESS * abs(values) + ABSOLUTE_GAP + self._rounding
        rounding += self.incumbents.row_tolerance * abs(multipliers).sum(-1)
        self._has_invalid_bound |= bool((bounds > values + rounding).any())

    def _cheapest_first(self, least_gap: float) -> Indices:
        """Return the targets with a wider gap than this, by the work that each is likely to need.

        That is taken to be its open nodes times its gap. It grows while a hard target's tree does, so the others get
        their turns, and a proof that is stopped has closed the targets that it could.
        """
        gaps = self.gaps
        targets = np.argsort(self._open_node_counts() * np.minimum(gaps, 1), kind="stable")
        return targets[gaps[targets] > least_gap]

    def _proof_rounds(self, report: GapReport, most_work: float) -> Iterator[float]:
        """Yield, for as long as `close_gaps` should go on, the gap under which a node is to be left open.

        A proof must reach the MIP gap. Only a share of the work goes into closing smaller gaps fully.
        """
        end = self.work + most_work
        while (widest := self._widest_gap()) and self.work < end:
            allowance = settings.FINISHING_SHARE * (self.work - self._finishing_work) + self._finishing_allowance
            least_gap = 0.0 if self._finishing_work < allowance else MIP_GAP
            report(widest)
            if widest <= least_gap or self.budget.out_of_time():
                return
            yield least_gap
