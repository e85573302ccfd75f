"""Feasible portfolios that need no luck: the one of highest return, and a few arbitrary ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

import numpy as np

from jaxport.arrays import ByAsset, Weights
from jaxport.errors import InputError
from jaxport.problem import conflicts
from jaxport.problem.limits import Total
from jaxport.problem.mandate import Mandate
from jaxport.runtime.compiling import Meter
from jaxport.runtime.memo import once_for_each
from jaxport.tolerances import WEIGHT_ROUNDING

_ANCHORS = 4
# Any feasible portfolio will do for an anchor, so the MILP may stop far from its optimum.
_ANCHOR_GAP = 0.5
# Whole lots make a knapsack problem, whose last digits are not worth minutes.
_LOTS_GAP = 1e-6
_TIME_SHARE = 0.2

_found: WeakKeyDictionary[Mandate, tuple[ByAsset, float | None]] = WeakKeyDictionary()
_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def highest_return(mandate: Mandate) -> ByAsset:
    """The weights of highest net return. Raises, naming the conflict, if no portfolio is feasible."""
    return _highest(mandate)[0]


def return_ceiling(mandate: Mandate) -> float | None:
    """What no net return exceeds, if the MILP ran out of time. Otherwise None: `top_return` is the highest."""
    return _highest(mandate)[1]


def _highest(mandate: Mandate) -> tuple[ByAsset, float | None]:
    if mandate not in _found:
        weights, ceiling = _best(mandate, mandate.net_return, gap=0.0 if mandate.lot is None else _LOTS_GAP)
        weights.flags.writeable = False  # every caller gets this same array
        _found[mandate] = weights, ceiling
    return _found[mandate]


def offer_as_highest(mandate: Mandate, weights: Weights) -> None:
    """Portfolios from an earlier search may beat what a MILP found before its time ran out."""
    found, ceiling = _highest(mandate)
    if ceiling is not None:
        rivals = np.concatenate([found[None], weights[mandate.allows(weights)]])
        _found[mandate] = rivals[mandate.net_return(rivals).argmax()], ceiling


@contextmanager
def within_time(meter: Meter) -> Iterator[None]:
    """Inside, a MILP gets a share of the time that is left. What that cut short is not kept for later solves."""
    token, known = _meter.set(meter), set(_found)
    try:
        yield
    finally:
        _meter.reset(token)
        for mandate, (_, ceiling) in list(_found.items()):
            if meter.time_limit is not None and ceiling is not None and mandate not in known:
                del _found[mandate]


def top_in_words(mandate: Mandate) -> str:
    top, ceiling = top_return(mandate), return_ceiling(mandate)
    if ceiling is None:
        return f"the highest return under these constraints is {top:.12g}"
    return f"the search for the highest return ran out of time at {top:.12g}, and up to {ceiling:.6g} may be possible"


def top_return(mandate: Mandate) -> float:
    return float(mandate.net_return(highest_return(mandate)))


def to_search(mandate: Mandate) -> Mandate:
    """The fully invested mandate that is searched before any rounding to lots."""
    return mandate if mandate.lot is None else _feasible_before_rounding(mandate)


@once_for_each
def _feasible_before_rounding(mandate: Mandate) -> Mandate:
    """Some limits can be kept only with cash left over. The search then gets looser ones; the rounding mends that."""
    in_lots = highest_return(mandate)
    try:
        highest_return(mandate.before_rounding)
    except InputError:
        return mandate.before_rounding.loosened_for(in_lots / in_lots.sum())
    return mandate.before_rounding


@once_for_each
def anchors(mandate: Mandate) -> Weights:
    """Feasible portfolios chosen with no regard to risk or return, so that they favour no algorithm."""
    scores = np.random.default_rng(0).random((_ANCHORS, len(mandate)))
    return np.array([_best(mandate, Total(row), _ANCHOR_GAP)[0] for row in scores])


def _best(mandate: Mandate, objective: Total, gap: float) -> tuple[ByAsset, float | None]:
    conflicts.check_arithmetic(mandate)
    if _greed_is_exact(mandate):
        return _greedy(mandate, objective.slope), None
    from jaxport.problem import milp  # SciPy is slow to import, and the commonest mandates do without

    seconds = np.inf if (meter := _meter.get()) is None else _TIME_SHARE * meter.seconds_left
    if (highest := milp.maximise(mandate, objective, gap, seconds)) is None:
        raise conflicts.explained(mandate)
    return highest


def _greed_is_exact(mandate: Mandate) -> bool:
    """With equal bounds and nothing but a count to tie assets together, the best k assets are the best k holdings."""
    optional = mandate.eligible & ~mandate.required
    interchangeable = len(set(zip(mandate.floor[optional], mandate.cap[optional]))) <= 1
    has_rows = any(limit.row is not None for limit in mandate.limits)
    tied = has_rows or mandate.counts or mandate.knees or mandate.lot is not None or mandate.max_cash
    return interchangeable and not tied


def _greedy(mandate: Mandate, scores: ByAsset) -> ByAsset:
    """Try each count in turn: all holdings get their floors, and the rest goes to the best ones, up to their caps."""
    ranked = np.argsort(-scores, kind="stable")
    ranked = ranked[mandate.eligible[ranked]]
    required = mandate.required[ranked]
    joins_at_count = np.where(required, 0, required.sum() + np.cumsum(~required))
    best, best_score = np.zeros(len(scores)), -np.inf
    fewest, most = mandate.count_range
    for count in range(fewest, most + 1):
        held = ranked[joins_at_count <= count]
        floor, room = mandate.floor[held], mandate.cap[held] - mandate.floor[held]
        extra = np.clip(1 - floor.sum() - (np.cumsum(room) - room), 0, room)
        weights = floor + np.where(extra > WEIGHT_ROUNDING, extra, 0)
        if weights @ scores[held] <= best_score:
            break
        best, best_score = np.zeros(len(scores)), weights @ scores[held]
        best[held] = weights
    return best
