"""Feasible portfolios that need no luck: the one of highest return, and a few arbitrary ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxport.arrays import ByAsset, Weights
from jaxport.errors import InputError
from jaxport.problem import conflicts
from jaxport.problem.limits import Total
from jaxport.problem.mandate import Mandate
from jaxport.runtime.clock import Clock
from jaxport.tolerances import WEIGHT_ROUNDING

_ANCHORS = 4
# Any feasible portfolio will do for an anchor, so the MILP may stop far from its optimum.
_ANCHOR_GAP = 0.5
# Whole lots make a knapsack problem, whose last digits are not worth minutes.
_LOTS_GAP = 1e-6
# Each MILP gets this share of the time that is left, since it only prepares the search.
_TIME_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """A mandate, with the portfolios that one solve finds in it before any search. Each is found when first needed.

    Asking for one raises an `InputError` that names the conflict, if no portfolio is feasible.
    """

    mandate: Mandate
    clock: Clock | None = None
    known: Weights | None = None  # from an earlier search, which may beat a MILP that runs out of time

    @property
    def highest(self) -> ByAsset:
        """The weights of highest net return."""
        return self._optimum[0]

    @cached_property
    def highest_return(self) -> float:
        return float(self.mandate.net_return(self.highest))

    @property
    def return_bound(self) -> float | None:
        """What no net return exceeds, if the MILP ran out of time. None means that `highest_return` is proven."""
        return self._optimum[1]

    @property
    def ran_out_of_time(self) -> bool:
        """Whether the highest return was needed, and could not be proven."""
        return "_optimum" in vars(self) and self.return_bound is not None

    def describe_highest_return(self) -> str:
        if self.return_bound is None:
            return f"the highest return under these constraints is {self.highest_return:.12g}"
        return (
            f"the search for the highest return ran out of time at {self.highest_return:.12g}, and up to "
            f"{self.return_bound:.6g} may be possible"
        )

    @cached_property
    def anchors(self) -> Weights:
        """Feasible portfolios chosen with no regard to risk or return, so that they favour no algorithm."""
        solved = self.mandate.milp_results
        if solved.anchors is not None:
            return solved.anchors
        scores = np.random.default_rng(0).random((_ANCHORS, len(self.mandate)))
        weights, bounds = zip(*(self._maximise(Total(row), _ANCHOR_GAP) for row in scores))
        anchors = np.array(weights)
        if all(map(self._is_final, bounds)):
            solved.anchors = anchors
        return anchors

    @property
    def without_lots(self) -> "FeasibleSet":
        """A set with no lots that contains this one, so that its lower bounds hold here."""
        return self if self.mandate.lot is None else self._without_lots

    @property
    def fully_invested(self) -> "FeasibleSet":
        """The set with no lots and no cash, whose portfolios are then rounded to lots."""
        return self if self.mandate.lot is None else self._fully_invested

    @cached_property
    def _without_lots(self) -> "FeasibleSet":
        return FeasibleSet(self.mandate.without_lots, self.clock)

    @cached_property
    def _fully_invested(self) -> "FeasibleSet":
        """Some limits can be kept only with cash left over.

        The search then gets looser ones, and rounding mends that.
        """
        solved = self.mandate.milp_results
        if solved.fully_invested is not None:
            return FeasibleSet(solved.fully_invested, self.clock)
        in_lots = self.highest
        invested = FeasibleSet(self.mandate.fully_invested, self.clock)
        try:
            _ = invested.highest
        except InputError:
            invested = FeasibleSet(invested.mandate.loosened_for(in_lots / in_lots.sum()), self.clock)
        if self._is_final(self.return_bound):
            solved.fully_invested = invested.mandate
        return invested

    @cached_property
    def _optimum(self) -> tuple[ByAsset, float | None]:
        mandate = self.mandate
        gap = 0.0 if mandate.lot is None else _LOTS_GAP
        weights, bound = mandate.milp_results.highest or self._maximise(mandate.net_return, gap)
        weights.flags.writeable = False  # every caller gets this same array
        if self._is_final(bound):
            mandate.milp_results.highest = weights, bound
        return weights if bound is None or self._best_known is None else self._best_known, bound

    @property
    def _best_known(self) -> ByAsset | None:
        """The feasible portfolio of highest return that any search has found."""
        mandate = self.mandate
        candidates = [] if self.known is None else list(self.known[mandate.allows(self.known)])
        if mandate.milp_results.feasible is not None:
            candidates.append(mandate.milp_results.feasible)
        return max(candidates, key=lambda weights: float(mandate.net_return(weights)), default=None)

    def _is_final(self, bound: float | None) -> bool:
        """Tell whether a MILP's result owes nothing to this solve's clock, so that later solves may have it too."""
        return bound is None or self.clock is None or self.clock.seconds_left == np.inf

    def _maximise(self, objective: Total, gap: float) -> tuple[ByAsset, float | None]:
        """Return the best feasible weights, and a bound on the objective if the time ran out."""
        mandate = self.mandate
        conflicts.check_arithmetic(mandate)
        if _greed_is_exact(mandate):
            return _greedy(mandate, objective.slope), None
        from jaxport.problem import milp  # SciPy is slow to import, and the commonest mandates do without

        solved = mandate.milp_results
        known = self._best_known
        if solved.refusal is not None and known is None:
            raise InputError(solved.refusal)
        clock = self.clock or Clock()
        try:
            optimum = milp.maximise(mandate, objective, gap, _TIME_SHARE * clock.seconds_left, clock.stop, known)
            if optimum is None:
                raise conflicts.explained(mandate, clock.stop)
        except InputError as error:
            solved.refusal = str(error)
            raise
        if known is None or mandate.net_return(optimum.weights) > mandate.net_return(known):
            solved.feasible = optimum.weights
        return optimum


def _greed_is_exact(mandate: Mandate) -> bool:
    """With equal bounds and nothing but a count to tie assets together, the best k assets are the best k holdings."""
    optional = mandate.eligible & ~mandate.required
    interchangeable = len(set(zip(mandate.floor[optional], mandate.cap[optional]))) <= 1
    has_rows = any(limit.row is not None or limit.box is not None for limit in mandate.limits)
    tied = has_rows or mandate.counts or mandate.breakpoints or mandate.lot is not None or mandate.max_cash
    return interchangeable and not tied and not mandate.needs_intervals


def _greedy(mandate: Mandate, scores: ByAsset) -> ByAsset:
    """Try each count in turn: all holdings get their floors, and the rest goes to the best ones, up to their caps."""
    ranked = np.argsort(-scores, kind="stable")
    ranked = ranked[mandate.eligible[ranked]]
    required = mandate.required[ranked]
    joins_at_count = np.where(required, 0, required.sum() + np.cumsum(~required))
    best = np.zeros(len(scores))
    best_score = -np.inf
    fewest, most = mandate.count_range
    for count in range(fewest, most + 1):
        held = ranked[joins_at_count <= count]
        floor = mandate.floor[held]
        room = mandate.cap[held] - mandate.floor[held]
        extra = np.clip(1 - floor.sum() - (np.cumsum(room) - room), 0, room)
        weights = floor + np.where(extra > WEIGHT_ROUNDING, extra, 0)
        if weights @ scores[held] <= best_score:
            break
        best = np.zeros(len(scores))
        best_score = weights @ scores[held]
        best[held] = weights
    return best
