"""What a solve may spend, what it has spent, and what the parts of branch and bound cost.

Costs are in units of work, each about a microsecond of one core. The solver decides by these and not by the clock, so
that without a time limit a result depends on neither the machine nor its load.
"""

import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np

from jaxport.evolution.runs import Evolved
from jaxport.runtime.clock import Clock, allowed_overrun

WORK_A_SECOND = 1_000_000
# An exact solve of one support or node on the host.
EXACT_SOLVE_WORK = 500
# The seconds of a factorisation are extrapolated from those of an inverse of this size. Splitting a covariance takes
# about this many inverses.
_TIMED_SIZE = 600
_INVERSES_FOR_A_SPLIT = 2.5


@dataclass
class Budget(Clock):
    """A clock with a limit on evaluations, and the account of one solve.

    Asking it a question changes nothing. A search that gives up sets `stopped_early` itself.
    """

    evaluation_limit: int | None = None
    evaluations: int = 0
    invalid_evaluations: int = 0  # that gave NaN or infinity
    stopped_early: bool = False  # for want of evaluations, or of a share of the time
    full_slots: int | None = None  # the most holdings that a search had room for, if it used them all

    @property
    def was_cut_short(self) -> bool:
        """Whether more time or more evaluations might have given a better result."""
        return self.stopped_early or self.out_of_time()

    def exhausted(self, share: float = 1.0) -> bool:
        """Tell whether this share of the time limit, or of the evaluation limit, is used up."""
        is_spent = self.evaluation_limit is not None and self.evaluations >= share * self.evaluation_limit
        return is_spent or self.out_of_time(share)

    def overtime(self) -> "Budget":
        """Return a budget for the work that must follow a search. It runs on into half of the allowed overrun."""
        limit = self.time_limit and self.time_limit + allowed_overrun(self.time_limit) / 2
        return Budget(limit, compile_seconds=self.compile_seconds, started=self.started)

    @contextmanager
    def ending_at(self, seconds: float) -> Iterator[None]:
        """Bring the time limit forward for one stage of a solve, which leaves the rest to those that follow."""
        time_limit = self.time_limit
        has_expired = self.expired
        self.time_limit = seconds
        try:
            yield
        finally:
            self.stopped_early |= self.out_of_time()
            self.time_limit = time_limit
            self.expired = has_expired

    def charge(self, evolved: Evolved) -> None:
        """Book the runs of a population method."""
        self.evaluations += evolved.evaluations
        self.invalid_evaluations += evolved.invalid_evaluations
        self.stopped_early |= evolved.stopped_early

    def has_time_to_split(self, size: int, count: int = 1) -> bool:
        """Tell whether this many covariances of this size can be factorised in time, which cannot be interrupted."""
        if self.time_limit is None or size <= _TIMED_SIZE:
            return True
        return count * _INVERSES_FOR_A_SPLIT * _seconds_to_invert() * (size / _TIMED_SIZE) ** 3 < self.seconds_left


def node_work(assets: int, in_numpy: bool) -> float:
    """Return the work of bounding one node of the perspective relaxation, among this many assets."""
    return (8 + 0.2 * assets) * (2 if in_numpy else 1) + assets**2 / 2000


def batch_work(in_numpy: bool) -> float:
    """Return the overhead of a batch of nodes, whatever its size."""
    return 3000 if in_numpy else 300


def restart_work(assets: int) -> float:
    """Return the work of splitting and factorising the covariance of this many assets."""
    return 2500 + 12_000 * (assets / 100) ** 2.5


@cache
def _seconds_to_invert() -> float:
    matrix = np.eye(_TIMED_SIZE) + 1
    return min(timeit.repeat(lambda: np.linalg.inv(matrix), number=1, repeat=2))
